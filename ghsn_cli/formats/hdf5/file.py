"""Open an HDF5 file without locking it, and keep from the library what would hang it."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged, damaged_if_raising

BROKEN = "its HDF5 structure cannot be read"
HEAP_SIGNATURE = b"GCOL\1\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # an object's number and length; the heap's own head is alike


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    # Through a Python file, HDF5 takes no lock: other jobs and network disks are no obstacle.
    with _HeapCheckingFile(path) as stream:
        with damaged_if_raising(BROKEN):
            file = h5py.File(stream, "r")
        with file:
            yield file


class _HeapCheckingFile(BoundedFile):
    """Text and ISMRMRD's samples lie in global heaps. HDF5 walks a damaged one for ever."""

    def readinto(self, buffer: Any, /) -> int:
        count = super().readinto(buffer)
        if memoryview(buffer)[: len(HEAP_SIGNATURE)] == HEAP_SIGNATURE:
            heap_objects(self, self.tell() - count)
        return count


def heap_objects(stream: BoundedFile, start: int) -> dict[int, tuple[int, int]]:
    """The place and length of each object of the global heap at `start`, by its number."""
    objects = {}
    end, at = start + _heap_entry(stream, start)[1], start + _HEAP_ENTRY.size
    while at + _HEAP_ENTRY.size <= end:
        number, length = _heap_entry(stream, at)
        if number:
            objects[number] = at + _HEAP_ENTRY.size, length
        # Number 0 is the free space, whose length includes its entry.
        at += _HEAP_ENTRY.size + length + -length % 8 if number else length
        if at > end or not (number or length):
            raise damaged(BROKEN)
    return objects


def _heap_entry(stream: BoundedFile, at: int) -> tuple[int, int]:
    if at + _HEAP_ENTRY.size > stream.size:
        raise damaged(BROKEN)
    stream.seek(at)
    return _HEAP_ENTRY.unpack(stream.read(_HEAP_ENTRY.size))
