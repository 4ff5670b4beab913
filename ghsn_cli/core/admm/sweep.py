"""The regulariser's part in an iteration: one pass over the pixels for all of its terms.

The terms' targets are one array, shaped (channel, set, *space), in the order of the terms.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core import kernels
from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.pixelwise import squared_norm
from ghsn_cli.core.proximal import Box, EuclideanNorm, Free, NuclearNorm
from ghsn_cli.core.regularisers import Term
from ghsn_cli.system.threads import in_shares

PROX_CODES: dict[type, int] = {Free: 0, Box: 1, EuclideanNorm: 2, NuclearNorm: 3}
CACHE_LINE = 64  # bytes


def sweep_for(terms: Sequence[Term]) -> "Sweep":
    """Compiled, unless a term has a proximal map that only NumPy knows."""
    known = all(type(term.prox) in PROX_CODES for term in terms)
    return CompiledSweep(terms) if known and kernels.compiled else Sweep(terms)


class Sweep(Split):
    sets_right_side = True

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        ends = [0, *accumulate(len(term.operator.matrix) for term in terms)]
        self._channels = [slice(*pair) for pair in pairwise(ends)]

    def start(self, unknowns: NDArray[Any]) -> list[NDArray[Any]]:
        return [self.apply(unknowns)]

    def relax(
        self, unknowns: NDArray[Any], memory: list[NDArray[Any]], step: float, rhs: NDArray[Any]
    ) -> tuple[float, float]:
        cost, gap = self.update(unknowns, memory[0], step)
        self.gather(memory[0], rhs)
        return cost, gap

    def apply(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        """T v, for all the terms."""
        return np.concatenate([term.operator.apply(unknowns) for term in self.terms])

    def update(self, unknowns: NDArray[Any], targets: NDArray[Any], step: float) -> list[float]:
        """Update the targets in place. Returns Σ weight · h(w) and Σ β ‖w − T v‖²."""
        cost = gap = 0.0
        for term, channels in zip(self.terms, self._channels, strict=True):
            applied = term.operator.apply(unknowns)
            reflected = applied - targets[channels]
            reflected += applied
            change, value = term.prox(reflected, term.weight / term.penalty)
            change -= applied
            cost += term.weight * value
            gap += term.penalty * squared_norm(change)
            change *= step
            targets[channels] += change
        return [cost, gap]

    def gather(self, targets: NDArray[Any], right_side: NDArray[Any]) -> None:
        """right_side = Σ β Tᴴ r."""
        right_side[...] = 0
        for term, channels in zip(self.terms, self._channels, strict=True):
            term.operator.add_adjoint(targets[channels], term.penalty, right_side)


class CompiledSweep(Sweep):
    """The terms written out as tables, which c/module.c describes."""

    def __init__(self, terms: Sequence[Term]) -> None:
        super().__init__(terms)
        forward, backward, described = [], [], []
        for term, channels in zip(terms, self._channels, strict=True):
            for row, column in np.argwhere(term.operator.matrix).tolist():
                component, offset = term.operator.taps[column]
                z, y, x = (0, 0, *offset)[-3:]
                channel, factor = channels.start + row, term.operator.matrix[row, column]
                forward.append((channel, component, z, y, x, factor))
                backward.append((component, channel, -z, -y, -x, term.penalty * factor))
            box = (term.prox.low, term.prox.high) if isinstance(term.prox, Box) else (0, 0)
            code, count = PROX_CODES[type(term.prox)], len(term.operator.matrix)
            described.append((code, count, term.weight, term.penalty, *box))
        self._forward, self._backward = np.array(forward, float), np.array(sorted(backward), float)
        # The kernels are compiled for finite values.
        self._described = np.clip(np.array(described, float), -1e37, 1e37)

    def apply(self, unknowns: NDArray[Any]) -> NDArray[Any]:
        applied = _aligned((self._channels[-1].stop, *unknowns.shape[1:]), unknowns.dtype)
        _by_rows(kernels.compiled.convolve, unknowns, applied, self._forward)
        return applied

    def update(self, unknowns: NDArray[Any], targets: NDArray[Any], step: float) -> list[float]:
        relax = kernels.compiled.relax
        return _by_rows(relax, unknowns, targets, self._forward, self._described, step)

    def gather(self, targets: NDArray[Any], right_side: NDArray[Any]) -> None:
        _by_rows(kernels.compiled.convolve, targets, right_side, self._backward)


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    buffer = np.empty(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, buffer, -buffer.ctypes.data % CACHE_LINE)


def _by_rows(kernel: Any, source: NDArray[Any], result: NDArray[Any], *tables: Any) -> list[float]:
    work = partial(kernel, np.ascontiguousarray(source), result, *tables)
    shares = in_shares(work, math.prod(source.shape[1:-1]), source[0].nbytes // 4)
    return [sum(each) for each in zip(*shares, strict=True)]
