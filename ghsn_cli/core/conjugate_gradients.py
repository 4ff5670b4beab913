"""The conjugate gradient method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.pixelwise import squared_norm

Normal = Callable[[NDArray[Any]], NDArray[Any]]


def conjugate_gradients(
    normal: Normal,
    solution: NDArray[Any],
    residual: NDArray[Any],
    steps: int,
    tolerance: float = 0.0,
) -> None:
    """Advance `solution` of  normal(x) = b,  and `residual` = b − normal(solution), in place.

    It stops early once the residual has fallen to `tolerance` times its first norm.
    """
    direction, size = residual.copy(), squared_norm(residual)
    floor = size * max(tolerance, 10 * np.finfo(residual.dtype).eps) ** 2  # or else round-off
    for _ in range(steps):
        if size <= floor:
            return
        product = normal(direction)
        if (curvature := float(np.vdot(direction, product).real)) <= 0:
            return
        solution += (size / curvature) * direction
        residual -= (size / curvature) * product
        size, before = squared_norm(residual), size
        direction *= size / before
        direction += residual
