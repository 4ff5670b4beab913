"""What every way of measuring an image provides."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.split import Split
from ghsn_cli.operators.pattern import Pattern


class Transform(Protocol):
    """A linear map from images shaped (coil, *matrix) to samples shaped (coil, sample)."""

    matrix: tuple[int, ...]
    penalty_factor: float  # scales the ADMM penalty of the data term
    has_exact_spectrum: bool = True  # or else `normal_spectrum` serves only single precision
    measures_image: bool = False  # its samples are pixels, and as real as the image
    sharpness: float = 1.0  # the root sum of squares of a blur's point spread function

    @property
    def passband(self) -> float:
        """The share of the frequencies that reach its samples."""
        return 1.0

    @property
    def density_compensation(self) -> Any:
        """W: one weight a sample, or one for all."""

    @property
    def largest_gain(self) -> float:
        """A bound on the eigenvalues of AᴴW A."""

    def forward(self, image: NDArray[Any], overwrite: bool = False) -> NDArray[Any]: ...

    def adjoint(self, samples: NDArray[Any]) -> NDArray[Any]: ...

    def first_guess(self, samples: NDArray[Any]) -> NDArray[Any] | None:
        """An image to start from, if there is a better one than AᴴW y."""
        return None

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        """AᴴW A of each coil's image, as a new array."""
        return self.adjoint(self.density_compensation * self.forward(image))

    def normal_spectrum(self) -> NDArray[Any] | None:
        """If AᴴW A is a convolution, its real spectrum with DC first. The grid may be padded."""
        return None

    def frequencies(self) -> NDArray[np.float64]:
        """Shaped (sample, axis), in cycles per pixel."""

    def pattern(self, real: bool) -> Pattern: ...

    def subset(self, keep: NDArray[np.bool_]) -> "Transform": ...

    def exact_fit(self, samples: NDArray[Any], real: bool) -> Split | None:
        """The data term for one coil with no map, if the linear step can take it whole."""
