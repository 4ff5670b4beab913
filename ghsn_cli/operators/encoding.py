"""The SENSE model: coil maps, followed by a transform of each coil's image."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.normal import NormalOperator
from ghsn_cli.core.pixelwise import coil_groups, collect, expand
from ghsn_cli.model.scan import Frame
from ghsn_cli.model.shapes import Images, Maps, Mask, Samples
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.operators.nufft import Nufft, shared_nufft
from ghsn_cli.operators.sampling import Sampling

Fourier = CartesianFourier | Nufft


def sampled(frame: Frame) -> tuple[Fourier, Samples]:
    """The frame's transform, and its samples in that transform's order."""
    trajectory = frame.trajectory
    if trajectory is None or not frame.mask.any():
        grid = CartesianFourier(
            frame.mask if trajectory is None else np.zeros(trajectory.matrix, bool)
        )
        return grid, grid.gather(frame.kspace)
    shots = np.nonzero(frame.mask)[0]
    transform = shared_nufft(trajectory.points[frame.mask], trajectory.matrix, shots)
    return transform, frame.kspace[:, frame.mask]


@dataclass(eq=False)
class Encoding(LinearOperator):
    """y_c = F Σ_set S_c g."""

    transform: Fourier
    maps: Maps | None = None  # None for one coil that sees all alike

    def __post_init__(self) -> None:
        self.matrix = self.transform.matrix
        self._convolutions: dict[bool, NormalOperator | None] = {}

    @property
    def density_compensation(self) -> Any:
        return self.transform.density_compensation

    @property
    def sampling(self) -> Sampling:
        return self.transform

    def subset(self, keep: Mask) -> "Encoding":
        return replace(self, transform=self.transform.subset(keep))

    def forward(self, image: Images) -> Samples:
        if self.maps is None:
            return self.transform.forward(image)
        image = image.astype(self.maps.dtype, copy=False)
        return np.concatenate(
            [
                self.transform.forward(expand(self.maps, coils, image), overwrite=True)
                for coils in coil_groups(self.maps)
            ]
        )

    def adjoint(self, samples: Samples) -> Images:
        if self.maps is None:
            return self.transform.adjoint(samples)
        image = np.zeros_like(self.maps[:, 0], order="C")
        for coils in coil_groups(self.maps):
            coil_images = self.transform.adjoint(samples[coils.start : coils.stop])
            collect(self.maps, coils, coil_images, image)
        return image

    def normal(self, image: Images) -> Images:
        single = np.finfo((image if self.maps is None else self.maps).dtype).bits == 32
        if single not in self._convolutions:
            spectrum = self.transform.normal_spectrum(single)
            self._convolutions[single] = (
                None if spectrum is None else NormalOperator(spectrum, self.matrix, self.maps)
            )
        convolution = self._convolutions[single]
        return super().normal(image) if convolution is None else convolution(image)

    def combined(self, coil_images: Images) -> Images:
        """Sᴴ: from the coils' images to one for each set."""
        if self.maps is None:
            return coil_images
        image = np.zeros_like(self.maps[:, 0], order="C")
        collect(self.maps, range(len(coil_images)), coil_images, image)
        return image

    def exact_fit(self, samples: Samples, real: bool) -> Split | None:
        return self.transform.exact_fit(samples, real) if self.maps is None else None

    @cached_property
    def support(self) -> Mask | None:
        if self.maps is None or (seen := self.maps.any(axis=1)).all():
            return None
        return np.asarray(seen)

    @cached_property
    def max_coil_gain(self) -> float:
        """A bound on the eigenvalues of SᴴS at any pixel: its largest absolute row sum."""
        if self.maps is None:
            return 1.0
        rows = (np.einsum("c...,sc...->s...", each.conj(), self.maps) for each in self.maps)
        return max(float(np.abs(row).sum(axis=0).max()) for row in rows) or 1.0

    @cached_property
    def max_eigenvalue(self) -> float:
        return self.max_coil_gain * self.transform.max_eigenvalue
