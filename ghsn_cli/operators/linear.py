"""The linear model A, which is all that the solver and the refinement need of a scan."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ghsn_cli.core.admm.split import Split
from ghsn_cli.model.shapes import Images, Mask, Samples
from ghsn_cli.operators.sampling import Sampling

LANCZOS_STEPS, MARGIN = 12, 1.08


class LinearOperator(ABC):
    """From images to samples. New physics needs only `matrix`, `forward` and `adjoint`.

    The other members have defaults, which an operator replaces where it knows better.
    """

    matrix: tuple[int, ...]

    @abstractmethod
    def forward(self, image: Images) -> Samples: ...

    @abstractmethod
    def adjoint(self, samples: Samples) -> Images: ...

    @property
    def density_compensation(self) -> Any:
        """W: one weight a sample, or 1."""
        return 1.0

    @property
    def support(self) -> Mask | None:
        """The pixels that reach the samples, shaped like the image. None where all do."""
        return None

    @property
    def sampling(self) -> Sampling | None:
        """Where in k-space the samples lie, if they do."""
        return None

    def back_project(self, samples: Samples) -> Images:
        """AᴴW y: the zero-filled image."""
        return self.adjoint(self.density_compensation * samples)

    def normal(self, image: Images) -> Images:
        """AᴴW A, as a new array."""
        return self.back_project(self.forward(image))

    def normal_spectrum(self, single_precision: bool) -> Any:
        """If AᴴW A is a convolution, its real spectrum with DC first. The grid may be padded."""
        return None

    def exact_fit(self, samples: Samples, real: bool) -> Split | None:
        """The data term, if ADMM's linear step can take it whole."""
        return None

    @cached_property
    def max_eigenvalue(self) -> float:
        """A bound on the eigenvalues of AᴴW A. ADMM diverges on one that is too low.

        Lanczos' iteration finds a few large ones above a crowd, which power iteration misses.
        """
        vector: Images = np.random.default_rng(0).standard_normal((1, *self.matrix), np.float32)
        vector, earlier = vector / float(np.linalg.norm(vector)), 0 * vector
        diagonal, beside = [], [0.0]
        for _ in range(LANCZOS_STEPS):
            product = self.normal(vector)
            diagonal.append(float(np.vdot(vector, product).real))
            product -= diagonal[-1] * vector + beside[-1] * earlier
            beside.append(float(np.linalg.norm(product)))
            if beside[-1] <= 1e-4 * max(diagonal):
                break
            earlier, vector = vector, product / beside[-1]
        tridiagonal = np.diag(diagonal) + np.diag(beside[1:-1], -1)
        return MARGIN * float(np.linalg.eigvalsh(tridiagonal)[-1])
