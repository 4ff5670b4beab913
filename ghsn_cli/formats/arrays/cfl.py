"""BART's pair of files: sizes as text in `.hdr`, and complex64 in `.cfl`, first index fastest."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.assembly.trajectories.fitting import COORDINATE
from ghsn_cli.assembly.trajectories.units import PER_FOV
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.registry import WRITERS
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import mapped_array
from ghsn_cli.model.arrays import NamedArray, name_axes
from ghsn_cli.model.header import Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import SERIES_AXES, SPACE_AXES, Trajectory

if TYPE_CHECKING:
    from ghsn_cli.simulation.simulate import Simulation

DIMENSIONS = 16
LONGEST_HEADER = 65_536
_VALUE = np.dtype("<c8")
# Dimensions 0 to 2 are space.
_DIMENSION_OF = {"coil": 3, "set": 4, "echo": 5, "time": 10, "slice": 13}
_NON_CARTESIAN_DIMENSION_OF = {COORDINATE: 0, "sample": 1, "shot": 2}
_OTHER_DIMENSIONS = {
    4: "map sets",
    6: "coefficients",
    7: "second coefficients",
    8: "iterations",
    9: "chemical shifts",
    11: "second time axis",
    12: "levels",
    14: "averages",
    15: "batch",
}


@dataclass(frozen=True, eq=False)
class BartHeader(Header):
    """Remembers the dimension of each axis, so that a result goes back to the scan's."""

    dimension_of: Mapping[str, int] = field(default_factory=dict)


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    with _open(path, request) as (array, dimension_of):
        if request.prefer == "trajectory":
            yield _as_trajectory(array)
            return
        # BART's patterns cover the phase encodes, and hold for the whole readout.
        array = replace(array, readout_first=set(SPACE_AXES) <= dimension_of.keys())
        if kept := request.coordinates:  # each has its dimension
            space = dict(zip(SPACE_AXES[-len(kept) :], kept, strict=True))
            series = {name: at for name, at in dimension_of.items() if name in SERIES_AXES}
            dimension_of = space | {name: at for name, at in series.items() if at > 2}
        yield replace(array, facts={"header": BartHeader(dimension_of=dimension_of)})


def _as_trajectory(array: RawArray) -> RawArray:
    """BART's is (3, sample, shot), in cycles per field of view."""
    values, axes = array.values.whole(), array.axes or ()
    if values.imag.any():
        raise InputError(
            "the trajectory has imaginary parts, which BART's have not. Check the file."
        )
    return RawArray(np.moveaxis(values.real, 0, -1), facts={"axes": axes[1:], "units": PER_FOV})


def read_image(path: Path, request: ReadRequest) -> Image:
    """The format has only complex numbers, so an image with no imaginary part is real."""
    with _open(path, request) as (array, _):
        image = array.to_image()
    return image if image.values.imag.any() else replace(image, values=image.values.real.copy())


def write_image(path: Path, image: Image) -> None:
    axes = name_axes(image.values.shape, image.axes)
    known = image.header.dimension_of if isinstance(image.header, BartHeader) else {}
    _write(path, NamedArray(image.values, axes), known)


def write_simulation(
    path: Path, simulation: "Simulation", config: Mapping[str, Any], white_level: float | None
) -> None:
    """The k-space alone, whose zeros show the mask."""
    _write(path, NamedArray(simulation.kspace, simulation.axes), {})


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    points = np.zeros((*trajectory.points.shape[:-1], 3))
    points[..., : len(trajectory.matrix)] = trajectory.points * trajectory.matrix
    _write(path, NamedArray(points, (*trajectory.axes, COORDINATE)), {})


def write_mask(path: Path, mask: NDArray[np.bool_], axes: tuple[str, ...]) -> None:
    _write(path, NamedArray(mask, axes), {})


def write_maps(path: Path, maps: NDArray[Any], axes: tuple[str, ...], header: Header) -> None:
    """On the k-space's own dimensions, if it keeps its coils where BART looks for them."""
    known = header.dimension_of if isinstance(header, BartHeader) else {}
    within = {name: at for name, at in known.items() if at < 3 and name in (*SPACE_AXES, "slice")}
    is_usual = known.get("coil", 3) == 3
    _write(path, NamedArray(maps, axes), _DIMENSION_OF | within if is_usual else {})


def _file_pair(path: Path) -> tuple[Path, Path]:
    """The header and the data, from the name of either or, as BART takes it, of neither."""
    data, header = WRITERS["cfl"].files(str(path))
    return Path(header), Path(data)


@contextmanager
def _open(path: Path, request: ReadRequest) -> Iterator[tuple[RawArray, dict[str, int]]]:
    """The array without its dimensions of size 1, and the dimension of each axis."""
    header, data = _file_pair(path)
    sections = _read_sections(_present(header))
    data = _present(_named_data(sections[b"#Data"], data) if b"#Data" in sections else data)
    sizes = _sizes(sections.get(b"#Dimensions", b"").split(), header)
    long_sizes = {dimension: size for dimension, size in enumerate(sizes) if size > 1}
    if request.axes:
        names = name_axes(sizes[: max(long_sizes, default=0) + 1], request.axes)
        dimension_of = {name: at for at, name in enumerate(names) if name and at in long_sizes}
    else:
        dimension_of = _name_dimensions(long_sizes, request)
    shape = tuple(sizes[dimension] for dimension in dimension_of.values())
    if request.axes:
        shape = tuple(size for name, size in zip(names, sizes, strict=False) if name)
    with data.open("rb") as stream:
        values = mapped_array(stream, shape, _VALUE, 0, fortran_order=True)
        if data.stat().st_size > math.prod(shape) * _VALUE.itemsize:
            raise InputError(
                f"{data.name} holds more than the {shape_text(shape)} values that {header.name} "
                "declares. Give the header that belongs to it."
            )
        yield RawArray(values, None if request.axes else tuple(dimension_of)), dimension_of


