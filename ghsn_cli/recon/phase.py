"""Smooth phase: take the image's phase into the maps, so that what is left is nearly real."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.model.parsing import Settings
from ghsn_cli.recon.problem import Observer, Problem, Solution, solve

BLUR_PIXELS = 4.0
SECOND_WEIGHTS = 0.7  # as a share of the first solve's
# The imaginary part is solved for in these units, which regularises it twice as hard.
IMAGINARY_UNIT = 0.5j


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


def solve_with_smooth_phase(
    problem: Problem, settings: Settings, first: Solution, observer: Observer | None = None
) -> Solution:
    """Solve again with the phase of `first`, regularising the real and imaginary parts apart."""
    phase = smooth_phase(first.image)
    maps = phase[:, None] * (1 if problem.encoding.maps is None else problem.encoding.maps)
    encoding = replace(problem.encoding, maps=maps, imaginary_unit=IMAGINARY_UNIT)
    alpha_f, alpha_s = (SECOND_WEIGHTS * (w or 0) for w in (settings.alpha_f, settings.alpha_s))
    settings = replace(settings, alpha_f=alpha_f, alpha_s=alpha_s)
    turned = first.image * phase.conj()
    start = np.concatenate([turned.real, (turned / IMAGINARY_UNIT).real])

    def joined(parts: NDArray[Any]) -> NDArray[Any]:
        real, imaginary = np.split(parts, 2)
        return phase * (real + IMAGINARY_UNIT * imaginary)

    of_parts = observer and (lambda done, parts: observer(done, lambda: joined(parts())))
    second = solve(replace(problem, encoding=encoding, real=True), settings, start, of_parts)
    return replace(second, image=joined(second.image), state=None)
