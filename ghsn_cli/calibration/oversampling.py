"""Cut a frame down to the wanted field of view before solving, where that loses nothing."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.scan import Frame
from ghsn_cli.operators.fourier import to_image, to_kspace

Crop = tuple[slice, ...]


def removable_axes(frames: Iterable[Frame], crop: Crop | None) -> tuple[int, ...]:
    """Those that are oversampled, and along which every frame is fully sampled."""
    axes = list(range(len(crop or ())))
    for frame in frames:
        if crop is None or frame.trajectory is not None or frame.psf is not None:
            return ()
        axes = [
            axis
            for axis in axes
            if len(range(frame.mask.shape[axis])[crop[axis]]) < frame.mask.shape[axis]
            and np.array_equal(frame.mask.any(axis), frame.mask.all(axis))
        ]
        if not axes:
            break
    return tuple(axes)


def remove_oversampling(frame: Frame, crop: Crop | None, axes: tuple[int, ...]) -> Frame:
    if crop is None or not axes:
        return frame
    index: Any = (..., *(part if axis in axes else slice(None) for axis, part in enumerate(crop)))
    along = [axis + 1 for axis in axes]

    def cut(kspace: NDArray[Any]) -> NDArray[Any]:
        return to_kspace(to_image(kspace, along)[index], along)

    return replace(
        frame,
        kspace=cut(frame.kspace),
        mask=np.broadcast_to(frame.mask.any(axes, keepdims=True), frame.mask.shape)[index].copy(),
        maps=None if frame.maps is None else frame.maps[index],
        calibration=None if frame.calibration is None else cut(frame.calibration),
    )
