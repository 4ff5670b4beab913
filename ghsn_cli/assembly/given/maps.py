"""Fit the user's coil maps to a scan."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ghsn_cli.assembly.trajectories.field_of_view import extend_fov_to_maps
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import (
    AxisRule,
    NamedArray,
    Sliceable,
    finite_maps,
    require_nonzero_maps,
    require_numbers,
)
from ghsn_cli.model.scan import (
    SERIES_AXES,
    SPACE_AXES,
    Frame,
    Position,
    Scan,
    image_layout,
)

MOST_SETS = 2


def with_maps(scan: Scan, maps: Sliceable | None, kspace: Mapping[str, int]) -> Scan:
    """The scan with any `maps` in each frame. They are read when the frame is.

    `kspace` gives its axes in their stored order. Maps have that layout, with or without a set
    axis and the series axes, unless they are a `NamedArray`. Or they have the layout of
    `Result.maps`. They may lack the oversampling.
    """
    if maps is None:
        return scan
    scan = extend_fov_to_maps(scan, (maps.values if isinstance(maps, NamedArray) else maps).shape)
    order, layout = ("set", "coil", *scan.space_axes), image_layout(kspace, scan.matrix)
    if isinstance(maps, NamedArray) and scan.readouts is None:
        maps = _named_like(maps, layout)
    extents = itertools.product(
        *map(dict.fromkeys, zip(scan.matrix, scan.image_matrix, strict=True))
    )
    named = _fit(
        maps, *(layout | dict(zip(scan.space_axes, sizes, strict=True)) for sizes in extents)
    )
    warned = False

    def with_frame_maps(frame: Frame, position: Position) -> Frame:
        nonlocal warned
        values = named.read(position, order)
        stored = values.astype(np.result_type(values.dtype, np.complex64), order="C")
        values = finite_maps(stored, quiet=warned)
        warned |= values is not stored
        if scan.crop and values.shape[2:] != scan.matrix:
            padded = np.zeros((*values.shape[:2], *scan.matrix), values.dtype)
            sizes = zip(scan.crop, values.shape[2:], scan.matrix, strict=True)
            kept: Any = (..., *(part if n < full else slice(None) for part, n, full in sizes))
            padded[kept] = values
            values = padded
        return replace(frame, maps=values)

    if not scan.series:
        require_nonzero_maps(named.read({}, order))
    return scan.with_frames(with_frame_maps)


def _named_like(maps: NamedArray, layout: Mapping[str, int]) -> NamedArray:
    """Space takes the k-space's order. A BART file may hold slices in its third space axis."""
    has_third = maps.sizes.get("z", 1) > 1 and "z" not in layout and "slice" not in maps.axes
    if not has_third:
        return maps.with_space_axes([name for name in layout if name in maps.axes])
    own = [name for name in maps.axes if name in SPACE_AXES]
    new = [name for name in layout if name in (*SPACE_AXES, "slice")]
    renamed: dict[Any, str] = dict(zip(own, new, strict=False))
    return NamedArray(maps.values, tuple(renamed.get(name, name) for name in maps.axes))


def _fit(maps: Sliceable, *layouts: Mapping[str, int]) -> NamedArray:
    values = maps.values if isinstance(maps, NamedArray) else maps
    require_numbers(values, "array of coil maps")
    for layout in layouts:
        rule = AxisRule(layout, SERIES_AXES, {"set": range(MOST_SETS + 1)})
        if isinstance(maps, NamedArray):
            if rule.fits(maps):
                return maps
            continue
        axes = [name for name, size in layout.items() if size > 1]
        own, saved = (rule.namings(values, like(axes)) for like in (_like_kspace, _like_result))
        # Axes of equal length can make both layouts fit.
        if own and saved and own[0].axes != saved[0].axes and _looks_like_espirit(saved[0]):
            return saved[0]
        if own or saved:
            return (own or saved)[0]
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


def _looks_like_espirit(maps: NamedArray) -> bool:
    """Estimated maps have length 1 or 0 at every pixel, and their sets differ."""
    middle = {name: size // 2 for name, size in maps.sizes.items()}
    values = maps.read(middle, ("set", "coil", *SPACE_AXES))
    lengths = np.linalg.norm(values, axis=1)
    overlap = np.abs(np.sum(values[0].conj() * values[1:], axis=1)).sum()
    is_unit = lengths.any() and np.allclose(lengths[lengths != 0], 1, atol=1e-3)
    return bool(is_unit and overlap <= 0.5 * lengths[1:].sum())
