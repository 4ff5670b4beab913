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
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import READOUT_AXES, require_finite
from ghsn_cli.model.scan import SERIES_AXES, Frame, FrameIndex, Scan, Trajectory, centred_crop

ROUND_OFF = 1e-4  # of the trajectory's reach
AT_EDGE = 0.1  # relative: a trajectory that ends this near a matrix's edge was made for it


def non_cartesian_scan(readouts: RawReadouts, hints: ScanHints) -> Scan:
    """Shorter readouts, and frames with fewer, are padded with samples that are not acquired."""
    lengths = kept_samples(readouts.image)
    image = readouts.image[lengths > 1] if lengths.max() > 1 else readouts.image
    series = sort_series(image)
    frames = groups(*(image[axis] for axis in SERIES_AXES))
    shape = int(np.bincount(frames).max()), int(lengths.max())
    require_frame_memory(readouts.coils, shape)
    sizes = series.sizes | dict(zip(READOUT_AXES, shape, strict=True))
    if (given := hints.trajectory) is not None:
        own_matrix = _header_matrix(readouts, given.points.shape[-1])
        declared = hints.matrix or given.matrix
        if own_matrix and not (declared or hints.trajectory_units or given.units or hints.fov):
            cells = _cell_ratios(given.reach, readouts, own_matrix)
            given = replace(given, points=given.points / cells.astype(given.points.dtype))
        given = given.declared(hints.trajectory_units, declared or own_matrix, hints.fov)
        scale, given_at = _given_trajectory(given, sizes, image, readouts.numbered_shots)
    else:
        assert readouts.load_points
        points = replace(readouts, image=image, load=readouts.load_points)
        units = hints.trajectory_units or readouts.point_units
        reach, declared = _reach(points), hints.matrix
        own_matrix, cells = _header_matrix(readouts, len(reach)), np.ones(len(reach))
        if own_matrix and not (declared or units or hints.fov):
            cells = _cell_ratios(reach, readouts, own_matrix)
        matrix = declared or own_matrix
        scale, own_at = _own_trajectory(points, reach, cells.tolist(), units, matrix, hints.fov)
    crop = None
    if len(scale.matrix) == 3 and len(declared or ()) in (0, 2):
        kept = round(scale.matrix[0] * _slab_share(readouts))
        if 1 < kept < scale.matrix[0]:
            crop = centred_crop(scale.matrix, (kept, *scale.matrix[1:]))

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
        crop=crop,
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


def _reach(points: RawReadouts) -> list[float]:
    """The largest |k| along [z,] y and x. A third column that is never negative is no kz."""
    low, high = np.zeros((2, 3))
    for values in points.samples(points.image):
        require_finite(values[:3], "trajectory of a readout")
        count = min(len(values), 3)
        low[:count] = np.minimum(low[:count], values[:3].min(axis=1))
        high[:count] = np.maximum(high[:count], values[:3].max(axis=1))
    count = 3 if min(-low[2], high[2]) > ROUND_OFF * np.maximum(-low, high).max() else 2
    return [float(far) for far in np.maximum(-low, high)[:count][::-1]]


def _cell_ratios(
    reach: list[float], readouts: RawReadouts, matrix: tuple[int, ...]
) -> NDArray[Any]:
    """How many of the trajectory's steps make a cell of the matrix, if it counts other cells.

    Cycles per field of view may be of the encoded space or of the recon space. The reach tells.
    """
    ratios = np.ones(len(reach))
    if len(reach) > len(matrix) or min(matrix[-2:]) < 1:
        return ratios
    shares = 2 * np.array(reach) / matrix[-len(reach) :]

    def is_at_edge(share: float, ratio: float) -> bool:
        return ratio > 0 and abs(share / ratio - 1) < min(AT_EDGE, abs(share - 1))

    along_y, along_x = (
        encoded.millimetres / recon.millimetres if recon.millimetres else encoded.size / size
        for encoded, recon, size in zip(
            readouts.encoded[1:], readouts.recon[1:], matrix[-2:], strict=True
        )
    )
    if along_x > 1 and is_at_edge(shares[-1], along_x):
        # Encoded y is often just the number of shots, so cells are square unless it fits better.
        is_own = abs(shares[-2] - along_y) < min(AT_EDGE, abs(shares[-2] - along_x))
        ratios[-2:] = along_y if is_own and along_y >= 1 else along_x, along_x
        note(
            "cells-of-encoded-space",
            f"As the trajectory reaches ±{reach[-1]:.4g}, taking it to count cells of the encoded "
            f"space, and dividing it by {along_x:.3g}.",
        )
    elif len(reach) == 3 and is_at_edge(shares[0], slab := _slab_share(readouts)):
        ratios[0] = slab if abs(shares[-1] - 1) < AT_EDGE else 1
    return ratios


def _slab_share(readouts: RawReadouts) -> float:
    """The part of the encoded depth that is not slice oversampling."""
    encoded, recon = readouts.encoded[0], readouts.recon[0]
    if recon.size < 2 or not encoded.size:
        return 1
    if encoded.millimetres and recon.millimetres:
        return min(1, recon.millimetres / encoded.millimetres)
    return min(1, recon.size / encoded.size)


def _own_trajectory(
    points: RawReadouts,
    reach: list[float],
    cells: list[float],
    units: str | None,
    matrix: tuple[int, ...] | None,
    fov: tuple[float, ...] | None,
) -> tuple[Scale, Callable[[Table, tuple[int, int]], Trajectory]]:
    """A volume without kz is a stack of planes. `cells` are those of `_cell_ratios`."""
    count = len(reach)
    depth = matrix[0] if matrix and len(matrix) == 3 and matrix[0] > 1 and count == 2 else None
    if count == 2 and bool(depth) != bool(np.ptp(points.image["steps"][:, 0])):
        raise InputError(
            f"its readouts {'have no' if depth else 'have'} steps in z, but the matrix is "
            f"{shape_text(matrix) if matrix else 'unknown'}. Give the right one with ⟨matrix⟩."
        )
    reach = [far / ratio for far, ratio in zip(reach, cells, strict=True)]
    scale = find_scale(reach, units, matrix[1:] if matrix and depth else matrix, fov)
    periods = [period * ratio for period, ratio in zip(scale.periods, cells, strict=True)]
    whole = Scale(scale.units, (depth, *scale.matrix)) if depth else scale

    def at(rows: Table, shape: tuple[int, int]) -> Trajectory:
        columns = _padded((values[:count] for values in points.samples(rows)), count, shape)
        coordinates = [k / period for k, period in zip(columns[::-1], periods, strict=True)]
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


def _header_matrix(readouts: RawReadouts, coordinates: int) -> tuple[int, ...] | None:
    """The recon space, but for its interpolation. Encoded y is often just the number of shots."""
    (encoded_z, _, encoded_x), (recon_z, recon_y, recon_x) = readouts.encoded, readouts.recon
    plane = [extent.size for extent in readouts.encoded[1:]]
    if recon_y.size and recon_x.size:
        share = 1.0
        if encoded_x.size and encoded_x.millimetres and recon_x.millimetres:
            share = recon_x.millimetres * encoded_x.size / (encoded_x.millimetres * recon_x.size)
        plane = [round(extent.size * min(1, share)) for extent in (recon_y, recon_x)]
    # Some writers give one slice an encoded depth, though nothing encodes it.
    is_slice = recon_z.size == 1 and coordinates == 2 and not np.ptp(readouts.image["steps"][:, 0])
    return (
        (*[encoded_z.size] * (encoded_z.size > 1 and not is_slice), *plane) if all(plane) else None
    )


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
