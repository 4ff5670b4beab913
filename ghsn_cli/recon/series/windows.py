"""Which frames of a slice belong together, and the overlapping windows that long runs go in."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ghsn_cli.model.scan import FrameIndex, Scan

LONGEST, SHORTEST = 24, 8  # windows, in frames
MOST_VALUES = 1 << 25  # pixels times coils, over a window
MARGIN = 2  # frames at each end, which a neighbouring window keeps
FEWEST_UNASKED = 3
# Counters along which the object changes little. Sets, for one, differ in their encoding.
SMOOTH_COUNTERS = ("phase", "repetition")


class Window(NamedTuple):
    indices: tuple[FrameIndex, ...]
    kept: tuple[FrameIndex, ...]  # those whose images it gives
    axis: str | None = None  # None for a frame alone
    wraps: bool = False  # its first frame follows its last, as in a cine


def likely_axis(scan: Scan) -> str | None:
    """The one with the longer runs, if they may be joined unasked."""
    lengths = {"time": 0, "echo": scan.series.get("echo", 1)}
    if not scan.time_counters or _running_counter(scan) in SMOOTH_COUNTERS:
        lengths["time"] = max(map(len, _time_runs(scan)))
    axis = max(lengths, key=lengths.__getitem__)
    return axis if lengths[axis] >= FEWEST_UNASKED else None


def window_length(scan: Scan, axis: str) -> int:
    fitting = MOST_VALUES // (math.prod(scan.matrix) * scan.coils)
    return min(max(SHORTEST, min(fitting, LONGEST)), scan.series[axis])


def windows_of(scan: Scan, indices: Sequence[FrameIndex], axis: str | None) -> list[Window]:
    """Each of a slice's frames is kept by one of them."""
    if axis is None:
        return [Window((index,), (index,)) for index in indices]
    at = list(scan.series).index(axis)
    runs = _time_runs(scan) if axis == "time" else [list(range(scan.series[axis]))]
    is_cine = axis == "time" and _running_counter(scan) == "phase" and scan.has_whole_cycle
    return [
        window
        for first in indices
        if first[at] == 0
        for run in runs
        for window in _cut(
            tuple((*first[:at], n, *first[at + 1 :]) for n in run),
            window_length(scan, axis),
            axis,
            is_cine,
        )
    ]


def _running_counter(scan: Scan) -> str | None:
    names = [*SMOOTH_COUNTERS, *reversed(scan.time_counters)]
    return next((name for name in names if name in scan.time_counters), None)


def _time_runs(scan: Scan) -> list[list[int]]:
    """Times that differ in one counter alone."""
    running, runs = _running_counter(scan), dict[tuple[int, ...], list[int]]()
    others = [values for name, values in scan.time_counters.items() if name != running]
    for time in range(scan.series.get("time", 1)):
        runs.setdefault(tuple(values[time] for values in others), []).append(time)
    return list(runs.values())


def _cut(run: tuple[FrameIndex, ...], length: int, axis: str, wraps: bool) -> list[Window]:
    if len(run) <= length:
        return [Window(run, run, axis, wraps)]
    count, windows = math.ceil(len(run) / (length - 2 * MARGIN)), []
    for number in range(count):
        first, last = (len(run) * each // count for each in (number, number + 1))
        size = last - first + 2 * MARGIN
        start = first - MARGIN if wraps else min(max(0, first - MARGIN), len(run) - size)
        places = range(start, start + size)
        windows.append(Window(tuple(run[n % len(run)] for n in places), run[first:last], axis))
    return windows
