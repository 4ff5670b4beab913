"""The noise in an image: its level, and the bias that it leaves in a magnitude."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

PATCH, MOST_PATCHES = 6, 40_000
ENOUGH = 10  # patches for each component
EDGE_FROM = 4.0  # times σ: a patch with this standard deviation
# The flattest patches hold noise alone if these two quantiles of their spread are alike.
FLATTEST, ALIKE = (0.03, 0.2), 1.3
INTERPOLATED = 1.3  # they then show at least this many times the white noise
FLAT_FACTOR = 1.8  # correlated noise needs more smoothing than white noise of its size
GAUSSIAN_FROM = 4.0  # times σ: from this brightness, Rician noise is nearly Gaussian
BIAS_BLUR = 1.5  # pixels


def noise_in(image: NDArray[Any], rician: bool = False, blurred: bool = False) -> float:
    """σ, from the principal components of its patches, of which the weakest hold only noise.

    Zero filling and interpolation empty those. Unless a blur explains that, the noise is then
    measured on every second pixel of the flattest patches.
    """
    level = _white_noise_level(_patches(image), rician)
    if blurred or min(image.shape[-2:]) < 8 * PATCH:
        return level
    spreads = _patches(image[..., ::2, ::2]).std(axis=1)
    low, high = np.quantile(spreads, FLATTEST) if len(spreads) else (0, 0)
    is_noise = INTERPOLATED * level < low and high < ALIKE * low
    return FLAT_FACTOR * float(low) if is_noise else level


def _patches(image: NDArray[Any]) -> NDArray[Any]:
    """A patch in each row, but none from a masked or saturated region, which has no noise."""
    side = max(1, min(PATCH, min(image.shape[-2:]) // 4))
    windows = sliding_window_view(image, (side, side), (-2, -1))
    count = math.prod(windows.shape[:-2])
    chosen = np.linspace(0, count - 1, min(count, MOST_PATCHES)).astype(int)
    patches = windows[np.unravel_index(chosen, windows.shape[:-2])].reshape(len(chosen), -1)
    at_limit = (patches.real == image.real.min()) | (patches.real == image.real.max())
    return patches[(np.ptp(patches.real, axis=1) > 0) & (at_limit.sum(axis=1) < 2)]


def _white_noise_level(patches: NDArray[Any], rician: bool) -> float:
    level, spread = _pca_noise_level(patches), patches.std(axis=1)
    for _ in range(3):  # sharp edges reach every component, so they are left out in turns
        usable = spread < EDGE_FROM * level
        if rician:
            usable &= patches.mean(axis=1) > GAUSSIAN_FROM * level
        if usable.sum() >= ENOUGH * patches.shape[1]:
            level = _pca_noise_level(patches[usable]) or level
    return level


def _pca_noise_level(patches: NDArray[Any]) -> float:
    """Noise's eigenvalues lie evenly about their mean, and signal's pull the mean above them."""
    if len(patches) < 4 * patches.shape[1] or patches.shape[1] < 2:
        return 0.0
    values = np.linalg.eigvalsh(np.cov(patches.astype(np.result_type(patches, float)).T))
    count = next(n for n in range(len(values), 0, -1) if values[:n].mean() <= np.median(values[:n]))
    return math.sqrt(max(values[:count].mean(), 0))


def without_rician_bias(magnitude: NDArray[Any], level: float) -> NDArray[Any]:
    """Subtract the Rician bias E[m] − signal, with the signal inferred from the local mean."""
    from scipy.ndimage import gaussian_filter
    from scipy.special import i0e, i1e

    signals = np.linspace(0, 30, 1500)
    t = signals**2 / 4
    means = math.sqrt(math.pi / 2) * ((1 + 2 * t) * i0e(t) + 2 * t * i1e(t))
    local = gaussian_filter(magnitude, BIAS_BLUR) / level
    return magnitude - (level * np.interp(local, means, means - signals)).astype(magnitude.dtype)
