"""Plans for the convolutions of c/vectors/fft.h: their lengths, radices and pruning."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

MOST_RADIX = 61  # as in fft.h
Radices = tuple[int, ...]


class Pruned(NamedTuple):
    radices: Radices
    depths: NDArray[np.int32]  # (line, place): how many passes each place takes part in
    gains: NDArray[np.float32]  # in digit-reversed order, and scaled for those passes


@cache
def radices_of(length: int) -> Radices:
    if length == 1:
        return ()
    radix = 4 if length % 4 == 0 else next(n for n in range(2, length + 1) if length % n == 0)
    return radix, *radices_of(length // radix)


def digit_reversed(radices: Radices) -> NDArray[np.intp]:
    """The frequency that decimation leaves at each place."""
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()


def on_fast_grid(weights: NDArray[Any], axis: int, size: int) -> NDArray[Any]:
    """A real spectrum that convolves `size` values alike, once they are padded to its length.

    Only the kernel's lags below `size` matter, so any length from 2 size − 1 can hold it.
    """
    length = weights.shape[axis]
    padded = min(range(max(2, 2 * size - 1), 3 * size), key=_cost)
    axes = sum(each > 1 for each in weights.shape)  # padding one adds lines to the others
    if _cost(length) <= axes * _cost(padded):
        return weights
    kernel = fft.ifft(weights.astype(float), axis=axis)
    return np.asarray(fft.hfft(kernel.take(range(size), axis), padded, axis))


def pruned(weights: NDArray[np.float32]) -> Pruned:
    """The cheapest plan for weights shaped (line, frequency, vectors that share a plan).

    A first radix R puts every R-th frequency in one block. Regular sampling makes that constant.
    """
    usual = radices_of(weights.shape[1])
    orders = [(r, *usual[:n], *usual[n + 1 :]) for n, r in enumerate(usual) if r not in usual[:n]]
    return min((_pruned(weights, radices) for radices in orders), key=_pruned_cost)


def _pruned(weights: NDArray[np.float32], radices: Radices) -> Pruned:
    lines, length, _ = weights.shape
    weights = weights[:, digit_reversed(radices)]
    changes = (weights != np.roll(weights, 1, axis=1)).any(axis=2)
    depths, block = np.zeros((lines, length), np.int32), length
    for radix in radices:
        depths += changes.reshape(lines, -1, block)[..., 1:].any(axis=2).repeat(block, axis=1)
        block //= radix
    scales = np.cumprod([1, *radices], dtype=np.float32)
    return Pruned(radices, depths, weights / scales[depths, None])


def _pruned_cost(plan: Pruned) -> float:
    return float(np.cumsum([0, *map(_pass_cost, plan.radices)])[plan.depths].sum())


def _pass_cost(radix: int) -> float:
    """Roughly the time for each value, where a pass of radix 4 takes 1."""
    return math.inf if radix > MOST_RADIX else radix / 4 if radix > 4 else 1


@cache
def _cost(length: int) -> float:
    return length * sum(map(_pass_cost, radices_of(length)))
