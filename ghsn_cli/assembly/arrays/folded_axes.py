"""Axes that a frame does not have: real and imaginary parts, and averages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import NamedArray, Sliceable


@dataclass(frozen=True)
class _Folded:
    """An array in which `fold` makes one value of each `group` along an axis, as it is read."""

    values: Sliceable
    axis: int
    group: int
    fold: Callable[[NDArray[Any]], NDArray[Any]]  # takes the group on the first axis

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = enumerate(self.values.shape)
        return tuple(n // self.group if axis == self.axis else n for axis, n in sizes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.values.dtype, np.complex64)

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray[Any]:
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        before, after = index[: self.axis], index[self.axis + 1 :]
        part = np.asarray(self.values[(*before, slice(None), *after)])
        at = sum(isinstance(each, slice) for each in before)
        part = part.reshape(*part.shape[:at], -1, self.group, *part.shape[at + 1 :])
        folded = self.fold(np.moveaxis(part, at + 1, 0)).astype(self.dtype, copy=False)
        return folded[(*[slice(None)] * at, index[self.axis])]


def without_folded_axes(kspace: NamedArray) -> NamedArray:
    """Complex and averaged. The axes `part` and `average` stay, with size 1 and no name."""
    values, sizes = kspace.values, kspace.sizes
    if "part" in sizes:
        if sizes["part"] != 2 or values.dtype.kind == "c":
            found = "is complex" if values.dtype.kind == "c" else f"has {sizes['part']} along it"
            raise InputError(
                f"the axis part holds a real and an imaginary part, but the array {found}. "
                "Correct ⟨axes⟩."
            )
        values = _Folded(values, kspace.axes.index("part"), 2, _complex)
    if sizes.get("average", 1) > 1:
        values = _Folded(values, kspace.axes.index("average"), sizes["average"], _acquired_mean)
    return NamedArray(values, tuple(None if n in ("part", "average") else n for n in kspace.axes))


def _complex(parts: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(parts.shape[1:], np.result_type(parts.dtype, np.complex64))
    values.real, values.imag = parts
    return values


def _acquired_mean(averages: NDArray[Any]) -> NDArray[Any]:
    total = averages.sum(axis=0, dtype=np.result_type(averages.dtype, np.complex64))
    with np.errstate(invalid="ignore"):  # an infinite sample is reported with its frame
        return total / np.maximum(np.count_nonzero(averages, axis=0), 1).astype(np.float32)
