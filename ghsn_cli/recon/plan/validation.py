"""Cross-validation: estimates of the error of an image that need no true image.

Each splits the measurements in two: a problem to solve, and values to validate its solution on.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.operators.sampling import Pattern
from ghsn_cli.recon.problem import Problem

KEPT_RADIUS = 0.03  # in cycles per pixel; the image's outline cannot be guessed without it
POINTS_IN_A_DRAW, READOUTS_IN_A_DRAW = 10, 5  # one of which is held out
RADIUS_DIGITS = 5  # spokes of one length must tie, whatever rounding their units left
FEW_READOUTS = 1000
NEARLY_FULL = 0.9
ADDED_NOISE = 0.3  # as a share of σ


class Validation(Protocol):
    training: Problem

    def error(self, image: NDArray[Any]) -> float:
        """Lower is better. `image` solves `training`."""


def choose_validation(problem: Problem, noise_level: float, turn: int = 0) -> Validation | None:
    """The validation that suits the sampling; None where there are too few samples for either.

    Each `turn` holds out other samples.
    """
    if not isinstance(encoding := problem.operator, Encoding):
        return NoiseSplit(problem, noise_level)
    pattern = encoding.sampling.pattern(problem.real)
    if 1 / np.average(1 / pattern.density, weights=pattern.density_compensation) > NEARLY_FULL:
        return NoiseSplit(problem, noise_level)
    if not (held := _held_out(pattern, turn)).any():
        return None
    parts = (
        replace(problem, operator=encoding.subset(keep), samples=problem.samples[:, keep])
        for keep in (~held, held)
    )
    return HoldOut(next(parts), next(parts), (pattern.density_compensation / pattern.density)[held])


class HoldOut:
    """How well the image predicts samples that it has not seen.

    Each stands for the unsampled points around it, so it counts by the inverse of the density.
    Errors count by their logarithm, or the few large ones along k-space's axes would decide.
    """

    def __init__(self, training: Problem, held: Problem, shares: NDArray[Any]) -> None:
        self.training, self._held = training, held
        self._shares = shares / shares.sum()
        self._typical: float | None = None

    def typical_error(self, image: NDArray[Any]) -> float:
        """On one sample of one coil, as a geometric mean."""
        squares = np.maximum(self._squares(image) / len(self._held.samples), 1e-30)
        return float(np.exp(self._shares @ np.log(squares) / 2))

    def missing_energy(self, image: NDArray[Any]) -> float:
        """In proportion to the squared error over all the unsampled points."""
        return float(self._shares @ self._squares(image))

    def _squares(self, image: NDArray[Any]) -> NDArray[Any]:
        return np.sum(np.abs(self._held.residual(image)).astype(float) ** 2, axis=0)

    def error(self, image: NDArray[Any]) -> float:
        squares = self._squares(image)
        if self._typical is None:
            self._typical = float(np.median(squares)) or 1.0
        return float(self._shares @ np.log1p(squares / self._typical))


class NoiseSplit:
    """For a full scan, whose error is noise. With n drawn like the scan's own noise, y + εn and
    y − n/ε have independent noise, so one validates an image made from the other.
    """

    def __init__(self, problem: Problem, noise_level: float) -> None:
        shape = (*problem.samples.shape, 2)
        draws = np.random.default_rng(0).normal(scale=noise_level / np.sqrt(2), size=shape)
        noise = draws.view(complex)[..., 0].astype(problem.samples.dtype)
        self.training = replace(problem, samples=problem.samples + ADDED_NOISE * noise)
        self._target = problem.samples - noise / ADDED_NOISE
        self._weights = problem.operator.density_compensation
        self._scale = float(np.mean(self._weights)) * noise.size * noise_level**2 or 1.0

    def error(self, image: NDArray[Any]) -> float:
        residual = self.training.operator.forward(image) - self._target
        return float(np.sum(self._weights * np.abs(residual).astype(float) ** 2)) / self._scale


def _held_out(pattern: Pattern, turn: int = 0) -> NDArray[np.bool_]:
    """One readout from each run of a few, in order of radius, so that every ring has its share."""
    readouts, first = np.unique(pattern.readout, return_index=True)
    generator = np.random.default_rng(0)
    radius = pattern.radius[first].round(RADIUS_DIGITS)
    order = np.lexsort((generator.random(len(readouts)), radius))
    order = order[radius[order] > KEPT_RADIUS]
    run = READOUTS_IN_A_DRAW if len(order) < FEW_READOUTS else POINTS_IN_A_DRAW
    starts = np.arange(0, len(order) - run + 1, run)
    chosen = order[starts + (generator.integers(run, size=len(starts)) + turn) % run]
    return np.isin(pattern.readout, readouts[chosen])
