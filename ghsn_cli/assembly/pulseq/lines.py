"""Find the lines of a Cartesian sequence, and where their samples lie along the readout."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.axes import ON_GRID, extents, nearest_cells
from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.raw.readouts import Extent, Loader, Table

STRAIGHT = 1e-3  # a line's step across the readout axis, over its step along it
SHORTEST_LINE = 0.5  # of the longest; less is a part of a blip or a rewinder
LEAST_IN_LINES = 0.5  # of the samples of a Cartesian scan
EVEN = 0.02  # cells by which evenly spaced samples may stray
MOST_OVERSAMPLING = 17


def find_lines(events: Pieces) -> tuple[Pieces, int] | None:
    """The straight runs along one gradient axis, and that axis, if they hold most samples."""
    steps = np.diff(events.sequence.k, axis=0).astype(np.float32)
    within = events.covered()
    within[events.stops - 1] = False
    steps[~within[:-1]] = 0
    sizes = np.abs(steps)
    axis = int(sizes.sum(axis=0, dtype=float).argmax())
    across = sizes[:, axis - 1] + sizes[:, axis - 2]
    ways = np.sign(steps[:, axis]).astype(np.int8) * (across < STRAIGHT * sizes[:, axis])
    edges = np.flatnonzero(np.diff(ways, prepend=0, append=0))
    if not edges.size:
        return None
    starts, stops = edges[:-1], edges[1:] + 1
    lengths = (stops - starts) * (ways[starts] != 0)
    is_line = lengths > SHORTEST_LINE * lengths.max()
    if lengths[is_line].sum() < LEAST_IN_LINES * events.lengths.sum():
        return None
    starts, stops = starts[is_line], stops[is_line]
    owners = events.events[np.searchsorted(events.starts, starts, "right") - 1]
    return Pieces(events.sequence, owners, starts, stops), axis


@dataclass(frozen=True)
class ReadoutAxis:
    """The grid along the readout, whose cells are 1 / metres."""

    lines: Pieces
    axis: int
    metres: float
    is_even: bool  # a cell from each sample to the next, unlike on a gradient's ramps
    spaces: tuple[Extent, Extent]

    @property
    def lowest(self) -> NDArray[Any]:
        """The place of each line's lowest sample, in cells."""
        firsts = np.where(self.lines.falling(self.axis), self.lines.stops - 1, self.lines.starts)
        return np.asarray(self.lines.sequence.k[firsts, self.axis] * self.metres)

    def places(self, rows: Table) -> Iterator[NDArray[Any]]:
        for index in rows["address"]:
            yield self.lines.k(index)[:, self.axis] * self.metres

    def on_grid(self, load: Loader) -> Loader:
        """Evenly spaced samples, moved to the nearest cells by the Fourier shift theorem."""
        offsets = self.lowest - nearest_cells(self.lowest)
        offsets[self.lines.falling(self.axis)] *= -1

        def load_shifted(rows: Table) -> Iterator[NDArray[Any]]:
            for offset, values in zip(offsets[rows["address"]], load(rows), strict=True):
                yield _delayed(values, offset) if abs(offset) > EVEN else values

        return load_shifted


def readout_axis(lines: Pieces, axis: int, fov: float, phase_fov: float) -> ReadoutAxis:
    k, middles = lines.sequence.k[:, axis], lines.middles
    lows, highs = np.sort([k[lines.starts], k[lines.stops - 1]], axis=0)
    step = float(np.median(np.abs(k[middles] - k[middles - 1])))
    is_even = bool(np.abs((highs - lows) / step - (lines.lengths - 1)).max() < ON_GRID)
    if is_even:
        metres = fov if abs(step * fov - 1) < 1e-4 else 1 / step
        firsts = nearest_cells(lows * metres)
        low, high = firsts.min(), (firsts + lines.lengths - 1).max()
    else:
        fov = fov or phase_fov
        oversampling = np.floor(1 / (step * fov) + EVEN)
        metres = float(fov * oversampling if 1 <= oversampling < MOST_OVERSAMPLING else 1 / step)
        low, high = nearest_cells(lows.min() * metres), int(highs.max() * metres - ON_GRID)
    spaces = extents(int(low), int(high), metres, fov, MOST_OVERSAMPLING)
    return ReadoutAxis(lines, axis, metres, is_even, spaces)


@np.errstate(all="ignore")  # infinite samples are refused by name when their frame is read
def _delayed(values: NDArray[Any], samples: float) -> NDArray[Any]:
    ramp = np.exp(2j * np.pi * samples * np.fft.fftfreq(values.shape[1]))
    return np.fft.fft(np.fft.ifft(values) * ramp).astype(np.complex64)
