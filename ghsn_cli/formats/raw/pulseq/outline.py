"""A quick look at a .seq file, so that a wrong or damaged one is refused before the slow read."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged
from ghsn_cli.formats.raw.pulseq.extensions import Extensions
from ghsn_cli.formats.raw.pulseq.sections import Sections, columns, read_sections

TAIL_BYTES = 2048
MOST_SHAPE_VALUES = 50_000_000
MOST_RAMP_MICROSECONDS = 1_000_000
MOST_IDLE_BLOCKS, MOST_BLOCKS_A_READOUT = 100_000, 200
# The column of [BLOCKS] that refers to each kind of event, by the sections that define it.
EVENT_COLUMNS = {("RF",): [2], ("TRAP", "GRADIENTS"): [3, 4, 5], ("ADC",): [6]}
FIRST_RUN, LAST_RUN = 1, 2  # values of the label ONCE


class Outline(NamedTuple):
    """The arrays have a value for each block of the file."""

    sections: Sections
    extensions: Extensions
    entries: NDArray[Any]  # in [EXTENSIONS]
    samples: NDArray[Any]  # 0 without an ADC event
    labels: dict[str, NDArray[Any]]  # in a single run

    def runs_for(self, samples: int) -> int:
        """How often the scanner must run the sequence to acquire that many, at least once."""
        each = int(self.samples[~np.isin(self._once, (FIRST_RUN, LAST_RUN))].sum())
        return 1 + max(0, samples - int(self.samples.sum())) // each if each else 1

    def played(self, runs: int) -> NDArray[Any]:
        """The blocks of that many runs, in their order."""
        if runs == 1:
            return np.arange(len(self.samples))
        early, late = self._once != LAST_RUN, self._once != FIRST_RUN
        between = np.tile(np.flatnonzero(early & late), runs - 2)
        return np.concatenate([np.flatnonzero(early), between, np.flatnonzero(late)])

    @property
    def _once(self) -> NDArray[Any]:
        return self.labels.get("ONCE", np.zeros(len(self.samples), int))


def signature_of(path: Path) -> str:
    """As the file states it. Editors leave it unchanged, and so does the scanner."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - TAIL_BYTES))
        found = re.search(rb"(?ms)^\[SIGNATURE\].*^Hash +([0-9a-fA-F]+)", stream.read(TAIL_BYTES))
    return found[1].decode().lower() if found else ""


def read_outline(path: Path) -> Outline:
    sections = read_sections(path)
    blocks, events = columns(sections, "BLOCKS", 7), columns(sections, "ADC", 2)
    for names, places in EVENT_COLUMNS.items():
        known = np.concatenate([[0], *(columns(sections, name, 1)[:, 0] for name in names)])
        if not np.isin(blocks[:, places], known).all():
            raise damaged(f"its blocks use events that [{names[0]}] lacks")
    _require_bounded_work(sections)
    lengths = dict(zip(*events.T.tolist(), strict=True)) if len(events) else {}
    used = np.array([lengths[number] for number in blocks[:, 6].tolist() if number])
    if not len(used):
        raise InputError("it acquires no samples. Give the sequence that made the scan.")
    if not np.all((used >= 1) & (used < 2**31)):
        raise damaged("an ADC event has no sensible number of samples")
    if has_too_many_blocks(len(blocks), len(used)):
        raise InputError(f"it has {len(blocks)} blocks for {len(used)} readouts, too many to read.")
    samples = np.zeros(len(blocks), np.int64)
    samples[blocks[:, 6] != 0] = used
    has_lists = sections.get("EXTENSIONS", "").strip()  # format 1.2 has no column for them
    entries = columns(sections, "BLOCKS", 8)[:, 7] if has_lists else np.zeros(len(blocks))
    extensions = Extensions(sections)
    return Outline(sections, extensions, entries, samples, extensions.labels(entries))


def has_too_many_blocks(blocks: int, readouts: int) -> bool:
    return blocks > MOST_IDLE_BLOCKS + MOST_BLOCKS_A_READOUT * readouts


def _require_bounded_work(sections: Sections) -> None:
    counts = re.findall(r"(?i)num_samples\s+(\d+)", sections.get("SHAPES", ""))
    if sum(int(count[:12]) for count in counts) > MOST_SHAPE_VALUES:
        raise damaged("its shapes are too long")
    if np.any(np.abs(columns(sections, "TRAP", 5)[:, [2, 4]]) > MOST_RAMP_MICROSECONDS):
        raise damaged("a gradient ramps for over a second")
