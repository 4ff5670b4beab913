"""How an image, shaped (set, *space), becomes samples, shaped (coil, sample)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.fits import NormalFit, SplitFit
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.normal import NormalOperator
from ghsn_cli.core.pixelwise import coil_groups, collect, expand
from ghsn_cli.model.scan import Frame
from ghsn_cli.operators.blur import Blur
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.nufft import shared_nufft
from ghsn_cli.operators.transform import Transform


def sampled(frame: Frame) -> tuple[Transform, NDArray[Any]]:
    """The frame's transform, and its samples in that transform's order."""
    if frame.psf is not None:
        return Blur(frame.psf, frame.mask.shape), frame.kspace.reshape(1, -1)
    trajectory = frame.trajectory
    if trajectory is None or not frame.mask.any():
        grid = CartesianFourier(
            frame.mask if trajectory is None else np.zeros(trajectory.matrix, bool)
        )
        return grid, grid.gather(frame.kspace)
    shots = np.nonzero(frame.mask)[0]
    transform = shared_nufft(trajectory.points[frame.mask], trajectory.matrix, shots)
    return transform, frame.kspace[:, frame.mask]


@dataclass(frozen=True, eq=False)
class Encoding:
    """Each coil sees the sum over the sets of map times image, through the transform."""

    transform: Transform
    maps: NDArray[Any] | None = None  # (set, coil, *space); None for one coil that sees all alike
    # If given, the image is real and has twice the sets: real parts, then multiples of this.
    imaginary_unit: complex | None = None

    def forward(self, image: NDArray[Any]) -> NDArray[Any]:
        image = self._joined(image)
        if self.maps is None:
            return self.transform.forward(image)
        image = image.astype(self.maps.dtype, copy=False)
        return np.concatenate(
            [
                self.transform.forward(expand(self.maps, coils, image), overwrite=True)
                for coils in coil_groups(self.maps)
            ]
        )

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]:
        if self.maps is None:
            image = self.transform.adjoint(samples)
        else:
            image = np.zeros_like(self.maps[:, 0], order="C")
            for coils in coil_groups(self.maps):
                coil_images = self.transform.adjoint(samples[coils.start : coils.stop])
                collect(self.maps, coils, coil_images, image)
        return self._parted(image)

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        """AᴴW A, as a new array."""
        image = self._joined(image)
        single = np.finfo((image if self.maps is None else self.maps).dtype).bits == 32
        if (single or self.transform.has_exact_spectrum) and self._convolution is not None:
            return self._parted(self._convolution(image))
        if self.maps is None:
            return self._parted(self.transform.normal(image))
        image = image.astype(self.maps.dtype, copy=False)
        product = np.zeros_like(image, order="C")
        for coils in coil_groups(self.maps):
            coil_images = self.transform.normal(expand(self.maps, coils, image))
            collect(self.maps, coils, coil_images, product)
        return self._parted(product)

    @cached_property
    def _convolution(self) -> NormalOperator | None:
        weights = self.transform.normal_spectrum()
        return (
            None if weights is None else NormalOperator(weights, self.transform.matrix, self.maps)
        )

    def _joined(self, image: NDArray[Any]) -> NDArray[Any]:
        if self.imaginary_unit is None:
            return image
        sets = len(image) // 2
        return image[:sets] + self.imaginary_unit * image[sets:]

    def _parted(self, image: NDArray[Any]) -> NDArray[Any]:
        """The adjoint of `_joined`."""
        if self.imaginary_unit is None:
            return image
        return np.concatenate([image.real, self.imaginary_unit.imag * image.imag])

    def combined(self, coil_images: NDArray[Any]) -> NDArray[Any]:
        """Sᴴ: from the coils' images to one for each set."""
        if self.maps is None:
            return coil_images
        image = np.zeros_like(self.maps[:, 0], order="C")
        collect(self.maps, range(len(coil_images)), coil_images, image)
        return image

    def zero_filled(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Aᴴ W y, where W is the density compensation."""
        return self.adjoint(self.transform.density_compensation * samples)

    def fit(self, samples: NDArray[Any], real: bool, penalty: float) -> Split:
        transform = self.transform
        if self.maps is None and (exact := transform.exact_fit(samples, real)):
            return exact
        penalty *= transform.penalty_factor
        bound = self.largest_gain * transform.largest_gain
        if isinstance(transform, CartesianFourier):
            return NormalFit(self, samples, penalty, bound, self.support)
        return SplitFit(self, samples, penalty, bound, transform.density_compensation, self.support)

    @cached_property
    def support(self) -> NDArray[np.bool_] | None:
        """The pixels that some coil sees, shaped like the image. None where all of them are."""
        if self.maps is None or (seen := self.maps.any(axis=1)).all():
            return None
        return np.asarray(seen if self.imaginary_unit is None else np.concatenate([seen, seen]))

    @cached_property
    def largest_gain(self) -> float:
        """A bound on the eigenvalues of SᴴS at any pixel: its largest absolute row sum."""
        if self.maps is None:
            return 1.0
        rows = (np.einsum("c...,sc...->s...", each.conj(), self.maps) for each in self.maps)
        return max(float(np.abs(row).sum(axis=0).max()) for row in rows) or 1.0
