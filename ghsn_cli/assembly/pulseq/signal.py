"""What the power of a scan's lines shows: an echo above the noise, and phase encoding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, kept_samples

ECHO = 4  # the lines' mean power at its peak, over its median; noise alone gives about 1
FEWEST_LINES, MOST_LINES = 8, 128
OUTER = 0.25  # of the reach of k: a scan's edge that is nearer to the centre may well be strong
LIKE_THE_PEAK = 0.5  # of its energy


def line_power(raw: RawReadouts, rows: Table) -> NDArray[Any]:
    """(line, sample), of those rows that have the usual length."""
    lengths = kept_samples(rows)
    rows = rows[lengths == np.sort(lengths)[len(rows) // 2]]
    return np.array([(np.abs(line).astype(float) ** 2).sum(axis=0) for line in raw.samples(rows)])


def has_echo(power: NDArray[Any]) -> bool:
    profile = power.mean(axis=0)
    return bool(profile.max() > ECHO * np.median(profile))


@np.errstate(all="ignore")  # infinite samples are refused by name when their frame is read
def peaks_at_an_edge(raw: RawReadouts) -> bool:
    """Phase encoding makes the outermost lines weak. Without it they are level, or only decay."""
    rows = raw.image
    centre = rows[np.abs(rows["steps"]).sum(axis=1).argmin()]
    rows = rows[rows["steps"][:, 0] == centre["steps"][0]]
    for name in ("slice", "echo", "time", "samples"):
        rows = rows[rows[name] == centre[name]]
    steps, firsts = np.unique(rows["steps"][:, 1], return_index=True)
    if len(steps) < FEWEST_LINES:
        return False
    # The middle and the ends are enough, which saves reading a large scan twice.
    is_read = np.argsort(np.argsort(np.abs(steps))) < MOST_LINES
    is_read[[0, 1, -2, -1]] = True
    power = line_power(raw, rows[firsts[is_read]])
    if not has_echo(power):
        return False
    profile = power.mean(axis=0)
    energies = power[:, profile > profile.max() / ECHO].sum(axis=1)  # with little of the noise
    pairs = np.minimum(energies[1:], energies[:-1])  # a lone spike is no peak
    is_outer = np.abs(steps[[0, -1]]) >= OUTER * np.abs(steps).max()
    peak = max(pairs.max(), energies[np.abs(steps[is_read]).argmin()])
    return bool(pairs[[0, -1]][is_outer].max() > LIKE_THE_PEAK * peak)
