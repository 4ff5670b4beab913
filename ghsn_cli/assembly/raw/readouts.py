"""A scanner's readouts, whichever file held them, and their sorting into frames."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.sequence import SequenceSamples
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import require_finite
from ghsn_cli.model.header import Header
from ghsn_cli.model.scan import SERIES_AXES

MOST_NOISE_SAMPLES = 100_000  # a coil's variance is then known to 0.3%

READOUT = np.dtype(
    [
        ("address", "i8"),  # where the format's reader finds the samples
        ("coils", "i4"),
        ("samples", "i4"),
        ("discard", "i4", 2),  # how many samples to drop at each end, in the stored order
        ("reversed", "?"),
        ("centre", "i4"),  # the sample at k = 0, once a reversed readout has been turned round
        ("steps", "i4", 2),  # of phase encoding in z and y, counted from the centre of k-space
        ("slice", "i4"),
        ("echo", "i4"),
        ("time", "i4"),  # one number for all the other counters that tell images apart
        ("average", "i4"),
        ("segment", "i4"),  # in a turbo spin echo, its place in the train
        ("dwell", "f4"),  # microseconds; 0 if unknown
        ("position", "f4", 3),  # LPS millimetres
        ("directions", "f4", (3, 3)),  # of slice, phase and read
    ]
)

Table = NDArray[Any]  # of READOUT
Loader = Callable[[Table], Iterable[NDArray[Any]]]
TimeCounters = dict[str, tuple[int, ...]]


class Extent(NamedTuple):
    """One axis of a header's encoded or recon space. Zero stands for unknown."""

    size: int = 0
    millimetres: float = 0


@dataclass(frozen=True)
class RawReadouts:
    """The image data, a separate reference scan and a noise scan. The last two may be empty."""

    image: Table
    reference: Table
    noise: Table
    load: Loader  # each row's (coil, sample), as stored
    header: Header = field(default_factory=Header)
    encoded: Sequence[Extent] = (Extent(),) * 3  # z, y and x
    recon: Sequence[Extent] = (Extent(),) * 3
    # Siemens' directions go with the forward transform, so the inverse one mirrors each axis.
    mirrored: bool = False
    # If non-Cartesian, each row's (column, sample): kx, ky, and perhaps kz and a weight.
    load_points: Loader | None = None
    point_units: str | None = None  # of `load_points`, where the file states them
    time_counters: TimeCounters = field(default_factory=dict)  # their values at each "time"
    sequence: SequenceSamples | None = None  # then `image` is every readout, not yet placed
    numbered_shots: bool = False  # its steps in y number the shots of the user's trajectory
    confirmed_cartesian: bool = False  # by the user, where the file does not say
    # Lines through the centre of k-space, read both ways, that show the phase between the two.
    navigators: Table = field(default_factory=lambda: np.zeros(0, READOUT))
    # If Cartesian lines are unevenly sampled, each row's kx as stored, in cells from the
    # centre of a grid that is `encoded[2].size` wide. It serves references and navigators too.
    load_kx: Loader | None = None
    step_offsets: Sequence[float] = (0, 0)  # cells by which the lines lie off their steps

    @property
    def coils(self) -> int:
        return int(self.image["coils"][0])

    def samples(self, rows: Table) -> Iterable[NDArray[Any]]:
        """Each row's (coil, sample) without its discards, in the order of rising k."""
        ends = zip(rows["discard"].tolist(), rows["samples"].tolist(), strict=True)
        for ((before, after), samples), is_reversed, values in zip(
            ends, rows["reversed"].tolist(), self.load(rows), strict=True
        ):
            kept = values[:, before : samples - after]
            yield kept[:, ::-1] if is_reversed else kept


@dataclass(frozen=True)
class SeriesCounters:
    """The values of the counters along the slice, echo and time axes."""

    labels: dict[str, list[int]]

    @property
    def sizes(self) -> dict[str, int]:
        return {axis: len(labels) for axis, labels in self.labels.items() if len(labels) > 1}

    def time_counters(self, readouts: RawReadouts) -> TimeCounters:
        kept = {
            name: tuple(values[time] for time in self.labels["time"])
            for name, values in readouts.time_counters.items()
        }
        return {name: values for name, values in kept.items() if len(set(values)) > 1}

    def counters(self, index: tuple[int, ...]) -> dict[str, int]:
        position = dict(zip(self.sizes, index, strict=True))
        return {axis: labels[position.get(axis, 0)] for axis, labels in self.labels.items()}


def unsupported(kind: str) -> InputError:
    return InputError(
        f"this is {kind}, which ghsn cannot reconstruct properly. "
        "Turn it into Cartesian k-space with another program, and give that as an array."
    )


def kept_samples(rows: Table) -> NDArray[Any]:
    return np.asarray(rows["samples"] - rows["discard"].sum(axis=1))


