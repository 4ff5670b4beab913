"""Gradient delays of radial scans, from the data near the centre of k-space.

A delay on each gradient axis moves the spoke of direction n by S n, where S is symmetric. Near the
centre the spokes overlap, and the k-space of an object within the field of view is smooth: two
samples correlate as the sinc of their distance. S is the shift that makes the samples likeliest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import note
from ghsn_cli.model.scan import Frame

# Distances are in grid cells.
CENTRE_RADIUS = 3.0
LONGEST_BEND = 0.1
NEGLIGIBLE_SHIFT, SEARCH_REACH, LARGEST_SHIFT = 0.02, 0.7, 6.0
MOST_SAMPLES = 400
FEWEST_SPOKES = 5
FIELD_OF_VIEW = 1.1  # allows for an object that reaches a little beyond it
NOISE_SHARES = (1e-2, 1e-4)  # the first finds large delays, and the second refines them
SIGNIFICANT_GAIN = 0.05  # in log likelihood a sample
TOLERANCE = 1e-4  # of the same
NUDGE, LONGEST_STEP, MOST_STEPS = 1e-6, 1.0, 100


def estimate_delays(frame: Frame) -> NDArray[Any] | None:
    """S, in grid cells. None unless the frame is radial and clearly has delays."""
    if frame.trajectory is None or not frame.kspace.any():
        return None
    cells = frame.trajectory.points * np.array(frame.trajectory.matrix)
    directions = _directions(cells, frame.mask)
    if directions is None:
        return None
    rough = _peak_shift(frame, cells, directions)
    central = _central_samples(cells + rough * directions[:, None], frame.mask, directions)
    spokes = central.any(axis=1)
    if spokes.sum() < FEWEST_SPOKES or np.linalg.matrix_rank(directions[spokes], 0.1) < 2:
        return None
    samples = frame.kspace[:, central].astype(np.complex128)
    if not samples.any():
        return None
    along = np.broadcast_to(directions[:, None], cells.shape)[central]
    shift = _likeliest_shift(cells[central], along, samples / np.abs(samples).max(), rough)
    largest = np.linalg.norm(directions @ shift, axis=1).max()
    if largest < NEGLIGIBLE_SHIFT:
        return None
    note("delays-corrected", f"Corrected gradient delays of up to {largest:.2g} grid cells.")
    return shift


def delayed(frame: Frame, delays: NDArray[Any] | None) -> Frame:
    """With its trajectory as it was really played."""
    if delays is None or (trajectory := frame.trajectory) is None:
        return frame
    matrix = np.array(trajectory.matrix)
    if (directions := _directions(trajectory.points * matrix, frame.mask)) is None:
        return frame
    points = trajectory.points + (directions @ delays)[:, None] / matrix
    return replace(frame, trajectory=replace(trajectory, points=points))


def _directions(cells: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any] | None:
    """Each shot's unit vector, or None unless all are straight."""
    shots = np.arange(len(mask))
    first = cells[shots, mask.argmax(axis=1)]
    last = cells[shots, -1 - mask[:, ::-1].argmax(axis=1)]
    directions = (last - first) / np.maximum(np.linalg.norm(last - first, axis=1), 1e-9)[:, None]
    offsets = cells - first[:, None]
    across = offsets - (offsets @ directions[..., None]) * directions[:, None]
    return None if np.abs(across[mask]).max(initial=0) > LONGEST_BEND else directions


def _peak_shift(frame: Frame, cells: NDArray[Any], directions: NDArray[Any]) -> float:
    """The shift that brings the spokes' peaks to the centre; 0 if a search from there finds it."""
    peaks = (np.sum(np.abs(frame.kspace) ** 2, axis=0) * frame.mask).argmax(axis=1)
    places = np.sum(cells[np.arange(len(cells)), peaks] * directions, axis=1)
    shift = -float(np.median(places[frame.mask.any(axis=1)]))
    return shift if SEARCH_REACH < abs(shift) <= LARGEST_SHIFT else 0.0


