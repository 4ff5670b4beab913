"""A slice's echoes and times agree: none is mostly missing, or the mirror image of the others."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import low_resolution_images, other_axes
from ghsn_cli.diagnostics import concerning, warn
from ghsn_cli.model.scan import Frame, Position

WIDTH, MOST_COILS = 32, 8  # of the images that are compared
# An incomplete frame has fewer samples than the usual one, and a run of lines is missing.
FEWER, WIDER, WIDE = 0.75, 3, 1 / 6
UNLIKE, CLOSER = 0.15, 3  # a mirrored frame differs this much, and so many times less once turned
MOST_NAMED = 5


class _Outline(NamedTuple):
    position: Position
    samples: int
    lines: list[NDArray[np.bool_]]  # those that it has, along each axis
    profiles: list[NDArray[Any]]  # (coil, pixel) along y and x; none if it lacks the centre


class FrameComparison:
    """Takes a Cartesian scan's frames one by one, and keeps only an outline of each."""

    def __init__(self) -> None:
        self._by_slice: dict[int, list[_Outline]] = defaultdict(list)

    def add(self, position: Position, mask: NDArray[np.bool_], frame: Frame | None = None) -> None:
        lines = [np.asarray(mask.any(other_axes(axis, mask.ndim))) for axis in range(mask.ndim)]
        has_centre = mask[tuple(n // 2 for n in mask.shape)]
        profiles = _profiles(frame.kspace) if frame and has_centre else []
        outline = _Outline(position, int(mask.sum()), lines, profiles)
        self._by_slice[position.get("slice", 0)].append(outline)

    def warn_of_odd_frames(self) -> None:
        slices = [outlines for outlines in self._by_slice.values() if len(outlines) > 1]
        _warn(
            "frames-incomplete",
            [each for outlines in slices for each in _incomplete(outlines)],
            "some frames are incomplete, with a run of lines missing that the others have: {}. "
            "Their images are partly guessed. Pick the others with ⟨time⟩ or ⟨echo⟩.",
        )
        _warn(
            "frames-mirrored",
            [each for outlines in slices for each in _mirrored(outlines)],
            "some frames are the mirror image of the first: {}. If their readouts ran backwards, "
            "reverse them, or flag them as reversed.",
        )


def _warn(code: str, positions: list[Position], text: str) -> None:
    if positions:
        names = [" ".join(f"{axis} {at}" for axis, at in each.items()) for each in positions]
        more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        with concerning(positions):
            warn(code, text.format(", ".join(names[:MOST_NAMED]) + more))


def _incomplete(outlines: list[_Outline]) -> list[Position]:
    """An empty frame is left to its own message."""
    outlines = [each for each in outlines if each.samples]
    counts = np.array([each.samples for each in outlines])
    if not counts.size or not (few := counts < FEWER * np.median(counts)).any():
        return []
    has_gap = np.zeros(len(outlines), bool)
    for lines in zip(*(each.lines for each in outlines), strict=True):
        first, last = np.flatnonzero(np.any(lines, axis=0))[[0, -1]]
        gaps = np.array([_widest_gap(each[first : last + 1]) for each in lines])
        has_gap |= gaps > max(WIDER * np.median(gaps[~few]), WIDE * (last - first))
    return [each.position for each, is_odd in zip(outlines, few & has_gap, strict=True) if is_odd]


def _widest_gap(sampled: NDArray[np.bool_]) -> int:
    return int(np.diff(np.flatnonzero(sampled), prepend=-1, append=len(sampled)).max()) - 1


def _mirrored(outlines: list[_Outline]) -> list[Position]:
    outlines = [each for each in outlines if each.profiles]
    return [
        each.position
        for each in outlines[1:]
        if any(map(_is_mirror_image, outlines[0].profiles, each.profiles))
    ]


def _is_mirror_image(first: NDArray[Any], second: NDArray[Any]) -> bool:
    turned = np.roll(second[:, ::-1], 1 - second.shape[1] % 2, axis=1)  # about n // 2
    difference = np.linalg.norm(first - second)
    return bool(difference > max(UNLIKE, CLOSER * float(np.linalg.norm(first - turned))))


def _profiles(kspace: NDArray[Any]) -> list[NDArray[Any]]:
    """Each has a norm of 1. Undersampling along one axis hardly changes the other's."""
    plane = kspace[:, kspace.shape[1] // 2] if kspace.ndim == 4 else kspace
    power = np.abs(low_resolution_images(plane[:: -(-len(plane) // MOST_COILS)], WIDTH))
    if not power.any():
        return []
    power = (power / power.max()) ** 2
    return [np.sqrt(power.sum(axis) / power.sum()).astype(np.float32) for axis in (2, 1)]
