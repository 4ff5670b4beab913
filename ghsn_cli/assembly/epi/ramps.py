"""Ramp sampling: where samples lie under a changing readout gradient, and their regridding."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import RawReadouts, Table, kept_samples
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.system.memory import require_memory

DAMPING = 3e-3  # keeps the crowded samples of a ramp from amplifying noise
PLACE_STEP = 2.0**-10  # cells: readouts that agree this well share their weights
WIDEST_GAP = 4  # cells between samples
TIME_STEPS = 8192  # over which the gradient is integrated


@dataclass(frozen=True)
class ReadoutLobe:
    """One lobe of an EPI readout gradient, and the sampling under it, in microseconds."""

    ramp_up: float
    flat_top: float
    ramp_down: float
    delay: float
    sampling: float
    sine_ramps: bool = False

    @property
    def duration(self) -> float:
        return self.ramp_up + self.flat_top + self.ramp_down

    @property
    def samples_ramps(self) -> bool:
        return (
            self.delay < self.ramp_up or self.delay + self.sampling > self.ramp_up + self.flat_top
        )

    def places(self, samples: int, width: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each sample's k in cells, and what it would be if the gradient had no ramps."""
        edges = np.linspace(0, self.duration, TIME_STEPS + 1)
        corners = np.cumsum([0, self.ramp_up, self.flat_top, self.ramp_down])
        gradient = np.interp((edges[1:] + edges[:-1]) / 2, corners, [0, 1, 1, 0])
        if self.sine_ramps:
            gradient = np.sin(np.pi / 2 * gradient)
        area = np.append(0, np.cumsum(gradient)) * edges[1]
        start, end = np.interp([self.delay, self.delay + self.sampling], edges, area)
        times = self.delay + (np.arange(samples) + 0.5) * self.sampling / samples
        echo_time, scale = np.interp(area[-1] / 2, area, edges), width / (end - start)
        return (np.interp(times, edges, area) - area[-1] / 2) * scale, (times - echo_time) * scale


def with_ramps(readouts: RawReadouts, lobe: ReadoutLobe, steady_receiver: bool) -> RawReadouts:
    """With `load_kx` for the EPI readouts. A reference scan read one way is not EPI.

    Siemens moves the field of view with a `steady_receiver` frequency, which suits only the flat
    top. On the ramps, the rest of the phase is added here.
    """
    width, millimetres = readouts.encoded[2]
    if not (lobe.duration and lobe.sampling and lobe.samples_ramps and width):
        return readouts
    if not lobe.delay + lobe.sampling / 2 < lobe.duration < 100 * lobe.sampling:
        raise InputError("its EPI samples do not fit their gradient's timing. Export it again.")
    reference = readouts.reference
    plain = set() if reference["reversed"].any() else set(reference["address"].tolist())
    plain |= set(readouts.noise["address"].tolist())
    places = lru_cache(lobe.places)

    def load_kx(rows: Table) -> Iterator[NDArray[Any]]:
        for address, samples, centre, turned in rows[
            ["address", "samples", "centre", "reversed"]
        ].tolist():
            if address in plain:
                yield np.arange(samples) - centre
            else:
                yield places(samples, width)[0] * (-1 if turned else 1)

    def load(rows: Table) -> Iterator[NDArray[Any]]:
        offsets = np.nan_to_num((rows["position"] * rows["directions"][:, 2]).sum(axis=1))
        turns = np.where(rows["reversed"], -offsets, offsets) / millimetres
        for address, turn, values in zip(rows["address"], turns, readouts.load(rows), strict=True):
            true, steady = places(values.shape[1], width)
            factors = np.exp(2j * np.pi * turn * (steady - true)).astype(np.complex64)
            yield values if address in plain else values * factors

    off_centre = steady_receiver and millimetres
    return replace(readouts, load_kx=load_kx, load=load if off_centre else readouts.load)


def regridded(readouts: RawReadouts) -> RawReadouts:
    """With each readout resampled to the cells that it crosses. Addresses become row numbers."""
    if (load_kx := readouts.load_kx) is None:
        return readouts
    tables = readouts.image, readouts.reference, readouts.navigators, readouts.noise
    stored, ends = np.concatenate(tables), np.cumsum([len(table) for table in tables])
    rows, width = stored.copy(), readouts.encoded[2].size
    rows["address"] = np.arange(len(rows))
    longest = max(width, int(stored["samples"].max()))
    require_memory(64 * longest**2, f"regridding readouts of {longest} samples")

    def kept_places(some: Table) -> Iterator[bytes]:
        for row, places in zip(some, load_kx(some), strict=True):
            kept = places[row["discard"][0] : row["samples"] - row["discard"][1]]
            yield (np.round(np.asarray(kept, float) / PLACE_STEP) * PLACE_STEP + 0).tobytes()

    @lru_cache(16)
    def cells(places: bytes) -> range:
        return _crossed_cells(np.frombuffer(places), width)

    @lru_cache(16)
    def weights(places: bytes) -> NDArray[Any]:
        return _interpolation(np.frombuffer(places), cells(places))

    is_moved = (rows["address"] < ends[2]) & (kept_samples(stored) > 0)
    spans = [cells(places) for places in kept_places(stored[is_moved])]
    rows["samples"][is_moved] = [len(span) for span in spans]
    rows["centre"][is_moved] = [-span.start for span in spans]
    rows["discard"][is_moved] = 0
    # A cell has the noise of all the time spent crossing it.
    rows["dwell"][is_moved] *= kept_samples(stored[is_moved]) / rows["samples"][is_moved]

    def load(some: Table) -> Iterator[NDArray[Any]]:
        own, moved = stored[some["address"]], is_moved[some["address"]]
        places = kept_places(own[moved])
        for row, moves, values in zip(own, moved, readouts.load(own), strict=True):
            if not moves:
                yield values
                continue
            kept = values[:, row["discard"][0] : row["samples"] - row["discard"][1]]
            with np.errstate(all="ignore"):  # infinite samples are refused by name later
                line = kept @ weights(next(places))
            yield line[:, ::-1] if row["reversed"] else line

    note("ramps-regridded", "Readouts with uneven samples, as on ramps, are regridded.")
    image, reference, navigators, noise = np.split(rows, ends[:-1])
    return replace(
        readouts,
        image=image,
        reference=reference,
        navigators=navigators,
        noise=noise,
        load=load,
        load_kx=None,
    )


def _crossed_cells(places: NDArray[Any], width: int) -> range:
    low = max(int(np.ceil(places.min() - 0.55)), -(width // 2))
    high = min(int(np.floor(places.max() + 0.55)), (width - 1) // 2)
    if high < low or np.diff(np.sort(places)).max(initial=0) > WIDEST_GAP:
        raise InputError(
            f"its readouts' samples do not cover a matrix {width} wide. Correct the header."
        )
    return range(low, high + 1)


def _interpolation(places: NDArray[Any], cells: range) -> NDArray[Any]:
    """(sample, cell): least squares, for an object as wide as the sparsest samples can tell."""
    band = 1 / np.diff(np.sort(places)).max(initial=1)
    among = np.sinc(band * (places[:, None] - places)) + DAMPING * np.eye(len(places))
    weights = np.linalg.solve(among, np.sinc(band * (places[:, None] - np.array(cells))))
    return np.asarray(weights * (1 + DAMPING * band), np.complex64)
