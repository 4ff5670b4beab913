"""ADMM penalties that follow from the data.

A split converges fastest when its threshold, weight / penalty, is about as large as the values
that it shrinks. Those scale with the image's mean gradient magnitude.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.differences import Operator, gradient
from ghsn_cli.core.regularisers import Penalties, Regulariser

# Keeps the linear step well posed when a weight is zero.
SMALLEST_PENALTY = 1e-6
# A term that holds its argument at zero almost everywhere is a constraint, best enforced hard.
MOST_STIFFENING = 30.0


def mean_gradient(image: NDArray[Any], spacing: tuple[float, ...]) -> float:
    """The mean of ‖D g‖ over the pixels of an image shaped (set, *space)."""
    differences = Operator.from_stencils(gradient(spacing)).apply(image[None])
    return float(np.sqrt((np.abs(differences) ** 2).sum(axis=(0, 1))).mean())


def choose_penalties(regulariser: Regulariser, scale: float) -> Penalties:
    """Penalties for Guo, Qin and Yin's splitting of `regulariser`."""
    method = regulariser.method
    first, second = (
        max(weight / scale, SMALLEST_PENALTY) if scale > 0 else 1.0
        for weight in (regulariser.alpha_f, regulariser.alpha_s)
    )
    if not method.first_order:
        return Penalties(_bounds_penalty(second), 0.0, 1.4 * second, _data_penalty(second))
    if method.schatten is None:
        return Penalties(_bounds_penalty(first), 0.65 * first, 0.0, _data_penalty(first))
    # Beyond these ratios u is D g, or zero, and a larger weight changes nothing.
    first, second = min(first, 8 * second), min(second, 8 * first)
    ratio = first / second
    return Penalties(
        _bounds_penalty(min(first, second)),
        first * min(max(ratio**1.7, 1.0), MOST_STIFFENING),
        second * min(1.2 + 0.8 / ratio**2, MOST_STIFFENING),
        _data_penalty(min(first, second)),
    )


def _bounds_penalty(strength: float) -> float:
    # The bounds also push against the data, whose curvature does not fall with the weights.
    return 0.27 * strength**0.65


def _data_penalty(strength: float) -> float:
    return 1.7 * strength**0.4
