"""Gather non-Cartesian readouts into shots, one frame at a time."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.scans import require_frame_memory
from ghsn_cli.assembly.raw.arrays import ScanHints
from ghsn_cli.assembly.raw.readouts import (
    RawReadouts,
    Table,
    grid_size,
    groups,
    kept_samples,
    read_noise,
    select,
    slice_rows,
    sort_series,
)
from ghsn_cli.assembly.readouts.grid import slice_geometry
from ghsn_cli.assembly.trajectories.fitting import GivenTrajectory
from ghsn_cli.assembly.trajectories.units import PER_FOV, Scale, find_scale
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import READOUT_AXES, require_finite
from ghsn_cli.model.scan import SERIES_AXES, Frame, FrameIndex, Scan, Trajectory

ROUND_OFF = 1e-4  # of the trajectory's reach


def non_cartesian_scan(readouts: RawReadouts, hints: ScanHints) -> Scan:
    """Shorter readouts, and frames with fewer, are padded with samples that are not acquired."""
    lengths = kept_samples(readouts.image)
    image = readouts.image[lengths > 1] if lengths.max() > 1 else readouts.image
    series = sort_series(image)
    frames = groups(*(image[axis] for axis in SERIES_AXES))
    shape = int(np.bincount(frames).max()), int(lengths.max())
    require_frame_memory(readouts.coils, shape)
    sizes = series.sizes | dict(zip(READOUT_AXES, shape, strict=True))
    own_matrix = _header_matrix(readouts)
    if (given := hints.trajectory) is not None:
        declared = hints.matrix or given.matrix or own_matrix
        given = given.declared(hints.trajectory_units, declared, hints.fov)
        scale, given_at = _given_trajectory(given, sizes, image, readouts.numbered_shots)
    else:
        assert readouts.load_points
        points = replace(readouts, image=image, load=readouts.load_points)
        units = hints.trajectory_units or readouts.point_units
        scale, own_at = _own_trajectory(points, units, hints.matrix or own_matrix, hints.fov)

    def read_frame(index: FrameIndex) -> Frame:
        rows = select(image, series.counters(index))
        position = dict(zip(series.sizes, index, strict=True))
        kspace = _padded(readouts.samples(rows), readouts.coils, shape)
        require_finite(kspace, "k-space")
        mask = np.arange(shape[1]) < np.pad(kept_samples(rows), (0, shape[0] - len(rows)))[:, None]
        trajectory = own_at(rows, shape) if given is None else given_at(position, rows)
        return Frame(kspace, mask, trajectory=trajectory)

    slices = slice_rows(image, series.labels["slice"])
    geometry = slice_geometry(slices, _spacing(readouts, own_matrix, scale), readouts)
    return Scan(
        matrix=scale.matrix,
        coils=readouts.coils,
        # The checks read a frame before the solver does. A lone one is the whole file.
        read_frame=read_frame if frames.any() else cache(read_frame),
        series=series.sizes,
        time_counters=series.time_counters(readouts),
        noise=read_noise(readouts, averages=1),
        header=replace(readouts.header, geometry=geometry),
        readouts=shape,
    )


def _given_trajectory(
    given: GivenTrajectory, sizes: dict[str, int], image: Table, numbered: bool
) -> tuple[Scale, Callable[[dict[str, int], Table], Trajectory]]:
    """It has a shot for each readout. If `numbered`, planes and averages may share theirs."""
    planes, lines = (np.unique(steps) for steps in image["steps"].T)
    is_stack = numbered and len(planes) > 1 and given.points.shape[-1] == 2
    is_shared = numbered and (is_stack or sizes["shot"] not in given.long_shape)
    is_shared &= len(lines) in given.long_shape
    depth = grid_size(int(planes[0]), int(planes[-1])) if is_stack else 0
    if given.matrix and len(given.matrix) == 3 and is_stack:
        depth, given = max(depth, given.matrix[0]), replace(given, matrix=given.matrix[1:])
    scale, fitted = given.fit(sizes | {"shot": len(lines)} if is_shared else sizes)
    scale = Scale(scale.units, (depth, *scale.matrix)) if is_stack else scale

    def at(position: dict[str, int], rows: Table) -> Trajectory:
        steps = np.resize(rows["steps"], (sizes["shot"], 2))
        points = fitted(position).points
        points = points[np.searchsorted(lines, steps[:, 1])] if is_shared else points
        if is_stack:
            along_z = np.broadcast_to(steps[:, :1, None] / depth, (*points.shape[:2], 1))
            points = np.concatenate([along_z, points], axis=-1)
        return Trajectory(points, scale.matrix)

    return scale, at


def _own_trajectory(
    points: RawReadouts,
    units: str | None,
    matrix: tuple[int, ...] | None,
    fov: tuple[float, ...] | None,
) -> tuple[Scale, Callable[[Table, tuple[int, int]], Trajectory]]:
    """A volume without kz, or with a third column that is never negative, is a stack of planes."""
    low, high = np.zeros((2, 3))
    for values in points.samples(points.image):
        require_finite(values[:3], "trajectory of a readout")
        count = min(len(values), 3)
        low[:count] = np.minimum(low[:count], values[:3].min(axis=1))
        high[:count] = np.maximum(high[:count], values[:3].max(axis=1))
    count = 3 if min(-low[2], high[2]) > ROUND_OFF * np.maximum(-low, high).max() else 2
    depth = matrix[0] if matrix and len(matrix) == 3 and matrix[0] > 1 and count == 2 else None
    if count == 2 and bool(depth) != bool(np.ptp(points.image["steps"][:, 0])):
        raise InputError(
            f"its readouts {'have no' if depth else 'have'} steps in z, but the matrix is "
            f"{shape_text(matrix) if matrix else 'unknown'}. Give the right one with ⟨matrix⟩."
        )
    reach = np.maximum(-low, high)[:count][::-1]
    scale = find_scale(reach.tolist(), units, matrix[1:] if matrix and depth else matrix, fov)
    whole = Scale(scale.units, (depth, *scale.matrix)) if depth else scale

    def at(rows: Table, shape: tuple[int, int]) -> Trajectory:
        columns = _padded((values[:count] for values in points.samples(rows)), count, shape)
        coordinates = [k / period for k, period in zip(columns[::-1], scale.periods, strict=True)]
        if depth:
            coordinates.insert(0, np.zeros(shape, np.float32))
            coordinates[0][: len(rows)] = rows["steps"][:, :1] / depth
        return Trajectory(np.stack(coordinates, axis=-1), whole.matrix)

    return whole, at


def _padded(parts: Iterable[NDArray[Any]], count: int, shape: tuple[int, int]) -> NDArray[Any]:
    """(count, shot, sample), from a (count, sample) for each of the first shots."""
    parts = list(parts)
    padded = np.zeros((count, *shape), parts[0].dtype)
    for shot, values in enumerate(parts):
        padded[:, shot, : values.shape[1]] = values
    return padded


def _header_matrix(readouts: RawReadouts) -> tuple[int, ...] | None:
    """The recon space, but for its interpolation. Encoded y is often just the number of shots."""
    (encoded_z, _, encoded_x), (_, recon_y, recon_x) = readouts.encoded, readouts.recon
    plane = [extent.size for extent in readouts.encoded[1:]]
    if recon_y.size and recon_x.size:
        share = 1.0
        if encoded_x.size and encoded_x.millimetres and recon_x.millimetres:
            share = recon_x.millimetres * encoded_x.size / (encoded_x.millimetres * recon_x.size)
        plane = [round(extent.size * min(1, share)) for extent in (recon_y, recon_x)]
    return (*[encoded_z.size] * (encoded_z.size > 1), *plane) if all(plane) else None


def _spacing(
    readouts: RawReadouts, own_matrix: tuple[int, ...] | None, scale: Scale
) -> list[float]:
    """Zero where unknown. With another matrix, cycles per field of view do not say of which."""
    if own_matrix is None or len(own_matrix) != len(scale.matrix):
        return [0] * len(scale.matrix)
    if scale.units == PER_FOV and scale.matrix != own_matrix:
        return [0] * len(scale.matrix)
    plane = (
        readouts.recon[1:]
        if all(each.size for each in readouts.recon[1:])
        else readouts.encoded[1:]
    )
    extents = [readouts.encoded[0], *plane][-len(own_matrix) :]
    return [extent.millimetres / size for extent, size in zip(extents, own_matrix, strict=True)]
