"""Refuse outputs that could not be written, or that would destroy something, before the work."""

import math
import os
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats import samples
from ghsn_cli.formats.registry import SEPARATORS, WRITERS, Format, output_format
from ghsn_cli.model.scan import Scan
from ghsn_cli.system.scratch import scratch_folder
from ghsn_cli.system.staging import SEVERAL_FILES, destination, target_name
from ghsn_cli.system.streams import STREAM, is_stream


def check_outputs(
    targets: Sequence[str],
    inputs: Iterable[str | None] = (),
    format: str | None = None,
    *,
    content: str = "result",
    mask_target: str | None = None,
    trajectory_target: str | None = None,
    maps_target: str | None = None,
) -> None:
    """All the checks on a command's arrays. `content` may be "scan"."""
    given = [(target, content) for target in targets]
    given += [(mask_target, "mask")] if mask_target else []
    given += [(trajectory_target, "trajectory")] if trajectory_target else []
    given += [(maps_target, "set of maps")] if maps_target else []
    check_files([target for target, _ in given], inputs, format)
    used = {format_for(target, format, held).name for target, held in given}
    if any(target == STREAM for target, _ in given) and sys.stdout.isatty():
        raise InputError("standard output is a terminal. Pipe it on, or name a file with -o.")
    if used and format is not None and output_format(STREAM, format) not in used:
        warn(
            "format-ignored",
            f"⟨format={format}⟩ is not used: an output's extension picks its format.",
        )


def check_streams(targets: Sequence[str], format: str | None, scan: Scan) -> None:
    """Once the scan is open and before the work: a folder of images cannot go to a stream."""
    if math.prod([*scan.series.values(), *scan.matrix[:-2]]) > 1:
        for target in map(str, targets):
            if is_stream(target) and WRITERS[output_format(target, format)].folders:
                raise InputError(f"{target_name(target)}: {SEVERAL_FILES}")


def check_targets(
    targets: Sequence[str], inputs: Iterable[str | None] = (), folders: Sequence[str] = ()
) -> None:
    """The checks that hold whatever is written: each target is writable, unique, and no input.

    Those that are also in `folders` may be folders.
    """
    sources = {
        _identity(name, sys.stdin)
        for source in inputs
        if source is not None
        for name in files_of(str(source))
    }
    seen, folder_places = set(), set(map(destination, folders))
    for target in map(str, targets):
        if is_stream(target):
            _require_open(target)
            if target != STREAM and Path(target).is_char_device():
                continue
        identity = _identity(target, sys.stdout)
        if identity in seen:
            raise InputError(f"{target} is given as an output twice. Give each its own name.")
        seen.add(identity)
        if identity in sources and _is_file(identity):
            raise InputError(f"{target} is also an input. Give the output another name.")
        if is_stream(target):
            continue
        place = destination(target)
        if target in folders and any(_identity(f, None) in sources for f in _listing(place)):
            raise InputError(f"{target} holds an input. Give the output another name.")
        if not folder_places.isdisjoint(place.parents):
            raise InputError(f"{target} is inside another output. Write it elsewhere.")
        _require_writable(target, may_be_folder=target in folders)


def check_files(
    targets: Sequence[str], inputs: Iterable[str | None], format: str | None
) -> list[str]:
    """`check_targets`, for all that the targets' formats make. Returns the possible folders."""
    files, folders = [], {}
    for target in map(str, targets):
        entry = WRITERS[output_format(target, format)]
        if is_stream(target):
            if entry.paired:
                raise InputError(f"{target_name(target)}: {SEVERAL_FILES}")
            files.append(target)
            continue
        # The companions are written beside the file that a link points to.
        files += entry.files(str(destination(target)) if os.path.islink(target) else target)  # noqa: PTH114
        if entry.folders:
            folders[files[-1]] = entry
    check_targets(files, inputs, list(folders))
    for target, entry in folders.items():
        _require_replaceable(target, entry)
    return list(folders)


