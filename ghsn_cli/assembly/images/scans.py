"""An image to denoise or deblur, as a scan whose samples are its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.images.noise import noise_in, without_rician_bias
from ghsn_cli.assembly.images.psf import checked_psf
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import (
    NamedArray,
    UnnamedAxesError,
    name_axes,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.header import Header, StoredHeader
from ghsn_cli.model.image import Image
from ghsn_cli.model.kspace_likeness import warn_if_kspace
from ghsn_cli.model.scan import SERIES_AXES, SPACE_AXES, Frame, FrameIndex, Scan
from ghsn_cli.operators.blur import surroundings

CLEARLY_NEGATIVE = 6.0  # times the noise of a mean
BOX_WIDTHS = (1, 3, 9, 27)  # in pixels


@dataclass(frozen=True, eq=False)
class ImageHints:
    """What the user says about an image."""

    axes: str | Sequence[str] | None = None
    key: str | None = None
    psf: Any = None  # a path, `gaussian:SIGMA` or an array
    noise: float | None = None  # σ; None: estimate it
    noise_model: str = "gaussian"


def scan_of_image(image: Image, psf: Image | float | None, hints: ImageHints) -> Scan:
    """A number for the `psf` is a Gaussian's σ."""
    require_numbers(image.values, "image")
    require_finite(image.values, "image")
    named = NamedArray(image.values, _axes_of(image, hints))
    sizes = named.sizes
    if not {"y", "x"} <= sizes.keys() <= {*SERIES_AXES, *SPACE_AXES}:
        raise InputError(
            "an image has the axes y and x, and may have z, slice, echo and time. "
            "For k-space, use 'ghsn reconstruct'."
        )
    space = tuple(name for name in SPACE_AXES if name in ("y", "x") or sizes.get(name, 1) > 1)
    series = {name: size for name, size in sizes.items() if name not in space}
    shape, real = tuple(sizes[name] for name in space), image.values.dtype.kind != "c"
    kernel = checked_psf(psf, {name: size for name, size in sizes.items() if name in space})
    if (rician := hints.noise_model == "rician") and (not real or image.values.min() < 0):
        raise InputError("Rician noise is that of a magnitude, which is never negative or complex.")

    def pixels(index: FrameIndex) -> NDArray[Any]:
        values = named.read(dict(zip(series, index, strict=True)), space)
        return values.astype(np.result_type(values, np.float32), order="C")

    warn_if_kspace(image.values, named.axes)
    level, indices = hints.noise, list(np.ndindex(*series.values()))
    if level is None:
        levels = [
            noise_in(pixels(at), rician, kernel.size > 1)
            for at in indices[:: -(-len(indices) // 5)]
        ]
        level = float(np.median([each for each in levels if each] or [0]))
        note(
            "noise-estimated",
            f"The noise level is about {level:.4g}. If you know better, give ⟨noise⟩.",
        )
    is_signed = real and any(_has_negative_signal(pixels(at), level) for at in indices)

    def read_frame(index: FrameIndex) -> Frame:
        values = without_rician_bias(pixels(index), level) if rician and level else pixels(index)
        return Frame(values[None], np.ones(shape, bool), psf=kernel)

    matrix, crop = surroundings(shape, kernel.shape)
    header = _derived(image.header, "denoised" if psf is None else "deblurred")
    facts: dict[str, Any] = {"white_level": image.white_level, "header": header, "crop": crop}
    facts["is_kspace"] = False
    return Scan(matrix, 1, read_frame, series, tuple(sizes), real, level, signed=is_signed, **facts)


def _axes_of(image: Image, hints: ImageHints) -> tuple[str | None, ...]:
    shape = image.values.shape
    try:
        axes = name_axes(shape, hints.axes or image.axes)
    except UnnamedAxesError:  # its own suggestions have coils
        choices = {3: ["z,y,x", "slice,y,x", "time,y,x"], 4: ["time,z,y,x", "echo,slice,y,x"]}
        rank = sum(size > 1 for size in shape)
        raise UnnamedAxesError(shape, choices.get(rank, ["echo,time,z,y,x"][: rank > 4])) from None
    if isinstance(image.header, StoredHeader) and image.header.fits(shape):
        own = image.header.sizes
        if any(name != given for name, given in zip(own, axes, strict=True) if name in ("y", "x")):
            raise InputError(
                f"its axes are read as {','.join(own)}. Keep y and x in those places in ⟨axes⟩."
            )
    return axes


def _has_negative_signal(values: NDArray[Any], noise: float) -> bool:
    """Whether the mean of some box lies further below zero than noise would put it."""
    if values.min() >= 0:
        return False
    from scipy.ndimage import uniform_filter

    for width in BOX_WIDTHS:
        box = np.minimum(width, values.shape)
        least = uniform_filter(values, box.tolist(), mode="constant").min()
        if least < -CLEARLY_NEGATIVE * noise / np.sqrt(box.prod()):
            return True
    return False


def _derived(header: Header, done: str) -> Header:
    told = {"SeriesDescription": f"ghsn {done}", "ImageType": ["DERIVED", "SECONDARY", "OTHER"]}
    return replace(header, acquisition={**header.acquisition, **told})
