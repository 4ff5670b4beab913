"""ADMM's linear step. Every operator is a convolution, so it is solved frequency by frequency."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from ghsn_cli.core import kernels
from ghsn_cli.core.differences import Offset
from ghsn_cli.core.regularisers import Term
from ghsn_cli.system.threads import in_shares, threads_for

Kernel = dict[Offset, float]


def normal_kernels(terms: Sequence[Term]) -> dict[tuple[int, int], Kernel]:
    """Σ β TᴴT as one convolution for each pair of components that it couples."""
    summed: dict[tuple[int, int], Kernel] = defaultdict(lambda: defaultdict(float))
    sizes: dict[tuple[int, int], float] = defaultdict(float)
    for term in terms:
        taps, matrix = term.operator.taps, term.operator.matrix
        gram = term.penalty * matrix.T @ matrix
        for ((row, start), (column, end)), value in zip(
            product(taps, taps), gram.ravel().tolist(), strict=True
        ):
            summed[row, column][tuple(b - a for a, b in zip(start, end, strict=True))] += value
            sizes[row, column] += abs(value)
    return {
        pair: kernel
        for pair, kernel in summed.items()
        if pair[0] == pair[1] or max(map(abs, kernel.values())) > 1e-12 * sizes[pair]
    }


def _response(kernel: Kernel, frequencies: Sequence[NDArray[Any]]) -> NDArray[np.complex128]:
    """Σ value · exp(2πi k·offset), summed one axis at a time."""
    reach = max(abs(step) for offset in kernel for step in offset)
    dense = np.zeros((2 * reach + 1,) * len(frequencies), complex)
    for offset, value in kernel.items():
        dense[tuple(step + reach for step in offset)] = value
    waves = [np.exp(2j * np.pi * np.outer(np.arange(-reach, reach + 1), k)) for k in frequencies]
    return reduce(lambda total, wave: np.tensordot(total, wave, (0, 0)), waves, dense)


class LinearStep:
    """Solves (Σ β TᴴT + C) v = b, where C is a spectrum that acts on the image alone."""

    def __init__(
        self,
        terms: Sequence[Term],
        normal_diagonal: NDArray[Any] | float,
        space: tuple[int, ...],
        dtype: DTypeLike,
    ) -> None:
        self._space = space
        self._axes = tuple(range(-len(space), 0))
        self._real = np.dtype(dtype).kind == "f"
        frequencies = [fft.fftfreq(size) for size in space]
        if self._real:
            frequencies[-1] = fft.rfftfreq(space[-1])
        normal = {
            (row, column): _response(kernel, frequencies)
            for (row, column), kernel in normal_kernels(terms).items()
            if row >= column
        }
        normal[0, 0] += normal_diagonal
        # With no bounds and DC unsampled, nothing fixes the image's mean: leave it at zero.
        dc = (0,) * len(space)
        if abs(normal[0, 0][dc]) < 1e-12 * max(term.penalty for term in terms):
            normal[0, 0][dc] = 1
        self._inverse, self._lower = _factorise(normal, dtype)
        self.coupled = len(self._lower) > 0
        self._pairs = _below_diagonal(len(self._inverse))

    def to_spectrum(self, values: NDArray[Any]) -> NDArray[Any]:
        """May overwrite `values`."""
        transform = fft.rfftn if self._real else fft.fftn
        threads = threads_for(values.nbytes // 8)
        return transform(values, None, self._axes, "ortho", overwrite_x=True, workers=threads)

    def divide(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        """In place."""
        if not self.coupled:
            spectrum *= self._inverse[:, None]
        elif kernels.compiled and len(spectrum) in (3, 4):
            work = partial(kernels.compiled.divide, spectrum, self._inverse, self._lower)
            in_shares(work, self._inverse[0].size, spectrum[0].size)
        else:
            entries = list(zip(self._pairs, self._lower, strict=True))
            for (row, column), factor in entries:
                spectrum[row] -= factor * spectrum[column]
            spectrum *= self._inverse[:, None]
            for (row, column), factor in reversed(entries):
                spectrum[column] -= factor.conj() * spectrum[row]
        return spectrum

    def to_values(self, spectrum: NDArray[Any]) -> NDArray[Any]:
        """May overwrite `spectrum`."""
        options = {"norm": "ortho", "overwrite_x": True, "workers": threads_for(spectrum.size)}
        if not self._real:
            return fft.ifftn(spectrum, axes=self._axes, **options)
        # In two steps, since irfftn would copy the spectrum first.
        spectrum = fft.ifftn(spectrum, axes=self._axes[:-1], **options)
        return fft.irfft(spectrum, self._space[-1], **options)


def _below_diagonal(count: int) -> list[tuple[int, int]]:
    return [(row, column) for row in range(count) for column in range(row)]


def _factorise(
    normal: dict[tuple[int, int], NDArray[Any]], dtype: DTypeLike
) -> tuple[NDArray[Any], NDArray[Any]]:
    """L D Lᴴ from a matrix's lower triangle, which is used up. Returns 1 / D and, row by row, the
    entries of L below its diagonal, of which a diagonal matrix has none.
    """
    count, shape = 1 + max(row for row, _ in normal), normal[0, 0].shape
    pairs = _below_diagonal(count)
    inverse = np.empty((count, *shape), np.finfo(dtype).dtype)
    coupled = len(normal) > count
    lower = np.zeros((coupled * len(pairs), *shape), np.result_type(dtype, np.complex64))
    for column in range(count):
        inverse[column] = pivot = 1 / normal.pop((column, column)).real
        rows = [row for row in range(column + 1, count) if (row, column) in normal]
        entries = {row: normal.pop((row, column)) for row in rows}
        for row, entry in entries.items():
            lower[pairs.index((row, column))] = factor = entry * pivot
            for other in rows[: rows.index(row) + 1]:
                normal[row, other] = normal.get((row, other), 0) - factor * entries[other].conj()
    return inverse, lower
