"""Values as people type them, in flags, configs or keywords, checked in one place.

Nothing heavy is imported, so that `--help` stays quick.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, Literal

from ghsn_cli.core.methods import METHODS, STENCILS
from ghsn_cli.errors import InputError, unknown_name

PHASES = ("auto", "free", "smooth")
JOINTS = ("auto", "off", "time", "echo")
KSPACE_KEYS = ("delay_correction", "plane_by_plane", "virtual_coils", "map_sets")
NOISE_MODELS = ("gaussian", "rician")
GAUSSIAN_PSF = "gaussian:"
MAP_SETS = ("auto", "1", "2")
PRECISIONS = ("single", "double")

Bounds = tuple[float, float]
Selection = int | str  # an index, or text such as "0:10" or "2,5"


def parse_text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be one name, not '{value}'.")
    return value


def parse_number(name: str, value: Any, *, infinite: bool = False) -> float:
    """A number, or text that spells one, such as `5e-1`."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not infinite):
        comma = re.fullmatch(r"\s*[-+]?\d*,\d+\S*\s*", str(value))
        fix = " Write decimals with a point, not a comma." if comma else ""
        raise InputError(f"{name} must be a finite number, not '{value}'.{fix}")
    return number


def parse_non_negative(name: str, value: Any) -> float:
    number = parse_number(name, value)
    if number < 0:
        raise InputError(f"{name} is negative ({value}). Give a number of 0 or more.")
    return number


def parse_positive(name: str, value: Any) -> float:
    number = parse_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    return number


def parse_count(name: str, value: Any, *, least: int = 1) -> int:
    text = value.strip() if isinstance(value, str) else ""
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", text):
        raise InputError(f"{name} is ambiguous ({text}). Write a whole number in digits alone.")
    number = parse_number(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value}.")
    # A float would round a long seed.
    return int(value if isinstance(value, int) or text.isdecimal() else number)


