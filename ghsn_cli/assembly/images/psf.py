"""Check a point spread function against its image."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import NamedArray, require_finite, require_numbers
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import SPACE_AXES

GAUSSIAN_REACH = 4  # times σ


def checked_psf(psf: Image | float | None, space: Mapping[str, int]) -> NDArray[np.float64]:
    """Shaped ([z,] y, x), with a sum of 1. A number is a Gaussian's σ, in pixels.

    `space` has the image's axes in their stored order, which a bare array shares.
    """
    order = [name for name in SPACE_AXES if name in space]
    if psf is None:
        return np.ones([1] * len(space))
    if not isinstance(psf, Image):
        reaches = [min(math.ceil(GAUSSIAN_REACH * psf), (space[name] - 1) // 2) for name in order]
        squares = sum(at**2 for at in np.ix_(*(np.arange(-n, n + 1) for n in reaches)))
        values = np.exp(-squares / max(2 * psf**2, 1e-30))
        return values / values.sum()
    values = psf.values
    require_numbers(values, "PSF")
    require_finite(values, "PSF")
    axes = psf.axes if psf.axes and set(psf.axes) == set(space) else tuple(space)
    values = values if values.ndim == len(space) else values.squeeze()
    if values.ndim != len(space):
        raise InputError(
            f"the PSF is {shape_text(psf.values.shape)}, but the image has {len(space)} axes of "
            f"space ({','.join(space)}). Give a PSF with as many."
        )
    if values.imag.any():
        raise InputError("the PSF is complex. Give a real one.")
    values = NamedArray(values.real.astype(float), axes).read({}, order)
    if any(size > space[name] for size, name in zip(values.shape, order, strict=True)):
        raise InputError(
            f"the PSF is {shape_text(psf.values.shape)}, larger than the image. Crop it."
        )
    if (total := values.sum()) <= 1e-6 * np.abs(values).sum():
        fault = "does not have a positive sum" if values.any() else "is zero everywhere"
        raise InputError(f"the PSF {fault}. Give the image of a point.")
    if abs(total - 1) > 1e-5:
        note("psf-scaled", f"The PSF sums to {total:.4g}, and is scaled to sum to 1.")
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    middle = np.array(values.shape) // 2
    # A bead that was cropped by eye, or a PSF with its centre at the corner, moves the image.
    if values[tuple(middle)] < 0.5 * values.max() and np.abs(peak - middle).max() > 1:
        note(
            "psf-off-centre",
            f"The PSF peaks at {tuple(peak.tolist())}, but its centre is taken as "
            f"{tuple(middle.tolist())}. If the peak is the centre, the result is shifted: crop "
            "the PSF evenly about it.",
        )
    return values / total
