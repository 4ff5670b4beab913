"""Finished frames, taken in any order and read back as one array."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.scan import FrameIndex
from ghsn_cli.system.scratch import no_space

MOST_BYTES_IN_MEMORY = 8_000_000


class FrameStore:
    """Indexed by whole numbers and slices, in the order of `axes`.

    Given a `folder`, it keeps a large series in a nameless file there.
    """

    def __init__(
        self,
        series: Mapping[str, int],
        space: Mapping[str, int],
        axes: Sequence[str],
        folder: Path | None = None,
    ) -> None:
        self._series, self._space, self._axes, self._folder = series, space, axes, folder
        self.shape = tuple({**series, **space}[name] for name in axes)
        self.dtype: np.dtype[Any] = np.dtype(np.float32)
        # Each frame, or its type and its place in the file.
        self._frames: dict[FrameIndex, NDArray[Any] | tuple[np.dtype[Any], int]] = {}
        self._file: IO[bytes] | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def put(self, index: FrameIndex, image: NDArray[Any]) -> None:
        self.dtype = np.result_type(self.dtype, image.dtype)
        count = math.prod(self._series.values())
        if self._folder is None or count == 1 or count * image.nbytes <= MOST_BYTES_IN_MEMORY:
            self._frames[index] = image
            return
        with no_space("finished frames", self._folder):
            # Open until `close`.
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._frames[index] = image.dtype, self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(image).data)
            self._file.flush()

    def close(self) -> None:
        self._frames.clear()
        if self._file is not None:
            with suppress(OSError):  # after a full disk, closing tries to write again
                self._file.close()

    def __getitem__(self, index: Any) -> NDArray[Any]:
        given = index if isinstance(index, tuple) else (index,)
        parts = dict(zip(self._axes, (*given, *[slice(None)] * self.ndim), strict=False))
        sizes = zip(self._axes, self.shape, strict=True)
        picked: dict[str, Any] = {name: range(size)[parts[name]] for name, size in sizes}
        runs = {name: run for name, run in picked.items() if isinstance(run, range)}
        values = np.empty([len(run) for run in runs.values()], self.dtype)
        series = [name for name in self._series if name in runs]
        order = [*series, *(name for name in self._space if name in runs)]
        by_frame = values.transpose([list(runs).index(name) for name in order])
        within = tuple(parts[name] for name in self._space)
        for place in np.ndindex(by_frame.shape[: len(series)]):
            at = picked | {name: runs[name][n] for name, n in zip(series, place, strict=True)}
            by_frame[place] = self._frame(tuple(at[name] for name in self._series))[within]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[()], dtype)

    def _frame(self, index: FrameIndex) -> NDArray[Any]:
        frame = self._frames[index]
        if not isinstance(frame, tuple):
            return frame
        # Mapped afresh each time, so that frames already read do not stay in memory.
        file: Any = self._file
        return np.memmap(file, frame[0], "r", frame[1], tuple(self._space.values()))
