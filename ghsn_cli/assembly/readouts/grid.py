"""Place Cartesian readouts on a grid of k-space, one frame at a time."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.agreement.neighbours import WIDTH, warn_of_ghosts
from ghsn_cli.assembly.arrays.averages import Repeat, mean_of_repeats
from ghsn_cli.assembly.arrays.scans import require_frame_memory
from ghsn_cli.assembly.epi.echo_trains import echo_phases_removed
from ghsn_cli.assembly.epi.phase import phase_corrected
from ghsn_cli.assembly.epi.ramps import regridded
from ghsn_cli.assembly.raw.readouts import (
    Extent,
    RawReadouts,
    Table,
    first_samples,
    grid_size,
    kept_samples,
    line_numbers,
    read_noise,
    same_coils,
    select,
    slice_rows,
    sort_series,
    unsupported,
)
from ghsn_cli.assembly.readouts.header_checks import reconcile_header
from ghsn_cli.assembly.readouts.repeats import (
    Placer,
    by_repeat,
    central_plane,
    repeats_agree,
    with_unlabelled_frames,
)
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import require_finite
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan, centred_crop
from ghsn_cli.operators.fourier import to_image, to_kspace

LEAST_KEPT = 1e-3  # of an encoded field of view


@dataclass(frozen=True)
class _Axis:
    size: int
    kept: int
    spacing: float


def cartesian_scan(readouts: RawReadouts) -> Scan:
    if not np.ptp(readouts.image["steps"][:, 1]):
        raise unsupported("spectroscopy or another scan with no phase encoding")
    readouts = reconcile_header(regridded(readouts))
    axes = _fit_axes(readouts)
    matrix, coils = tuple(axis.size for axis in axes), readouts.coils
    require_frame_memory(coils, matrix, by_lines=len(matrix) == 3)
    readouts = echo_phases_removed(phase_corrected(readouts, matrix), matrix[-1])
    place_plane = partial(_place, readouts, matrix=matrix[-2:])
    readouts = with_unlabelled_frames(readouts, place_plane)
    image = readouts.image
    series = sort_series(image)
    if not image["reversed"].any():  # or else that phase has just been removed
        middle = series.counters(tuple(count // 2 for count in series.sizes.values()))
        _check_neighbours(central_plane(select(image, middle)), place_plane)
    reference = same_coils(readouts.reference, coils, "reference scan")

    def read_frame(index: FrameIndex) -> Frame:
        if len(matrix) == 3:  # it was opened to be read by lines
            require_frame_memory(coils, matrix)
        counters = series.counters(index)
        repeats = by_repeat(select(image, counters))
        kspace, counts = mean_of_repeats(_place(readouts, rows, matrix) for rows in repeats)
        mask = counts > 0
        if any(readouts.step_offsets) and mask.all():
            kspace = _remove_step_offsets(kspace, readouts.step_offsets)
        calibration = None
        if (rows := _reference_rows(reference, counters, matrix)).size:
            calibration = _place(readouts, rows, matrix)[0]
        return Frame(kspace, mask, calibration=calibration)

    def read_lines(index: FrameIndex) -> Lines | None:
        counters = series.counters(index)
        lines = _lines(readouts, rows := select(image, counters), matrix)
        if lines is None or (any(readouts.step_offsets) and lines.sampled.all()):
            return None
        if len(rows) > lines.sampled.sum() and not repeats_agree(rows, place_plane):
            return None
        if not (rows := _reference_rows(reference, counters, matrix)).size:
            return lines
        return (own := _lines(readouts, rows, matrix)) and replace(lines, reference=own)

    slices = slice_rows(image, series.labels["slice"])
    geometry = slice_geometry(slices, [axis.spacing for axis in axes], readouts)
    return Scan(
        matrix=matrix,
        coils=coils,
        read_frame=read_frame,
        read_lines=read_lines if len(matrix) == 3 else None,
        series=series.sizes,
        time_counters=series.time_counters(readouts),
        noise=read_noise(readouts, median_averages(image)),
        crop=centred_crop(matrix, [axis.kept for axis in axes]),
        header=replace(readouts.header, geometry=geometry),
    )


def _check_neighbours(rows: Table, place: Placer) -> None:
    with suppress(InputError):  # it is reported with its frame
        kspace, counts = place(rows[np.abs(rows["steps"][:, 1]) <= WIDTH // 2])
        warn_of_ghosts(kspace, counts > 0)


def _fit_axes(readouts: RawReadouts) -> list[_Axis]:
    rows = readouts.image
    starts = first_samples(rows)
    offsets = [*rows["steps"].T, np.concatenate([starts, starts + kept_samples(rows) - 1])]
    first = 0 if np.ptp(offsets[0]) else 1
    return [
        _fit_axis(SPACE_AXES[at], offsets[at], readouts.encoded[at], readouts.recon[at])
        for at in range(first, 3)
    ]


def _fit_axis(name: str, offsets: NDArray[Any], encoded: Extent, recon: Extent) -> _Axis:
    """A grid that holds the samples, with voxels at least as fine as the recon space's."""
    low, high = int(offsets.min()), int(offsets.max())
    needed = grid_size(low, high)
    if encoded.size and needed > 2 * encoded.size + 1:
        raise InputError(
            f"its readouts reach from {low} to {high} about the centre of k-space in {name}, far "
            f"outside the encoded size of {encoded.size}. Correct the header or the counters."
        )
    size = max(encoded.size, needed)
    if encoded.millimetres and recon.millimetres:
        share = min(1, recon.millimetres / encoded.millimetres)
        if share < LEAST_KEPT:
            raise InputError(
                f"its encoded field of view in {name} is over a thousand times the image's. "
                "Correct the header."
            )
        size = max(size, round(recon.size / share))
        return _Axis(size, max(1, round(size * share)), encoded.millimetres / size)
    size = max(size, recon.size)
    kept = recon.size if 0 < recon.size < encoded.size else size
    return _Axis(size, kept, encoded.millimetres / size or recon.millimetres / kept)


