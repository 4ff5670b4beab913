"""A point spread function: from images shaped (1, *matrix) to the pixels that were recorded."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.operators.fourier import last_axes
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.system.threads import threads_for

APART = 4  # further pixels at each edge, across which the regulariser wraps round
PASSED = 0.02  # the least power at a frequency that counts as measured


def surroundings(
    shape: tuple[int, ...], psf_shape: tuple[int, ...]
) -> tuple[tuple[int, ...], tuple[slice, ...]]:
    """The matrix that holds all that is blurred into the picture, and the picture's place in it."""
    sizes = [
        (n, fft.next_fast_len(n + 2 * (p // 2 + APART), True))
        for n, p in zip(shape, psf_shape, strict=True)
    ]
    crop = tuple(slice((whole - n) // 2, (whole + n) // 2) for n, whole in sizes)
    return tuple(whole for _, whole in sizes), crop


class Blur(LinearOperator):
    """Convolve, then crop. What lies beyond the picture's edge is unknown, and is solved for."""

    def __init__(self, psf: NDArray[Any], shape: tuple[int, ...]) -> None:
        """The centre of `psf` is at n // 2."""
        self._shape, self._axes = shape, last_axes(len(shape))
        self.matrix, self._crop = surroundings(shape, psf.shape)
        self.sharpness = min(1.0, float(np.linalg.norm(psf)))  # 1 where there is no blur
        self._transfer = None
        if psf.size > 1:
            padded = np.pad(psf, [(0, n - p) for n, p in zip(self.matrix, psf.shape, strict=True)])
            self._transfer = fft.fftn(np.roll(padded, [-(p // 2) for p in psf.shape], self._axes))

    @cached_property
    def max_eigenvalue(self) -> float:
        return 1.0 if self._transfer is None else float(np.abs(self._transfer).max() ** 2)

    @cached_property
    def passband(self) -> float:
        """The share of the frequencies that reach the picture."""
        return 1.0 if self._transfer is None else float(np.mean(abs(self._transfer) ** 2 > PASSED))

    def forward(self, image: NDArray[Any]) -> NDArray[Any]:
        return self._filtered(image, False)[(slice(None), *self._crop)].reshape(len(image), -1)

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]:
        image = np.zeros((len(samples), *self.matrix), samples.dtype)
        image[(slice(None), *self._crop)] = samples.reshape(-1, *self._shape)
        return self._filtered(image, True)

    def extended(self, samples: NDArray[Any]) -> NDArray[Any]:
        """The picture, with each edge fading into the opposite one."""
        image = samples.reshape(-1, *self._shape)
        for axis, whole, part in zip(self._axes, self.matrix, self._crop, strict=True):
            image = np.moveaxis(image, axis, -1)
            share = np.linspace(0, 1, whole - image.shape[-1], dtype=image.real.dtype)
            between = image[..., -1:] + (image[..., :1] - image[..., -1:]) * share
            image = np.moveaxis(
                np.roll(np.concatenate([image, between], -1), part.start, -1), -1, axis
            )
        return np.ascontiguousarray(image)

    def _filtered(self, image: NDArray[Any], conjugate: bool) -> NDArray[Any]:
        dtype, threads = np.result_type(image, np.complex64), threads_for(image.size)
        if self._transfer is None:
            return image.astype(dtype)
        spectrum = fft.fftn(image, None, self._axes, workers=threads)
        spectrum *= (self._transfer.conj() if conjugate else self._transfer).astype(dtype)
        return fft.ifftn(spectrum, None, self._axes, overwrite_x=True, workers=threads)
