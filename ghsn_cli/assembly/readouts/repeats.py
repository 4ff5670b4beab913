"""Readouts that repeat a line under the same counters: averages, or other images."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.averages import NOTICEABLE, Repeat, disagreement, in_phase_with
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, groups, line_numbers, unsupported
from ghsn_cli.diagnostics import note

FEWEST_LINES = 4  # a repeat with fewer is taken with the one before
WHOLE_IMAGE = 0.9  # of the first repeat's lines
MOST_SLICES, MOST_REPEATS = 3, 8  # that are compared
ECHOES_DIFFER = 0.03

Placer = Callable[[Table], Repeat]
Measure = Callable[[Repeat, Repeat], float]


def repeat_numbers(lines: NDArray[Any]) -> NDArray[Any]:
    """For each readout, how many of the same line came before it."""
    order = np.argsort(lines, kind="stable")
    numbers = np.empty(len(lines), int)
    numbers[order] = np.arange(len(lines)) - np.searchsorted(lines[order], lines[order])
    return numbers


def by_repeat(rows: Table) -> Iterator[Table]:
    numbers = repeat_numbers(line_numbers(rows))
    count = max(1, int(np.sum(np.bincount(numbers) >= FEWEST_LINES)))
    return (rows[np.minimum(numbers, count - 1) == number] for number in range(count))


def central_plane(rows: Table) -> Table:
    partitions = rows["steps"][:, 0]
    return rows[partitions == partitions[np.abs(partitions).argmin()]]


def repeats_agree(rows: Table, place: Placer) -> bool:
    """Of a frame, judged on its central plane."""
    first, *others = by_repeat(central_plane(rows))
    return not others or _worst(place(first), others, place, disagreement) <= NOTICEABLE


def with_unlabelled_frames(readouts: RawReadouts, place: Placer) -> RawReadouts:
    """Whole images that no counter tells apart, and that differ, become echoes or times."""
    rows = readouts.image
    numbers = repeat_numbers(line_numbers(rows, rows["average"]))
    if not numbers.any():
        return readouts
    slices, most = np.unique(rows["slice"]), int(numbers.max()) + 1
    repeated = np.unique(rows["slice"][numbers > 0])
    echo_times = np.atleast_1d(readouts.header.acquisition.get("EchoTime", []))
    are_echoes = len(np.unique(echo_times)) == most and not np.ptp(rows["echo"])
    measure = partial(disagreement, any_gain=False) if are_echoes else _beyond_phase
    differences = [
        _difference(rows[own], numbers[own], place, measure)
        for at in repeated[len(repeated) // 2 :][:MOST_SLICES]
        for own in [rows["slice"] == at]
    ]
    if max(differences) <= (ECHOES_DIFFER if are_echoes else NOTICEABLE):
        return readouts
    if len(repeated) < len(slices) and len(slices) % len(repeated) == 0:
        raise unsupported(
            f"a simultaneous multi-slice scan, it seems: {len(repeated)} of its {len(slices)} "
            "slices recur with another image"
        )
    if np.count_nonzero(numbers == most - 1) < WHOLE_IMAGE * np.count_nonzero(numbers == 0):
        return readouts  # their averaging warns
    rows, counters = rows.copy(), readouts.time_counters
    if are_echoes:
        rows["echo"] = numbers
    else:
        before, rows["time"] = rows["time"].copy(), groups(rows["time"], numbers)
        firsts = np.unique(rows["time"], return_index=True)[1]
        counters = {name: tuple(own[at] for at in before[firsts]) for name, own in counters.items()}
        readouts = replace(readouts, reference=_at_first_repeat(readouts.reference, most))
        readouts = replace(readouts, navigators=_at_first_repeat(readouts.navigators, most))
    note(
        "repeats-are-frames",
        f"Each line was read {most} times under the same counters, and they differ: taking them "
        f"as {'echoes' if are_echoes else 'times'}.",
    )
    return replace(readouts, image=rows, time_counters=counters)


def _at_first_repeat(rows: Table, repeats: int) -> Table:
    rows = rows.copy()
    rows["time"] *= repeats
    return rows


def _difference(rows: Table, numbers: NDArray[Any], place: Placer, measure: Measure) -> float:
    """Between the whole repeats of a slice's first repeated frame."""
    like, own = rows[numbers > 0][0], np.ones(len(rows), bool)
    for counter in ("echo", "time", "average"):
        own &= rows[counter] == like[counter]
    first, *others = by_repeat(central_plane(rows[own]))
    whole = [each for each in others if len(each) >= WHOLE_IMAGE * len(first)]
    return _worst(place(first), whole, place, measure)


def _worst(first: Repeat, others: list[Table], place: Placer, measure: Measure) -> float:
    repeats = map(place, others[:: -(-len(others) // MOST_REPEATS) or 1])
    return max((measure(first, each) for each in repeats), default=0.0)


def _beyond_phase(first: Repeat, second: Repeat) -> float:
    return disagreement(first, in_phase_with(first, second))