def _place(readouts: RawReadouts, rows: Table, matrix: tuple[int, ...]) -> Repeat:
    sizes = np.array(matrix[:-1])
    return _place_at(readouts, rows, (rows["steps"][:, -len(sizes) :] + sizes // 2) % sizes, matrix)


@np.errstate(all="ignore")  # infinite samples are refused by name at the end
def _place_at(
    readouts: RawReadouts, rows: Table, lines: NDArray[Any], matrix: tuple[int, ...]
) -> Repeat:
    """K-space, with the mean wherever it was sampled more than once."""
    kspace = np.zeros((readouts.coils, *matrix), np.complex64)
    counts = np.zeros(matrix, np.float32)
    width = matrix[-1]
    starts = first_samples(rows) + width // 2
    visited = set()
    for line, start, values in zip(
        map(tuple, lines.tolist()), starts.tolist(), readouts.samples(rows), strict=True
    ):
        columns, inside = _columns(start, values.shape[1], width)
        if line in visited:
            kspace[(slice(None), *line)][:, columns] += values[:, inside]
        else:  # a copy takes half the time of a sum
            kspace[(slice(None), *line)][:, columns] = values[:, inside]
            visited.add(line)
        counts[line][columns] += 1
    require_finite(kspace, "k-space")
    if counts.max(initial=0) > 1:
        kspace *= 1 / np.maximum(counts, 1)
    return Repeat(kspace, counts)


def _columns(start: int, length: int, width: int) -> tuple[Any, Any]:
    """Where on the grid a readout goes, and which of its samples do."""
    if start >= 0 and start + length <= width:
        return slice(start, start + length), slice(None)
    places = np.arange(start, start + length)  # with one at +n/2, or wider than the image
    inside = (places >= 0) & (places < width + (start > 0))
    return places[inside] % width, inside


def _lines(readouts: RawReadouts, rows: Table, matrix: tuple[int, ...]) -> Lines | None:
    starts, lengths = first_samples(rows), kept_samples(rows)
    if np.ptp(starts) or np.ptp(lengths):
        return None
    *sizes, width = matrix
    numbers = np.ravel_multi_index(tuple((rows["steps"] + np.array(sizes) // 2).T), sizes, "wrap")
    order = np.argsort(numbers, kind="stable")
    rows, numbers = rows[order], numbers[order]
    sampled = np.bincount(numbers, minlength=math.prod(sizes)).reshape(sizes) > 0

    def read(wanted: NDArray[np.intp]) -> NDArray[Any]:
        """`wanted` rises. They are placed as the rows of a plane."""
        first, last = np.searchsorted(numbers, wanted[[0, -1]] + [0, 1]) if wanted.size else (0, 0)
        among = first + np.flatnonzero(np.isin(numbers[first:last], wanted))
        places = np.searchsorted(wanted, numbers[among])[:, None]
        return _place_at(readouts, rows[among], places, (len(wanted), width))[0]

    along = np.zeros(width, bool)
    along[_columns(int(starts[0]) + width // 2, int(lengths[0]), width)[0]] = True
    return Lines(2, sampled, along, read)


def _remove_step_offsets(kspace: NDArray[Any], offsets: Sequence[float]) -> NDArray[Any]:
    """A fractional k-space offset gives the image a linear phase. Removal needs every line."""
    for axis, offset in zip((-3, -2), offsets, strict=True):
        if offset:
            size = kspace.shape[axis]
            ramp = np.exp(2j * np.pi * offset * (np.arange(size) - size // 2) / size)
            ramp = ramp.astype(np.complex64).reshape(-1, *[1] * (-1 - axis))
            kspace = to_kspace(to_image(kspace, [axis]) * ramp, [axis])
    return kspace


def _reference_rows(rows: Table, counters: dict[str, int], matrix: tuple[int, ...]) -> Table:
    """This slice's reference scan: at the frame's own echo and time, or else at the first."""
    rows = rows[rows["slice"] == counters["slice"]]
    for axis in ("echo", "time"):
        if rows.size:
            wanted = counters[axis] if counters[axis] in rows[axis] else rows[axis].min()
            rows = rows[rows[axis] == wanted]
    sizes = np.array(matrix[:-1])
    lines = rows["steps"][:, -len(sizes) :] + sizes // 2
    return rows[np.all((lines >= 0) & (lines < sizes), axis=1)]


def median_averages(rows: Table) -> float:
    return float(np.median(np.bincount(line_numbers(rows))))


def slice_geometry(slices: Table, spacing: list[float], readouts: RawReadouts) -> Geometry | None:
    """`spacing` is along the encoded axes, and zero where unknown."""
    thickness = readouts.recon[0].millimetres or readouts.encoded[0].millimetres or 1.0
    z, y, x = [thickness, *spacing][-3:]
    if not (z and y and x):
        return None
    centres, directions = slices["position"].astype(float), slices["directions"].astype(float)
    products = directions @ directions.transpose(0, 2, 1)
    if not (np.allclose(products, np.eye(3), atol=1e-2) and np.isfinite(centres).all()):
        return Geometry((z, y, x))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    if readouts.mirrored:
        directions[:, -len(spacing) :] *= -1
    return Geometry((z, y, x), centres, directions)
