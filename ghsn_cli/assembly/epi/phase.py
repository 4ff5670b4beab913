"""Remove the phase between forward and reversed readouts: EPI's ghost, and bipolar echoes' step."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.epi import estimates
from ghsn_cli.assembly.epi.estimates import Lines, OddEvenPhase
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, first_samples, kept_samples
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.operators.fourier import to_image, to_kspace

NEGLIGIBLE = 0.01  # radians, anywhere in the field of view
FEWEST_LINES = 8  # side by side, to show a ghost
MOST_SKEW = 0.25  # the difference of two echo spacings, over their sum
UNAIDED = "the undersampled image"

Estimate = tuple[OddEvenPhase, str]  # and what it is from; nothing, if it could not be found
Estimator = Callable[[int, int], Estimate]  # at a slice and a time


def phase_corrected(readouts: RawReadouts, matrix: tuple[int, ...]) -> RawReadouts:
    """Each direction takes half of the correction. A scan read one way only is left alone."""
    tables = [rows for rows in (readouts.image, readouts.reference) if _both_ways(rows)]
    if not tables:
        return readouts
    addresses = np.sort(np.concatenate([rows["address"] for rows in tables]))
    estimate, width = _estimator(readouts, matrix[-2:]), matrix[-1]
    slices = np.unique(tables[0]["slice"])
    middle = tables[0][tables[0]["slice"] == slices[len(slices) // 2]][0]
    _tell(*estimate(int(middle["slice"]), int(middle["time"])), len(slices))

    def load(rows: Table) -> Iterator[NDArray[Any]]:
        found = addresses[np.searchsorted(addresses, rows["address"]) % len(addresses)]
        phases = [
            estimate(*place)[0] if is_found else OddEvenPhase()
            for place, is_found in zip(
                rows[["slice", "time"]].tolist(), found == rows["address"], strict=True
            )
        ]
        for row, phase, values in zip(rows, phases, readouts.load(rows), strict=True):
            share = -0.5 if row["reversed"] else 0.5
            yield values if is_negligible(phase) else turned_by(values, row, phase, width, share)

    return replace(readouts, load=load)


@np.errstate(all="ignore")  # infinite samples are refused by name when their frame is read
def turned_by(
    values: NDArray[Any], row: Any, phase: OddEvenPhase, width: int, share: float
) -> NDArray[Any]:
    """A stored readout, with that share of the phase added to its profile along x."""
    kept = slice(row["discard"][0], row["samples"] - row["discard"][1])
    count, sign = kept.stop - kept.start, -1 if row["reversed"] else 1
    line = np.zeros((len(values), max(width, count)), np.complex64)
    line[:, :count] = values[:, kept][:, ::sign]
    line = to_kspace(to_image(line, [1]) * np.exp(1j * share * phase.along(line.shape[1])), [1])
    values = values.copy()
    values[:, kept] = line[:, :count][:, ::sign]
    return values


def _estimator(readouts: RawReadouts, shape: tuple[int, ...]) -> Estimator:
    """Navigators follow the drift with time. Other estimates are made once for each slice."""
    navigators = usable_navigators(readouts)
    reference = readouts.reference[_usable(readouts.reference, readouts)]

    @cache
    def without_navigators(slice_: int) -> Estimate:
        image = _central_plane(readouts.image[readouts.image["slice"] == slice_])
        own_reference = _central_plane(reference[reference["slice"] == slice_])
        return _from_lines(readouts, image, own_reference, shape)

    @cache
    def navigated(slice_: int, time: int) -> OddEvenPhase | None:
        own = navigators[navigators["slice"] == slice_]
        for rows in (own[own["time"] == time], _first(own, "time")):
            if lines := _directions(readouts, _first(rows, "echo"), (1, shape[1])):
                return estimates.from_navigators(*lines)
        return None

    @cache
    def missed_by_navigators(slice_: int) -> OddEvenPhase:
        """The phase that navigators miss: they are read before the eddy currents settle."""
        image = _central_plane(readouts.image[readouts.image["slice"] == slice_])
        rows = _central_block(_first(image, "echo"))
        known = navigated(slice_, int(rows["time"][0])) if _both_ways(rows) else None
        if known and (lines := _directions(readouts, rows, shape)):
            return estimates.residual_phase(*lines, known)
        return OddEvenPhase()

    def estimate(slice_: int, time: int) -> Estimate:
        if (phase := navigated(slice_, time)) is None:
            return without_navigators(slice_)
        rest = missed_by_navigators(slice_)
        total = OddEvenPhase(phase.constant + rest.constant, phase.delay + rest.delay)
        return total, "navigators" if is_negligible(rest) else "navigators and the image"

    return estimate


def _from_lines(
    readouts: RawReadouts, image: Table, reference: Table, shape: tuple[int, ...]
) -> Estimate:
    reference = _first(reference, "echo")
    both = [echo for echo in np.unique(image["echo"]) if _both_ways(image[image["echo"] == echo])]
    rows = image[image["echo"] == both[0]] if both else image[:0]
    if _both_ways(image) and not both:
        return _from_bipolar_echoes(readouts, image, shape)
    for source, some in (("the image", rows), ("the reference scan", reference)):
        if lines := _directions(readouts, _central_block(some), shape):
            return estimates.from_image(*lines), source
    if not (lines := _directions(readouts, rows, shape)):
        return OddEvenPhase(), ""
    if (
        readouts.coils > 1
        and (coils := mean_lines(readouts, _central_block(reference), shape)).any()
    ):
        return estimates.from_coils(*lines, coils), "the coils"
    return estimates.from_image(*lines), UNAIDED


def _from_bipolar_echoes(readouts: RawReadouts, rows: Table, shape: tuple[int, ...]) -> Estimate:
    """Two echoes cannot tell the readout's phase from the field's, and are left as they are."""
    echoes = [rows[rows["echo"] == echo] for echo in np.unique(rows["echo"])]
    times = np.atleast_1d(readouts.header.acquisition.get("EchoTime", []))
    gaps = np.diff(times if len(times) == len(echoes) else np.arange(len(echoes)))
    for at in range(len(echoes) - 2):
        first, middle, last = (echo["reversed"][0] for echo in echoes[at : at + 3])
        difference, both = gaps[at + 1] - gaps[at], gaps[at + 1] + gaps[at]
        if first == last != middle and abs(difference) < MOST_SKEW * both:
            before, between, after = (
                mean_lines(readouts, each, shape) for each in echoes[at : at + 3]
            )
            if lead := estimates.from_echoes(before, between, after, difference / both):
                sign = 1 if middle else -1
                return OddEvenPhase(sign * lead.constant, sign * lead.delay), "three echoes"
            break
    return OddEvenPhase(), ""


def usable_navigators(readouts: RawReadouts) -> Table:
    """Navigators with the echo centre of the image's readouts, which may have been corrected."""
    image, rows = readouts.image, readouts.navigators
    rows = rows[_usable(rows, readouts)]
    for turned in (False, True):
        for like in image[image["reversed"] == turned][:1]:
            alike = (rows["reversed"] == turned) & (rows["samples"] == like["samples"])
            rows["centre"][alike] = like["centre"]
    rows["steps"] = 0
    return rows


