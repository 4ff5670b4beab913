"""Replace several outputs together, or not at all."""

import ctypes
import filecmp
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ghsn_cli.errors import InputError
from ghsn_cli.system.interrupts import interrupts_deferred
from ghsn_cli.system.scratch import SET_ASIDE, scratch_folder
from ghsn_cli.system.streams import STREAM, is_stream

Writer = Callable[[Path], object]
Move = tuple[Path, Path]  # from and to

SEVERAL_FILES = (
    "this output is several files, and a stream holds one. Give the output a name on disk."
)
_CURRENT_FOLDER, _EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


def write_together(outputs: Sequence[tuple[str, Writer]], folders: Sequence[str] = ()) -> None:
    """Run each writer on a path in a hidden folder beside its target, then move them all in.

    Streams cannot be taken back, so they are sent once everything is written. If one is closed
    early, the files stay as they were. A folder is replaced only if its target is in `folders`.
    """
    with ExitStack() as stack:
        streams, moves = [], []
        for target, write in outputs:
            with _blamed(target):
                place = None if is_stream(target) else destination(target)
                folder = stack.enter_context(scratch_folder(place.parent if place else None))
                path = folder / (place.name if place else "stream")
                write(path)
                if place is None:
                    if not path.is_file() or len(list(folder.iterdir())) > 1:
                        raise InputError(SEVERAL_FILES)
                    streams.append((path, target))
                    continue
                moves += _moves(folder, place.parent)
        for path, target in streams:
            with _blamed(target):
                _send(path, target)
        with interrupts_deferred():
            _move_all(moves, [destination(target) for target in folders])


def target_name(target: str) -> str:
    """What messages call an output."""
    return "standard output" if target == STREAM else target


def destination(target: str) -> Path:
    """Where a target really is: a symbolic link stays, and what it points to is replaced."""
    return Path(os.path.realpath(target))


def _moves(folder: Path, parent: Path) -> list[Move]:
    """What puts one output in place. Of a pair, the header's name sorts last."""
    made = sorted(folder.iterdir(), key=lambda path: path.name.lower())
    moves = [(path, parent / path.name) for path in made]
    for move in moves:
        _prepare(*move)
    header, old = moves[-1]
    if len(moves) > 1 and old.exists() and not filecmp.cmp(header, old, shallow=False):
        # Two renames are not one step, and new data must never be read by an old header.
        moves.insert(0, (old, folder / f"{SET_ASIDE}header"))
    return moves


def _prepare(made: Path, place: Path) -> None:
    """Get the data onto the disk before it takes the old file's name, and its permissions."""
    for file in made.iterdir() if made.is_dir() else [made]:
        with file.open("r+b") as stream:
            os.fsync(stream.fileno())
    if place.exists() and place.is_dir() == made.is_dir():
        shutil.copymode(place, made)


def _send(path: Path, target: str) -> None:
    with ExitStack() as stack:
        if target == STREAM:
            sys.stdout.flush()
            stream = sys.stdout.buffer
        else:
            stream = stack.enter_context(Path(target).open("ab"))
        shutil.copyfileobj(stack.enter_context(path.open("rb")), stream)
        stream.flush()


def _move_all(moves: Sequence[Move], folders: Sequence[Path]) -> None:
    """Rename each into place. If one fails, those before it are undone."""
    with ExitStack() as undo:
        for number, (made, place) in enumerate(moves):
            with _blamed(str(place)):
                old = made.with_name(f"{SET_ASIDE}{number}")
                if not place.exists():
                    made.replace(place)
                    undo.callback(place.replace, made)
                    continue
                if place in folders and (made.is_dir() or place.is_dir()):
                    swap = partial(_swap, made, place, spare=old)
                    swap()
                    undo.callback(swap)
                    continue
                if number < len(moves) - 1:
                    _keep(place, old)
                made.replace(place)
                undo.callback(old.replace, place)
        undo.pop_all()


def _swap(first: Path, second: Path, spare: Path) -> None:
    """A rename cannot replace a full folder. Linux can exchange two names in one step."""
    if sys.platform == "linux" and (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        names = _CURRENT_FOLDER, bytes(first), _CURRENT_FOLDER, bytes(second)
        if rename(*names, _EXCHANGE) == 0:
            return
    second.rename(spare)
    try:
        first.rename(second)
    except OSError:
        spare.rename(second)
        raise
    spare.rename(first)


def _keep(place: Path, old: Path) -> None:
    try:
        os.link(place, old)
    except OSError:  # a file system without hard links
        shutil.copy2(place, old)


@contextmanager
def _blamed(target: str) -> Iterator[None]:
    """Name the target, not its staged copy. A full disk is not bad input: it stays an OSError."""
    name = target_name(target)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise OSError(
            f"{name}: cannot write ({cause}). Free some space, or write elsewhere."
        ) from error
