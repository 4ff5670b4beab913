"""Interleaved spirals from DC outwards, with samples evenly spaced along them.

Neighbouring arms are one cell of k-space apart out to a radius r₀, and r / r₀ cells beyond. Out to
R they are then π r₀² + 2π r₀ (R − r₀) cells long, and r₀ makes that the number of samples.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.simulation.sampling.grid import resample_path, sample_count

DEFAULT_INTERLEAVES = 16
OVERSAMPLING = 16  # of the curve on which arc length is measured


def draw_points(
    shape: tuple[int, ...], density: float, shots: int | None, generator: np.random.Generator
) -> NDArray[np.float64]:
    samples, edge = sample_count(shape, density), max(shape) / 2
    shots = shots or DEFAULT_INTERLEAVES
    length = max(2, round(samples / shots))
    full = edge - math.sqrt(max(0, edge**2 - samples / math.pi))
    radii = np.linspace(0, edge, OVERSAMPLING * length)
    arms_passed = np.minimum(radii, full) + full * np.log(np.maximum(radii / full, 1))
    curve = np.column_stack([radii, 2 * np.pi * arms_passed / shots])
    places = radii * np.exp(1j * curve[:, 1])
    radius, angle = resample_path(curve, np.abs(np.diff(places)), length).T
    angles = angle + 2 * np.pi * np.arange(shots)[:, None] / shots
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1) * radius[:, None] / (2 * edge)
