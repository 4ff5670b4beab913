"""Set a sequence's noise readouts aside, and choose between the Cartesian layout and the other."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.cartesian import cartesian_layout
from ghsn_cli.assembly.pulseq.non_cartesian import non_cartesian_layout
from ghsn_cli.assembly.pulseq.phases import without_rf_phase
from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.raw.readouts import RawReadouts, Table
from ghsn_cli.assembly.raw.sequence import SequenceSamples
from ghsn_cli.errors import InputError

LEAST_TRAVEL = 1.0  # cycles per metre within a readout: a cell of a field of view of 1 m
LARGEST_FOV = 5.0  # metres; early sequences state theirs in millimetres


def laid_out(readouts: RawReadouts, sequence: SequenceSamples) -> RawReadouts:
    """`readouts.image` has a row for each ADC event, in the stored order."""
    events = Pieces.whole_events(sequence)
    is_noise = events.label("NOISE") != 0
    if len(sequence.excitations):
        is_noise |= events.shots < 0
    low, high = (end.reduceat(sequence.k, events.starts) for end in (np.minimum, np.maximum))
    moves = (high - low).max(axis=1) > LEAST_TRAVEL
    _require_image(sequence.name, is_noise, events.label("NAV") != 0, moves)
    fov = np.array(sequence.fov or (0, 0, 0), float)
    fov /= 1000 if fov.max() > LARGEST_FOV else 1
    encoding = events[~is_noise & moves]
    turned = without_rf_phase(readouts, encoding)
    laid = cartesian_layout(turned, encoding, fov) or non_cartesian_layout(turned, encoding, fov)
    laid = _with_echo_times(laid, sequence, encoding)
    own_noise = readouts.image[is_noise]
    own_noise["dwell"] = events[is_noise].rows(readouts.image)["dwell"]
    return _with_noise(laid, readouts, own_noise if own_noise.size else readouts.noise)


def _require_image(
    name: str, is_noise: NDArray[np.bool_], is_navigator: NDArray[np.bool_], moves: NDArray[Any]
) -> None:
    if is_noise.all():
        kind = "only noise"
    elif (is_noise | is_navigator).all():
        kind = "only navigators"
    elif not moves[~is_noise & ~is_navigator].any():
        kind = "spectra or free induction decays, with no readout gradient"
    else:
        return
    raise InputError(
        f"this scan is no image: {name} records {kind}. Give the file of the imaging scan."
    )


def _with_echo_times(laid: RawReadouts, sequence: SequenceSamples, events: Pieces) -> RawReadouts:
    """From the shot that passes nearest to k = 0, if it has one readout for each echo."""
    radius = np.linalg.norm(sequence.k, axis=1)
    ends = np.cumsum(sequence.lengths)
    stops = ends[np.searchsorted(ends, events.starts, "right")]
    nearest = np.array(
        [a + radius[a:b].argmin() for a, b in zip(events.starts, stops, strict=True)]
    )
    shot = events.shots[radius[nearest].argmin()]
    nearest = nearest[events.shots == shot]
    if shot < 0 or len(nearest) != len(np.unique(laid.image["echo"])):
        return laid
    times = np.round(1000 * (sequence.times[nearest] - sequence.excitations[shot]), 2).tolist()
    acquisition = {**laid.header.acquisition, "EchoTime": times}
    return replace(laid, header=replace(laid.header, acquisition=acquisition))


def _with_noise(laid: RawReadouts, stored: RawReadouts, noise: Table) -> RawReadouts:
    """Noise is loaded as stored. Negative addresses tell its rows from the pieces."""
    rows = noise.copy()
    rows["address"] = ~np.arange(len(rows))

    def load(rows: Table) -> Iterable[NDArray[Any]]:
        if rows.size and rows["address"][0] < 0:
            return stored.load(noise[~rows["address"]])
        return laid.load(rows)

    return replace(laid, noise=rows, load=load)
