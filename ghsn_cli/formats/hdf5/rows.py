"""Read a table's rows and their lists of floats straight from the file's bytes.

The library reads every list of a row whichever field is asked for, and copies each several times.
In the file, a row holds only a list's length and its place in a global heap.
"""

import struct
from functools import lru_cache
from typing import Any

import h5py
import numpy as np
from h5py import h5d, h5t
from numpy.typing import NDArray

from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.hdf5.file import BROKEN, HEAP_SIGNATURE, heap_objects
from ghsn_cli.system.memory import require_memory

LIST = np.dtype([("length", "<u4"), ("heap", "<u8"), ("number", "<u4")])
HEAPS_REMEMBERED = 64


@damaged_if_raising(BROKEN)
def stored_rows(table: h5py.Dataset, stream: BoundedFile) -> NDArray[Any] | None:
    """A 1-D table with a `LIST` for each list. None if only the library can read its layout."""
    layout = _row_layout(table)
    if layout is None or len(table) * layout.itemsize > stream.size:
        return None
    if (blocks := _blocks(table, layout.itemsize)) is None:
        return None
    require_memory(2 * len(table) * layout.itemsize, f"listing {len(table)} rows")
    stored = bytearray()
    for start, length in blocks:
        if start + length > stream.size:
            return None
        stream.seek(start)
        stored += stream.read(length)
    return np.frombuffer(stored, layout, len(table))


class FloatLists:
    """The lists that `stored_rows` points to."""

    def __init__(self, stream: BoundedFile) -> None:
        self._stream = stream
        self._objects = lru_cache(HEAPS_REMEMBERED)(self._list_objects)

    def read(self, length: int, heap: int, number: int) -> NDArray[np.float32]:
        if not (length and heap):
            return np.zeros(0, np.float32)
        start, size = self._objects(heap).get(number, (0, 0))
        if size != 4 * length or start + size > self._stream.size:
            raise damaged(BROKEN)
        self._stream.seek(start)
        return np.frombuffer(self._stream.read(size), "<f4", length)

    def _list_objects(self, heap: int) -> dict[int, tuple[int, int]]:
        self._stream.seek(min(heap, self._stream.size))
        if self._stream.read(len(HEAP_SIGNATURE)) != HEAP_SIGNATURE:
            raise damaged(BROKEN)
        return heap_objects(self._stream, heap)


def _row_layout(table: h5py.Dataset) -> np.dtype[Any] | None:
    """The library states offsets in memory, which are the file's if lists take 16 bytes in both."""
    properties, stored = table.file.id.get_create_plist(), table.id.get_type()
    if properties.get_sizes() != (8, 8) or properties.get_userblock() or struct.calcsize("P") != 8:
        return None
    names, formats, offsets = table.dtype.names, [], []
    for at, name in enumerate(names):
        member, dtype = stored.get_member_type(at), table.dtype[name]
        if isinstance(member, h5t.TypeVlenID) and member.get_super() == h5t.IEEE_F32LE:
            formats.append(LIST)
        elif not dtype.hasobject and member == h5t.py_create(dtype):
            formats.append(dtype)
        else:
            return None
        offsets.append(stored.get_member_offset(at))
    size = stored.get_size()
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _blocks(table: h5py.Dataset, row_bytes: int) -> list[tuple[int, int]] | None:
    """The start and length of each run of rows, in order, if all are there and uncompressed."""
    properties = table.id.get_create_plist()
    if properties.get_layout() == h5d.CONTIGUOUS:
        start = table.id.get_offset()
        return None if start is None else [(start, len(table) * row_bytes)]
    if not table.chunks or properties.get_nfilters() or not hasattr(table.id, "chunk_iter"):
        return None
    blocks: list[tuple[int, int]] = []
    (step,), count = table.chunks, len(table)

    def visit(chunk: Any) -> bool | None:
        """Any result but None stops the walk."""
        first = len(blocks) * step
        if first >= count or chunk.chunk_offset != (first,) or chunk.size != step * row_bytes:
            return True
        blocks.append((chunk.byte_offset, min(step, count - first) * row_bytes))
        return None

    stopped = table.id.chunk_iter(visit)
    return None if stopped or len(blocks) * step < count else blocks
