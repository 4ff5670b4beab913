"""One frame as an inverse problem: an operator and its samples, in the solver's units."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ghsn_cli.core.admm.fits import NormalFit, SplitFit
from ghsn_cli.core.admm.loop import Record, State
from ghsn_cli.core.admm.penalties import mean_gradient
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.conjugate_gradients import conjugate_gradients
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images, Samples
from ghsn_cli.operators.blur import Blur
from ghsn_cli.operators.linear import LinearOperator

# Off the grid more of k-space is left to the regulariser, so a lighter penalty converges sooner.
NON_CARTESIAN_PENALTY = 0.4
TIKHONOV, UNFOLDING_STEPS, UNFOLDING_TOLERANCE = 2e-3, 40, 0.02


@dataclass(frozen=True, eq=False)
class Problem:
    operator: LinearOperator
    samples: Samples
    real: bool
    spacing: tuple[float, ...]  # the voxel size, in multiples of the finest
    detail: float | None = field(default=None, kw_only=True)  # a slab takes its volume's G

    def constrained(self, image: Images) -> Images:
        return np.ascontiguousarray(image.real) if self.real else image

    def normal(self, image: Images) -> Images:
        """AᴴW A, as a new array."""
        return self.constrained(self.operator.normal(image))

    def residual(self, image: Images) -> Samples:
        return self.samples - self.operator.forward(image)

    @cached_property
    def zero_filled(self) -> Images:
        """AᴴW y."""
        return self.constrained(self.operator.back_project(self.samples))

    @cached_property
    def first_guess(self) -> Images:
        blur = self.blur
        return self.zero_filled if blur is None else self.constrained(blur.extended(self.samples))

    @cached_property
    def unfolded(self) -> Images:
        """The least-squares image, with a slight pull towards the zero-filled one: CG-SENSE.

        Patches take the aliasing of regular sampling for anatomy, so the coils must go first.
        """
        image = self.first_guess.copy()
        if len(self.samples) == 1:
            return image

        def normal(values: Images) -> Images:
            product = self.normal(values)
            product += TIKHONOV * values
            return product

        residual = self.zero_filled - self.normal(image)
        conjugate_gradients(normal, image, residual, UNFOLDING_STEPS, UNFOLDING_TOLERANCE)
        return image

    @property
    def blur(self) -> Blur | None:
        """The operator, if the samples are the pixels of a picture."""
        return self.operator if isinstance(self.operator, Blur) else None

    @property
    def sharpness(self) -> float:
        return 1.0 if self.blur is None else self.blur.sharpness

    def splits(self, plan: Plan, penalty: float) -> list[Split]:
        """The terms of the cost beside the method's own. `penalty` is the data term's."""
        operator, weights = self.operator, self.operator.density_compensation
        if exact := operator.exact_fit(self.samples, self.real):
            return [exact]
        fit, factor = (SplitFit, NON_CARTESIAN_PENALTY) if np.ndim(weights) else (NormalFit, 1)
        bound, support = operator.max_eigenvalue, operator.support
        return [fit(operator, self.samples, factor * penalty, bound, weights, support)]

    @cached_property
    def sampled_share(self) -> float:
        """Of k-space. For a real image, a sample also gives its mirror."""
        if self.blur is not None:
            return self.blur.passband
        weights = np.broadcast_to(self.operator.density_compensation, self.samples.shape[1:])
        share = min(1.0, float(weights.sum()) / math.prod(self.operator.matrix))
        return share * (2 - share) if self.real else share

    @cached_property
    def mean_gradient(self) -> float:
        """G, the image's detail: weights and penalties are measured against it."""
        return self.detail or mean_gradient(self.first_guess, self.spacing)


class Solution(NamedTuple):
    image: Images
    converged: bool = True
    history: tuple[Record, ...] = ()
    state: State | None = None  # for a later solve of the same problem to start from
    settled: bool = True  # the refinement, if any, ended before its budget
