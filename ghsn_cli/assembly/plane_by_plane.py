"""A volume as independent planes, after an inverse FFT along an axis that is fully sampled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan
from ghsn_cli.operators.fourier import to_image
from ghsn_cli.system.memory import READ_COPIES, require_memory


def split_into_planes(scan: Scan) -> Scan:
    """A 2D scan whose last series axis is the volume's x or, failing that, y or z.

    The transform is orthonormal, so the noise is as it was. Only one volume's echoes are held.
    """
    if scan.readouts is not None:
        raise InputError(
            "⟨plane_by_plane=True⟩ needs a Cartesian scan, and this one has a trajectory. "
            "Leave it out."
        )
    size = READ_COPIES * scan.coils * math.prod(scan.matrix) * np.dtype(np.complex64).itemsize
    require_memory(size, f"cutting the {shape_text(scan.matrix)} volume into planes")
    # The middle volume is wanted first, for the weights.
    middle = tuple(count // 2 for count in scan.series.values())
    first = scan.read_frame(middle)
    axis = next((axis for axis in (2, 1, 0) if _is_full(first.mask, axis)), None)
    if axis is None:
        raise InputError(
            "⟨plane_by_plane=True⟩ needs a fully sampled axis, but x, y and z all have gaps. "
            "Leave it out."
        )
    crop = scan.crop or (slice(None),) * 3
    held = {middle: _Planes(first, axis, crop[axis])}

    def read_frame(index: FrameIndex) -> Frame:
        volume = index[:-1]
        if volume not in held:
            if len(held) >= scan.series.get("echo", 1):
                del held[next(iter(held))]
            held[volume] = _Planes(scan.read_frame(volume), axis, crop[axis])
        return held[volume].frame(index[-1])

    header = scan.header
    if header.geometry is not None:
        spacing: Any = (header.geometry.spacing[axis], *_without(header.geometry.spacing, axis))
        header = replace(header, geometry=Geometry(spacing))
    return replace(
        scan,
        matrix=_without(scan.matrix, axis),
        read_frame=read_frame,
        series={**scan.series, SPACE_AXES[axis]: scan.image_matrix[axis]},
        axis_order=None,
        crop=_without(crop, axis),
        header=header,
    )


class _Planes:
    """Of one volume. Only the sampled lines and the wanted planes are kept."""

    def __init__(self, volume: Frame, axis: int, wanted: slice) -> None:
        if not _is_full(volume.mask, axis):
            raise InputError(
                f"⟨plane_by_plane=True⟩ needs every volume to be fully sampled along "
                f"{SPACE_AXES[axis]}, but only some are. Leave it out."
            )
        self._kspace = _Lines(volume.kspace, np.asarray(volume.mask.any(axis)), axis, wanted)
        self._maps = None if volume.maps is None else np.moveaxis(volume.maps, 2 + axis, 0)[wanted]
        self._calibration = None
        if volume.calibration is not None:
            lines = np.asarray(volume.calibration.any((0, 1 + axis)))
            self._calibration = _Lines(volume.calibration, lines, axis, wanted)

    def frame(self, plane: int) -> Frame:
        return Frame(
            self._kspace.plane(plane),
            self._kspace.mask,
            None if self._maps is None else self._maps[plane].copy(),
            None if self._calibration is None else self._calibration.plane(plane),
        )


class _Lines:
    def __init__(self, kspace: NDArray[Any], mask: NDArray[Any], axis: int, wanted: slice) -> None:
        self.mask = mask
        planes = len(range(kspace.shape[1 + axis])[wanted])
        self._values = np.empty((planes, len(kspace), np.count_nonzero(mask)), kspace.dtype)
        for coil, values in enumerate(kspace):
            self._values[:, coil] = to_image(np.moveaxis(values, axis, -1)[mask], [1]).T[wanted]

    def plane(self, plane: int) -> NDArray[Any]:
        kspace = np.zeros((self._values.shape[1], *self.mask.shape), self._values.dtype)
        kspace[:, self.mask] = self._values[plane]
        return kspace


def _is_full(mask: NDArray[np.bool_], axis: int) -> bool:
    """Whether every line along `axis` is either whole or absent."""
    return np.array_equal(mask.any(axis), mask.all(axis))


def _without(values: tuple[Any, ...], axis: int) -> tuple[Any, ...]:
    return values[:axis] + values[axis + 1 :]
