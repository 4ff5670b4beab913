"""One frame as a minimisation problem, and its solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import root_sum_of_squares
from ghsn_cli.core.admm.loop import Record, State, minimise
from ghsn_cli.core.admm.penalties import choose_penalties, mean_gradient
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.admm.sweep import sweep_for
from ghsn_cli.core.methods import METHODS
from ghsn_cli.core.regularisers import Penalties, Regulariser
from ghsn_cli.model.parsing import Bounds, Settings
from ghsn_cli.operators.encoding import Encoding

RELAXATION = 1.85

# Takes the iteration's number, and a function that makes its image.
Observer = Callable[[int, Callable[[], NDArray[Any]]], None]


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples and their encoding, scaled so that single precision holds them in any units."""

    encoding: Encoding
    samples: NDArray[Any]  # (coil, sample), in multiples of `unit`
    unit: float
    real: bool
    spacing: tuple[float, ...]
    # Given maps were divided by this, so a solution is this many times the caller's image.
    map_scale: float = 1.0

    @property
    def weight_unit(self) -> float:
        """What a weight of 1 here is in the caller's cost."""
        return float(self.unit * self.map_scale)

    def subset(self, keep: NDArray[np.bool_]) -> "Problem":
        """The problem with only some of its samples."""
        encoding = replace(self.encoding, transform=self.encoding.transform.subset(keep))
        return replace(self, encoding=encoding, samples=self.samples[:, keep])

    def scaled_bounds(self, settings: Settings) -> Bounds | None:
        """Those of a solution."""
        if not isinstance(settings.bounds, tuple):
            return None
        return settings.bounds[0] * self.map_scale, settings.bounds[1] * self.map_scale

    def normal(self, image: NDArray[Any]) -> NDArray[Any]:
        """AᴴW A, as a new array."""
        product = self.encoding.normal(image)
        return np.ascontiguousarray(product.real) if self.real else product

    @cached_property
    def zero_filled(self) -> NDArray[Any]:
        return self.back_projection()

    def back_projection(self) -> NDArray[Any]:
        """AᴴW y, shaped (set, *space), in multiples of `unit`."""
        image = self.encoding.zero_filled(self.samples)
        return np.ascontiguousarray(image.real) if self.real else image

    @cached_property
    def first_guess(self) -> NDArray[Any]:
        image = self.encoding.transform.first_guess(self.samples)
        if image is None or self.encoding.maps is not None:
            return self.zero_filled
        return np.ascontiguousarray(image.real) if self.real else image

    @cached_property
    def support(self) -> NDArray[np.bool_] | None:
        return self.encoding.support

    def splits(self, settings: Settings, penalty: float) -> list[Split]:
        """The terms of the cost beside the method's own. `penalty` is the data term's."""
        return [self.encoding.fit(self.samples, self.real, penalty)]

    @cached_property
    def sampled_share(self) -> float:
        """Of k-space. For a real image, a sample also gives its mirror."""
        transform = self.encoding.transform
        if transform.measures_image:
            return transform.passband
        weights = np.broadcast_to(transform.density_compensation, self.samples.shape[1:])
        share = min(1.0, float(weights.sum()) / math.prod(transform.matrix))
        return share * (2 - share) if self.real else share

    @cached_property
    def mean_gradient(self) -> float:
        """The scale that weights and penalties are measured against."""
        return mean_gradient(self.first_guess, self.spacing)


@dataclass(frozen=True, eq=False)
class Solution:
    image: NDArray[Any]  # (set, *space), in the data's units
    converged: bool
    history: list[Record]
    state: State | None = None  # for a later solve of the same problem to start from


def solve(
    problem: Problem,
    settings: Settings,
    start: State | NDArray[Any] | None = None,
    observer: Observer | None = None,
) -> Solution:
    """Minimise the cost with the weights of `settings`.

    `start` is an image in the data's units, or a state, which is advanced in place.
    """
    method, unit = METHODS[settings.method], float(problem.unit)
    bounds = problem.scaled_bounds(settings)
    if not method.weights:
        # The usual baseline for an image that cannot be negative is the magnitude.
        by_magnitude = bounds is not None and bounds[0] >= 0
        plain = problem.encoding.transform.first_guess(problem.samples)
        plain = problem.encoding.zero_filled(problem.samples) if plain is None else plain
        if problem.encoding.maps is None and len(plain) > 1:
            plain = root_sum_of_squares(plain)[None]
        plain = np.abs(plain) if by_magnitude else plain.real if problem.real else plain
        return Solution(_within(plain * unit, bounds), True, [])
    regulariser = Regulariser(
        method,
        (settings.alpha_f or 0.0) / problem.weight_unit,
        (settings.alpha_s or 0.0) / problem.weight_unit,
        problem.spacing,
        settings.stencil,
        None if bounds is None else (bounds[0] / unit, bounds[1] / unit),
    )
    if settings.beta is None:
        penalties = choose_penalties(regulariser, problem.mean_gradient)
        terms, relaxation = regulariser.terms(penalties), RELAXATION
    else:
        penalties = Penalties(*[settings.beta] * 4)
        terms, relaxation = regulariser.terms(penalties, method.splitting), 1.0
    splits = [sweep_for(terms), *problem.splits(settings, penalties.data)]
    if isinstance(start, State):
        state = start
    else:
        first = problem.first_guess if start is None else start / unit
        first = first if settings.beta is None else np.zeros_like(first)
        state = State.at(regulariser.unknowns_at(first), splits)

    def image() -> NDArray[Any]:
        return _within(state.image * unit, bounds)

    converged, history = minimise(
        splits,
        state,
        iterations=settings.iterations,
        tolerance=settings.tolerance,
        relaxation=relaxation,
        callback=None if observer is None else lambda iteration, _: observer(iteration, image),
    )
    history = [record._replace(cost=record.cost * unit**2) for record in history]
    return Solution(image(), converged, history, state)


def _within(image: NDArray[Any], bounds: Bounds | None) -> NDArray[Any]:
    return image if bounds is None else np.clip(image, *bounds, out=image)