def parse_switch(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not '{value}'.")
    return word in ("true", "yes", "on", "1")


def parse_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of `choices`, in any case."""
    word = str(value).strip().lower().replace("_", "-")
    if word not in choices:
        raise unknown_name(name, value, choices)
    return word


def parse_method(name: str, value: Any) -> str:
    """A method's name, from any case and any of the paper's spellings."""

    def letters(text: object) -> str:
        return re.sub(r"[-_ ()]", "", str(text).lower())

    for method in METHODS.values():
        if letters(value) in map(letters, (method.name, *method.aliases)):
            return method.name
    raise unknown_name(name, value, METHODS)


def parse_weight(name: str, value: Any) -> float | None:
    return None if str(value).strip().lower() == "auto" else parse_non_negative(name, value)


def parse_stencil(name: str, value: Any) -> str:
    return parse_choice(name, str(value).lower().replace("centered", "centred"), STENCILS)


def parse_bounds(name: str, value: Any) -> Bounds | Literal["none"]:
    """`LO:HI` with either side optional, a pair, or `none`."""
    if str(value).strip().lower() == "none":
        return "none"
    sides = value.split(":") if isinstance(value, str) else value
    if not isinstance(sides, list | tuple) or len(sides) != 2:
        raise InputError(f"{name} must be LO:HI, such as 0:255 or 0:inf, or none; not '{value}'.")

    def limit(side: Any, absent: float) -> float:
        text = "" if side is None else str(side).strip().lower().replace(".inf", "inf")
        return parse_number(name, text, infinite=True) if text else absent

    low, high = limit(sides[0], -math.inf), limit(sides[1], math.inf)
    if low >= high:
        raise InputError(f"{name} {value} leaves no room. Give LO:HI with LO below HI.")
    return low, high


def _auto_or_off(value: Any) -> str:
    """YAML reads a bare `off` as false."""
    word = str(value).strip().lower()
    return {"false": "off", "no": "off", "true": "auto", "on": "auto", "yes": "auto"}.get(
        word, word
    )


def parse_refine(name: str, value: Any) -> float | str:
    """A strength of 0 is off too."""
    word = _auto_or_off(value)
    if word.isalpha() and word not in ("nan", "inf"):
        return parse_choice(name, word, ("auto", "off"))
    return parse_non_negative(name, value) or "off"


def parse_virtual_coils(name: str, value: Any) -> int | str:
    is_word = str(value).strip().isalpha()
    return parse_choice(name, value, ("auto", "all")) if is_word else parse_count(name, value)


def parse_map_sets(name: str, value: Any) -> int | str:
    word = parse_choice(name, value, MAP_SETS)
    return word if word == "auto" else int(word)


def parse_fftshift(name: str, value: Any) -> tuple[str, ...] | None:
    """`auto`, which is None; `none`; or space axes, such as `y,x`."""
    text = ",".join(map(str, value)) or "none" if isinstance(value, list | tuple) else str(value)
    words = text.lower().replace(",", " ").split()
    if words in (["auto"], ["none"]):
        return None if words == ["auto"] else ()
    if not words or not set(words) <= {"z", "y", "x"}:
        raise InputError(f"{name} must be auto, none, or axes such as y,x; not '{value}'.")
    return tuple(dict.fromkeys(words))


def parse_fov(name: str, value: Any) -> tuple[float, ...]:
    """`220x180`, a list of sizes, or one size for every axis."""
    sizes = re.split(r"[x×]", value.lower()) if isinstance(value, str) else value
    sizes = list(sizes) if isinstance(sizes, Iterable) else [sizes]
    if not 0 < len(sizes) <= 3:
        raise InputError(f"{name} must be [Z x] Y x X in millimetres, such as 220, not '{value}'.")
    return tuple(parse_positive(name, size) for size in sizes)


def parse_spacing(name: str, value: Any) -> list[float]:
    return list(parse_fov(name, value))


def parse_selection(name: str, value: Any) -> Selection:
    """`3`, `0:10`, `0:10:2` or `2,5`; or a range, a slice or a list of indices."""
    if isinstance(value, range | slice):
        sides = [value.start, value.stop, *[value.step] * (value.step not in (None, 1))]
        text = ":".join("" if side is None else str(side) for side in sides)
    elif (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", True)
    ):
        items = [str(each) for each in value]
        is_lone = len(items) == 1 and items[0].isdecimal()  # as a list, it keeps its axis
        text = f"{items[0]}:{int(items[0]) + 1}" if is_lone else ",".join(items)
    else:
        text = str(value)
    text = re.sub(r"\s*([,:])\s*", r"\1", text.strip())
    part = r"(\d{1,9}|\d{0,9}:\d{0,9}(:[1-9]\d{0,8})?)"
    if not re.fullmatch(f"{part}(,{part})*", text):
        raise InputError(
            f"{name} must be an index from 0, a range or a list, such as 3, 0:10 or 2,5; "
            f"not '{value}'."
        )
    if any(each.stop is not None and each.stop <= each.start for each in selected_ranges(text)):
        raise InputError(f"{name} {text} has an empty range. A range stops before its end.")
    return int(text) if text.isdecimal() else text


def selected_ranges(selection: Selection) -> list[slice]:
    ranges = []
    for part in str(selection).split(","):
        start, *rest = (int(side) if side else None for side in part.split(":"))
        ranges.append(slice(start or 0, *(rest or [(start or 0) + 1])))
    return ranges


def _per_slice(parse: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """One value for all slices, or a list with one for each."""
    return lambda name, value: (
        tuple(parse(name, each) for each in value)
        if isinstance(value, list | tuple)
        else parse(name, value)
    )


SETTING_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "method": parse_method,
    "alpha_f": _per_slice(parse_weight),
    "alpha_s": _per_slice(parse_weight),
    "iterations": parse_count,
    "tolerance": _per_slice(parse_non_negative),
    "beta": parse_positive,
    "stencil": parse_stencil,
    "real": parse_switch,
    "phase": lambda name, value: parse_choice(name, value, PHASES),
    "bounds": parse_bounds,
    "precision": lambda name, value: parse_choice(name, value, PRECISIONS),
    "delay_correction": parse_switch,
    "plane_by_plane": parse_switch,
    "virtual_coils": parse_virtual_coils,
    "map_sets": parse_map_sets,
    "refine": _per_slice(parse_refine),
    "joint": lambda name, value: parse_choice(name, _auto_or_off(value), JOINTS),
    "joint_weight": _per_slice(parse_weight),
}
