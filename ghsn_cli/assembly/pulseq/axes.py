"""Which gradient axes encode the image, and the grid that k lies on along one of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Extent, clusters, grid_size

ON_GRID = 0.1  # cells; the rounded amplitudes of a .seq file add up along an echo train
SPARSEST = 16  # cells for each sampled one
MOST_PHASE_OVERSAMPLING = 2.5  # beyond which the stated field of view is not this axis's
# The least range of k that encodes an axis. Less is a slice that is not quite rephased.
FEWEST_CELLS, SURE_SHARE, LEAST_SHARE = 1.5, 0.25, 0.03  # shares are of the widest axis


class Grid(NamedTuple):
    steps: NDArray[Any]
    offset: float  # cells by which k lies above the steps
    encoded: Extent
    recon: Extent


def encoded_axes(ranges: NDArray[Any], fov: NDArray[Any]) -> list[int]:
    """Of x, y and z, from the range of k along each. The field of view is 0 where unknown."""
    shares = ranges / ranges.max()
    is_encoded = np.where(fov > 0, ranges * fov > FEWEST_CELLS, shares > LEAST_SHARE)
    return [int(axis) for axis in np.flatnonzero(is_encoded | (shares > SURE_SHARE))]


def nearest_cells(places: NDArray[Any]) -> NDArray[Any]:
    """Halves go down, so that n samples symmetric about 0 run from −n/2."""
    return np.asarray(np.floor(places + 0.5 - ON_GRID), int)


def extents(low: int, high: int, metres: float, fov: float, most: float) -> tuple[Extent, Extent]:
    """Encoded and recon space for these cells of 1 / metres, oversampled at most this much."""
    size, metres = int(grid_size(low, high)), float(metres)
    size += size % 2
    kept = size
    if fov < metres <= most * fov:
        kept = min(size, 2 * int(np.ceil(size * fov / metres / 2 - ON_GRID)))
    return Extent(size, 1000 * metres), Extent(kept, 1000 * metres * kept / size)


def phase_grid(k: NDArray[Any], fov: float, tolerance: float) -> Grid | None:
    """None unless these phase encodings are whole cells apart."""
    numbers = clusters(k, tolerance)
    levels = np.bincount(numbers, k) / np.bincount(numbers)
    if len(levels) < 2:
        return None
    gaps = np.diff(levels)
    cell = float(np.mean(gaps[gaps < 1.5 * gaps.min()]))
    acceleration = round(cell * fov)
    if acceleration > 1 and abs(cell * fov / acceleration - 1) < 0.01:
        cell /= acceleration
    counts = np.append(0, np.cumsum(np.rint(gaps / cell)))
    cell, first = np.polyfit(counts, levels, 1)
    misfit = np.abs((k - first) / cell - counts[numbers]).max()
    if misfit > ON_GRID or counts[-1] > SPARSEST * len(levels):
        return None
    steps = counts[numbers].astype(int) + nearest_cells(first / cell)
    metres = fov if abs(cell * fov - 1) < 1e-3 else 1 / cell
    spaces = extents(steps.min(), steps.max(), metres, fov, MOST_PHASE_OVERSAMPLING)
    offset = float(first / cell - steps.min())
    return Grid(steps, offset if abs(offset) > ON_GRID else 0, *spaces)
