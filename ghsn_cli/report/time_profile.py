"""What a figure shows of a series: one frame, and one column of pixels through all frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.scan import played_axis
from ghsn_cli.report.scores import compared_planes


@dataclass(frozen=True)
class TimeProfile:
    axes: tuple[str, ...]  # of the images
    along: str  # time or echo
    middle: dict[str, int]  # the index shown on each axis other than y and x
    column: int

    @classmethod
    def of(cls, reference: NDArray[Any], axes: Sequence[str]) -> "TimeProfile | None":
        """Through the column of the middle slice that changes most. None if it is no series."""
        sizes = dict(zip(axes, reference.shape, strict=False))
        if not (along := played_axis(sizes)) or not {"y", "x"} <= sizes.keys():
            return None
        middle = {name: size // 2 for name, size in sizes.items() if name not in ("y", "x")}
        frames = NamedArray(reference, tuple(axes)).read(middle, (along, "y", "x"))
        values = np.abs(frames) if np.iscomplexobj(frames) else frames
        change = values.var(axis=0, dtype=np.float64).sum(axis=0)
        return cls(tuple(axes), along, middle, int(change.argmax()))

    @property
    def position(self) -> str:
        return ", ".join(f"{name} {index + 1}" for name, index in self.middle.items())

    def views(self, image: NDArray[Any], reference: NDArray[Any]) -> list[list[NDArray[Any]]]:
        """The frame (y, x) and the profile (y, time), each of the image and of the reference."""
        pair = [
            NamedArray(planes.reshape(reference.shape), self.axes)
            for planes in compared_planes(image, reference)
        ]
        cut = self.middle | {"x": self.column}
        return [
            [each.read(cut, order).copy() for each in pair]
            for order in (("y", "x"), ("y", self.along))
        ]
