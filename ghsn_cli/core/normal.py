"""Σ_coil Sᴴ Fᴴ W F S: maps S around a convolution, whose spectrum W is real."""

import math
from enum import IntEnum
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ghsn_cli.core import kernels
from ghsn_cli.core.fft_plans import digit_reversed, on_fast_grid, pruned, radices_of
from ghsn_cli.core.pixelwise import coil_groups, collect, expand
from ghsn_cli.system.threads import in_shares, threads_for

LANES = 8  # as in c/vectors
SPECTRA_AT_ONCE = 1 << 20  # values: they then stay in the last cache


class Stage(IntEnum):
    """As in c/vectors/normal.h."""

    WHOLE, EXPAND, ROWS_FORWARD, ROWS_BACK, ROWS_BOTH, LANES_BOTH, COLLECT = range(7)


class NormalOperator:
    """For images shaped (set, *matrix), and maps shaped (set, coil, *matrix) or None.

    F is the orthonormal FFT on the grid of `weights`, which has DC first. Images are padded with
    zeros to a grid that is larger. An axis along which W is constant is never transformed.
    """

    def __init__(
        self, weights: NDArray[Any], matrix: tuple[int, ...], maps: NDArray[Any] | None = None
    ) -> None:
        for axis in range(weights.ndim):
            if (weights == (first := weights.take([0], axis))).all():
                weights = first
        self._weights, self._matrix, self._maps = weights, matrix, maps
        self._axes = tuple(axis for axis, length in enumerate(weights.shape) if length > 1)

    def __call__(self, image: NDArray[Any]) -> NDArray[Any]:
        """A new complex array."""
        maps = self._maps
        dtype = np.result_type(image, np.complex64) if maps is None else maps.dtype
        image = np.ascontiguousarray(image, dtype)
        product = np.zeros_like(image)
        if kernels.vectors is not None and dtype == np.complex64 and self._compiled is not None:
            for part in [slice(None)] if maps is not None else np.ndindex(len(image)):
                self._compiled.add(image[part], product[part])
        elif maps is None:
            product += self._convolved(image.copy())
        else:
            for coils in coil_groups(maps):
                collect(maps, coils, self._convolved(expand(maps, coils, image)), product)
        return product

    def _convolved(self, values: NDArray[Any]) -> NDArray[Any]:
        """Overwrites them. Axis by axis, so that no line of padding alone is transformed."""
        threads = threads_for(values.size)
        for axis in self._axes:
            values = fft.fft(values, self._weights.shape[axis], axis + 1, None, True, threads)
        values *= self._weights
        for axis in reversed(self._axes):
            values = fft.ifft(values, None, axis + 1, None, True, threads)
            values = values[(slice(None),) * (axis + 1) + (slice(self._matrix[axis]),)]
        return values

    @cached_property
    def _compiled(self) -> "_Stages | None":
        if len(self._matrix) > 3 or not self._axes:
            return None
        weights = self._weights
        for axis in self._axes:
            weights = on_fast_grid(weights, axis, self._matrix[axis])
        return _Stages(weights, self._matrix, self._maps)


