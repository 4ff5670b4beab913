"""The frames that share a calibration: one slice's echoes and times."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ghsn_cli.model.scan import Frame, FrameIndex, Scan

FEWEST_SHOTS = 8  # from which gradient delays are found
MOST_BYTES_KEPT = 64_000_000  # a longer series is read again, and not kept in memory


def split_into_slices(scan: Scan, shared: Collection[str]) -> list["SliceFrames"]:
    """The frames of each differ only along the `shared` axes."""
    slices: dict[FrameIndex, list[FrameIndex]] = {}
    for index in scan.frame_indices():
        own = tuple(at for name, at in zip(scan.series, index, strict=True) if name not in shared)
        slices.setdefault(own, []).append(index)
    return [SliceFrames(scan, indices) for indices in slices.values()]


class SliceFrames:
    """Each frame is read when it is first wanted."""

    def __init__(self, scan: Scan, indices: list[FrameIndex]) -> None:
        self.indices, self._scan = indices, scan
        self._kept: dict[FrameIndex, Frame] = {}
        size = 8 * len(indices) * scan.coils * math.prod(scan.readouts or scan.matrix)
        self.fits_in_memory = len(indices) == 1 or size <= MOST_BYTES_KEPT

    def read(self, index: FrameIndex) -> Frame:
        frame = self._kept.get(index) or self._scan.read_frame(index)
        if self.fits_in_memory:
            self._kept[index] = frame
        return frame

    def read_all(self, indices: Iterable[FrameIndex]) -> dict[FrameIndex, Frame]:
        return {index: self.read(index) for index in dict.fromkeys(indices)}

    def forget(self) -> None:
        self._kept.clear()

    def for_delays(self) -> Frame:
        """The typical frame or, if that has only a few shots, its and its neighbours' together."""
        frame = self.read(self.representative)
        if frame.trajectory is None or len(frame.mask) >= FEWEST_SHOTS:
            return frame
        frames = [self.read(at) for at in self.echoes[0][: 2 * FEWEST_SHOTS // len(frame.mask)]]
        kspace = np.concatenate([each.kspace for each in frames], axis=1)
        points = np.concatenate([each.trajectory.points for each in frames if each.trajectory])
        mask, trajectory = np.concatenate([each.mask for each in frames]), frame.trajectory
        return replace(
            frame, kspace=kspace, mask=mask, trajectory=replace(trajectory, points=points)
        )

    def distance(self, index: FrameIndex | None = None) -> int:
        """From the middle of the scan: of one frame, or of the nearest."""
        middle = np.array(list(self._scan.series.values()), int) // 2
        return int(np.abs(([index] if index is not None else self.indices) - middle).sum(1).min())

    @cached_property
    def typical(self) -> FrameIndex | None:
        """The frame nearest to the middle that is not empty. It is kept."""
        for index in sorted(self.indices, key=self.distance):
            if (frame := self.read(index)).kspace.any():
                self._kept[index] = frame
                return index
        self._kept.clear()
        return None

    @property
    def representative(self) -> FrameIndex:
        return self.typical or self.indices[0]

    @property
    def echoes(self) -> list[list[FrameIndex]]:
        axes, echoes = list(self._scan.series), dict[int, list[FrameIndex]]()
        for index in self.indices:
            echoes.setdefault(index[axes.index("echo")] if "echo" in axes else 0, []).append(index)
        return list(echoes.values())

    def by_echo(self) -> list[Sequence[Frame]]:
        return [_Unread(self, indices) for indices in self.echoes]


@dataclass(frozen=True)
class _Unread(Sequence[Frame]):
    frames: SliceFrames
    indices: list[FrameIndex]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, at: Any) -> Any:
        return self.frames.read(self.indices[at])

    def __iter__(self) -> Iterator[Frame]:
        return map(self.frames.read, self.indices)
