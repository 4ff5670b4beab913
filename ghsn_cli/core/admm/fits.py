"""The data term ‖A g − y‖², in the forms that keep ADMM's linear step a Fourier division."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core import kernels
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.pixelwise import squared_norm

LEAST_MISFIT = 0.02  # relative to the terms that it is a difference of


def reflect(spectrum: NDArray[Any], dimensions: int) -> NDArray[Any]:
    """The values at −k, for a spectrum with DC first."""
    axes = tuple(range(-dimensions, 0))
    return np.roll(np.flip(spectrum, axes), 1, axes)


class LinearMap(Protocol):
    """A, from an image shaped (set, *space) to samples."""

    def forward(self, image: NDArray[Any]) -> NDArray[Any]: ...

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]: ...

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        """AᴴW A, as a new array."""


class SplitFit(Split):
    """‖A g − y‖² for any A, such as coils with their maps, at one A and one Aᴴ an iteration.

    A g is split off with the penalty β W, and so is the rest of g, (L − AᴴW A)^½ g, which has no
    cost. Together they add β L to the linear step. For Cartesian coils that rest is the unsampled
    k-space and the pixels outside the maps. It need not be stored: its target follows from
    running averages of g and of A g. `bound` is L, at least the largest eigenvalue of AᴴW A.
    """

    def __init__(
        self,
        operator: LinearMap,
        samples: NDArray[Any],
        penalty: float,
        bound: float,
        weights: NDArray[Any] | float = 1.0,
        support: NDArray[Any] | None = None,
    ) -> None:
        self.support = support
        self._operator, self._samples = operator, np.ascontiguousarray(samples)
        self._weights = np.full(samples.shape[1:], weights, samples.real.dtype)
        self._penalty, self._bound = penalty, bound
        self.normal_diagonal = penalty * bound

    def start(self, unknowns: NDArray[Any]) -> list[NDArray[Any]]:
        """The samples' targets and running means; the image's running mean and last aim."""
        image = unknowns[0]
        return [
            np.array([values] * 2, order="C") for values in (self._operator.forward(image), image)
        ]

    def relax(
        self, unknowns: NDArray[Any], memory: list[NDArray[Any]], step: float, rhs: NDArray[Any]
    ) -> tuple[float, float]:
        image = unknowns[0]
        samples = np.ascontiguousarray(self._operator.forward(image))
        misfit = self._relax_samples(samples, self._samples, memory[0], step)
        return misfit, self._gap(image, self._operator.adjoint(samples), memory[1], rhs[0], step)

    def _gap(
        self,
        image: NDArray[Any],
        back: NDArray[Any],
        memory: NDArray[Any],
        right_side: NDArray[Any],
        step: float,
    ) -> float:
        back = np.ascontiguousarray(back if np.iscomplexobj(image) else back.real)
        # Much of the gap can be noise that no image explains. Only what reaches the image counts.
        change = self._relax_image(image, back, memory, right_side, step)
        return self._penalty * self._bound * change / step**2

    def _relax_samples(
        self, samples: NDArray[Any], measured: NDArray[Any], memory: NDArray[Any], step: float
    ) -> float:
        """Turn the predicted samples into those to send back. Returns their misfit."""
        if kernels.compiled:
            arrays = samples, measured, memory, self._weights
            return kernels.compiled.relax_samples(*arrays, self._penalty, step, 0, len(samples))[0]
        target, mean = memory
        residual, penalties = measured - samples, self._penalty * self._weights
        target += (2 * residual + penalties * (samples - target)) * (step / (2 + penalties))
        mean += step * (samples - mean)
        np.multiply(self._weights, target - mean, out=samples)
        return squared_norm(residual)

    def _relax_image(
        self,
        image: NDArray[Any],
        back: NDArray[Any],
        memory: NDArray[Any],
        right_side: NDArray[Any],
        step: float,
    ) -> float:
        """Pull the right side towards the image that the split aims at. Returns ‖its change‖²."""
        if kernels.compiled:
            arrays, factors = (
                (image, back, memory, right_side),
                (1 / self._bound, self.normal_diagonal),
            )
            return kernels.compiled.relax_image(*arrays, *factors, step, 0, image.size)[0]
        mean, last_aim = memory
        mean += step * (image - mean)
        aim = mean + back / self._bound
        right_side += self.normal_diagonal * aim
        change = squared_norm(aim - last_aim)
        last_aim[...] = aim
        return change


class NormalFit(SplitFit):
    """The same iteration where W = 1, at one AᴴA: the samples' memory is kept as Aᴴ of it.

    The misfit is then a difference of large terms. So it and the memory are taken about an anchor
    g₀ with a known residual r₀, which moves to g before rounding can show. With d = g − g₀,

        ‖A g − y‖² = ‖r₀‖² − 2 Re⟨d, Aᴴr₀⟩ + ⟨d, AᴴA d⟩.
    """

    def start(self, unknowns: NDArray[Any]) -> list[NDArray[Any]]:
        """As for a SplitFit, then g₀, Aᴴr₀ and ‖r₀‖²."""
        image = unknowns[0]
        sent = np.zeros((2, 1, image.size), self._samples.dtype)
        return [sent, np.array([image] * 2, order="C"), *self._anchor(image)]

    def relax(
        self, unknowns: NDArray[Any], memory: list[NDArray[Any]], step: float, rhs: NDArray[Any]
    ) -> tuple[float, float]:
        image, (sent, means, anchor, anchor_gradient, anchor_misfit) = unknowns[0], memory
        offset = image - anchor
        product = self._flat(self._operator.normal(offset))
        terms = float(anchor_misfit) + float(np.vdot(offset, product).real)
        misfit = terms - 2 * float(np.vdot(offset, anchor_gradient).real)
        if misfit < LEAST_MISFIT * terms:
            sent -= product
            product[...] = 0
            memory[2:] = _, anchor_gradient, anchor_misfit = self._anchor(image)
            misfit = float(anchor_misfit)
        if self._weights.size != image.size:
            self._weights = np.ones(image.size, self._weights.dtype)
        self._relax_samples(product, anchor_gradient, sent, step)
        return misfit, self._gap(image, product.reshape(image.shape), means, rhs[0], step)

    def _anchor(self, image: NDArray[Any]) -> list[NDArray[Any]]:
        residual = self._samples - self._operator.forward(image)
        anchor_gradient = self._flat(self._operator.adjoint(residual))
        return [image.copy(), anchor_gradient, np.array(squared_norm(residual))]

    def _flat(self, image: NDArray[Any]) -> NDArray[Any]:
        """Shaped as one coil's samples."""
        return np.ascontiguousarray(image, self._samples.dtype).reshape(1, -1)


