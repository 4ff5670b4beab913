"""Sampling that changes from frame to frame, along time and echo."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.scan import READOUT_AXES, SPACE_AXES, Trajectory
from ghsn_cli.simulation.sampling import make_mask, make_trajectory

GOLDEN_RATIO_CONJUGATE = (math.sqrt(5) - 1) / 2


def changing_axes(sizes: Mapping[str, int]) -> dict[str, int]:
    return {name: size for name, size in sizes.items() if name in ("echo", "time") and size > 1}


def series_mask(
    frames: Mapping[str, int], matrix: Sequence[int], sampling: str, density: float, seed: int
) -> NamedArray:
    """A new draw for each frame. The first is the mask of a single image."""
    first, *others = _seeds(seed, math.prod(frames.values()))
    masks, space = [make_mask(matrix, sampling, density, first)], SPACE_AXES[-len(matrix) :]
    if not others or masks[0].all():
        return NamedArray(masks[0], space)
    masks += [make_mask(matrix, sampling, density, each, quiet=True) for each in others]
    return NamedArray(np.reshape(masks, (*frames.values(), *matrix)), (*frames, *space))


def series_trajectory(
    frames: Mapping[str, int],
    matrix: tuple[int, ...],
    sampling: str,
    density: float,
    shots: int | None,
    seed: int,
) -> Trajectory:
    """Spokes and spirals rotate between frames. A TSP curve would leave k-space, so is redrawn."""
    first = make_trajectory(matrix, sampling, density, shots, seed)
    if not frames:
        return first
    seeds = _seeds(seed, math.prod(frames.values()))
    if sampling == "tsp-curve":
        others = [make_trajectory(matrix, sampling, density, shots, s).points for s in seeds[1:]]
    else:
        step = GOLDEN_RATIO_CONJUGATE * _angular_period(first, sampling)
        others = [_rotated(first, step * number).points for number in range(1, len(seeds))]
    points = np.reshape([first.points, *others], (*frames.values(), *first.points.shape))
    return Trajectory(points, matrix, (*frames, *READOUT_AXES))


def _seeds(seed: int, count: int) -> list[int]:
    return [seed, *np.random.SeedSequence(seed).generate_state(count - 1).tolist()]


def _angular_period(trajectory: Trajectory, sampling: str) -> float:
    """The smallest rotation that maps the shots onto themselves. Frames advance by 0.618 of it.

    A fixed 111.25° would put 13, 21 or 34 even spokes almost onto those of the frame before.
    """
    shots, planes = len(trajectory.points), math.prod(trajectory.matrix[:-2])
    if sampling == "spiral":
        return 2 * math.pi * planes / shots
    return math.pi / shots if planes == 1 else math.pi


def _rotated(trajectory: Trajectory, angle: float) -> Trajectory:
    """The trajectory rotated about the z axis by `angle` radians."""
    points = trajectory.points.copy()
    plane = (points[..., -1] + 1j * points[..., -2]) * np.exp(1j * angle)
    points[..., -2], points[..., -1] = plane.imag, plane.real
    return replace(trajectory, points=points)
