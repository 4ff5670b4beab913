"""Remove the phase that RF pulses give the signal, where the receiver does not follow it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.pulseq.series import SAME_SLICE
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, clusters, groups
from ghsn_cli.diagnostics import note

SAME_PHASE = 0.01  # radians
SAME_STEP = 0.05  # cycles per metre


def without_rf_phase(raw: RawReadouts, events: Pieces) -> RawReadouts:
    """Each shot is turned as a whole, to the phase of its slice's first.

    Within an echo train the phase depends on the flip angles too, and is the sequence's to keep.
    """
    sequence = events.sequence
    shots, firsts, owners = np.unique(events.shots, return_index=True, return_inverse=True)
    if shots[0] < 0:
        return raw
    starts = events[firsts]
    slices = groups(*(clusters(each, SAME_SLICE) for each in sequence.slice_offsets[shots].T))
    turns = np.ones(len(shots), complex)
    for number in range(slices.max() + 1):
        own = starts[slices == number]
        pulse, receiver = np.exp(1j * sequence.phases[own.events].T)
        left = pulse / receiver
        if not (_varies(pulse) and _varies(left)):
            continue
        if not (_varies(receiver) and _is_a_shift(left, sequence.k[own.middles])):
            turns[slices == number] = left[0] / left
    if not _varies(np.append(turns, 1)):
        return raw
    note("rf-phase", "Removing the RF phase, which the sequence's receiver does not follow.")
    addresses = raw.image["address"][events.events].tolist()
    factors = dict(zip(addresses, turns[owners].astype(np.complex64), strict=True))

    def load(rows: Table) -> Iterator[NDArray[Any]]:
        for address, values in zip(rows["address"].tolist(), raw.load(rows), strict=True):
            with np.errstate(all="ignore"):  # infinite samples are refused by name later
                turned = values * factors[address]
            yield turned

    return replace(raw, load=load)


def _varies(phasors: NDArray[Any]) -> bool:
    return bool(np.abs(phasors - phasors[0]).max() > SAME_PHASE)


def _is_a_shift(phasors: NDArray[Any], k: NDArray[Any]) -> bool:
    """A phase that is linear in k moves the field of view, as the sequence's author meant."""
    steps = groups(*(clusters(each, SAME_STEP) for each in np.diff(k, axis=0).T))
    changes = phasors[1:] / phasors[:-1]
    usual = changes[np.unique(steps, return_index=True)[1]]
    return not _varies(changes / usual[steps])
