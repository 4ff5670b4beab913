"""Cut a continuous non-Cartesian scan into frames of consecutive shots."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.scans import require_frame_memory
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan, Trajectory

OPTION = "⟨spokes_per_frame⟩"
FLAT = 0.01  # grid cells: a shot that moves less than this in kz lies in one partition
# The widest gap between golden-angle spokes is under 2 even gaps, and this allows for tiny ones.
WIDEST_GAP = 4
SHOT = np.dtype([("time", "i4"), ("shot", "i4"), ("partition", "f4")])  # NaN: it has none


def cut_into_frames(scan: Scan, spokes: int | None) -> Scan:
    """With a time axis whose frames have `spokes` shots, or that many in each plane of a stack.

    A time axis that the scan has already is taken as one run, and cut anew.
    """
    if spokes is None:
        return scan
    if scan.readouts is None:
        raise InputError(
            f"{OPTION} cuts a non-Cartesian scan, and this is Cartesian. Leave it out."
        )
    if others := sorted(scan.time_counters.keys() - {"repetition"}):
        raise InputError(
            f"its frames differ in {' and '.join(others)}, so they are not one continuous scan. "
            f"Leave out {OPTION}."
        )
    outer = {name: size for name, size in scan.series.items() if name != "time"}

    @functools.lru_cache(maxsize=2)  # neighbouring frames come from the same shots
    def read_stored(place: FrameIndex, time: int) -> Frame:
        position = dict(zip(outer, place, strict=True), time=time)
        return scan.read_frame(tuple(position[name] for name in scan.series))

    times = range(scan.series.get("time", 1))
    runs = {
        place: _by_partition(np.concatenate([_shots(read_stored(place, t), t) for t in times]))
        for place in np.ndindex(*outer.values())
    }
    planes = {len(run) for run in runs.values()}
    if len(planes) > 1:
        raise InputError(f"its slices or echoes differ in their partitions. Leave out {OPTION}.")
    depth = planes.pop()
    lengths = [len(plane) for run in runs.values() for plane in run]
    each = f" in each of {depth} partitions" if depth > 1 else ""
    if not (count := min(lengths) // spokes):
        raise InputError(
            f"{OPTION} is {spokes}, but the scan has only {min(lengths)} shots{each}. Give fewer."
        )
    readouts = (depth * spokes, scan.readouts[1])
    require_frame_memory(scan.coils, readouts)
    series = scan.series | {"time": count}

    def read_frame(index: FrameIndex) -> Frame:
        position = dict(zip(series, index, strict=True))
        place, start = tuple(position[name] for name in outer), position["time"] * spokes
        shots = np.sort(np.concatenate([plane[start : start + spokes] for plane in runs[place]]))
        stored = np.unique(shots["time"]).tolist()
        return _joined([(read_stored(place, t), shots["shot"][shots["time"] == t]) for t in stored])

    left = max(lengths) - count * spokes
    note(
        "spokes-cut-into-frames",
        f"Cut {f'its {len(times)} frames, as one run,' if len(times) > 1 else 'the scan'} into "
        f"{count} frame{'s' * (count > 1)} of {spokes} "
        f"shots{each}{f', and dropped the last {left}' if left else ''}.",
    )
    if _is_wedge(read_frame((0,) * len(series)), spokes):
        warn(
            "spokes-in-wedge",
            "the spokes of a frame cover only a wedge of k-space, so they are not in "
            f"golden-angle order. Raise {OPTION}, or leave it out.",
        )
    return replace(
        scan,
        read_frame=read_frame,
        series=series,
        readouts=readouts,
        axis_order=_with_time(scan.axis_order),
        time_counters={},
    )


def _shots(frame: Frame, time: int) -> NDArray[Any]:
    """The frame's acquired shots. A masked shot keeps its place in time, but padding has none."""
    assert frame.trajectory is not None
    points, matrix = frame.trajectory.points, frame.trajectory.matrix
    played = np.flatnonzero(frame.mask.any(axis=1) | points.any(axis=(1, 2)))
    shots = np.zeros(len(played), SHOT)
    shots["time"], shots["shot"], shots["partition"] = time, played, np.nan
    if len(matrix) == 3:
        heights = points[played, :, 0] * matrix[0]
        moves = (frame.mask[played] & (np.abs(heights - heights[:, :1]) > FLAT)).any(axis=1)
        shots["partition"] = np.where(moves, np.nan, np.rint(heights[:, 0] / FLAT))
    return shots


def _by_partition(shots: NDArray[Any]) -> list[NDArray[Any]]:
    """The planes of a stack, whichever loop was the inner one. Any other scan is one run."""
    partitions, counts = np.unique(shots["partition"], return_counts=True)
    if not len(shots) or np.isnan(partitions).any() or np.ptp(counts) > 1:
        return [shots]
    return [shots[shots["partition"] == partition] for partition in partitions]


def _joined(parts: list[tuple[Frame, NDArray[Any]]]) -> Frame:
    """These shots of these frames, with the first's maps."""
    first = parts[0][0]
    assert first.trajectory is not None
    points = [frame.trajectory.points[shots] for frame, shots in parts if frame.trajectory]
    return replace(
        first,
        kspace=np.concatenate([frame.kspace[:, shots] for frame, shots in parts], axis=1),
        mask=np.concatenate([frame.mask[shots] for frame, shots in parts]),
        trajectory=Trajectory(np.concatenate(points), first.trajectory.matrix),
    )


def _is_wedge(frame: Frame, spokes: int) -> bool:
    """Whether spokes through the centre leave out most directions in the plane."""
    assert frame.trajectory is not None
    starts, ends = (frame.trajectory.points[:, at, -2:] for at in (0, -1))
    if not (np.sum(starts * ends, axis=1) < 0).all():
        return False
    angles = np.sort(np.arctan2(*(ends - starts).T) % np.pi)
    gap = np.diff(angles, append=angles[0] + np.pi).max()
    return bool(gap > np.pi * max(1 / 2, WIDEST_GAP / spokes))


def _with_time(order: tuple[str, ...] | None) -> tuple[str, ...] | None:
    if order is None or "time" in order:
        return order
    first = next(at for at, name in enumerate(order) if name in SPACE_AXES)
    return (*order[:first], "time", *order[first:])
