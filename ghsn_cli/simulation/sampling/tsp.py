"""Sampling along a travelling salesman's tour (Chauffert, Ciuciu, Kahn and Weiss, 2014).

For the curve to have the density π ∝ max(|k|, r₀)^-1.5, its cities are drawn from π².
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.simulation.sampling.grid import (
    draw_order,
    radius_from_centre,
    resample_path,
    sample_count,
)
from ghsn_cli.simulation.sampling.tour import Points, short_tour

DECAY = 1.5
PLATEAU_RADIUS = 0.184  # r₀ / √density, in cycles per pixel: 20 pixels at 18% of 256²
CENTRE_RADIUS = 8 / 256  # fully sampled, in cycles per pixel
# A tour through a share p of the pixels covers about this times √p of them. It is set a little
# low, because dropping cities from a tour is cheap and adding them means a new tour.
COVERAGE = 0.66


def draw_mask(
    shape: tuple[int, int], density: float, generator: np.random.Generator
) -> NDArray[np.bool_]:
    """The tour drawn as a mask, stopping just short of closing when it has enough samples."""
    path = _pixel_path(draw_tour(shape, density, generator), shape)
    first_visits = np.sort(np.unique(path, return_index=True)[1])
    mask = np.zeros(shape, bool)
    mask.flat[path[first_visits[: sample_count(shape, density)]]] = True
    return mask


def draw_points(
    shape: tuple[int, int], density: float, shots: int | None, generator: np.random.Generator
) -> NDArray[np.float64]:
    """Even steps along the tour itself, cut into shots that are by default as long as a line."""
    samples = sample_count(shape, density)
    shots = shots or max(1, round(samples / max(shape)))
    cities = draw_tour(shape, density, generator)
    tour = np.vstack([cities, cities[:1]])
    legs = np.linalg.norm(np.diff(tour, axis=0), axis=1)
    points = resample_path(tour, legs, shots * max(2, round(samples / shots)) + 1)[:-1]
    return (points / shape).reshape(shots, -1, 2)


def draw_tour(shape: tuple[int, int], density: float, generator: np.random.Generator) -> Points:
    """The cities, in order, of a closed tour that just covers `density` of the grid.

    They are (y, x) in fractional pixels from DC. Without the last it would cover too little.
    """
    samples = sample_count(shape, density)
    radius = radius_from_centre(shape)
    weights = np.maximum(radius, PLATEAU_RADIUS * math.sqrt(density)) ** (-2 * DECAY)
    # The tour visits every pixel of the centre, which shrinks when samples are very few.
    centre = radius <= min(CENTRE_RADIUS, math.sqrt(density / (4 * math.pi)))
    if centre.sum() > samples // 2:
        centre = radius == 0
    # A second city in a pixel would add no sample, so each has at most one.
    pixels = np.column_stack(np.unravel_index(draw_order(weights, centre, generator), shape))
    cities = pixels - np.array(shape) // 2 + generator.uniform(-0.499, 0.499, pixels.shape)

    def covered(order: NDArray[np.intp]) -> int:
        return np.unique(_pixel_path(cities[order], shape)).size

    order = short_tour(cities[: _estimate_cities(weights, centre, samples)])
    while (reached := covered(order)) < samples:
        more = math.ceil(len(order) * (1.02 * samples / reached) ** 2)
        order = short_tour(cities[: min(more, samples)])

    # Every prefix of the draw has the same density, so drop the surplus cities from its end.
    last = bisect_left(range(len(order)), samples, key=lambda city: covered(order[order <= city]))
    order = order[order <= last]
    return cities[np.roll(order, -1 - int(order.argmax()))]


def _estimate_cities(weights: NDArray[np.float64], centre: NDArray[np.bool_], samples: int) -> int:
    """About how many cities give a tour over `samples` pixels."""
    rates = weights[~centre]
    low, high = math.log(1e-12), math.log(100 / weights.min())
    for _ in range(16):
        middle = (low + high) / 2
        share = -np.expm1(-math.exp(middle) * rates)
        coverage = np.sqrt(share) * (COVERAGE + (1 - COVERAGE) * share)
        low, high = (middle, high) if centre.sum() + coverage.sum() < samples else (low, middle)
    return min(samples, math.ceil(centre.sum() + share.sum()))


def _pixel_path(cities: Points, shape: tuple[int, int]) -> NDArray[np.intp]:
    """Flat indices of the pixels along the closed tour, each touching the one before."""
    corners = np.rint(cities).astype(np.intp) + np.array(shape) // 2
    legs = np.roll(corners, -1, axis=0) - corners
    steps = np.maximum(np.abs(legs).max(axis=1), 1)
    leg = np.repeat(np.arange(len(corners)), steps)
    progress = (np.arange(len(leg)) - (np.cumsum(steps) - steps)[leg]) / steps[leg]
    rows, columns = (corners[leg] + np.rint(progress[:, None] * legs[leg]).astype(np.intp)).T
    return rows * shape[1] + columns