def _usable(rows: Table, readouts: RawReadouts) -> NDArray[np.bool_]:
    return np.asarray((rows["coils"] == readouts.coils) & (kept_samples(rows) > 0))


def _both_ways(rows: Table) -> bool:
    return bool(rows["reversed"].any() and not rows["reversed"].all())


def _first(rows: Table, counter: str) -> Table:
    return rows[rows[counter] == rows[counter].min()] if rows.size else rows


def _central_plane(rows: Table) -> Table:
    rows = _first(rows, "time")
    partitions = rows["steps"][:, 0]
    return rows[partitions == partitions[np.abs(partitions).argmin()]] if rows.size else rows


def _central_block(rows: Table) -> Table:
    """The lines about the centre of k-space that have no gap between them, if there are enough."""
    steps = np.unique(rows["steps"][:, 1])
    for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
        if len(run) >= FEWEST_LINES and run[0] <= 0 <= run[-1]:
            return rows[np.isin(rows["steps"][:, 1], run)]
    return rows[:0]


def _directions(
    readouts: RawReadouts, rows: Table, shape: tuple[int, ...]
) -> tuple[Lines, Lines] | None:
    """The forward lines and the reversed ones; None unless both hold signal."""
    if not _both_ways(rows):
        return None
    turned = rows["reversed"]
    forward, backward = (mean_lines(readouts, rows[each], shape) for each in (~turned, turned))
    return (forward, backward) if forward.any() and backward.any() else None


def mean_lines(readouts: RawReadouts, rows: Table, shape: tuple[int, ...]) -> Lines:
    """The mean of each line, transformed along x. All zero if a sample is not finite."""
    height, width = shape
    kspace, counts = np.zeros((readouts.coils, *shape), complex), np.zeros((height, 1))
    lines, starts = rows["steps"][:, 1] + height // 2, first_samples(rows) + width // 2
    for line, start, values in zip(lines, starts, readouts.samples(rows), strict=True):
        if not np.isfinite(values).all():
            return np.zeros_like(kspace)
        if 0 <= line < height:
            columns = start + np.arange(values.shape[1])
            inside = (columns >= 0) & (columns < width)
            kspace[:, line, columns[inside]] += values[:, inside]
            counts[line] += 1
    return to_image(kspace / np.maximum(counts, 1), [2])


def is_negligible(phase: OddEvenPhase) -> bool:
    return abs(phase.constant) + np.pi * abs(phase.delay) < NEGLIGIBLE


def _tell(phase: OddEvenPhase, source: str, slices: int) -> None:
    if not source:
        note(
            "readout-phase-left",
            "The phase between forward and reversed readouts is left as it is: the scan does not "
            "tell it from the object's own.",
        )
    elif not is_negligible(phase):
        constant, delay = phase
        note(
            "readout-phase-corrected",
            f"Correcting the phase between forward and reversed readouts, from {source}: "
            f"{constant:.2f} rad and a delay of {delay:.2f} k-space steps"
            f"{' in the middle slice' * (slices > 1)}.",
        )
    if source == UNAIDED:
        warn(
            "epi-phase-unknown",
            "This EPI scan is undersampled, with no navigators or reference lines to give its "
            "odd/even phase: look out for ghosts, or export it with them.",
        )