class _Stages:
    """The compiled form. Its axes are those of the lines, of their rows, and of the lanes."""

    def __init__(
        self, weights: NDArray[Any], matrix: tuple[int, ...], maps: NDArray[Any] | None
    ) -> None:
        lead = (1,) * (3 - len(matrix))
        space = lead + matrix
        weights = weights.reshape(lead + weights.shape).astype(np.float32, copy=False)
        order = sorted(range(3), key=lambda axis: (weights.shape[axis] == 1, space[axis] > 1))
        if space[order[2]] == 1 < weights.shape[order[1]]:  # the lanes need an axis to fill them
            order = [order[0], order[2], order[1]]
        if weights.shape[order[2]] == 1 < weights.shape[order[1]]:
            # A line of constant weights needs no transform across the rows, so have most of those.
            order[:2] = sorted(order[:2], key=lambda axis: (np.ptp(weights, axis) == 0).mean())
        self._size = tuple(space[axis] for axis in order)
        self._strides = _strides(space, tuple(order))
        self._maps = _packed_maps(maps, space, tuple(order))
        weights = weights.transpose(order)
        self._grid = tuple(map(max, weights.shape, self._size))
        turns = np.concatenate([np.arange(length) / length for length in self._grid])
        self._roots = np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32)
        _, rows, lanes = (length > 1 for length in weights.shape)
        radices = [radices_of(length) for length in weights.shape]
        if lanes:  # each lane has its own weights, so no block is pruned
            weights = weights[np.ix_(*map(digit_reversed, radices))]
            weights /= np.float32(weights.size)
            self._depths = np.full(len(weights), len(radices[0]), np.int32)
        else:
            radices[0], self._depths, weights = pruned(weights.reshape(1, len(weights), -1))
            weights = weights[0]
            if rows:
                radices[1], depths, weights = pruned(weights[..., None])
                self._depths = np.append(self._depths, depths)
        self._radices = tuple(map(bytes, radices))
        self._middle = [Stage.ROWS_BOTH] if rows else []
        if lanes:
            both = [Stage.LANES_BOTH]
            self._middle = [Stage.ROWS_FORWARD, *both, Stage.ROWS_BACK] if rows else both
            weights = np.pad(weights, [(0, -len(weights) % LANES), (0, 0), (0, 0)])
            weights = weights.reshape(-1, LANES, *weights.shape[1:]).transpose(2, 0, 3, 1)
        self._weights = np.ascontiguousarray(weights)

    def add(self, image: NDArray[Any], product: NDArray[Any]) -> None:
        maps, (length, rows, _) = self._maps, self._grid
        all_strips, tiles = _strips(self._size[2]), _strips(length)
        pitch = tiles * LANES + 1  # an odd one spreads the lines over the cache
        strips = 1 if self._middle == [Stage.ROWS_BOTH] else all_strips
        values = rows * strips * length * LANES
        stages, at_once, spectra, held = [Stage.WHOLE], maps.coils, None, None
        if self._middle:
            stages = [Stage.EXPAND, *self._middle, Stage.COLLECT]
            at_once = min(maps.coils, max(1, SPECTRA_AT_ONCE // values))
            spectra = _aligned((at_once, rows, strips, pitch, 2, LANES))
        if at_once < maps.coils:  # the image's own lines are strided, and slow to visit again
            held = _aligned((self._size[1], strips, 2, maps.sets, self._size[0], 2, LANES))
        arrays = image.view(np.float32), product.view(np.float32), maps.values, maps.seen
        sizes = self._size, self._strides, self._grid, self._radices, (maps.sets, maps.coils, pitch)
        tables = self._weights, self._depths, self._roots
        run = partial(kernels.vectors.normal, *arrays, *tables, *sizes, held)
        for strip in range(0, all_strips, strips):
            if not maps.seen[:, strip : strip + strips].any():
                continue
            for coil in range(0, maps.coils, at_once):
                coils = min(at_once, maps.coils - coil)
                block = None if spectra is None else spectra[:coils], (coil, coils, strip, strips)
                for stage in stages:
                    if stage in self._middle:
                        each = rows * tiles if stage == Stage.LANES_BOTH else strips * length
                        items = coils * each
                    else:
                        items = self._size[1] * strips
                    in_shares(partial(run, *block, stage), items, coils * values)


class _PackedMaps:
    """Shaped (row, strip, coil, set, line, part, lane), in the order that they are read."""

    def __init__(
        self, maps: NDArray[Any] | None, space: tuple[int, ...], order: tuple[int, ...]
    ) -> None:
        self._source = maps  # while it lives, no other array can have its id
        length, rows, width = (space[axis] for axis in order)
        self.sets, self.coils = (1, 1) if maps is None else maps.shape[:2]
        self.seen = np.full((rows, _strips(width)), maps is None, np.int32)
        self.values = None
        if maps is None:
            return
        self.values = _aligned((*self.seen.shape, self.coils, self.sets, length, 2, LANES))
        source = np.ascontiguousarray(maps).view(np.float32)
        sizes = (length, rows, width), _strides(space, order), self.sets, self.coils
        work = partial(kernels.vectors.pack_maps, source, self.values, self.seen, *sizes)
        in_shares(work, self.seen.size, maps.size)


_in_use: WeakValueDictionary[Any, _PackedMaps] = WeakValueDictionary()


def _packed_maps(
    maps: NDArray[Any] | None, space: tuple[int, ...], order: tuple[int, ...]
) -> _PackedMaps:
    """The frames of a series have the same maps, and share one copy."""
    key = id(maps), space, order
    return _in_use.get(key) or _in_use.setdefault(key, _PackedMaps(maps, space, order))


def _strides(space: tuple[int, ...], order: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.prod(space[axis + 1 :]) for axis in order)


def _strips(count: int) -> int:
    return -(-count // LANES)


def _aligned(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Empty, and on whole cache lines."""
    memory = np.empty(math.prod(shape) + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start - 16].reshape(shape)
