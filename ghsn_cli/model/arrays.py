"""Bare arrays: name their axes, and check their values."""

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, shape_text, unknown_name
from ghsn_cli.model.scan import READOUT_AXES, SERIES_AXES, SPACE_AXES

FOLDED_AXES = ("part", "average")  # only k-space has them, and its frames do not
AXIS_NAMES = (*SPACE_AXES, "coil", *SERIES_AXES, *READOUT_AXES, *FOLDED_AXES)

# Anything with a shape, a dtype and basic indexing, such as an HDF5 dataset that stays on disk.
Sliceable = Any


@dataclass(frozen=True)
class NamedArray:
    """An array with a name for each axis. An axis of size 1 may have None."""

    values: Sliceable
    axes: tuple[str | None, ...]

    @property
    def sizes(self) -> dict[str, int]:
        return {name: n for name, n in zip(self.axes, self.values.shape, strict=True) if name}

    def read(self, position: dict[str, int], order: Sequence[str]) -> NDArray[Any]:
        """The part at `position`, with the axes of `order`; those it lacks have size 1."""
        index = tuple(
            slice(None) if name in order else position.get(name or "", 0) if size > 1 else 0
            for name, size in zip(self.axes, self.values.shape, strict=True)
        )
        kept = [name for name in self.axes if name in order]
        part = np.asarray(self.values[index])
        part = part.transpose([kept.index(name) for name in order if name in kept])
        return part[tuple(slice(None) if name in kept else None for name in order)]

    def with_space_axes(self, order: Iterable[str]) -> "NamedArray":
        """With its space axes renamed, first to last, to those among `order`."""
        own, new = ([name for name in each if name in SPACE_AXES] for each in (self.axes, order))
        renamed: dict[Any, Any] = dict(zip(own, new, strict=False))
        return NamedArray(self.values, tuple(renamed.get(name, name) for name in self.axes))


@dataclass(frozen=True)
class AxisRule:
    """Which shapes of a mask, coil maps, a reference scan or a trajectory fit the k-space."""

    sizes: Mapping[str, int]  # of the k-space, in its stored order
    shared: Container[str] = ()  # the array may lack these axes, and is then broadcast along them
    other_sizes: Mapping[str, Container[int]] = field(default_factory=dict)  # also allowed

    def fits(self, array: NamedArray) -> bool:
        if len(array.sizes) != sum(map(bool, array.axes)):  # a name is used twice
            return False
        own = zip(array.axes, array.values.shape, strict=True)
        long = [(name or "", n) for name, n in own if n > 1]
        needed = {name for name, n in self.sizes.items() if n > 1 and name not in self.shared}
        return needed <= dict(long).keys() and all(
            n == self.sizes.get(name) or n in self.other_sizes.get(name, ()) for name, n in long
        )

    def namings(self, values: Sliceable, layouts: Iterable[Sequence[str]]) -> list[NamedArray]:
        """The array under each layout that fits. A layout names the axes longer than 1."""
        count = sum(size > 1 for size in values.shape)
        layouts = (names for names in layouts if len(names) == count)
        named = (NamedArray(values, _on_long_axes(values.shape, names)) for names in layouts)
        return list(filter(self.fits, named))

    def namings_by_size(self, values: Sliceable, including: Sequence[str] = ()) -> list[NamedArray]:
        """Over every order of the axes but coil, preferring the k-space's own order.

        If `including` names any axes, a naming must have one of them.
        """
        axes = [name for name in self.sizes if name != "coil"]
        orders = itertools.permutations(axes, sum(size > 1 for size in values.shape))
        found = self.namings(values, (o for o in orders if not including or {*o} & {*including}))
        in_order = [one for one in found if list(one.sizes) == sorted(one.sizes, key=axes.index)]
        return in_order or found


class UnnamedAxesError(InputError):
    def __init__(self, shape: Sequence[int], choices: Sequence[str] | None = None) -> None:
        super().__init__(tuple(shape), choices)
        self.shape, self.choices = tuple(shape), choices

    def __str__(self) -> str:
        return (
            f"the array is {shape_text(self.shape)} and does not say what its axes are. "
            f"Name them with ⟨axes⟩{_such_as(self.shape, self.choices)}."
        )


def name_axes(shape: Sequence[int], axes: str | Sequence[str] | None) -> tuple[str | None, ...]:
    """A name for each axis. Without `axes`, two axes are y,x, and more are never guessed."""
    long_sizes = [size for size in shape if size > 1]
    if axes is None:
        if len(shape) < 2 or len(long_sizes) > 2 or (len(shape) > 2 and len(long_sizes) < 2):
            raise UnnamedAxesError(shape)
        axes = ("y", "x")
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = [str(word).strip().lower() for word in words]
    for name in names:
        if name not in AXIS_NAMES:
            raise unknown_name("axis", name, AXIS_NAMES)
        if names.count(name) > 1:
            raise InputError(f"⟨axes⟩ names '{name}' twice. Give each axis its own name.")
    if len(names) == len(shape):
        return tuple(names)
    if len(names) != len(long_sizes):
        raise InputError(
            f"⟨axes={','.join(names)}⟩ names {len(names)} axes, but the array is "
            f"{shape_text(shape)}. Name each axis longer than 1{_such_as(shape)}."
        )
    return _on_long_axes(shape, names)


