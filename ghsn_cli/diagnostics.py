"""Notes and warnings as records, and their way to whoever is listening.

A text, like that of an `InputError`, mentions an option as ⟨key⟩ or ⟨key=value⟩. The command
spells that as a flag, and Python as a keyword.
"""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import IntEnum

from ghsn_cli.errors import InputError

Position = Mapping[str, int]  # of a frame, such as {"slice": 3, "echo": 0}
Spelling = Callable[[str, str | None], str]  # of an option, from its key and any value

_MENTION = re.compile(r"⟨([a-z_]+)(?:=([^⟩]*))?⟩")


class Severity(IntEnum):
    NOTE = logging.INFO
    WARNING = logging.WARNING


@dataclass(frozen=True)
class Diagnostic:
    code: str  # names the kind, whatever the wording
    severity: Severity
    text: str
    frames: tuple[Position, ...] = ()  # empty if it concerns the whole scan

    @property
    def option(self) -> str | None:
        """The key of the option that settles it: the first that its text mentions."""
        return found[1] if (found := _MENTION.search(self.text)) else None


Listener = Callable[[Diagnostic], None]


def spelt(text: str, spelling: Spelling) -> str:
    return _MENTION.sub(lambda found: spelling(found[1], found[2]), text)


def about(subject: str | None, text: str) -> str:
    """The text after a subject, such as a file's name, unless it starts with that."""
    is_named = not subject or text.startswith(tuple(subject + end for end in ":, "))
    return text if is_named else f"{subject}: {text}"


def log(diagnostic: Diagnostic, spell: Callable[[str], str] = str) -> None:
    logging.getLogger("ghsn").log(diagnostic.severity, "%s", spell(diagnostic.text))


# By thread, because a Dask worker runs several tasks in one process.
_listener: ContextVar[Listener] = ContextVar("listener", default=log)


def tell(diagnostic: Diagnostic) -> None:
    _listener.get()(diagnostic)


def note(code: str, text: str) -> None:
    tell(Diagnostic(code, Severity.NOTE, text))


def warn(code: str, text: str) -> None:
    tell(Diagnostic(code, Severity.WARNING, text))


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within the block, `listener` gets each diagnostic. What it tells goes to the one before."""
    outer = _listener.get()

    def hear(diagnostic: Diagnostic) -> None:
        inner = _listener.set(outer)
        try:
            listener(diagnostic)
        finally:
            _listener.reset(inner)

    token = _listener.set(hear)
    try:
        yield
    finally:
        _listener.reset(token)


def concerning(frames: Sequence[Position]) -> AbstractContextManager[None]:
    """Diagnostics within the block are about these frames, unless they name their own."""
    return listening(lambda each: tell(replace(each, frames=each.frames or tuple(frames))))


class Notebook:
    """The diagnostics of one run. Each is told once, however many frames raise it."""

    def __init__(self, subject: str | None = None, strict: bool = False) -> None:
        """The `subject` is put before each text."""
        self._subject, self._strict = subject, strict
        self._by_text: dict[str, Diagnostic] = {}

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(self._by_text.values())

    def listening(self) -> AbstractContextManager[None]:
        return listening(self.add)

    def add(self, diagnostic: Diagnostic) -> None:
        text = diagnostic.text
        if self._strict and diagnostic.severity is Severity.WARNING:
            raise InputError(f"{text} With ⟨strict=True⟩, that stops the run.")
        if (known := self._by_text.get(text)) is not None:
            self._by_text[text] = replace(known, frames=known.frames + diagnostic.frames)
            return
        self._by_text[text] = diagnostic
        tell(replace(diagnostic, text=about(self._subject, text)))
