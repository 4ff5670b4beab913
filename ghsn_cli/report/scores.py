"""How close an image is to its reference: PSNR, SSIM and NRMSE. Nothing is rescaled."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import require_finite, require_numbers
from ghsn_cli.model.image import Image
from ghsn_cli.model.kspace_likeness import warn_if_kspace
from ghsn_cli.model.parsing import parse_positive
from ghsn_cli.model.scan import SERIES_AXES, SPACE_AXES
from ghsn_cli.system.memory import require_memory

FOREGROUND_LEVEL = 0.1  # of the reference's maximum
SSIM_WINDOW = 7  # scikit-image's default
WORKING_COPIES, SSIM_COPIES = 4, 14  # float64 copies of the whole image, and of one plane


class Scores(NamedTuple):
    """How close an image is to its reference.

    Attributes:
        psnr: The peak signal-to-noise ratio in dB; infinite for a perfect match.
        ssim: The structural similarity; 1 for a perfect match.
        nrmse: The norm of the error, as a fraction of the reference's.
    """

    psnr: float
    ssim: float
    nrmse: float


class _Pair(NamedTuple):
    """Two stacks of planes in units of the peak, and the pixels that count (None: all)."""

    image: NDArray[np.float64]
    reference: NDArray[np.float64]
    region: NDArray[np.bool_] | None

    def mean(self, values: NDArray[np.float64]) -> float:
        return float(np.mean(values if self.region is None else values[self.region]))

    def mean_squared_error(self) -> float:
        return self.mean((self.image - self.reference) ** 2)


def evaluate(
    image: ArrayLike, reference: ArrayLike, *, peak: float | None = None, foreground: bool = False
) -> Scores:
    """Score an image g against a reference r, with no rescaling.

    It compares magnitudes, or values where both are real::

        PSNR = 10 log₁₀(peak² / mean (g − r)²)        NRMSE = ‖g − r‖ / ‖r‖

    SSIM is scikit-image's with `data_range=peak`, averaged over the planes of the last two axes.

    Args:
        image: A real or complex array, shaped (..., y, x). Axes of size 1 are ignored.
        reference: The true image, with the same shape and units.
        peak: The peak value in those units. By default, the reference's maximum.
        foreground: Score only the pixels where the reference is above 10% of its maximum.

    Returns:
        The three :class:`Scores`.

    Raises:
        InputError: The shapes differ, a value is not finite, or the reference is zero.
    """
    pair = _pair(image, reference, peak, foreground)
    warn_if_kspace(np.asarray(image), what="The result")
    warn_if_kspace(np.asarray(reference), what="The reference")
    error = pair.mean_squared_error()
    return Scores(_decibels(error), _ssim(pair), math.sqrt(error / pair.mean(pair.reference**2)))


def psnr(
    image: ArrayLike, reference: ArrayLike, *, peak: float | None = None, foreground: bool = False
) -> float:
    """The PSNR of `evaluate` alone, cheap enough to call inside a search."""
    return _decibels(_pair(image, reference, peak, foreground).mean_squared_error())


def align(images: Sequence[Image]) -> list[NDArray[Any]]:
    """The images' values with their axes in one order, y and x last, and none of size 1.

    An image that does not name its axes takes the names of the first of the same shape that does.
    """
    aligned = []
    for image in images:
        values = image.values.squeeze()
        same_shape = (
            other for other in (image, *images) if other.values.squeeze().shape == values.shape
        )
        names = next((_non_singleton_axes(each) for each in same_shape if each.axes), None)
        if names:
            values = values.transpose(np.argsort(list(map(_axis_rank, names)), kind="stable"))
        aligned.append(values)
    return aligned


def aligned_axes(images: Sequence[Image]) -> list[str]:
    """The axes that `align` leaves, as the first image to name them has them."""
    names = next((_non_singleton_axes(image) for image in images if image.axes), [])
    return sorted(names, key=_axis_rank)


def _non_singleton_axes(image: Image) -> list[str]:
    sizes = zip(image.axes or (), image.values.shape, strict=False)
    return [name for name, size in sizes if size > 1]


def _axis_rank(axis: str) -> int:
    order = (*SERIES_AXES, *SPACE_AXES)
    return order.index(axis) if axis in order else -1


def compared_planes(
    image: ArrayLike, reference: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The real values that scores compare, each as a stack shaped (planes, y, x)."""
    image, reference = np.asarray(image), np.asarray(reference)
    for name, values in (("reference", reference), ("image", image)):
        require_numbers(values, name)
        require_finite(values, name)
    if not reference.any():
        raise InputError("the reference is zero everywhere. Give the true image as the reference.")
    if image.squeeze().shape != reference.squeeze().shape:
        raise InputError(
            f"the image is {shape_text(image.shape)} but the reference is "
            f"{shape_text(reference.shape)}. Give a reference of the image's shape."
        )
    values_held = WORKING_COPIES * image.size + SSIM_COPIES * math.prod(image.squeeze().shape[-2:])
    require_memory(8 * values_held, f"scoring {shape_text(image.shape)}")
    by_magnitude = np.iscomplexobj(image) or np.iscomplexobj(reference)

    def planes(values: NDArray[Any]) -> NDArray[np.float64]:
        # Widen first: integers wrap around in a difference, and even in abs().
        wide = np.complex128 if np.iscomplexobj(values) else np.float64
        values = np.atleast_2d(values.squeeze()).astype(wide, copy=False)
        return (np.abs(values) if by_magnitude else values).reshape(-1, *values.shape[-2:])

    return planes(image), planes(reference)


def _pair(image: ArrayLike, reference: ArrayLike, peak: float | None, foreground: bool) -> _Pair:
    image, reference = compared_planes(image, reference)
    maximum = float(reference.max())
    if maximum <= 0 and (peak is None or foreground):
        raise InputError(
            "the reference has no value above 0, so it has no peak and no foreground. "
            "Give ⟨peak⟩, without ⟨foreground⟩."
        )
    peak = maximum if peak is None else parse_positive("peak", peak)
    region = reference > FOREGROUND_LEVEL * maximum if foreground else None
    # In units of the peak, SSIM's fourth powers stay in range whatever the data's units.
    return _Pair(image / peak, reference / peak, region)


def _decibels(mean_squared_error: float) -> float:
    return -10 * math.log10(mean_squared_error) if mean_squared_error else math.inf


def _ssim(pair: _Pair) -> float:
    from skimage.metrics import structural_similarity

    shortest = min(SSIM_WINDOW, *pair.image.shape[1:])
    window = shortest if shortest % 2 else shortest - 1
    means, maps = zip(
        *(
            structural_similarity(
                image,
                reference,
                win_size=window,
                data_range=1.0,
                use_sample_covariance=window > 1,  # undefined for a single pixel
                full=True,
            )
            for image, reference in zip(pair.image, pair.reference, strict=True)
        ),
        strict=True,
    )
    # scikit-image's own mean leaves out the border, where the window overhangs.
    return float(np.mean(means)) if pair.region is None else pair.mean(np.stack(maps))
