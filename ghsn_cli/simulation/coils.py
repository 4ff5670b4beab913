"""Sensitivities of a simulated receive array."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.simulation.sampling.radial import GOLDEN_ANGLE

# Lengths are in half fields of view.
ARRAY_RADIUS = 1.5
LOOP_RADIUS = 0.7
PHASE_PER_DISTANCE = 1.0  # radians


def simulated_maps(matrix: Sequence[int], coils: int) -> NDArray[np.complex128]:
    """Smooth maps, (coil, *matrix), whose root-sum-of-squares is 1 everywhere.

    Each falls off like the field on the axis of a loop, (a² + d²)^(−3/2), and its phase grows with
    the distance d. The loops surround the object unevenly, so that the maps have no symmetry.
    """
    grid = np.ix_(*((np.arange(size) - size // 2) / (size / 2) for size in matrix))
    maps = np.empty((coils, *matrix), np.complex128)
    for coil in range(coils):
        position = _loop_position(coil, coils, len(matrix))
        squared = sum((along - at) ** 2 for along, at in zip(grid, position, strict=True))
        phase = PHASE_PER_DISTANCE * np.sqrt(squared) + GOLDEN_ANGLE * coil
        maps[coil] = (LOOP_RADIUS**2 + squared) ** -1.5 * np.exp(1j * phase)
    maps /= np.linalg.norm(maps, axis=0)
    return maps


def _loop_position(coil: int, coils: int, dimensions: int) -> NDArray[np.float64]:
    """On a ring around a slice, or on a cylinder around a volume."""
    angle = 2 * np.pi * (coil + 0.15 * np.sin(GOLDEN_ANGLE * coil)) / coils + 0.6
    height = 0.6 * np.cos(GOLDEN_ANGLE * coil + 0.3)
    return ARRAY_RADIUS * np.array([height, np.sin(angle), np.cos(angle)])[-dimensions:]
