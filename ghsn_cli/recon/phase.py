"""An image's slowly varying phase."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

BLUR_PIXELS = 4.0


def blur_response(frequency: NDArray[Any]) -> NDArray[Any]:
    return np.exp(-2 * (np.pi * BLUR_PIXELS * frequency) ** 2)


def phase_of(values: NDArray[Any]) -> NDArray[Any]:
    """exp(iφ), which is 1 where the values are 0."""
    sizes = np.abs(values)
    return np.divide(
        values, sizes, out=np.ones_like(values), where=sizes > np.finfo(sizes.dtype).tiny
    )


def blurred(image: NDArray[Any], pixels: float = BLUR_PIXELS) -> NDArray[Any]:
    """By a periodic Gaussian, for an image shaped (set, *space). The result is complex."""
    axes = tuple(range(1, image.ndim))
    spectrum = fft.fftn(image, axes=axes)
    for frequency in np.ix_(*map(fft.fftfreq, image.shape[1:])):
        spectrum *= blur_response(frequency * pixels / BLUR_PIXELS).astype(spectrum.real.dtype)
    return fft.ifftn(spectrum, axes=axes, overwrite_x=True)


def smooth_phase(image: NDArray[Any]) -> NDArray[Any]:
    """exp(iφ) of the blurred image."""
    return phase_of(blurred(image / (np.abs(image).max() or 1)))
