"""Remove the phase between the echoes of a turbo spin echo, which its correction lines show."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.epi.estimates import OddEvenPhase, from_navigators
from ghsn_cli.assembly.epi.phase import is_negligible, mean_lines, turned_by, usable_navigators
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table
from ghsn_cli.diagnostics import note

LEAST_COHERENCE = 0.8  # with a linear phase; below it, a slice's lines hold mostly noise


def echo_phases_removed(readouts: RawReadouts, width: int) -> RawReadouts:
    """A readout's segment is its place in the train. The centre of k-space keeps its phase."""
    image, navigators = readouts.image, usable_navigators(readouts)
    segments = np.unique(image["segment"])
    if image["reversed"].any() or navigators["reversed"].any() or len(segments) < 2:
        return readouts
    if not np.isin(segments, navigators["segment"]).all():
        return readouts
    addresses = np.sort(image["address"])

    def profile(slice_: int, segment: int) -> NDArray[Any]:
        rows = navigators[(navigators["slice"] == slice_) & (navigators["segment"] == segment)]
        return mean_lines(readouts, rows[:1], (1, width))

    @cache
    def lead(slice_: int, echo: int, segment: int) -> OddEvenPhase:
        rows = image[(image["slice"] == slice_) & (image["echo"] == echo)]
        central = int(rows["segment"][np.abs(rows["steps"]).sum(axis=1).argmin()])
        first, own = profile(slice_, central), profile(slice_, segment)
        phase, products = from_navigators(first, own), (own * first.conj()).sum(axis=(0, 1))
        explained = (products * np.exp(-1j * phase.along(width))).real.sum()
        return phase if explained > LEAST_COHERENCE * np.abs(products).sum() else OddEvenPhase()

    def load(rows: Table) -> Iterator[NDArray[Any]]:
        found = addresses[np.searchsorted(addresses, rows["address"]) % len(addresses)]
        places = zip(
            rows[["slice", "echo", "segment"]].tolist(), found == rows["address"], strict=True
        )
        phases = [lead(*place) if is_image else OddEvenPhase() for place, is_image in places]
        for row, phase, values in zip(rows, phases, readouts.load(rows), strict=True):
            yield values if is_negligible(phase) else turned_by(values, row, phase, width, -1)

    note("echo-phases-corrected", "Using the phase correction lines of each echo in the train.")
    return replace(readouts, load=load)
