"""NumPy's `.npz`: several named arrays in a zip file. Pickled objects are never loaded."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.errors import InputError
from ghsn_cli.formats.arrays.keys import choose_array
from ghsn_cli.formats.arrays.npy import read_header
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import (
    StoredArray,
    mapped_array,
    require_array_memory,
    require_held,
)

# A member's local header, which ends with the lengths of the two fields that follow it.
_LOCAL_HEADER = struct.Struct("<26xHH")


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    with BoundedFile(path) as stream:
        with damaged_if_raising("it has no valid list of contents"):
            archive = zipfile.ZipFile(stream)
        arrays = {
            member.filename.removesuffix(".npy"): array
            for member in archive.infolist()
            if (array := _member_array(stream, archive, member)) is not None
        }
        shapes = {key: array.shape for key, array in arrays.items()}
        yield choose_array(shapes, lambda key: RawArray(arrays[key]), request)


def _member_array(
    stream: BinaryIO, archive: zipfile.ZipFile, member: zipfile.ZipInfo
) -> StoredArray | None:
    """None for anything but numbers. A compressed array can only be read whole."""
    if not member.filename.endswith(".npy"):
        return None
    # The others can unpack a whole member at once, however little of it is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is not compressed with deflate. Save it with numpy.savez_compressed.")
    broken = f"{member.filename} in it cannot be unpacked"
    with damaged_if_raising(broken), archive.open(member) as content:
        shape, fortran_order, dtype, header_bytes = read_header(content)
    if dtype.kind not in "biufc":
        return None
    require_held(shape, dtype, member.file_size - header_bytes)
    if member.compress_type == zipfile.ZIP_STORED:
        stream.seek(member.header_offset)
        fields = sum(_LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size)))
        offset = stream.tell() + fields + header_bytes
        return mapped_array(stream, shape, dtype, offset, fortran_order)

    @cache
    def whole() -> NDArray[Any]:
        require_array_memory(shape, dtype.itemsize)
        with damaged_if_raising(broken), archive.open(member) as content:
            return npy_format.read_array(content, allow_pickle=False)

    return StoredArray(shape, dtype, lambda index: whole()[index])