def _central_samples(
    cells: NDArray[Any], mask: NDArray[np.bool_], directions: NDArray[Any]
) -> NDArray[np.bool_]:
    """Of spokes that cross the centre. One that starts there is delayed in another way."""
    central = mask & (np.linalg.norm(cells, axis=-1) <= CENTRE_RADIUS)
    crossing = (mask & ((cells @ directions[..., None])[..., 0] < -1)).any(axis=1)
    spokes = np.random.default_rng(0).permutation(np.flatnonzero(crossing))
    kept = spokes[np.cumsum(central[spokes].sum(axis=1)) <= MOST_SAMPLES]
    return central & np.isin(np.arange(len(mask)), kept)[:, None]


def _likeliest_shift(
    cells: NDArray[Any], directions: NDArray[Any], samples: NDArray[Any], rough: float
) -> NDArray[Any]:
    values, count = np.concatenate([samples.real, samples.imag]), len(cells)
    pairs = np.triu_indices(cells.shape[1])

    def symmetric(entries: NDArray[Any]) -> NDArray[Any]:
        shift = np.zeros((cells.shape[1],) * 2)
        shift[pairs] = shift.T[pairs] = entries
        return shift

    def negative_log_likelihood(noise_share: float, entries: NDArray[Any]) -> float:
        moved = FIELD_OF_VIEW * (cells + directions @ symmetric(entries))
        correlation = math.prod(_sinc_of_distances(axis) for axis in moved.T)
        # Bordered by the values, the Cholesky factor holds them whitened.
        corner = 2 * np.sum(values**2) / noise_share * np.eye(len(values))
        noisy = correlation + noise_share * np.eye(count)
        root = np.linalg.cholesky(np.block([[noisy, values.T], [values, corner]]))
        whitened, pivots = root[count:, :count], root.diagonal()[:count]
        return float(np.log(np.sum(whitened**2)) + 2 * np.log(pivots).mean())

    coarse, fine = (partial(negative_log_likelihood, share) for share in NOISE_SHARES)
    none = np.zeros(len(pairs[0]))
    # The peak also moves with the image's phase, so no shift stays a candidate.
    starts = [none, rough * np.eye(cells.shape[1])[pairs]] if rough else [none]
    entries, _ = min((_minimum(coarse, start) for start in starts), key=lambda found: found[1])
    entries, least = _minimum(fine, entries)
    return symmetric(entries if fine(none) - least > SIGNIFICANT_GAIN else none)


def _sinc_of_distances(places: NDArray[Any]) -> NDArray[Any]:
    """Between all pairs. As sin a cos b − cos a sin b, it takes few sines."""
    angles = np.pi * places
    apart, waves = angles[:, None] - angles, np.stack([np.sin(angles), np.cos(angles)])
    close = np.abs(apart) < 1e-2  # where that difference would lose its digits
    exact, apart[close] = np.sinc(apart[close] / np.pi), 1
    sincs = waves.T @ (waves[::-1] * [[1], [-1]]) / apart
    sincs[close] = exact
    return sincs


def _minimum(
    cost: Callable[[NDArray[Any]], float], point: NDArray[Any]
) -> tuple[NDArray[Any], float]:
    """By BFGS, which here takes less time than importing SciPy's would."""
    identity = np.eye(len(point))

    def gradient(point: NDArray[Any], value: float) -> NDArray[Any]:
        return np.array([cost(point + NUDGE * unit) - value for unit in identity]) / NUDGE

    value, inverse_hessian = cost(point), identity
    slope = gradient(point, value)
    for _ in range(MOST_STEPS):
        step = -inverse_hessian @ slope
        step /= max(1, np.linalg.norm(step) / LONGEST_STEP)
        while (fall := -step @ slope) > TOLERANCE:
            if (lower := cost(point + step)) < value - 0.1 * fall:
                break
            step *= max(0.1, 0.5 * fall / (lower - value + fall))  # to the parabola's vertex
        else:
            break
        point, value = point + step, lower
        change = gradient(point, value) - slope
        slope += change
        if (curvature := step @ change) > 0:
            turn = identity - np.outer(step, change) / curvature
            inverse_hessian = turn @ inverse_hessian @ turn.T + np.outer(step, step) / curvature
    return point, value
