"""Read a .seq file with pypulseq, and join it to the readouts that it made."""

import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Loader, RawReadouts, Table
from ghsn_cli.assembly.raw.sequence import SequenceSamples
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged
from ghsn_cli.formats.raw.pulseq.outline import adc_lengths
from ghsn_cli.model.header import Header


def sequence_readouts(
    path: Path, rows: Table, image: NDArray[np.bool_], noise: Table, load: Loader, header: Header
) -> RawReadouts:
    """The scan's `rows`, in their stored order, with the sequence that places them.

    They are all the sequence's, or else just those of the `image` are.
    """
    try:
        lengths = adc_lengths(path)
        made = next((each for each in (rows, rows[image]) if _fits(each["samples"], lengths)), None)
        if made is None:
            raise InputError(
                f"it acquires {lengths.sum()} samples in {len(lengths)} readouts, but the scan has "
                f"{rows['samples'].sum()} in {len(rows)}. Give the right one with ⟨sequence⟩."
            )
        sequence = read_sequence(path)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    # A scanner stores a long ADC event in parts.
    events = np.searchsorted(np.cumsum(lengths), np.cumsum(made["samples"], dtype=np.int64))
    labels = {name: values[events] for name, values in sequence.labels.items()}
    made = made.copy()
    made["reversed"], made["discard"] = False, 0
    sequence = replace(sequence, lengths=made["samples"].astype(np.int64), labels=labels)
    return RawReadouts(made, made[:0], noise, load, header, sequence=sequence)


def read_sequence(path: Path) -> SequenceSamples:
    import pypulseq

    lengths = adc_lengths(path)
    try:
        # pypulseq prints, and warns of old versions and of hardware limits that are not ours.
        with warnings.catch_warnings(), redirect_stdout(StringIO()), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            sequence = pypulseq.Sequence()
            sequence.read(str(path), detect_rf_use=True)
            samples = _samples(sequence, path.name, lengths)
    except Exception as error:
        raise damaged(f"pypulseq cannot read it ({type(error).__name__})") from error
    if len(samples.k) != lengths.sum() or not np.isfinite(samples.k).all():
        raise damaged("its samples have no finite place in k-space")
    return samples


def _fits(stored: NDArray[Any], lengths: NDArray[Any]) -> bool:
    ends = np.cumsum(stored, dtype=np.int64)
    return bool(stored.sum() == lengths.sum() and np.isin(np.cumsum(lengths), ends).all())


def _samples(sequence: Any, name: str, lengths: NDArray[Any]) -> SequenceSamples:
    k, _, excitations, refocusings, times = sequence.calculate_kspace()
    frequencies, offsets = sequence.rf_times()[1][0], np.zeros((len(excitations), 3))
    if frequencies.any():
        gradients = sequence.get_gradients()
        selecting = np.column_stack([g(excitations) if g else offsets[:, 0] for g in gradients])
        squares = np.maximum(np.sum(selecting**2, axis=1, keepdims=True), 1e-12)
        offsets = frequencies[:, None] * selecting / squares
    labels = sequence.evaluate_labels(evolution="adc")
    fov = np.ravel(sequence.definitions.get("FOV", ()))
    has_fov = fov.dtype.kind in "fi" and len(fov) == 3 and np.isfinite(fov).all()
    return SequenceSamples(
        name,
        k.T,
        np.asarray(times),
        lengths,
        {label: np.asarray(values, np.int64) for label, values in labels.items()},
        np.asarray(excitations),
        offsets,
        np.asarray(refocusings),
        tuple(fov.tolist()) if has_fov else None,
    )
