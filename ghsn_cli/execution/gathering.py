"""Gather the tasks' answers into a result."""

from collections.abc import Callable, Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.core.admm.loop import Record
from ghsn_cli.execution.frame_store import FrameStore
from ghsn_cli.execution.tasks import Answer
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.model.scan import FrameIndex, Scan
from ghsn_cli.model.slabs import Slab


class Gathering:
    def __init__(
        self, scan: Scan, series: Mapping[str, int], shared: Collection[str], folder: Path | None
    ) -> None:
        """`series` is the scan's own, with any axis of space across which it is cut into planes."""
        self._axes = scan.axis_order or (*scan.series, *scan.space_axes)
        self._white_level, self._header, self._series = scan.white_level, scan.header, series
        space = zip(scan.space_axes, scan.image_matrix, strict=True)
        self._space = {name: size for name, size in space if name not in series}
        self._slice_axes = [name for name in series if name not in shared]
        self._images = FrameStore(series, self._space, self._axes, folder)
        self._histories: dict[FrameIndex, NDArray[Any]] = {}
        self._plans: dict[FrameIndex, Plan] = {}  # these two by slice
        self._maps: dict[FrameIndex, NDArray[Any]] = {}
        self._pictures: Mapping[str, NDArray[Any]] = {}
        self._residuals: list[float] = []
        self._converged = True
        self._blends: dict[FrameIndex, tuple[NDArray[Any], int]] = {}  # with their planes so far
        self._volume_maps: dict[FrameIndex, Callable[[], NDArray[Any] | None]] = {}
        self.parts = 0  # frames, or slabs of frames

    def add(self, answer: Answer) -> None:
        place = self._slice_of(answer.typical)
        self._plans[place] = answer.plan
        for index, solved in answer.solved.items():
            self.parts += 1
            image = self._blended(index, solved.image, answer.slab) if answer.slab else solved.image
            if image is not None:
                self._images.put(index, image)
            # Of a volume's slabs, the slowest; ties go by value, since the order may differ.
            histories = solved.history, self._histories.get(index, solved.history)
            self._histories[index] = max(histories, key=lambda each: (len(each), each.sum()))
            self._converged &= bool(solved.converged)
            self._residuals += (
                [] if solved.residual_to_noise is None else [solved.residual_to_noise]
            )
            self._pictures = solved.extras.get("pictures", self._pictures)
            if (maps := solved.extras.get("maps")) is not None:
                self._maps[place] = maps

    def add_maps(self, index: FrameIndex, make: Callable[[], NDArray[Any] | None]) -> None:
        """A large volume's, which are made only if someone looks at them."""
        self._volume_maps[self._slice_of(index)] = make

    def result(self) -> ResultRecord:
        image: Any = self._images if self._images.on_disk else self._images[()]
        return ResultRecord(
            image=image,
            axes=self._axes,
            plans=tuple(self._plans[place] for place in sorted(self._plans)),
            iterations=max(map(len, self._histories.values())),
            converged=self._converged,
            history=_history_arrays(self._histories, tuple(self._series.values())),
            white_level=self._white_level,
            header=self._header,
            stacked_maps=cache(self._stacked_maps),
            residual_to_noise=max(self._residuals, default=None),
            pictures=self._pictures,
        )

    def close(self) -> None:
        self._images.close()

    def _slice_of(self, index: FrameIndex) -> FrameIndex:
        position = dict(zip(self._series, index, strict=True))
        return tuple(position[name] for name in self._slice_axes)

    def _blended(self, index: FrameIndex, image: NDArray[Any], slab: Slab) -> NDArray[Any] | None:
        """The volume, once this was its last slab. At most two add to a plane, in either order."""
        empty = np.zeros(tuple(self._space.values()), image.dtype), 0
        volume, planes = self._blends.pop(index, empty)
        shared = np.moveaxis(image, slab.axis, -1) * slab.shares
        for at in np.flatnonzero(slab.shares):
            np.moveaxis(volume, slab.axis, -1)[..., slab.planes[at]] += shared[..., at]
        if (planes := planes + slab.last - slab.first) == slab.size:
            return volume
        self._blends[index] = volume, planes
        return None

    def _stacked_maps(self) -> tuple[NDArray[Any] | None, tuple[str, ...]]:
        """Shaped ([slice,] [set,] coil, *space), with space in the image's order."""
        made = ((place, make()) for place, make in self._volume_maps.items())
        self._maps |= {place: maps for place, maps in made if maps is not None}
        if not self._maps:
            return None, ()
        shapes = np.array([maps.shape for maps in self._maps.values()])
        counts = [self._series[name] for name in self._slice_axes]
        stack = np.zeros((*counts, *shapes.max(axis=0)), np.complex64)
        for place, maps in self._maps.items():
            # Slices can differ in their sets, and in how much oversampling was removed.
            starts = np.array(stack.shape[-maps.ndim :]) // 2 - np.array(maps.shape) // 2
            starts[0] = 0
            stack[place][tuple(map(slice, starts, starts + maps.shape))] = maps
        self._maps.clear()
        held = [*self._slice_axes, "set", "coil", *self._space]
        space = [name for name in self._axes if name in ("z", "y", "x")]
        order = [*(name for name in held if name not in space), *space]
        stack = stack.transpose([held.index(name) for name in order])
        if stack.shape[at := order.index("set")] == 1:
            return stack.squeeze(at), (*order[:at], *order[at + 1 :])
        return stack, tuple(order)


def _history_arrays(
    histories: Mapping[FrameIndex, NDArray[Any]], series: tuple[int, ...]
) -> dict[str, NDArray[Any]]:
    """Each field shaped (*series, iteration), with NaN after a frame has stopped."""
    longest = max(map(len, histories.values()))
    table = np.full((*series, longest, len(Record._fields)), np.nan)
    for index, history in histories.items():
        table[index][: len(history)] = history
    return {name: table[..., column] for column, name in enumerate(Record._fields)}
