"""Fill in the centre of k-space by estimating the image and smooth coil maps together.

This is nonlinear inversion (NLINV; Uecker and others, 2008), on a coarse grid. Each Gauss-Newton
step is regularised less than the last, and the maps' high frequencies far more than the image.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.conjugate_gradients import conjugate_gradients
from ghsn_cli.operators.linear import LinearOperator

NEWTON_STEPS, LINEAR_STEPS = 16, 30
REDUCTION = 0.5  # of the regularisation, at each step
PIXEL_LEVEL = 8.0  # the data are scaled to this, against an image that starts at 1
LINEAR_TOLERANCE = 0.03
# In a map, k cycles per field of view are weighted by (1 + (k / BAND)²)^-ORDER on each axis.
BAND, ORDER = 6.0, 16
HIGHEST, PERIOD = 6.0, 1.5  # the maps repeat beyond the field of view, so opposite edges may differ


def nlinv_coil_images(transform: LinearOperator, samples: NDArray[Any]) -> NDArray[Any]:
    """Image times maps, shaped (coil, *matrix), that explain samples shaped (coil, sample)."""
    weights = np.asarray(transform.density_compensation, np.float32)
    pixels = math.prod(transform.matrix)
    norm = float(np.linalg.norm(np.sqrt(weights) * samples.astype(complex)))
    unit = norm / math.sqrt(pixels) / PIXEL_LEVEL or 1.0
    samples = (samples / unit).astype(np.complex64)
    smooth = _SmoothMaps(transform.matrix)

    def unpacked(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return values[:pixels].reshape(transform.matrix), smooth.forward(values[pixels:])

    start = np.zeros(pixels + len(samples) * smooth.size, np.complex64)
    start[:pixels] = 1
    unknowns = start.copy()
    image, maps = unpacked(unknowns)

    def back(images: NDArray[Any]) -> NDArray[Any]:
        for_image = (maps.conj() * images).sum(axis=0)
        return np.concatenate([for_image.ravel(), smooth.adjoint(image.conj() * images)])

    def normal(change: NDArray[Any]) -> NDArray[Any]:
        of_image, of_maps = unpacked(change)
        return back(transform.normal(of_image * maps + image * of_maps)) + strength * change

    for step in range(NEWTON_STEPS):
        strength = REDUCTION**step
        residual = samples - transform.forward(image * maps)
        right_side = back(transform.adjoint(weights * residual)) + strength * (start - unknowns)
        update = np.zeros_like(unknowns)
        conjugate_gradients(normal, update, right_side, LINEAR_STEPS, LINEAR_TOLERANCE)
        unknowns += update
        image, maps = unpacked(unknowns)
    return (image * maps).astype(complex) * unit


class _SmoothMaps:
    """From each coil's few weighted Fourier coefficients, flattened, to its map."""

    def __init__(self, matrix: tuple[int, ...]) -> None:
        cycles = np.arange(-HIGHEST * PERIOD, HIGHEST * PERIOD + 1)[:, None] / PERIOD
        gains = (1 + (cycles / BAND) ** 2) ** -ORDER / math.sqrt(PERIOD)
        waves = (np.exp(2j * np.pi * cycles * np.arange(n) / n) / math.sqrt(n) for n in matrix)
        self._waves = [(gains * wave).astype(np.complex64) for wave in waves]
        self._shape = (len(cycles),) * len(matrix)
        self.size = len(cycles) ** len(matrix)

    def forward(self, coefficients: NDArray[Any]) -> NDArray[Any]:
        values = coefficients.reshape(-1, *self._shape)
        for wave in self._waves:
            values = np.tensordot(values, wave, (1, 0))
        return values

    def adjoint(self, values: NDArray[Any]) -> NDArray[Any]:
        for wave in self._waves:
            values = np.tensordot(values, wave.conj(), (1, 1))
        return values.ravel()
