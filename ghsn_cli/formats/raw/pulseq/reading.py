"""Read a .seq file with pypulseq, and join it to the readouts that it made."""

import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Loader, RawReadouts, Table
from ghsn_cli.assembly.raw.sequence import SequenceSamples
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged
from ghsn_cli.formats.raw.pulseq.gradients import Gradients
from ghsn_cli.formats.raw.pulseq.outline import Outline, has_too_many_blocks, read_outline
from ghsn_cli.formats.raw.pulseq.pulses import follow, pulse_of
from ghsn_cli.formats.raw.pulseq.sections import without_extensions
from ghsn_cli.model.header import Header


def sequence_readouts(
    path: Path,
    rows: Table,
    image: NDArray[np.bool_],
    noise: Table,
    load: Loader,
    header: Header,
    *,
    is_signed: bool = False,
) -> RawReadouts:
    """The scan's `rows`, in their stored order, with the sequence that places them.

    They are all the sequence's, or else just those of the `image` are. `is_signed` says that
    the scan records this sequence's signature.
    """
    try:
        outline = read_outline(path)
        made, runs = _matching(outline, rows, rows[image])
        sequence = read_sequence(outline, path.name, runs)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    if runs > 1 and (is_signed or outline.labels.keys() & {"ONCE", "REP"}):
        note("sequence-runs", f"The scanner ran {path.name} {runs} times.")
    elif runs > 1:
        warn(
            "sequence-runs-assumed",
            f"The scan has {runs} times the readouts of {path.name}, and is taken as {runs} runs "
            "of it. If it was run once, give the right sequence with ⟨sequence⟩.",
        )
    lengths = sequence.lengths
    # A scanner stores a long ADC event in parts.
    events = np.searchsorted(np.cumsum(lengths), np.cumsum(made["samples"], dtype=np.int64))
    labels = {name: values[events] for name, values in sequence.labels.items()}
    made = made.copy()
    made["reversed"], made["discard"] = False, 0
    lengths, phases = made["samples"].astype(np.int64), sequence.phases[events]
    sequence = replace(sequence, lengths=lengths, labels=labels, phases=phases)
    return RawReadouts(made, made[:0], noise, load, header, sequence=sequence)


def read_sequence(outline: Outline, name: str, runs: int = 1) -> SequenceSamples:
    import pypulseq

    with TemporaryDirectory() as folder:
        plain = Path(folder, "plain.seq")
        try:
            # pypulseq prints, and warns of old versions and of hardware limits that are not ours.
            with warnings.catch_warnings(), redirect_stdout(StringIO()), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                plain.write_text(without_extensions(outline.sections))
                sequence = pypulseq.Sequence()
                # Its search for duplicates fails on oversampled gradients.
                sequence.read(str(plain), detect_rf_use=False, remove_duplicates=False)
                samples = _samples(sequence, name, outline, outline.played(runs))
        except OSError:  # a full disk says nothing of the file
            raise
        except Exception as error:
            raise damaged(f"pypulseq cannot read it ({type(error).__name__})") from error
    if not all(np.isfinite(each).all() for each in (samples.k, samples.times, samples.phases)):
        raise damaged("its samples have no finite place in k-space")
    return samples


def _matching(outline: Outline, *candidates: Table) -> tuple[Table, int]:
    """The rows that the sequence made, and in how many runs; in one if possible."""
    repeated = [(rows, outline.runs_for(int(rows["samples"].sum()))) for rows in candidates]
    for rows, runs in sorted(repeated, key=lambda pair: pair[1]):
        if runs > 1 and has_too_many_blocks(runs * len(outline.samples), len(rows)):
            continue
        ends = np.cumsum(outline.samples[outline.played(runs)])
        stored = np.append(0, np.cumsum(rows["samples"], dtype=np.int64))
        if stored[-1] == ends[-1] and np.isin(ends, stored).all():
            return rows, runs
    rows = candidates[0]
    raise InputError(
        f"it acquires {outline.samples.sum()} samples in {np.count_nonzero(outline.samples)} "
        f"readouts, but the scan has {rows['samples'].sum()} in {len(rows)}. "
        "Give the right one with ⟨sequence⟩."
    )


def _events(sequence: Any, table: NDArray[Any], *names: str) -> tuple[list[Any], NDArray[Any]]:
    """The distinct events in some columns of the file's blocks, and the table as their indices."""
    _, firsts, indices = np.unique(table.ravel(), return_index=True, return_inverse=True)
    numbers = list(sequence.block_events)
    places = (divmod(first, len(names)) for first in firsts.tolist())
    events = [getattr(sequence.get_block(numbers[at]), names[column]) for at, column in places]
    return events, indices.reshape(table.shape)


def _samples(sequence: Any, name: str, outline: Outline, played: NDArray[Any]) -> SequenceSamples:
    table, entries = np.array(list(sequence.block_events.values())), outline.entries[played]
    durations = np.array(list(sequence.block_durations.values()))[played]
    clock = np.cumsum(durations) - durations
    events, indices = _events(sequence, table[:, 2:5], "gx", "gy", "gz")
    turns = outline.extensions.rotations(entries)
    gradients = Gradients(events, indices[played], sequence.grad_raster_time, turns)

    reading = np.flatnonzero(outline.samples[played])
    lengths = outline.samples[played[reading]]
    events, indices = _events(sequence, table[:, 5], "adc")
    adcs = [events[at] for at in indices[played[reading]]]
    delays, dwells, receiver = np.array([(a.delay, a.dwell, a.phase_offset) for a in adcs]).T
    starts, owners = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(adcs)), lengths)
    seconds = delays[owners] + dwells[owners] * (np.arange(len(owners)) - starts[owners] + 0.5)
    k, times = gradients.moments(reading[owners], seconds), clock[reading[owners]] + seconds

    sending = np.flatnonzero(table[played, 1])
    events, indices = _events(sequence, table[:, 1], "rf")
    hertz_per_ppm = 1e-6 * sequence.system.gamma * sequence.system.B0
    distinct = {at: pulse_of(event, hertz_per_ppm) for at, event in enumerate(events) if event}
    pulses = [distinct[at] for at in indices[played[sending]].tolist()]
    centres, hertz = np.array([(p.seconds, p.hertz) for p in pulses]).reshape(-1, 2).T
    pulse_times = clock[sending] + centres
    passed = np.searchsorted(pulse_times, times)  # how many pulses precede each sample
    spans = k[np.column_stack([starts, starts + lengths // 2, starts + lengths - 1])]
    first_readouts = dict(zip((passed[starts] - 1).tolist()[::-1], spans[::-1], strict=True))
    path = follow(pulses, gradients.moments(sending, centres), first_readouts)
    k -= path.origins[passed]

    selecting = gradients.amplitudes(sending, centres)
    squares = np.maximum(np.sum(selecting**2, axis=1, keepdims=True), 1e-12)
    thickness = _definition(sequence, "SliceThickness", 1)
    return SequenceSamples(
        name,
        k,
        times,
        lengths,
        {label: values[reading] for label, values in outline.extensions.labels(entries).items()},
        np.column_stack([path.phases[passed[starts]], receiver]),
        pulse_times[path.excites],
        (hertz[:, None] * selecting / squares)[path.excites],
        _definition(sequence, "FOV", 3),
        max(thickness[0], 0) if thickness else 0,
    )


def _definition(sequence: Any, name: str, count: int) -> tuple[float, ...] | None:
    values = np.ravel(sequence.definitions.get(name, ()))
    is_valid = values.dtype.kind in "fi" and len(values) == count and np.isfinite(values).all()
    return tuple(values.tolist()) if is_valid else None
