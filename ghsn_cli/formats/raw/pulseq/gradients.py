"""A sequence's gradients and their integral at any time, with each block's rotation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Gradients:
    """A time is a block's index and the seconds since its start. Results are shaped (time, 3)."""

    def __init__(
        self, events: list[Any], played: NDArray[Any], raster: float, turns: NDArray[Any] | None
    ) -> None:
        """`played` is (block, 3): indices of pypulseq's `events`, of which None is no gradient."""
        from scipy.interpolate import PPoly

        corners = [_corners(event, raster) for event in events]
        self._firsts, self._lasts = np.array([times[[0, -1]] for times, _ in corners]).T
        # Laid end to end, all the distinct waveforms make one piecewise polynomial.
        spans = self._lasts - self._firsts + raster
        self._shifts = np.cumsum(spans) - spans - self._firsts
        knots = np.concatenate([c[0] + by for c, by in zip(corners, self._shifts, strict=True)])
        heights = np.concatenate([heights for _, heights in corners])
        slopes = np.diff(heights) / np.maximum(np.diff(knots), 1e-12)
        self._wave = PPoly(np.stack([slopes, heights[:-1]]), knots)
        self._area = self._wave.antiderivative()
        self._before = self._area(self._firsts + self._shifts)
        self._played, self._turns = played, turns
        areas = (self._area(self._lasts + self._shifts) - self._before)[played]
        areas = self._turned(areas, np.arange(len(played)))
        self._at_start = np.cumsum(areas, axis=0) - areas

    def amplitudes(self, blocks: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
        """In hertz per metre."""
        events, times = self._played[blocks], seconds[:, None]
        is_on = (self._firsts[events] <= times) & (times <= self._lasts[events])
        return self._turned(np.where(is_on, self._wave(times + self._shifts[events]), 0), blocks)

    def moments(self, blocks: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
        """The integral since the start of the sequence, in cycles per metre."""
        areas = np.empty((len(blocks), 3))
        for axis in range(3):
            events = self._played[blocks, axis]
            times = seconds.clip(self._firsts[events], self._lasts[events])
            areas[:, axis] = self._area(times + self._shifts[events]) - self._before[events]
        return np.asarray(self._turned(areas, blocks) + self._at_start[blocks])

    def _turned(self, vectors: NDArray[Any], blocks: NDArray[Any]) -> NDArray[Any]:
        if self._turns is None:
            return vectors
        return np.asarray(sum(self._turns[blocks, :, at] * vectors[:, [at]] for at in range(3)))


def _corners(event: Any, raster: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """The times and amplitudes between which a gradient is linear."""
    if event is None:
        return np.array([0, raster]), np.zeros(2)
    if event.type == "trap":
        times = np.cumsum([event.delay, event.rise_time, event.flat_time, event.fall_time])
        return times, event.amplitude * np.array([0.0, 1, 1, 0])
    if event.tt[0] < raster / 4:  # given by its corners, not at the middles of the raster
        return event.delay + event.tt, event.waveform
    times = np.concatenate([[0], event.tt, [event.tt[-1] + raster / 2]])
    return event.delay + times, np.concatenate([[event.first], event.waveform, [event.last]])
