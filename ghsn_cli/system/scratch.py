"""Hidden folders for files in the making. What a killed run leaves, the next one removes.

A run holds a lock on its folder, which the system releases however the run ends. Locks may not
reach across a network disk, so each machine clears only the folders that bear its name.
"""

import os
import platform
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from ghsn_cli.system.interrupts import interrupts_deferred

PREFIX = f".ghsn-partial-{zlib.crc32(os.fsencode(platform.node())):08x}-"
# Starts the name of an earlier output that is set aside. It may be the only copy.
SET_ASIDE = ".ghsn-old-"


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """A private, empty folder in `parent`, or among the temporary files."""
    parent = parent or Path(tempfile.gettempdir())
    _remove_abandoned(parent)
    cleanup = ExitStack()
    try:
        with interrupts_deferred():
            folder = _locked_folder(parent, cleanup)
        yield folder
    finally:
        with interrupts_deferred():
            cleanup.close()


@contextmanager
def no_space(what: str, folder: Path | None) -> Iterator[None]:
    """Word the failure to keep `what` in a nameless file."""
    try:
        yield
    except OSError as error:
        raise OSError(
            f"cannot keep {what} in {folder or tempfile.gettempdir()} ({error.strerror}). "
            "Free some space, or write elsewhere."
        ) from error


def _locked_folder(parent: Path, cleanup: ExitStack) -> Path:
    while True:
        folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=parent))
        with suppress(OSError):  # where nothing can be locked, nothing is removed
            cleanup.enter_context(_lock(folder, wait=True))
        cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        if folder.exists():  # until it was locked, another run could take it for abandoned
            return folder


@cache  # once a run, since a batch writes thousands of files in one folder
def _remove_abandoned(parent: Path) -> None:
    with suppress(OSError):
        for folder in list(parent.glob(f"{PREFIX}*")):
            with suppress(OSError), _lock(folder, wait=False):
                if not any(folder.glob(f"{SET_ASIDE}*")):
                    shutil.rmtree(folder)


@contextmanager
def _lock(folder: Path, wait: bool) -> Iterator[None]:
    if sys.platform == "win32":
        raise OSError("Windows cannot lock a folder")
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)
