"""Whether readouts are plainly one slice taken line by line, where no sequence says so."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import RawReadouts
from ghsn_cli.model.scan import SERIES_AXES

LINES_TO_SAMPLES = 0.2, 1.4
STRONG, CENTRE = 0.2, 0.1  # lines with this share of the peak's energy lie in this share of all
MIDDLE = 0.3, 0.7  # of the lines, where the peak lies
LONGEST_PERIOD, PERIODIC = 32, 0.6
MIRRORED = 0.7
SHORTEST_REPETITION, JITTER = 2.0, 2.6  # milliseconds; the clock ticks every 2.5


def line_order_problem(readouts: RawReadouts, milliseconds: NDArray[Any]) -> str | None:
    """What speaks against it. `milliseconds` are the image readouts' time stamps."""
    rows = readouts.image
    if any(np.ptp(rows[axis]) for axis in SERIES_AXES) or np.ptp(rows["steps"][:, 0]):
        return "it has several slices, echoes or times"
    if np.ptp(rows["samples"]):
        return "its readouts differ in length"
    lines, firsts = np.unique(rows["steps"][:, 1], return_index=True)
    span = int(np.ptp(lines)) + 1
    if not LINES_TO_SAMPLES[0] <= span / rows["samples"][0] <= LINES_TO_SAMPLES[1]:
        return f"it has {span} lines of {rows['samples'][0]} samples"
    gaps = np.diff(milliseconds.astype(float))
    if gaps.any() and (gaps.mean() < SHORTEST_REPETITION or np.ptp(gaps) > JITTER):
        return "its readouts come in trains"
    kspace = np.array(list(readouts.samples(rows[firsts])))
    return _problem_in_samples(kspace / (np.abs(kspace).max() or 1))


def _problem_in_samples(kspace: NDArray[Any]) -> str | None:
    """Of k-space shaped (line, coil, sample)."""
    power = np.sum(np.abs(np.fft.fft(kspace)) ** 2, axis=1)
    energy, count = power.sum(axis=1), len(power)
    peak, strong = int(energy.argmax()), np.flatnonzero(energy > STRONG * energy.max())
    is_central = MIDDLE[0] <= peak / count <= MIDDLE[1]
    if not is_central or np.abs(strong - peak).max(initial=0) > max(4, CENTRE * count):
        return "its lines do not rise to one peak in the middle"
    shapes = np.sqrt(power / np.maximum(energy, 1e-30)[:, None])
    weights = np.sqrt(energy[1:] * energy[:-1]) ** 0.5
    flipped = np.roll(shapes[:, ::-1], 1, axis=1)
    same, turned = (weights @ np.sum((s[1:] - shapes[:-1]) ** 2, axis=1) for s in (shapes, flipped))
    if turned < MIRRORED * same:
        return "every other line looks reversed"
    levels = np.log(np.maximum(energy, 1e-30))
    lags = range(1, max(2, min(LONGEST_PERIOD, count // 4)))
    first, *others = (np.mean(np.abs(levels[lag:] - levels[:-lag])) for lag in lags)
    if min(others, default=first) < PERIODIC * first:
        return "its lines alternate, as echoes or slices do"
    return None