class SpectralFit(Split):
    """Σ_k mask(k) |ĝ(k) − y(k)|², with ĝ the orthonormal FFT. The linear step takes it exactly.

    `mask` is shaped like space and `samples` like (set, *space), both with DC first. For a real
    image, k and −k measure one value: they are averaged, and half of the spectrum is kept.
    """

    def __init__(self, mask: NDArray[np.bool_], samples: NDArray[Any], real: bool) -> None:
        weights = mask.astype(samples.real.dtype)
        target, counts = samples * weights, weights
        self._floor = 0.0
        if real:
            weights = 0.5 * (weights + reflect(weights, mask.ndim))
            target = 0.5 * (target + reflect(target, mask.ndim).conj()) / np.maximum(weights, 0.5)
            self._floor = squared_norm((samples - target)[:, mask])
            half = mask.shape[-1] // 2 + 1
            weights, target = weights[..., :half], target[..., :half]
            counts = weights.copy()
            counts[..., 1 : (mask.shape[-1] + 1) // 2] *= 2
        self.normal_diagonal = 2 * weights
        self.rhs_spectrum = self.normal_diagonal * target
        self._sampled = np.flatnonzero(weights)
        self._root_counts = np.sqrt(counts.ravel()[self._sampled]).astype(samples.dtype)
        self._target = self._at_samples(target)

    def _at_samples(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        return spectrum.reshape(len(spectrum), -1).take(self._sampled, axis=1)

    def spectral_cost(self, spectrum: NDArray[Any]) -> float:
        error = self._at_samples(spectrum)
        error -= self._target
        error *= self._root_counts
        return self._floor + squared_norm(error)
