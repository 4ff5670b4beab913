"""Tell k-space that was given in place of an image. A bare array does not say which it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn

SHORTEST_AXIS = 16
SMOOTH = 0.7  # the correlation of neighbours, which a small object has and k-space seldom has
FALLING = 2.0  # k-space goes on falling by this factor, far from its peak; a background is flat


def warn_if_kspace(
    values: NDArray[Any], axes: Sequence[str | None] | None = None, what: str = "This"
) -> None:
    """Without `axes`, y and x may be the last two or the longest two."""
    if values.dtype.kind != "c" or values.ndim < 2:
        return
    if axes and "y" in axes and "x" in axes:
        planes = {(axes.index("y"), axes.index("x"))}
    else:
        first, second = sorted(np.argsort(values.shape, kind="stable")[-2:].tolist())
        planes = {(values.ndim - 2, values.ndim - 1), (first, second)}
    if any(_is_kspace(np.moveaxis(values, plane, (-2, -1))) for plane in planes):
        warn(
            "looks-like-kspace",
            f"{what} looks like k-space, not an image: most of its energy is in one peak, where "
            "DC would be. If it is, use 'ghsn reconstruct'.",
        )


def _is_kspace(values: NDArray[Any]) -> bool:
    """Judged on the plane that holds the peak, with DC at its centre or in its corner."""
    if min(values.shape[-2:]) < SHORTEST_AXIS or not values.size:
        return False
    at = np.unravel_index(np.abs(values).argmax(), values.shape)
    if not 0 < (peak := abs(complex(values[at]))) < np.inf:
        return False
    plane = values[at[:-2]].astype(complex) / peak
    return _peaks_like_kspace(plane) or _peaks_like_kspace(np.fft.fftshift(plane))


def _peaks_like_kspace(plane: NDArray[Any]) -> bool:
    energy = np.abs(plane) ** 2
    distance = np.maximum.outer(*(np.abs(np.arange(n) - n // 2) / n for n in plane.shape))
    if energy[distance <= 1 / 16].sum() <= energy.sum() / 2:
        return False
    neighbours = np.vdot(plane[1:], plane[:-1]), np.vdot(plane[:, 1:], plane[:, :-1])
    near, far = energy[(distance > 1 / 8) & (distance <= 1 / 4)], energy[distance > 3 / 8]
    is_rough = min(map(abs, neighbours)) < SMOOTH * energy.sum()
    return bool(is_rough or near.mean() > FALLING * far.mean() > 1e-12)
