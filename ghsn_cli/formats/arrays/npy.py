"""NumPy's `.npy`: one bare array. Pickled objects are never loaded."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import mapped_array, pieces
from ghsn_cli.model.arrays import Sliceable
from ghsn_cli.model.header import Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import Trajectory

if TYPE_CHECKING:
    from ghsn_cli.simulation.simulate import Simulation

LONGEST_HEADER = 10_100  # NumPy parses no more


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    with path.open("rb") as stream:
        shape, fortran_order, dtype, offset = read_header(stream)
        yield RawArray(mapped_array(stream, shape, dtype, offset, fortran_order))


def write_image(path: Path, image: Image) -> None:
    _write_array(path, image.values)


def write_simulation(
    path: Path, simulation: "Simulation", config: Mapping[str, Any], white_level: float | None
) -> None:
    """The k-space alone, whose zeros show the mask."""
    _write_array(path, simulation.kspace)


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    _write_array(path, trajectory.points)


def write_mask(path: Path, mask: NDArray[np.bool_], axes: tuple[str, ...]) -> None:
    _write_array(path, mask)


def write_maps(path: Path, maps: NDArray[Any], axes: tuple[str, ...], header: Header) -> None:
    write_mask(path, maps, axes)


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether the order is Fortran's, the type, and where the values start."""
    start = io.BytesIO(stream.read(LONGEST_HEADER))
    with damaged_if_raising("it has no valid NumPy header"):
        # Version 3 differs from 2 only in the encoding of field names, which numbers do not have.
        if npy_format.read_magic(start) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(start)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(start)
    if min(shape, default=0) < 0:
        raise damaged("its array has a negative size")
    return shape, fortran_order, dtype, start.tell()


def _write_array(path: Path, values: Sliceable) -> None:
    header = {
        "descr": npy_format.dtype_to_descr(values.dtype),
        "fortran_order": False,
        "shape": tuple(int(size) for size in values.shape),
    }
    with path.open("wb") as stream:
        npy_format.write_array_header_1_0(stream, header)
        for _, piece in pieces(values):
            stream.write(piece.data)
