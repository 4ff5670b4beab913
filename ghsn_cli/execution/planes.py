"""A volume as independent planes across its fully sampled readout."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.execution.hybrid import HybridStore, lines_of
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan

OPTION = "⟨plane_by_plane=True⟩"


def split_into_planes(scan: Scan, store: HybridStore) -> Scan:
    """A 2D scan whose last series axis is the volume's x or, failing that, y or z.

    The transform is orthonormal, so the noise is as it was.
    """
    if scan.readouts is not None:
        raise InputError(
            f"{OPTION} needs a Cartesian scan, and this one has a trajectory. Leave it out."
        )
    middle = tuple(count // 2 for count in scan.series.values())
    first = lines_of(scan, middle)
    if not _has_whole_lines(first) or not isinstance(first, Lines):
        raise InputError(
            f"{OPTION} needs a fully sampled axis, but x, y and z all have gaps. Leave it out."
        )
    axis, crop = first.axis, scan.crop or (slice(None),) * 3
    kept: dict[FrameIndex, tuple[Any, Any, Any]] = {}  # the masks of a volume, and any maps

    def keep(volume: FrameIndex, lines: Lines | Frame) -> None:
        if not _has_whole_lines(lines) or not isinstance(lines, Lines):
            raise InputError(
                f"{OPTION} needs every volume to be fully sampled along {SPACE_AXES[axis]}, "
                "but only some are. Leave it out."
            )
        if len(kept) >= scan.series.get("echo", 1):
            kept.clear()
            store.clear()
        store.add(volume, lines, crop[axis])
        if lines.reference:
            store.add((volume, "reference"), lines.reference, crop[axis])
        maps = None if lines.maps is None else np.moveaxis(lines.maps, 2 + axis, 0)[crop[axis]]
        kept[volume] = lines.sampled, lines.reference and lines.reference.sampled, maps

    def read_frame(index: FrameIndex) -> Frame:
        volume, plane = index[:-1], index[-1]
        if volume not in kept:
            keep(volume, lines_of(scan, volume, axis))
        mask, in_reference, maps = kept[volume]

        def on_grid(key: Any, sampled: NDArray[Any]) -> NDArray[Any]:
            values = store.planes(key, np.array([plane]))[0]
            kspace = np.zeros((len(values), *sampled.shape), values.dtype)
            kspace[:, sampled] = values
            return kspace

        reference = None if in_reference is None else on_grid((volume, "reference"), in_reference)
        own_maps = None if maps is None else maps[plane].copy()
        return Frame(on_grid(volume, mask), mask, own_maps, reference)

    keep(middle, first)
    header = scan.header
    if header.geometry is not None:
        spacing: Any = (header.geometry.spacing[axis], *_without(header.geometry.spacing, axis))
        header = replace(header, geometry=Geometry(spacing))
    return replace(
        scan,
        matrix=_without(scan.matrix, axis),
        read_frame=read_frame,
        read_lines=None,
        series={**scan.series, SPACE_AXES[axis]: scan.image_matrix[axis]},
        axis_order=None,
        crop=_without(crop, axis),
        header=header,
    )


def _has_whole_lines(lines: Lines | Frame) -> bool:
    return isinstance(lines, Lines) and bool(lines.along.all() or not lines.sampled.any())


def _without(values: tuple[Any, ...], axis: int) -> tuple[Any, ...]:
    return values[:axis] + values[axis + 1 :]
