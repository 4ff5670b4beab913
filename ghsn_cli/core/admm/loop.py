"""The one ADMM loop, for a sum of splits, such as  ‖A g − y‖² + Σ weight · h(T v).

Each term keeps one array, r = w − λ/β. The paper's three updates are then

    w = prox(2 T v − r),    r += ρ (w − T v),    v = argmin ‖A g − y‖² + Σ β/2 ‖T v − r‖²,

exactly so for ρ = 1; a larger ρ is over-relaxation.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.linear_step import LinearStep
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.pixelwise import size_and_step
from ghsn_cli.system.progress import report

# Iterations grow about as 1 / residual to this power. Only the progress bar depends on it.
RESIDUAL_POWER = 0.6


class Record(NamedTuple):
    """Where one iteration stands."""

    cost: float  # the misfit at g plus the regulariser at w; they meet at the minimiser
    primal_residual: float  # √(Σ β ‖T v − w‖²), relative to ‖g‖
    dual_residual: float  # the step that g took where the data see it, relative to ‖g‖


@dataclass
class State:
    """All that the iteration carries, so that a solve can go on where another stopped."""

    unknowns: NDArray[Any]  # v, shaped (component, set, *space)
    memories: list[list[NDArray[Any]]]  # each split's

    @classmethod
    def at(cls, unknowns: NDArray[Any], splits: Sequence[Split]) -> "State":
        """Start from `unknowns`, with the multipliers at zero."""
        unknowns = np.ascontiguousarray(unknowns)
        return cls(unknowns, [split.start(unknowns) for split in splits])

    def copy(self) -> "State":
        return deepcopy(self)

    @property
    def image(self) -> NDArray[Any]:
        return self.unknowns[0]


def minimise(
    splits: Sequence[Split],
    state: State,
    *,
    iterations: int,
    tolerance: float,
    relaxation: float,
    callback: Callable[[int, State], None] | None = None,
) -> tuple[bool, list[Record]]:
    """Advance `state` until both residuals are below the tolerance, or the iterations run out.

    Returns whether it converged, and its history.
    """
    terms = [term for split in splits for term in split.terms]
    diagonal = sum(split.normal_diagonal for split in splits)
    linear_step = LinearStep(terms, diagonal, state.image.shape[1:], state.image.dtype)
    support = next((split.support for split in splits if split.support is not None), None)
    rhs = np.empty_like(state.unknowns)
    history: list[Record] = []
    for iteration in range(1, iterations + 1):
        if not splits[0].sets_right_side:
            rhs[...] = 0
        parts = [
            split.relax(state.unknowns, memory, relaxation, rhs)
            for split, memory in zip(splits, state.memories, strict=True)
        ]
        cost, gap = map(math.fsum, zip(*parts, strict=True))

        spectrum = linear_step.to_spectrum(rhs)
        for split in splits:
            if split.rhs_spectrum is not None:
                spectrum[0] += split.rhs_spectrum
        spectrum = linear_step.divide(spectrum)
        cost += sum(split.spectral_cost(spectrum[0]) for split in splits)
        # Both transforms may work in place, so the old unknowns take the next right side.
        rhs, state.unknowns = state.unknowns, linear_step.to_values(spectrum)

        new, old = (each if support is None else each * support for each in (state.image, rhs[0]))
        size, step = size_and_step(new, old)
        primal, dual = (math.sqrt(square / (size or 1.0)) for square in (gap, step))
        history.append(Record(cost, primal, dual))
        if callback is not None:
            callback(iteration, state)
        if (residual := max(primal, dual)) < tolerance:
            return True, history
        nearness = (tolerance / residual) ** RESIDUAL_POWER if residual else 0
        report("minimising", max(iteration / iterations, nearness))
    return False, history
