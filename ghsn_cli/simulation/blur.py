"""From an image to a blurred, noisy one, which is what `restore` takes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.images.psf import checked_psf
from ghsn_cli.assembly.images.scans import ImageHints, scan_of_image
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.image import Image
from ghsn_cli.model.parsing import NOISE_MODELS, parse_choice, parse_count, parse_non_negative
from ghsn_cli.model.scan import SPACE_AXES, Scan
from ghsn_cli.simulation.simulate import complex_noise, named_image
from ghsn_cli.system.memory import require_memory

BYTES_PER_PIXEL = 96  # the padded image, the spectra and the noise, in double precision


@dataclass(frozen=True)
class BlurredImage:
    """A blurred, noisy image from :func:`simulate`, and what it was made from.

    Attributes:
        image: The blurred, noisy image, with the shape and units of `reference`.
        reference: The true image, in its own type.
        psf: The point spread function, shaped ([z,] y, x), with a sum of 1.
        noise_level: σ in the image's units, as :func:`restore` takes it.
        noise_model: "gaussian" or "rician".
    """

    source: Image  # the blurred image, with the true one's axes, geometry and units
    reference: NDArray[Any]
    psf: NDArray[np.float64]
    noise_level: float
    noise_model: str

    @property
    def image(self) -> NDArray[Any]:
        return self.source.values

    @property
    def named_psf(self) -> Image:
        return Image(self.psf, SPACE_AXES[-self.psf.ndim :])

    def to_scan(self) -> Scan:
        hints = ImageHints(noise=self.noise_level, noise_model=self.noise_model)
        return scan_of_image(self.source, self.named_psf, hints)


def simulate_blur(
    image: Image,
    psf: Image | float | None,
    noise: float = 0.0,
    noise_model: str = "gaussian",
    seed: int = 0,
) -> BlurredImage:
    """psf ∗ image + n, with the image mirrored at its edges. A number is a Gaussian's σ.

    n is real for a real image, and E|n|² = σ². Rician noise has σ in each of its two parts.
    """
    noise, seed = parse_non_negative("noise", noise), parse_count("seed", seed, least=0)
    noise_model = parse_choice("noise_model", noise_model, NOISE_MODELS)
    reference, names = named_image(image.values, image.axes)
    real = reference.dtype.kind != "c"
    if noise_model == "rician" and (not real or reference.min() < 0):
        raise InputError("Rician noise is that of a magnitude, which is never negative or complex.")
    sizes = dict(zip(names, reference.shape, strict=True))
    space = {name: n for name, n in sizes.items() if name in ("y", "x") or (name == "z" and n > 1)}
    kernel = checked_psf(psf, space)
    what = f"blurring {shape_text(reference.shape)}"
    require_memory(BYTES_PER_PIXEL * reference.size, what, "Use a smaller image.")

    aligned = NamedArray(kernel, SPACE_AXES[-kernel.ndim :]).read({}, names)
    values = _convolved(reference.astype(float if real else complex), aligned)
    # A real image takes only the real part, so each part needs the whole variance σ².
    drawn = complex_noise(values.size, noise * math.sqrt(1 + real), seed).reshape(values.shape)
    if noise_model == "rician":
        values = np.abs(values + drawn)
    else:
        values = values + (drawn.real if real else drawn)
    if reference.dtype.kind not in "fc" or np.finfo(reference.dtype).bits < 64:
        with np.errstate(over="ignore"):
            values = values.astype(np.float32 if real else np.complex64)
    if not np.isfinite(values).all():
        raise InputError(f"the image overflows {values.dtype}. Scale the image and noise down.")
    blurred = replace(image, values=values, axes=names)
    return BlurredImage(blurred, reference, kernel, noise, noise_model)


def _convolved(values: NDArray[Any], kernel: NDArray[Any]) -> NDArray[Any]:
    from scipy.signal import fftconvolve

    padded = np.pad(values, [((n - 1) // 2, n // 2) for n in kernel.shape], "symmetric")
    blurred = fftconvolve(padded, kernel, "valid")
    if np.isrealobj(values) and kernel.min() >= 0:  # FFT rounding would make zeros negative
        return blurred.clip(values.min(), values.max())
    return blurred
