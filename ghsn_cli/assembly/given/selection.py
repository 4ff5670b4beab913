"""Only some of a scan's slices, echoes and times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ghsn_cli.errors import InputError
from ghsn_cli.model.header import Header
from ghsn_cli.model.parsing import Selection, selected_ranges
from ghsn_cli.model.scan import FrameIndex, Scan

PLURALS = {"slice": "slices", "echo": "echoes", "time": "times"}


def selected(scan: Scan, selections: Mapping[str, Selection]) -> Scan:
    """As in NumPy, a single index drops its axis, and a range or a list keeps it."""
    if not selections:
        return scan
    kept = {axis: _indices(scan, axis, each) for axis, each in selections.items()}
    dropped = [axis for axis, each in selections.items() if isinstance(each, int)]
    places = {axis: kept.get(axis, range(size)) for axis, size in scan.series.items()}
    series = {axis: len(each) for axis, each in places.items() if axis not in dropped}

    def stored(index: FrameIndex) -> FrameIndex:
        position = dict(zip(series, index, strict=True))
        return tuple(each[position.get(axis, 0)] for axis, each in places.items())

    times, read_lines = places.get("time", ()), scan.read_lines
    counters = {name: tuple(each[at] for at in times) for name, each in scan.time_counters.items()}
    phases = set(scan.time_counters.get("phase", ()))
    return replace(
        scan,
        read_frame=lambda index: scan.read_frame(stored(index)),
        read_lines=read_lines and (lambda index: read_lines(stored(index))),
        series=series,
        axis_order=scan.axis_order and tuple(n for n in scan.axis_order if n not in dropped),
        header=_header(scan, kept),
        time_counters={name: each for name, each in counters.items() if len(set(each)) > 1},
        has_whole_cycle=scan.has_whole_cycle and set(counters.get("phase", ())) == phases,
    )


def indices_along(scan: Scan, selections: Mapping[str, Selection]) -> list[list[int]]:
    """Those that are selected along each axis of the series."""
    return [
        _indices(scan, axis, selections[axis]) if axis in selections else list(range(size))
        for axis, size in scan.series.items()
    ]


def _indices(scan: Scan, axis: str, selection: Selection) -> list[int]:
    if axis == "slice" and axis not in scan.series and len(scan.matrix) == 3:
        raise InputError(
            "this is one 3D volume, and every sample bears on all its planes. Leave out ⟨slice⟩. "
            "For a quick look, give ⟨method=zero-filled⟩."
        )
    if axis not in scan.series:
        others = f", only {' and '.join(scan.series)}" if scan.series else ""
        raise InputError(f"the scan has no {axis} axis{others}. Leave out ⟨{axis}⟩.")
    size, indices = scan.series[axis], set[int]()
    for part in selected_ranges(selection):
        if part.start >= size or (part.stop or 0) > size:
            held = f"{size} {PLURALS[axis]}: 0 to {size - 1}" if size > 1 else f"only {axis} 0"
            raise InputError(f"⟨{axis}={selection}⟩ is out of range. The scan has {held}.")
        indices.update(range(size)[part])
    return sorted(indices)


def _header(scan: Scan, kept: Mapping[str, Sequence[int]]) -> Header:
    header, geometry = scan.header, scan.header.geometry
    if geometry and "slice" in kept:
        centres, directions = (
            None if each is None or len(each) != scan.series["slice"] else each[list(kept["slice"])]
            for each in (geometry.centres, geometry.directions)
        )
        header = replace(header, geometry=replace(geometry, centres=centres, directions=directions))
    if "echo" in kept and "EchoTime" in header.acquisition:
        acquisition = dict(header.acquisition)
        times = np.atleast_1d(acquisition.pop("EchoTime")).tolist()
        if known := [times[echo] for echo in kept["echo"] if echo < len(times)]:
            acquisition["EchoTime"] = known
        header = replace(header, acquisition=acquisition)
    return header
