"""Axes that a frame does not have: real and imaginary parts, and averages."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.averages import Repeat, mean_of_repeats
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import NamedArray, Sliceable
from ghsn_cli.model.scan import READOUT_AXES, SPACE_AXES

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class _Folded:
    """An array in which `fold` makes one value of each `group` along an axis, as it is read."""

    values: Sliceable
    axis: int
    group: int
    fold: Callable[[NDArray[Any], Index], NDArray[Any]]  # takes the group on the first axis

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = enumerate(self.values.shape)
        return tuple(n // self.group if axis == self.axis else n for axis, n in sizes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.values.dtype, np.complex64)

    def __getitem__(self, index: Index) -> NDArray[Any]:
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        before, after = index[: self.axis], index[self.axis + 1 :]
        part = np.asarray(self.values[(*before, slice(None), *after)])
        at = sum(isinstance(each, slice) for each in before)
        part = part.reshape(*part.shape[:at], -1, self.group, *part.shape[at + 1 :])
        folded = self.fold(np.moveaxis(part, at + 1, 0), index).astype(self.dtype, copy=False)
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
        mean = partial(_mean, axes=kspace.axes)
        values = _Folded(values, kspace.axes.index("average"), sizes["average"], mean)
    return NamedArray(values, tuple(None if n in ("part", "average") else n for n in kspace.axes))


def _complex(parts: NDArray[Any], _: Index) -> NDArray[Any]:
    values = np.empty(parts.shape[1:], np.result_type(parts.dtype, np.complex64))
    values.real, values.imag = parts
    return values


def _mean(averages: NDArray[Any], index: Index, axes: tuple[str | None, ...]) -> NDArray[Any]:
    """A whole frame's averages are compared first. Other parts only serve as previews."""
    given = dict(zip(axes, index, strict=True))
    within = [name for name in ("coil", *SPACE_AXES, *READOUT_AXES) if name in given]
    kept = [
        name
        for name, at in zip(axes, index, strict=True)
        if name == "average" or isinstance(at, slice)
    ]
    if any(given[name] != slice(None) for name in within) or set(kept) != {"average", *within}:
        return _acquired_mean(averages)
    order = [1 + kept.index(name) for name in ("average", *within)]
    frames = averages.transpose(0, *order).astype(np.result_type(averages.dtype, np.complex64))
    repeats = (each[0] if "coil" in given else each for each in frames)
    counted = (Repeat(each, each.any(axis=0).astype(np.float32)) for each in repeats)
    mean = mean_of_repeats(counted, cartesian="sample" not in given).kspace
    return mean.reshape(frames.shape[1:]).transpose(np.argsort(order))


def _acquired_mean(averages: NDArray[Any]) -> NDArray[Any]:
    total = averages.sum(axis=0, dtype=np.result_type(averages.dtype, np.complex64))
    with np.errstate(invalid="ignore"):  # an infinite sample is reported with its frame
        return total / np.maximum(np.count_nonzero(averages, axis=0), 1).astype(np.float32)
