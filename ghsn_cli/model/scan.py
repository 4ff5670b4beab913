"""A scan as data: what is known of it, and its frames, read one at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.header import Header
from ghsn_cli.model.lines import Lines

SPACE_AXES = ("z", "y", "x")
SERIES_AXES = ("slice", "echo", "time")
READOUT_AXES = ("shot", "sample")  # in place of the space axes, along a trajectory

FrameIndex = tuple[int, ...]
Position = dict[str, int]  # the same by name, such as {"slice": 3, "echo": 0}


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where non-Cartesian samples lie, and the image that they are to make."""

    points: NDArray[Any]  # (shot, sample, axis), in cycles per pixel, axes as in `matrix`
    matrix: tuple[int, ...]  # ([z,] y, x)
    axes: tuple[str, ...] = READOUT_AXES  # of `points` but its last; a series' adds time or echo


@dataclass(frozen=True)
class Frame:
    """One independent problem: a slice or a volume, at one echo and time.

    With a trajectory, `kspace` is shaped (coil, shot, sample) and `mask` (shot, sample).
    A slab's is shaped (coil, sample), and holds only the points of `mask`, in their order.
    """

    kspace: NDArray[Any]  # (coil, [z,] y, x), complex, DC at n // 2, zero where unsampled
    mask: NDArray[np.bool_]  # ([z,] y, x), true where sampled
    maps: NDArray[Any] | None = None  # (set, coil, [z,] y, x); None: estimate them
    # Shaped like `kspace`: a reference scan that serves the coil maps but is not image data.
    calibration: NDArray[Any] | None = None
    trajectory: Trajectory | None = None
    psf: NDArray[Any] | None = None  # with one, `kspace` holds the pixels of a blurred image


@dataclass(frozen=True)
class Scan:
    """Measurements, whichever file or array they came from. It never holds the true image."""

    matrix: tuple[int, ...]  # ([z,] y, x): the grid of k-space, oversampling included
    coils: int
    read_frame: Callable[[FrameIndex], Frame]  # takes one index for each axis of `series`
    series: dict[str, int] = field(default_factory=dict)  # sizes, such as {"slice": 16}
    axis_order: tuple[str, ...] | None = None  # of the image; None: series, then space
    real: bool = False  # the image is known to be real
    noise_level: float | None = None  # σ, with E|n|² = σ² on each sample, where known
    white_level: float | None = None  # 255 or 65535, if simulated from an 8- or 16-bit picture
    noise: NDArray[Any] | None = None  # (coil, sample): a noise scan, at the data's bandwidth
    crop: tuple[slice, ...] | None = None  # the part of the image on `matrix` that is wanted
    header: Header = field(default_factory=Header)
    readouts: tuple[int, int] | None = None  # shots and samples of a frame; None if Cartesian
    # Each scanner counter that varies, such as "repetition", at each index of the time axis.
    time_counters: dict[str, tuple[int, ...]] = field(default_factory=dict)
    signed: bool = False  # a real image is known to have negative values
    is_kspace: bool = True  # or else its samples are the pixels of a picture
    # For a volume that need not be read whole. None where a frame's readouts differ in length.
    read_lines: Callable[[FrameIndex], Lines | None] | None = None
    has_whole_cycle: bool = True  # a cine has all its phases, so that its first follows its last

    @property
    def space_axes(self) -> tuple[str, ...]:
        return SPACE_AXES[-len(self.matrix) :]

    @property
    def sample_axes(self) -> tuple[str, ...]:
        """Of a frame's mask."""
        return self.space_axes if self.readouts is None else READOUT_AXES

    @property
    def image_matrix(self) -> tuple[int, ...]:
        """The size of the image after cropping."""
        crop = self.crop or [slice(None)] * len(self.matrix)
        return tuple(len(range(size)[part]) for size, part in zip(self.matrix, crop, strict=True))

    def frame_indices(self) -> Iterator[FrameIndex]:
        return np.ndindex(*self.series.values())

    def position(self, index: FrameIndex) -> Position:
        return dict(zip(self.series, index, strict=True))

    def with_frames(self, change: Callable[[Frame, Position], Frame], **fields: Any) -> "Scan":
        """A scan with these `fields`, whose frames pass through `change` as they are read."""
        return replace(
            self,
            read_frame=lambda at: change(self.read_frame(at), self.position(at)),
            read_lines=None,
            **fields,
        )

    def with_cached(self, frames: dict[FrameIndex, Frame]) -> "Scan":
        """A scan that takes each of `frames` out of that cache, in place of its first reading."""
        return replace(self, read_frame=lambda at: frames.pop(at, None) or self.read_frame(at))


def played_axis(sizes: Mapping[str, int]) -> str | None:
    """The axis along which a series is shown to change: time, or else echo."""
    return next((name for name in ("time", "echo") if sizes.get(name, 1) > 1), None)


def image_layout(sizes: Mapping[str, int], matrix: Sequence[int]) -> dict[str, int]:
    """The k-space's axes, with the image's in place of any shots and samples."""
    space = dict(zip(SPACE_AXES[-len(matrix) :], matrix, strict=True))
    layout: dict[str, int] = {}
    for name, size in sizes.items():
        layout |= space if name in READOUT_AXES else {name: size}
    return layout


def centred_crop(matrix: Sequence[int], wanted: Sequence[int]) -> tuple[slice, ...]:
    """The crop that keeps the image's centre, n // 2, at its centre."""
    sizes = [(size, min(size, kept)) for size, kept in zip(matrix, wanted, strict=True)]
    return tuple(slice(n // 2 - kept // 2, n // 2 - kept // 2 + kept) for n, kept in sizes)
