"""A Cartesian volume as its sampled readouts, which stay in their file until they are read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.shapes import Maps, Mask

FILLED = 0.99  # of the readouts' samples; a few may be exactly zero by chance


@dataclass(frozen=True, eq=False)
class Lines:
    """A line goes by its flat index in `sampled`."""

    axis: int  # of the readout
    sampled: Mask  # over the two other axes
    along: Mask  # the samples that every readout has
    read: Callable[[NDArray[np.intp]], NDArray[Any]]  # gives (coil, line, sample)
    reference: "Lines | None" = None  # a separate scan for the coil maps
    maps: Maps | None = None

    @classmethod
    def of(cls, kspace: NDArray[Any], mask: Mask, axis: int, **parts: Any) -> "Lines":
        """Of k-space that is in memory."""
        values = np.moveaxis(kspace, 1 + axis, -1)
        sampled, along = np.asarray(mask.any(axis)), np.moveaxis(mask, axis, 0).any((1, 2))

        def read(lines: NDArray[np.intp]) -> NDArray[Any]:
            rows, columns = np.unravel_index(lines, sampled.shape)
            return values[:, rows, columns]

        return cls(axis, sampled, np.asarray(along), read, **parts)


def is_readout(mask: Mask, axis: int) -> bool:
    """Whether every sampled line along `axis` holds the same unbroken run, over half of it."""
    run = np.flatnonzero(np.moveaxis(mask, axis, 0).any((1, 2)))
    if not run.size:
        return True
    length = run[-1] - run[0] + 1
    is_filled = np.count_nonzero(mask) >= FILLED * length * np.count_nonzero(mask.any(axis))
    return bool(is_filled and length > mask.shape[axis] / 2)