def _present(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path.name} is missing. Keep the .cfl and its .hdr together.")
    return path


def _read_sections(header: Path) -> dict[bytes, bytes]:
    """The line after each title, which is given without its spaces."""
    with header.open("rb") as stream:
        pairs = list(itertools.pairwise(stream.read(LONGEST_HEADER).splitlines()))
    return {b"".join(title.split()): line.strip() for title, line in reversed(pairs)}


def _named_data(line: bytes, usual: Path) -> Path:
    """A header must not lead to files elsewhere. A pair that was moved keeps its old path."""
    named = usual.parent / line.decode(errors="replace").replace("\0", "")
    beside = usual.parent / named.name
    if os.path.isfile(beside) and (  # noqa: PTH113 (never raises)
        beside == usual or os.path.realpath(named.parent) == os.path.realpath(usual.parent)
    ):
        return beside
    raise InputError(
        "the header's '# Data' section names no file beside it, and ghsn reads no other. "
        f"Copy the samples to {usual.name}, and remove that section."
    )


def _sizes(words: list[bytes], header: Path) -> list[int]:
    if words and all(re.fullmatch(rb"0*[1-9]\d{0,18}", word) for word in words):
        return [int(word) for word in words] + [1] * (DIMENSIONS - len(words))
    raise InputError(
        f"{header.name} is not a BART header, which has a line '# Dimensions' and then the sizes. "
        "Save it again."
    )


def _name_space(long_sizes: Mapping[int, int], request: ReadRequest) -> dict[int, str]:
    """Of dimensions 0 to 2, the long ones are z, y and x as they come, or sample and shot."""
    space = [dimension for dimension in range(3) if dimension in long_sizes]
    if request.prefer == "trajectory":
        if long_sizes.get(0) not in (2, 3):
            raise InputError(
                f"BART's dimension 0 has size {long_sizes.get(0, 1)}, where a trajectory has its 3 "
                "coordinates. Lay it out as 3 x samples x spokes."
            )
        return {at: name for name, at in _NON_CARTESIAN_DIMENSION_OF.items() if at in space}
    if request.prefer == "noise":  # only its coils matter
        return dict(zip(space, SPACE_AXES, strict=False))
    if request.coordinates:
        if len(space) not in (1, 2):
            raise InputError("it is not 1 x samples x spokes x coils. Name the axes with ⟨axes⟩.")
        return dict(zip(space, ("sample", "shot"), strict=False))
    if len(space) < 2 and request.prefer == "mask":  # one value a line, as BART's patterns have
        space = sorted([*space, *(at for at in range(3) if at not in space)][:2])
    if len(space) < 2:
        raise InputError(
            "fewer than two of BART's space dimensions, 0 to 2, are longer than 1. "
            "Name the axes with ⟨axes⟩, or add ⟨trajectory=FILE⟩."
        )
    return dict(zip(space, SPACE_AXES[-len(space) :], strict=True))


def _name_dimensions(long_sizes: Mapping[int, int], request: ReadRequest) -> dict[str, int]:
    """In the file's order."""
    space, content = _name_space(long_sizes, request), request.prefer
    name_of = dict(space)
    name_of |= {
        at: name for name, at in _DIMENSION_OF.items() if name != "set" or content == "maps"
    }
    for dimension, size in long_sizes.items():
        if dimension not in name_of:
            raise InputError(
                f"BART's dimension {dimension} ({_OTHER_DIMENSIONS.get(dimension, 'unnamed')}) has "
                f"size {size}, which ghsn does not take. Pick one with 'bart slice {dimension} 0', "
                "or name the axes with ⟨axes⟩."
            )
    return {name_of[dimension]: dimension for dimension in sorted({*space, *long_sizes})}


def _write(path: Path, array: NamedArray, known: Mapping[str, int]) -> None:
    """Each axis goes to its `known` dimension. Failing that, space keeps its order, from 0."""
    axes = {name: size for name, size in array.sizes.items() if size > 1 or name in SPACE_AXES}
    space = [name for name in axes if name in SPACE_AXES]
    usual = (
        _DIMENSION_OF | _NON_CARTESIAN_DIMENSION_OF | {name: at for at, name in enumerate(space)}
    )
    dimension_of = known if axes.keys() <= known.keys() else usual
    sizes = [1] * max(DIMENSIONS, max(dimension_of.values()) + 1)
    for name, size in axes.items():
        sizes[dimension_of[name]] = size
    header, data = _file_pair(path)
    header.write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n", encoding="ascii")
    slowest, *others = sorted(axes, key=dimension_of.__getitem__, reverse=True)
    with data.open("wb") as stream:
        for step in range(axes[slowest]):
            with np.errstate(over="ignore"):
                single = array.read({slowest: step}, others).astype(_VALUE, order="C")
            if np.isinf(single).any():
                raise InputError("the values overflow cfl's single precision. Write .h5 or .npy.")
            stream.write(single.data)