def format_for(target: str, format: str | None, content: str) -> Format:
    """The target's format, which must be able to hold `content`."""
    entry = WRITERS[output_format(str(target), format)]
    ability = "scan" if content in ("trajectory", "set of maps") else content
    if ability not in entry.writes:
        able = " or ".join(other.name for other in WRITERS.values() if ability in other.writes)
        raise InputError(f"{target}: {entry.name} cannot hold a {content}. Write it as {able}.")
    return entry


def files_of(source: str) -> list[str]:
    """A name, with its companion or with the files in it."""
    if not os.path.lexists(source) and os.path.lexists(f"{source}.hdr"):
        source += ".hdr"  # BART names a pair without an extension
    pairs = (entry for entry in WRITERS.values() if entry.paired and entry.matches_name(source))
    companions = (name for entry in pairs for name in entry.files(source))
    return [source, *companions, *_listing(Path(source))]


def _listing(folder: Path) -> list[str]:
    try:
        return [str(path) for path in folder.iterdir()]
    except (OSError, ValueError):  # not a folder
        return []


def _require_replaceable(target: str, entry: Format) -> None:
    place = destination(target)
    if not place.is_dir():
        return
    if not os.access(place, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"{target} is read-only. Make it writable, or give another name.")
    if place == Path.cwd() or os.path.ismount(place):
        raise InputError(f"the folder '{target}' cannot be replaced. Name a new one inside it.")
    if not entry.module.is_own_folder(place):
        raise InputError(
            f"the folder {target} holds files other than a series that ghsn wrote. "
            "Name a new or empty folder."
        )


def _identity(name: str, standard_stream: Any) -> object:
    """Equal for two names of one file, through symbolic links, hard links and redirection."""
    name = str(name)
    with suppress(OSError, ValueError, AttributeError):
        if name == STREAM:
            status = os.fstat(standard_stream.fileno())
        elif name.startswith(samples.PREFIX):
            status = samples.sample_path(name).stat()
        else:
            status = Path(name).stat()
        return status.st_dev, status.st_ino, stat.S_ISREG(status.st_mode)
    return id(standard_stream) if name == STREAM else destination(name)


def _is_file(identity: object) -> bool:
    """Input and output can share a terminal or a socket without harm."""
    return not isinstance(identity, tuple) or identity[2]


def _require_open(stream: str) -> None:
    if not (sys.stdout is not None if stream == STREAM else os.access(stream, os.W_OK)):
        raise InputError(f"{target_name(stream)} is closed or read-only. Name a file with -o.")


def _belongs_to_another(place: Path) -> bool:
    """In a sticky folder, such as /tmp, leave to write a file is not leave to replace it."""
    folder = place.parent.stat()
    if not (folder.st_mode & stat.S_ISVTX and place.exists()):
        return False
    return os.geteuid() not in (0, folder.st_uid, place.stat().st_uid)


def _require_writable(target: str, may_be_folder: bool) -> None:
    place = destination(target)
    try:
        as_folder = place.is_dir() or target.endswith(tuple(SEPARATORS))
        if as_folder and not may_be_folder:
            raise InputError(f"'{target}' is a folder. Give the name of a file.")
        if as_folder and place.is_file():
            raise InputError(f"'{target}' is a file, not a folder. Give another name.")
        if not place.parent.is_dir():
            raise InputError(f"{target}: the folder {place.parent} does not exist. Create it.")
        if place.exists() and not ((as_folder or place.is_file()) and os.access(place, os.W_OK)):
            raise InputError(f"{target} is read-only. Make it writable, or give another name.")
        if _belongs_to_another(place):
            raise InputError(f"{target} can be replaced only by its owner. Give another name.")
        # Only trying it shows a read-only mount, a full disk, or a name too long.
        with scratch_folder(place.parent) as folder:
            (folder / place.name).write_bytes(b"\0")
    except OSError as error:
        raise InputError(
            f"{target}: cannot write there ({error.strerror}). Write elsewhere."
        ) from error
