"""From a coarse grid to the image's, by periodic cubic convolution. Both are centred on n // 2."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

REACH = 2  # in coarse points


def interpolated(values: NDArray[Any], matrix: Sequence[int]) -> NDArray[Any]:
    """Single-precision values whose last axes span the field of view."""
    for axis in range(-1, -len(matrix) - 1, -1):
        if values.shape[axis] != matrix[axis]:
            values = _along(_wrapped(values, axis), axis, matrix[axis])
    return values


def interpolated_directions(
    vectors: NDArray[Any], matrix: Sequence[int], wanted: Sequence[Any] | None = None
) -> NDArray[Any]:
    """Vectors shaped (set, coil, *space), whose phase is arbitrary at each point, before and after.

    No one choice of phase is smooth everywhere, so each line gets its own (parallel transport).
    `wanted` picks the pixels along each axis.
    """
    for axis in range(-1, -len(matrix) - 1, -1):
        pixels = np.arange(matrix[axis])[wanted[axis] if wanted else slice(None)]
        if vectors.shape[axis] == matrix[axis]:
            vectors = vectors.take(pixels, axis)
        else:
            vectors = _wrapped(vectors, axis)
            lines = np.moveaxis(vectors, axis, 2)
            overlaps = np.sum(lines[:, :, 1:].conj() * lines[:, :, :-1], axis=1, keepdims=True)
            overlaps[overlaps == 0] = 1
            lines[:, :, 1:] *= np.cumprod(overlaps / np.abs(overlaps), axis=2)
            vectors = _along(vectors, axis, matrix[axis], pixels)
    return vectors


def _wrapped(values: NDArray[Any], axis: int) -> NDArray[Any]:
    return values.take(np.arange(-REACH, values.shape[axis] + REACH), axis, mode="wrap")


def _along(wrapped: NDArray[Any], axis: int, size: int, pixels: Any = slice(None)) -> NDArray[Any]:
    weights = _weights(wrapped.shape[axis] - 2 * REACH, size)[pixels]
    if axis == -1:
        return np.tensordot(wrapped, weights.T, 1)
    before, after = wrapped.shape[:axis], wrapped.shape[axis + 1 :]
    # Real and imaginary parts side by side make it a real product.
    parts = wrapped.reshape(math.prod(before), wrapped.shape[axis], -1).view(np.float32)
    return (weights @ parts).view(wrapped.dtype).reshape(*before, len(weights), *after)


def _weights(points: int, size: int) -> NDArray[np.float32]:
    """Keys's kernel, shaped (pixel, wrapped point)."""
    places = (np.arange(size) - size // 2) * points / size + points // 2
    x = np.abs(places[:, None] - np.arange(-REACH, points + REACH)).astype(np.float32)
    near, far = (1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2
    return np.where(x < 1, near, far * (x < 2))
