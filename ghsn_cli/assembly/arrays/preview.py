"""Small, quick images from the middle of k-space, for the checks of a bare array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def middle(shape: Sequence[int], width: int) -> tuple[slice, ...]:
    """Up to `width` samples along each axis, with n // 2 at their centre."""
    starts = [max(0, n // 2 - width // 2) for n in shape]
    return tuple(slice(start, start + width) for start in starts)


def low_resolution_images(kspace: NDArray[Any], width: int) -> NDArray[Any]:
    """Images of (channel, [z,] y, x), cosine-windowed. White noise keeps at most its level."""
    block = kspace[(slice(None), *middle(kspace.shape[1:], width))]
    axes = tuple(range(1, block.ndim))
    for k in np.ix_(*((np.arange(n) - n // 2) / n for n in block.shape[1:])):
        block = block * np.cos(np.pi * k).astype(np.float32)
    images = np.fft.ifftn(np.fft.ifftshift(block, axes), axes=axes, norm="ortho")
    return np.fft.fftshift(images, axes)


def sum_of_squares(channels: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(sum(np.abs(channel) ** 2 for channel in channels))


def other_axes(axis: int, count: int) -> tuple[int, ...]:
    return tuple(other for other in range(count) if other != axis)
