"""The slice, echo and time of each readout: from the sequence's labels, or else its timing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.raw.readouts import Table, TimeCounters, clusters, groups
from ghsn_cli.diagnostics import note

SAME_SLICE = 1e-4  # metres
SAME_ECHO_TIME = 2e-5  # seconds
TIME_LABELS = {"repetition": "REP", "set": "SET", "phase": "PHS"}


def place_slices(
    rows: Table, pieces: Pieces, axes: list[int], is_siemens: bool, is_volume: bool
) -> float:
    """Fill in each row's slice, position and directions, and give the least gap in mm, or 0.

    `axes` are the gradient axes, 0 for x, along the image's z, y and x.
    """
    rows["directions"] = rows["directions"][:, [2 - axis for axis in axes]]
    # Siemens runs a sequence's x, y and z against its read, phase and slice directions.
    sign = -1 if is_siemens else 1
    rows["directions"] *= sign
    offsets = np.append(np.nan_to_num(pieces.sequence.slice_offsets[:, axes[0]]), 0)[pieces.shots]
    rows["position"] += 1000 * offsets[:, None] * rows["directions"][:, 0]
    slices = clusters(offsets, SAME_SLICE)
    if not slices.any():
        rows["slice"] = pieces.label("SLC")
        if not is_volume:  # the scanner's own positions order these slices, along its normal
            rows["directions"][:, 0] *= sign
        return 0
    rows["slice"] = slices
    return 1000 * float(np.diff(np.bincount(slices, offsets) / np.bincount(slices)).min())


def number_series(
    rows: Table, pieces: Pieces, places: NDArray[Any], paths: NDArray[Any]
) -> tuple[Table, TimeCounters]:
    """The rows with their echo and time, less the dummy scans.

    Rows of one place cover the same k-space. Rows of one path also run the same way.
    """
    rows = rows.copy()
    rows["echo"] = pieces.label("ECO")
    if not np.ptp(rows["echo"]):
        rows["echo"] = _echoes(pieces, groups(places, rows["slice"]))
    counters = {name: pieces.label(label) for name, label in TIME_LABELS.items()}
    labelled = groups(*counters.values())
    frames = groups(rows["slice"], rows["echo"], labelled, pieces.label("AVG"))
    alike = groups(paths, frames)
    counts = np.bincount(alike)
    usual = int(np.median(counts))
    # Dummy scans come first, and what they sample is sampled in full later.
    first = int(np.argmin(counts[alike] - _earlier(alike) > usual))
    if first:
        note("dummy-scans", f"Leaving out the first {first} readouts as dummy scans.")
    rows, repeats = rows[first:], _repeats(alike[first:], frames[first:], usual)
    counters = {name: values[first:] for name, values in counters.items()}
    counters["repeat" if np.ptp(counters["repetition"]) else "repetition"] = repeats
    rows["time"] = groups(*counters.values())
    firsts = np.unique(rows["time"], return_index=True)[1]
    return rows, {name: tuple(values[firsts].tolist()) for name, values in counters.items()}


def _echoes(pieces: Pieces, places: NDArray[Any]) -> NDArray[Any]:
    """A place that is read at several times after an excitation has several echoes."""
    times, excitations = pieces.sequence.times, np.append(pieces.sequence.excitations, 0)
    delays = (times[pieces.starts] + times[pieces.stops - 1]) / 2 - excitations[pieces.shots]
    visits = groups(places, clusters(delays, SAME_ECHO_TIME))
    firsts = np.full(places.max() + 1, len(visits))
    np.minimum.at(firsts, places, visits)
    echoes = visits - firsts[places]
    usual = int(np.median(np.diff(firsts, append=visits.max() + 1)))
    return np.asarray(np.minimum(echoes, usual - 1))


def _repeats(alike: NDArray[Any], frames: NDArray[Any], usual: int) -> NDArray[Any]:
    """A whole image taken again is a repetition. A line taken again at once is an average."""
    repeats = np.minimum(_earlier(alike), usual - 1)
    own = repeats[frames == frames[np.argmax(repeats > 0)]]  # of the first frame that repeats
    if own.any() and np.argmax(own > 0) < np.median(np.flatnonzero(own == 0)):
        note(
            "lines-averaged",
            f"Averaging the {usual} readouts that the sequence takes of each line.",
        )
        repeats[:] = 0
    return np.asarray(repeats)


def _earlier(numbers: NDArray[Any]) -> NDArray[Any]:
    """How many times each number has come before."""
    order = np.argsort(numbers, kind="stable")
    counts = np.empty(len(numbers), int)
    counts[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return counts
