"""Cartesian sampling: from images shaped (coil, *space) to samples shaped (coil, sample)."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.core.admm.fits import SpectralFit
from ghsn_cli.operators.fourier import last_axes
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.operators.sampling import Pattern, cartesian_pattern
from ghsn_cli.system.threads import threads_for

FEW_LINES = 0.6  # with a larger share sampled, picking them out costs more than it saves


class _Lines(NamedTuple):
    """The lines of k-space that hold samples. Only they need transforming along `axis`."""

    axis: int
    other_axes: tuple[int, ...]
    places: tuple[Any, ...]  # picks them out, once `axis` is last
    indices: NDArray[np.intp]  # of the samples among their points


class CartesianFourier(LinearOperator):
    """The FFT at the points of a mask.

    It shifts nothing: `gather` puts the samples in the FFT's own order, and turns their phases
    to stand for the shift of the image.
    """

    has_shots = False

    def __init__(self, mask: NDArray[np.bool_]) -> None:
        self.mask = mask
        self.matrix, self.max_eigenvalue = mask.shape, 1.0  # the transform is orthonormal
        self._axes = last_axes(mask.ndim)
        self.indices = np.flatnonzero(fft.ifftshift(mask))

    def positions(self) -> tuple[NDArray[np.intp], ...]:
        """Where each sample lies on the centred grid."""
        unshifted = np.unravel_index(self.indices, self.matrix)
        return tuple((k + n // 2) % n for k, n in zip(unshifted, self.matrix, strict=True))

    def frequencies(self) -> NDArray[np.float64]:
        matrix = np.array(self.matrix)
        return (np.column_stack(self.positions()) - matrix // 2) / matrix

    def pattern(self, real: bool) -> Pattern:
        return cartesian_pattern(self.mask, self.positions(), real)

    def subset(self, keep: NDArray[np.bool_]) -> "CartesianFourier":
        mask = np.zeros_like(self.mask)
        mask[self.positions()] = keep
        return CartesianFourier(mask)

    def gather(self, kspace: NDArray[Any]) -> NDArray[Any]:
        """The samples of centred k-space, shaped (coil, *space) or as its sampled points."""
        positions = self.positions()
        turns = sum(
            (k - n // 2) * (n // 2) % n / n for k, n in zip(positions, self.matrix, strict=True)
        )
        phases = np.exp(-2j * np.pi * turns).astype(kspace.dtype)
        flat = kspace.reshape(len(kspace), -1)
        places = np.ravel_multi_index(positions, self.matrix)
        if kspace.ndim == 2:
            places = (np.cumsum(self.mask) - 1)[places]
        return flat.take(places, axis=1) * phases

    def forward(self, image: NDArray[Any], overwrite: bool = False) -> NDArray[Any]:
        lines, threads = self._lines, threads_for(image.size)
        axes = self._axes if lines is None else lines.other_axes
        spectrum = fft.fftn(image, None, axes, "ortho", overwrite, threads)
        if lines is not None:
            chosen = np.moveaxis(spectrum, lines.axis, -1)[lines.places]
            spectrum = fft.fft(chosen, None, -1, "ortho", True, threads)
        return spectrum.reshape(len(image), -1).take((lines or self).indices, axis=1)

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]:
        lines, threads = self._lines, threads_for(len(samples) * self.mask.size)
        if lines is None:
            spectrum = _scatter(samples, self.indices, self.matrix)
            return fft.ifftn(spectrum, None, self._axes, "ortho", True, threads)
        chosen = _scatter(samples, lines.indices, (len(lines.places[1]), self.matrix[lines.axis]))
        spectrum = np.zeros((len(samples), *self.matrix), samples.dtype)
        chosen = fft.ifft(chosen, None, -1, "ortho", True, threads)
        np.moveaxis(spectrum, lines.axis, -1)[lines.places] = chosen
        return fft.ifftn(spectrum, None, lines.other_axes, "ortho", True, threads)

    def normal_spectrum(self, single_precision: bool) -> NDArray[np.bool_]:
        return np.asarray(fft.ifftshift(self.mask))

    @cached_property
    def _lines(self) -> _Lines | None:
        """The sampled lines along the axis that has the smallest share of them, if it is small."""
        mask = fft.ifftshift(self.mask)
        axis = min(self._axes, key=lambda axis: mask.any(axis).mean())
        sampled = np.asarray(mask.any(axis))
        if not 0 < sampled.mean() <= FEW_LINES:
            return None
        places = list(np.unravel_index(self.indices, self.matrix))
        along = places.pop(axis)
        numbers = np.cumsum(sampled).reshape(sampled.shape) - 1
        indices = numbers[tuple(places)] * self.matrix[axis] + along
        others = tuple(other for other in self._axes if other != axis)
        return _Lines(axis, others, (slice(None), *np.nonzero(sampled)), indices)

    def exact_fit(self, samples: NDArray[Any], real: bool) -> SpectralFit:
        return SpectralFit(
            fft.ifftshift(self.mask), _scatter(samples, self.indices, self.matrix), real
        )


def _scatter(samples: NDArray[Any], indices: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    spectrum = np.zeros((len(samples), *shape), samples.dtype)
    for plane, values in zip(spectrum, samples, strict=True):
        plane.ravel()[indices] = values
    return spectrum
