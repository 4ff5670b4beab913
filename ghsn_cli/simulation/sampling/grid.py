"""What the patterns share: distances from DC, the calibration block, and weighted draws."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

CALIBRATION_WIDTH = 24  # what coil calibration usually asks for


def sample_count(shape: Sequence[int], density: float) -> int:
    """The nearest whole number of samples. DC is always one of them."""
    return max(1, round(density * math.prod(shape)))


def radius_from_centre(shape: Sequence[int]) -> NDArray[np.float64]:
    """|k| in cycles per pixel, so 0.5 at the edge of each axis whatever its size."""
    frequencies = np.ix_(*((np.arange(size) - size // 2) / size for size in shape))
    return np.sqrt(sum(frequency**2 for frequency in frequencies))


def calibration_block(shape: Sequence[int], max_samples: int) -> NDArray[np.bool_]:
    """The block around DC to sample fully, narrowed if it would exceed `max_samples`."""
    width = CALIBRATION_WIDTH
    while width > 1 and math.prod(min(width, size) for size in shape) > max_samples:
        width -= 1
    starts = (max(0, size // 2 - width // 2) for size in shape)
    block = np.zeros(shape, bool)
    block[tuple(slice(start, start + width) for start in starts)] = True
    return block


def resample_path(
    corners: NDArray[np.float64], legs: NDArray[np.float64], count: int
) -> NDArray[np.float64]:
    """`count` points equally spaced in arc length on a polyline, whose segments are `legs` long."""
    distances = np.concatenate([[0], np.cumsum(legs)])
    stops = np.linspace(0, distances[-1], count)
    return np.column_stack([np.interp(stops, distances, along) for along in corners.T])


def draw_order(
    weights: NDArray[np.float64], first: NDArray[np.bool_], generator: np.random.Generator
) -> NDArray[np.intp]:
    """Flat indices as drawn by weight without replacement, after those marked `first`.

    Sorting exponential variates, each with its point's weight as the rate, gives such a draw.
    """
    waits = generator.exponential(size=weights.shape) / weights
    waits[first] = -1
    return np.argsort(waits, axis=None, kind="stable")