def first_samples(rows: Table) -> NDArray[Any]:
    """Where each row of `RawReadouts.samples` starts, counted from the centre of k-space."""
    dropped = np.where(rows["reversed"], rows["discard"][:, 1], rows["discard"][:, 0])
    return np.asarray(dropped - rows["centre"])


def select(rows: Table, counters: dict[str, int]) -> Table:
    return rows[np.logical_and.reduce([rows[axis] == at for axis, at in counters.items()])]


def groups(*columns: NDArray[Any]) -> NDArray[Any]:
    """Number the distinct rows of these columns from 0, with the last column running fastest."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in np.column_stack(columns).T:  # far faster than np.unique along an axis
        if column.size and np.ptp(column):
            own = np.unique(column, return_inverse=True)[1]
            numbers = np.unique(numbers * len(own) + own, return_inverse=True)[1]
    return numbers


def line_numbers(rows: Table, *more: NDArray[Any]) -> NDArray[Any]:
    """Equal for readouts of the same k-space line of the same frame, and the same in `more`."""
    return groups(rows["steps"], *(rows[axis] for axis in SERIES_AXES), *more)


def clusters(values: NDArray[Any], tolerance: float) -> NDArray[Any]:
    """Number the values in rising order. Neighbours within the tolerance share a number."""
    order = np.argsort(values)
    numbers = np.empty(len(values), int)
    numbers[order] = np.cumsum(np.diff(values[order], prepend=values[order[:1]]) > tolerance)
    return numbers


def grid_size(low: int, high: int) -> int:
    """The smallest grid that holds these offsets from the centre of k-space."""
    # On an even grid +n/2 is the same frequency as −n/2, so it can take that place if it is free.
    return max(-2 * low, 2 * high + (low <= -high), high - low + 1)


def require_image_data(rows: Table) -> None:
    if rows.size == 0:
        raise InputError("it holds no image readouts. Give the file of the imaging scan.")
    if np.any(kept_samples(rows) < 1) or np.any(rows["coils"] < 1):
        raise InputError("some of its image readouts hold no samples. Export the scan again.")
    if np.ptp(rows["coils"]):
        counts = " and ".join(map(str, np.unique(rows["coils"])[:4]))
        raise InputError(f"its image readouts have {counts} coils. Export each scan by itself.")


def sort_series(rows: Table) -> SeriesCounters:
    """Slices go in spatial order. Times that lack a slice or an echo are left out."""
    frames = np.unique(np.column_stack([rows[axis] for axis in SERIES_AXES]), axis=0)
    slices, echoes = np.unique(frames[:, 0]), np.unique(frames[:, 1])
    times, counts = np.unique(frames[:, 2], return_counts=True)
    complete = counts == len(slices) * len(echoes)
    if not complete.any():
        raise InputError(
            "its slices do not all have the same echoes and repetitions. "
            "Export each part of the scan by itself."
        )
    if not complete.all():
        warn(
            "incomplete-times",
            f"{np.count_nonzero(~complete)} of {len(times)} time points lack a slice or an echo "
            "and are left out.",
        )
    firsts = slice_rows(rows, slices.tolist())
    normals = firsts["directions"][:, 0]
    if np.allclose(normals, normals[0], atol=1e-3):
        slices = slices[np.argsort(firsts["position"] @ normals[0], kind="stable")]
    labels = slices.tolist(), echoes.tolist(), times[complete].tolist()
    return SeriesCounters(dict(zip(SERIES_AXES, labels, strict=True)))


def slice_rows(rows: Table, slices: list[int]) -> Table:
    """The first readout of each of these slices."""
    labels, firsts = np.unique(rows["slice"], return_index=True)
    return rows[firsts[np.searchsorted(labels, slices)]]


def same_coils(rows: Table, coils: int, what: str) -> Table:
    """The rows that can serve image data with this many coils."""
    usable = rows[(rows["coils"] == coils) & (kept_samples(rows) > 0)]
    if rows.size and not usable.size:
        warn("other-coils", f"The {what} is from other coils and is not used.")
    return usable


def read_noise(readouts: RawReadouts, averages: float) -> NDArray[Any] | None:
    """(coil, sample), as strong as in the image data: variance goes as 1 / (dwell · averages)."""
    rows = same_coils(readouts.noise, readouts.coils, "noise scan")
    rows = rows[np.cumsum(kept_samples(rows)) <= MOST_NOISE_SAMPLES]
    if rows.size == 0:
        return None
    data_dwell = float(readouts.image["dwell"][0])
    parts = []
    for dwell, values in zip(rows["dwell"].tolist(), readouts.samples(rows), strict=True):
        ratio = dwell / data_dwell if dwell > 0 and data_dwell > 0 else 1
        parts.append(values * math.sqrt(ratio / averages))
    noise = np.concatenate(parts, axis=1)
    require_finite(noise, "noise scan")
    return noise if noise.any() else None
