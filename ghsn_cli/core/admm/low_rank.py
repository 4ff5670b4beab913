"""Locally low rank: each block of pixels, over all frames, is a matrix with few singular values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.split import Split
from ghsn_cli.core.pixelwise import squared_norm
from ghsn_cli.system.threads import in_shares

BLOCK_SIDE = {2: 8, 3: 4}  # by the number of axes


def noise_edge(frames: int, dimensions: int) -> float:
    """The largest singular value of a block of unit white noise."""
    return math.sqrt(frames) + math.sqrt(BLOCK_SIDE[dimensions] ** dimensions)


def shrink_blocks(
    series: NDArray[Any], gain: Callable[[NDArray[Any]], NDArray[Any]], offsets: tuple[int, ...]
) -> tuple[NDArray[Any], float]:
    """Scale each singular value σ by gain(σ²). Also returns the sum of the new ones.

    `series` is shaped (frame, set, *space). The blocks start `offsets` before its corner.
    """
    (frames, sets, *space), side = series.shape, BLOCK_SIDE[series.ndim - 2]
    counts = [-(-(n + offset) // side) for n, offset in zip(space, offsets, strict=True)]
    inside: Any = (..., *(slice(at, at + n) for n, at in zip(space, offsets, strict=True)))
    padded = np.zeros((frames, sets, *(side * count for count in counts)), series.dtype)
    padded[inside] = series
    tiles = padded.reshape(frames, sets, *(n for count in counts for n in (count, side)))
    tiles = tiles.transpose(1, *range(2, tiles.ndim, 2), 0, *range(3, tiles.ndim, 2))
    blocks = tiles.reshape(-1, frames, side ** len(space))
    blocks = np.ascontiguousarray(blocks)
    norms = np.empty(len(blocks))

    def shrink(first: int, last: int) -> None:
        own = blocks[first:last]
        squares, vectors = np.linalg.eigh(own @ own.conj().swapaxes(1, 2))
        squares = np.maximum(squares, np.finfo(squares.dtype).tiny)
        gains = gain(squares)
        own[...] = (vectors * gains[:, None]) @ vectors.conj().swapaxes(1, 2) @ own
        norms[first:last] = np.sum(gains * np.sqrt(squares), axis=1)

    in_shares(shrink, len(blocks), blocks.size * frames)
    tiles[...] = blocks.reshape(tiles.shape)
    return np.ascontiguousarray(padded[inside]), float(norms.sum())


class LocallyLowRank(Split):
    """weight · Σ ‖block‖_*, over one tiling of an image shaped (frame · set, *space)."""

    def __init__(
        self, frames: int, weight: float, penalty: float, offsets: tuple[int, ...]
    ) -> None:
        self._frames, self._weight, self._offsets = frames, weight, offsets
        self.normal_diagonal = self._penalty = penalty

    def start(self, unknowns: NDArray[Any]) -> list[NDArray[Any]]:
        return [unknowns[0].copy()]

    def relax(
        self, unknowns: NDArray[Any], memory: list[NDArray[Any]], step: float, rhs: NDArray[Any]
    ) -> tuple[float, float]:
        image, target, threshold = unknowns[0], memory[0], self._weight / self._penalty
        reflected = (2 * image - target).reshape(self._frames, -1, *image.shape[1:])
        shrunk, norm = shrink_blocks(
            reflected,
            lambda squares: np.maximum(0, 1 - threshold / np.sqrt(squares)),
            self._offsets,
        )
        change = shrunk.reshape(image.shape) - image
        target += step * change
        rhs[0] += self._penalty * target
        return self._weight * norm, self._penalty * squared_norm(change)
