"""Fit the user's coil maps to a scan."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ghsn_cli.assembly.trajectories.field_of_view import with_room_for_maps
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import NamedArray, Sliceable, require_numbers
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan, image_layout

MOST_SETS = 2


def with_maps(scan: Scan, maps: Sliceable | None, kspace: Mapping[str, int]) -> Scan:
    """The scan with any `maps` in each frame. They are read when the frame is.

    `kspace` gives its axes in their stored order. Maps have that layout, with or without a set
    axis and the series axes, unless they are a `NamedArray`. Or they have the layout of
    `Result.maps`. They may lack the oversampling.
    """
    if maps is None:
        return scan
    scan = with_room_for_maps(scan, (maps.values if isinstance(maps, NamedArray) else maps).shape)
    order, layout = ("set", "coil", *scan.space_axes), image_layout(kspace, scan.matrix)
    if isinstance(maps, NamedArray) and scan.readouts is None:
        # Their space axes are named as the k-space's are, first to last.
        own = [name for name in maps.axes if name in SPACE_AXES]
        renamed = dict(zip(own, [name for name in layout if name in own], strict=False))
        maps = NamedArray(maps.values, tuple(renamed.get(n or "", n) for n in maps.axes))
    extents = itertools.product(
        *map(dict.fromkeys, zip(scan.matrix, scan.image_matrix, strict=True))
    )
    named = _fit(
        maps, *(layout | dict(zip(scan.space_axes, sizes, strict=True)) for sizes in extents)
    )

    @functools.cache
    def warn_once() -> None:
        warn("maps-not-finite", "the coil maps have NaN or infinite values, taken as 0.")

    def read_frame(index: FrameIndex) -> Frame:
        frame = scan.read_frame(index)
        values = named.read(scan.position(index), order)
        values = values.astype(np.result_type(values.dtype, np.complex64), order="C")
        if not (finite := np.isfinite(values)).all():
            warn_once()
            values[~finite] = 0
        if scan.crop and values.shape[2:] != scan.matrix:
            padded = np.zeros((*values.shape[:2], *scan.matrix), values.dtype)
            sizes = zip(scan.crop, values.shape[2:], scan.matrix, strict=True)
            kept: Any = (..., *(part if n < full else slice(None) for part, n, full in sizes))
            padded[kept] = values
            values = padded
        return replace(frame, maps=values)

    if not scan.series and not np.any(np.abs(named.read({}, order)) > 0):
        raise InputError("the coil maps are zero or NaN everywhere. Leave out ⟨maps⟩.")
    return replace(scan, read_frame=read_frame)


def _fit(maps: Sliceable, *layouts: Mapping[str, int]) -> NamedArray:
    values = maps.values if isinstance(maps, NamedArray) else maps
    require_numbers(values, "array of coil maps")
    for layout in layouts:
        long_axes = {name: size for name, size in layout.items() if size > 1}
        axes = list(long_axes)
        own = [maps] if isinstance(maps, NamedArray) else _named(values, _like_kspace(axes))
        saved = [] if isinstance(maps, NamedArray) else _named(values, _like_result(axes))
        first, other = (
            next((each for each in group if _fits(each, long_axes)), None) for group in (own, saved)
        )
        # Axes of equal length can make both layouts fit.
        if first and other and first.axes != other.axes and _looks_saved(other):
            return other
        if named := first or other:
            return named
    needed = {name: n for name, n in layouts[0].items() if n > 1 or name == "coil"}
    raise InputError(
        f"the coil maps are {shape_text(values.shape)} but the k-space is "
        f"{shape_text(list(needed.values()))} ({','.join(needed)}). Give maps of that shape; "
        f"slices may share them, and a further axis may hold {MOST_SETS} sets."
    )


def _like_kspace(axes: list[str]) -> list[list[str]]:
    """The layouts that follow the k-space's, those without a set axis first."""
    shared = [name for name in axes if name in ("coil", *SPACE_AXES)]
    plain = [axes, [name for name in axes if name in (*shared, "slice")], shared]
    return plain + [
        [*names[:at], "set", *names[at:]] for names in plain for at in range(len(names) + 1)
    ]


def _like_result(axes: list[str]) -> list[list[str]]:
    """The layouts of `Result.maps`. Solved plane by plane, each time has its own."""
    last = [name for name in axes if name == "coil"] + [name for name in axes if name in SPACE_AXES]
    leading = [
        [name for name in axes if name in kept] for kept in (["slice"], ["slice", "time"], [])
    ]
    return [[*first, *sets, *last] for first in leading for sets in ([], ["set"])]


def _looks_saved(maps: NamedArray) -> bool:
    """Estimated maps have length 1 or 0 at every pixel, and their sets differ."""
    middle = {name: size // 2 for name, size in maps.sizes.items()}
    values = maps.read(middle, ("set", "coil", *SPACE_AXES))
    lengths = np.linalg.norm(values, axis=1)
    overlap = np.abs(np.sum(values[0].conj() * values[1:], axis=1)).sum()
    is_unit = lengths.any() and np.allclose(lengths[lengths != 0], 1, atol=1e-3)
    return bool(is_unit and overlap <= 0.5 * lengths[1:].sum())


def _named(values: Sliceable, layouts: list[list[str]]) -> Iterator[NamedArray]:
    """With each layout that has a name for every long axis."""
    for names in layouts:
        if len(names) == sum(size > 1 for size in values.shape):
            remaining = iter(names)
            yield NamedArray(
                values, tuple(next(remaining) if n > 1 else None for n in values.shape)
            )


def _fits(maps: NamedArray, kspace: Mapping[str, int]) -> bool:
    sizes = {name: size for name, size in maps.sizes.items() if size > 1}
    needed = {name for name in kspace if name in ("coil", *SPACE_AXES)}
    sets = sizes.pop("set", 1)
    return sets <= MOST_SETS and needed <= sizes.keys() and sizes.items() <= kspace.items()
