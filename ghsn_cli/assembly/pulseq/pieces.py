"""Stretches of a sequence's samples: whole ADC events, or the lines within them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Loader, Table
from ghsn_cli.assembly.raw.sequence import SequenceSamples


@dataclass(frozen=True)
class Pieces:
    """`starts` and `stops` count the samples of the whole sequence."""

    sequence: SequenceSamples
    events: NDArray[Any]
    starts: NDArray[Any]
    stops: NDArray[Any]

    @classmethod
    def whole_events(cls, sequence: SequenceSamples) -> "Pieces":
        stops = np.cumsum(sequence.lengths, dtype=np.int64)
        return cls(sequence, np.arange(len(stops)), stops - sequence.lengths, stops)

    def __len__(self) -> int:
        return len(self.events)

    def __getitem__(self, chosen: Any) -> "Pieces":
        return Pieces(self.sequence, self.events[chosen], self.starts[chosen], self.stops[chosen])

    @property
    def lengths(self) -> NDArray[Any]:
        return np.asarray(self.stops - self.starts)

    @property
    def middles(self) -> NDArray[Any]:
        return np.asarray((self.starts + self.stops) // 2)

    @property
    def shots(self) -> NDArray[Any]:
        """The excitation that each follows; −1 before the first."""
        return np.searchsorted(self.sequence.excitations, self.sequence.times[self.middles]) - 1

    def label(self, name: str) -> NDArray[Any]:
        values = self.sequence.labels.get(name)
        return np.zeros(len(self), int) if values is None else values[self.events].astype(int)

    def k(self, index: int) -> NDArray[Any]:
        return self.sequence.k[self.starts[index] : self.stops[index]]

    def falling(self, axis: int) -> NDArray[np.bool_]:
        k = self.sequence.k[:, axis]
        return np.asarray(k[self.stops - 1] < k[self.starts])

    def covered(self) -> NDArray[np.bool_]:
        """Whether each sample of the sequence is in a piece."""
        edges = np.zeros(len(self.sequence.k) + 1, np.int8)
        edges[self.starts] += 1
        edges[self.stops] -= 1
        return np.asarray(np.cumsum(edges[:-1], dtype=np.int8) > 0)

    def rows(self, events: Table) -> Table:
        """A row for each piece, with its index as the address."""
        rows, times = events[self.events], self.sequence.times
        rows["address"], rows["samples"] = np.arange(len(self)), self.lengths
        for name in ("discard", "reversed", "centre", "steps", "slice", "echo", "time"):
            rows[name] = 0
        duration = times[self.stops - 1] - times[self.starts]
        rows["dwell"] = 1e6 * duration / np.maximum(self.lengths - 1, 1)
        return rows

    def loader(self, events: Table, load: Loader) -> Loader:
        """Of `rows`. An event is read once for all of its pieces that are asked for in turn."""
        firsts = self.starts - Pieces.whole_events(self.sequence).starts[self.events]

        def load_pieces(rows: Table) -> Iterator[NDArray[Any]]:
            wanted = self.events[rows["address"]]
            is_new = np.diff(wanted, prepend=-1) != 0
            loaded = iter(load(events[wanted[is_new]]))
            for row, new in zip(rows, is_new, strict=True):
                if new:
                    values = next(loaded)
                first = firsts[row["address"]]
                yield values[:, first : first + row["samples"]]

        return load_pieces
