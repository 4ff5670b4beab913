"""Lay out a sequence of spokes, spirals or any other shots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.axes import ON_GRID, encoded_axes, phase_grid
from ghsn_cli.assembly.pulseq.cartesian import no_phase_encoding, thickness
from ghsn_cli.assembly.pulseq.pieces import Pieces
from ghsn_cli.assembly.pulseq.series import number_series, place_slices
from ghsn_cli.assembly.raw.readouts import Extent, RawReadouts, Table, clusters, groups
from ghsn_cli.assembly.trajectories.units import NEAR_EDGE, PER_FOV
from ghsn_cli.diagnostics import note

SAME_POINT = 1e-6  # of the range of k
THINNEST = 1e-3  # the spread of k across its main direction, over that along it
FEWEST_CELLS = 4  # across k-space; a field of view that gives fewer is not this axis's


def non_cartesian_layout(raw: RawReadouts, events: Pieces, fov: NDArray[Any]) -> RawReadouts:
    shots = events[events.label("NAV") == 0]
    sequence = shots.sequence
    k = sequence.k[shots.covered()]
    spreads = np.linalg.eigvalsh(np.cov(k.T))
    ranges, reach = np.ptp(k, axis=0), np.abs(k).max(axis=0)
    encoded = encoded_axes(ranges, fov)[::-1]
    if len(encoded) < 2 or spreads[1] < THINNEST**2 * spreads[2]:
        raise no_phase_encoding(sequence.name)
    rows = shots.rows(raw.image)
    ends = sequence.k[shots.starts], sequence.k[shots.stops - 1]

    stack = None
    if len(encoded) == 3:
        travel = np.abs(sequence.k[shots.middles] - ends[0]) + np.abs(ends[1] - ends[0])
        still = int(travel.max(axis=0).argmin())
        tolerance = ON_GRID * ranges[still] / len(shots)
        if travel[:, still].max() < tolerance:
            stack = phase_grid(ends[0][:, still], fov[still], tolerance)
        if stack:
            rows["steps"][:, 0] = stack.steps
            encoded.remove(still)
    axes = [*({0, 1, 2} - set(encoded)), *encoded]
    gap = place_slices(rows, shots, axes, raw.mirrored, bool(stack) or len(encoded) == 3)

    metres = fov[encoded]
    if (unknown := metres * ranges[encoded] < FEWEST_CELLS).any():
        metres[unknown] = 1 / _sample_spacing(shots, encoded)
        note(
            "fov-inferred",
            f"{sequence.name} states no field of view. Taking {1000 * metres[unknown][0]:.4g} mm, "
            "from the spacing of its samples.",
        )
    reach = reach[encoded]  # a few spokes or turns stop short along some axis
    reach[reach >= NEAR_EDGE[0] * reach.max()] = reach.max()
    sizes = 2 * np.ceil(reach * metres - ON_GRID).astype(int)
    space = [Extent(int(n), 1000 * float(size)) for n, size in zip(sizes, metres, strict=True)]
    if len(space) == 2:
        space.insert(0, stack.encoded if stack else thickness(sequence, fov[axes[0]], gap))

    def load_points(rows: Table) -> Iterator[NDArray[Any]]:
        for index in rows["address"]:
            yield (shots.k(index)[:, encoded] * metres).T[::-1].astype(np.float32)

    kept = [*encoded, axes[0]] if stack else encoded
    columns = np.concatenate(ends)[:, kept].T
    points = groups(*(clusters(each, SAME_POINT * ranges.max()) for each in columns))
    pairs = points.reshape(2, -1).T
    image, times = number_series(rows, shots, groups(np.sort(pairs)), groups(pairs))
    return replace(
        raw,
        image=image,
        reference=rows[:0],
        load=shots.loader(raw.image, raw.load),
        load_points=load_points,
        point_units=PER_FOV,
        encoded=space,
        recon=space,
        time_counters=times,
    )


def _sample_spacing(shots: Pieces, axes: list[int]) -> float:
    """The step along a shot or, if wider, that between the turns of a spiral."""
    y, x = shots.sequence.k[:, axes[-2:]].T
    within = shots.covered()
    within[shots.stops - 1] = False
    at = np.flatnonzero(within)
    along = float(np.linalg.norm(np.diff(shots.sequence.k, axis=0)[at], axis=1).max())
    at = at[(y[at] * y[at + 1] < 0) & (np.minimum(x[at], x[at + 1]) > along)]
    gaps = np.diff(np.sort(x[at] + (x[at + 1] - x[at]) * y[at] / (y[at] - y[at + 1])))
    gaps = gaps[gaps > ON_GRID * along]
    return max(along, float(np.median(gaps))) if gaps.size > 1 else along
