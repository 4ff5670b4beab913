"""The one exception for what a user can put right, and helpers to word it."""

from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad options, config or data. The message names the cause and the fix."""


def unknown_name(what: str, given: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name: the nearest valid one, then all of them."""
    import difflib

    names = list(valid)
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"unknown {what} '{given}'.{hint} Choose from: {', '.join(names)}.")


def shape_text(shape: Sequence[int]) -> str:
    """A shape as users type it, such as 256x256."""
    return "x".join(str(size) for size in shape) or "a single number"


def printable(text: str) -> str:
    """With line breaks and a terminal's control codes spelt out."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
