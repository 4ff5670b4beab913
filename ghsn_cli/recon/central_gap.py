"""Frames that skip the centre of k-space. Their image fits its samples, and may be wrong."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ghsn_cli.diagnostics import warn
from ghsn_cli.model.scan import Frame

MOST_FILLED = 3  # neighbouring lines that several coils can stand in for


def lacks_centre(frame: Frame) -> bool:
    """Whether the gap round DC is too wide for its coils, along every axis."""
    if frame.trajectory is not None or not frame.mask.any():
        return False
    centre, gaps = [size // 2 for size in frame.mask.shape], []
    for axis, at in enumerate(centre):
        line = frame.mask[(*centre[:axis], slice(None), *centre[axis + 1 :])]
        offsets = np.flatnonzero(line) - at
        after, before = offsets[offsets >= 0], offsets[offsets <= 0]
        gaps.append(after.min(initial=len(line)) - before.max(initial=-len(line)) - 1)
    return bool(min(gaps) > min(MOST_FILLED, len(frame.kspace) - 1))


def warn_if_centre_is_missing(frames: Sequence[Frame]) -> None:
    """Of frames that are solved together."""
    if all(map(lacks_centre, frames)) and lacks_centre(
        replace(frames[0], mask=np.logical_or.reduce([frame.mask for frame in frames]))
    ):
        warn(
            "centre-missing",
            "some frames skip the centre of k-space, so their brightness and outline may be "
            "wrong. Join them with ⟨joint=time⟩, or check ⟨mask⟩.",
        )
