"""Where samples lie in k-space: which belong together, and how sparse they are."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

DENSITY_RINGS = 16  # from DC to the edge of k-space
NARROWEST_RING = 4  # grid cells: a narrower one could fall between the sampled lines
# With fewer shots, one is too large a share of the scan, and stretches of them are the readouts.
FEWEST_SHOTS, STRETCHES = 10, 200


class Pattern(NamedTuple):
    """One value a sample."""

    readout: NDArray[np.intp]  # equal for samples that are acquired or skipped together
    radius: NDArray[Any]  # of its readout from DC, in cycles per pixel
    density: NDArray[Any]  # the share of k-space around it that is sampled
    density_compensation: NDArray[Any]  # the share of a grid cell that it has to itself


class Sampling(Protocol):
    """What the planner and the checks use, where an operator samples k-space."""

    has_shots: bool  # each readout crosses many rings, as a spoke or a spiral does

    def frequencies(self) -> NDArray[np.float64]:
        """Shaped (sample, axis), in cycles per pixel."""

    def pattern(self, real: bool) -> Pattern: ...


def readout_axes(mask: NDArray[np.bool_]) -> tuple[int, ...]:
    """The axes along which every sampled line has the same unbroken run of points."""

    def is_readout(axis: int) -> bool:
        others = tuple(other for other in range(mask.ndim) if other != axis)
        run = np.flatnonzero(mask.any(axis=others))
        unbroken = len(run) > 0 and run[-1] - run[0] + 1 == len(run)
        return unbroken and mask.sum() == len(run) * mask.any(axis=axis).sum()

    return tuple(axis for axis in range(mask.ndim) if is_readout(axis))


def cartesian_pattern(
    mask: NDArray[np.bool_], positions: tuple[NDArray[np.intp], ...], real: bool
) -> Pattern:
    """Of the samples at `positions` in a centred mask. For a real image, k and −k are one."""
    along = readout_axes(mask)[-(mask.ndim - 1) :]
    encodes = np.asarray(mask.any(axis=along))
    places = [k for axis, k in enumerate(positions) if axis not in along]
    readout = np.ravel_multi_index(places, encodes.shape)
    offsets = np.ix_(*((np.arange(n) - n // 2) / n for n in encodes.shape))
    radius = np.sqrt(sum(offset**2 for offset in offsets))

    # What lies beyond the outermost samples, as in partial Fourier, does not thin them.
    extent = tuple(slice(k.min(), k.max() + 1) for k in places)
    count = min(DENSITY_RINGS, max(encodes.shape) // (2 * NARROWEST_RING))
    rings = (2 * count * radius).astype(int)
    sampled = np.bincount(rings[extent].ravel(), encodes[extent].ravel())
    share = sampled / np.maximum(np.bincount(rings[extent].ravel()), 1)
    density = share[rings.ravel()[readout]]
    pattern = Pattern(readout, radius.ravel()[readout], density, np.ones(len(readout)))
    if not real:
        return pattern
    mirrored = [(2 * (n // 2) - k) % n for k, n in zip(places, encodes.shape, strict=True)]
    mirror = np.ravel_multi_index(mirrored, encodes.shape)
    return pattern._replace(readout=np.minimum(readout, mirror))


def non_cartesian_pattern(
    points: NDArray[Any],
    shots: NDArray[np.intp],
    density_compensation: NDArray[Any],
    matrix: tuple[int, ...],
) -> Pattern:
    """Of points shaped (sample, axis). A readout's radius is that of its farthest point."""
    few = len(np.unique(shots)) < FEWEST_SHOTS
    readout = np.arange(len(shots)) * STRETCHES // len(shots) if few else shots
    radius = np.linalg.norm(points, axis=1)
    farthest = np.zeros(readout.max() + 1)
    np.maximum.at(farthest, readout, radius)

    offsets = np.ix_(*((np.arange(n) - n // 2) / n for n in matrix))
    cells = np.sqrt(sum(offset**2 for offset in offsets)).ravel()
    rings, cell_rings = (
        (2 * DENSITY_RINGS * each).astype(int) for each in (radius, cells[cells <= radius.max()])
    )
    covered = np.bincount(rings, density_compensation)
    share = covered / np.maximum(np.bincount(cell_rings, minlength=len(covered)), 1)
    return Pattern(readout, farthest[readout], np.minimum(share, 1)[rings], density_compensation)