def _on_long_axes(shape: Sequence[int], names: Iterable[str]) -> tuple[str | None, ...]:
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else None for size in shape)


def likely_axes(shape: Sequence[int]) -> list[str]:
    """The usual ways to name the axes longer than 1."""
    sizes = [size for size in shape if size > 1]
    first = {3: ["coil,y,x", "slice,y,x", "z,y,x"], 4: ["slice,coil,y,x", "coil,z,y,x"]}
    last = {3: ["y,x,coil", "y,x,slice", "z,y,x"], 4: ["y,x,slice,coil", "z,y,x,coil"]}
    first[5], last[5] = ["time,slice,coil,y,x"], ["y,x,slice,coil,time", "y,x,coil,slice,time"]
    if len(sizes) == 3 and sizes[1] < min(sizes[0], sizes[2]):
        return ["y,coil,x", "x,coil,y", "z,y,x"]
    return (first if not sizes or sizes[0] <= sizes[-1] else last).get(len(sizes), [])


def _such_as(shape: Sequence[int], choices: Sequence[str] | None = None) -> str:
    choices = choices or likely_axes(shape)
    return f", such as {' or '.join(choices)}" if choices else ""


def as_array(values: ArrayLike, what: str) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"the {what} is not an array. Give rows of equal length.") from error


def require_numbers(values: Sliceable, what: str) -> None:
    if values.dtype.kind not in "biufc":
        raise InputError(f"the {what} holds {values.dtype} values. It must hold numbers.")
    if 0 in values.shape:
        raise InputError(f"the {what} is empty ({shape_text(values.shape)}).")


def require_finite(values: NDArray[Any], what: str) -> None:
    with np.errstate(all="ignore"):  # a sum is far quicker, and finite only if all of them are
        is_finite = np.isfinite(values.sum())
    if not is_finite and (bad := values.size - np.count_nonzero(np.isfinite(values))):
        raise InputError(f"the {what} has {bad} NaN or infinite values. Replace or remove them.")


def finite_maps(maps: NDArray[Any], quiet: bool = False) -> NDArray[Any]:
    """With 0 for NaN and infinity, which normalising leaves outside the object."""
    if (finite := np.isfinite(maps)).all():
        return maps
    if not quiet:
        warn("maps-not-finite", "the coil maps have NaN or infinite values, taken as 0.")
    return np.where(finite, maps, 0)


def require_nonzero_maps(maps: NDArray[Any]) -> None:
    if not np.any(np.abs(maps) > 0):
        raise InputError("the coil maps are zero or NaN everywhere. Leave out ⟨maps⟩.")


def as_mask(values: NDArray[Any]) -> NDArray[np.bool_]:
    """A mask from booleans, 0/1 or 0/255. Anything with more levels is not a mask."""
    values = np.asarray(values)
    require_numbers(values, "mask")
    require_finite(values, "mask")
    sampled = values != 0
    levels = values[sampled]
    if levels.size == 0:
        raise InputError("the mask is zero everywhere. Mark the sampled points with 1.")
    if np.any(levels != levels[0]):
        fault = "no zeros" if sampled.all() else "more than two values"
        raise InputError(f"the mask has {fault}. Use 0 and 1, 0 and 255, or booleans.")
    return sampled


def fit_mask(mask: NDArray[Any] | NamedArray, kspace: NamedArray) -> NamedArray:
    """Name the mask's axes after those of the k-space that it has the shape of."""
    namings, sizes = mask_namings(mask, kspace), kspace.sizes
    if len(namings) == 1:
        return namings[0]
    shape = shape_text(np.shape(mask.values if isinstance(mask, NamedArray) else mask))
    if namings:
        choices = " or ".join(",".join(named.sizes) for named in namings[:3])
        raise InputError(
            f"the mask is {shape}, which could be {choices}. Give ⟨mask⟩ the k-space's axes, "
            "with size 1 where it does not vary."
        )
    wanted = shape_text([n for name, n in sizes.items() if name in (*SPACE_AXES, *READOUT_AXES)])
    raise InputError(f"the mask is {shape} but the k-space is {wanted}. Give a mask of that shape.")


def mask_namings(mask: NDArray[Any] | NamedArray, kspace: NamedArray) -> list[NamedArray]:
    """The k-space's own layout if the mask has it; else each way in which the sizes match."""
    sizes, rule = kspace.sizes, AxisRule(kspace.sizes, shared=kspace.sizes)
    if isinstance(mask, NamedArray):
        return [mask] if len(mask.axes) == np.ndim(mask.values) and rule.fits(mask) else []
    space = tuple(name for name in sizes if name in (*SPACE_AXES, *READOUT_AXES))
    no_coil = tuple(name for name in sizes if name != "coil")
    for axes in (space, no_coil, tuple(sizes), kspace.axes):
        if len(axes) == mask.ndim and rule.fits(named := NamedArray(mask, axes)):
            return [named]
    return rule.namings_by_size(mask.squeeze(), including=space)
