"""Solve on a larger field of view where a trajectory's oversampling shows signal beyond it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import note
from ghsn_cli.errors import shape_text
from ghsn_cli.model.scan import Frame, FrameIndex, Position, Scan, centred_crop

FACTORS = (1.25, 1.5, 1.75, 2.0)
MOST_GROWTH = 4  # in pixels
# Distances in k-space are in grid cells.
SPOKE_RADIUS, DISC_RADIUS = 32, 8  # of the samples that are looked at
LONGEST_BEND = 0.1
MOST_SPOKES = 200
FINE_STEP = 1 / 8
# Signal is power above this share of the peak's, and this many times that of the noise.
FAINTEST_PROJECTED, FAINTEST_PIXEL, OVER_NOISE = 1e-3, 1e-2, 3


def extend_fov(scan: Scan, index: FrameIndex | None = None) -> Scan:
    """The scan on a matrix that holds the object, with a crop to the one asked for.

    Otherwise the signal from outside has no pixel to explain it, and brightens and streaks the
    edges. The samples are rescaled, since the transform divides by √pixels.
    """
    if not _may_grow(scan):
        return scan
    frame = scan.read_frame(index or tuple(size // 2 for size in scan.series.values()))
    factors = _needed_factors(frame)
    if max(factors) == 1:
        return scan
    if frame.maps is not None:
        note(
            "signal-beyond-maps",
            "There is signal beyond the given maps. Leave out ⟨maps⟩ to allow for it.",
        )
        return scan
    pairs = zip(scan.matrix, factors, strict=True)
    matrix = tuple(_grown(n, factor) for n, factor in pairs)
    note(
        "fov-extended",
        f"There is signal beyond the field of view: solving on {shape_text(matrix)}, "
        f"and cropping to {shape_text(scan.image_matrix)}.",
    )
    return _enlarged(scan, matrix)


def extend_fov_to_maps(scan: Scan, shape: tuple[int, ...]) -> Scan:
    """Maps that were saved from an enlarged scan enlarge it again."""
    matrix = tuple(shape[-len(scan.matrix) :])
    if not _may_grow(scan) or len(shape) <= len(matrix):
        return scan
    pairs = zip(scan.matrix, matrix, strict=True)
    fits = all(any(_grown(n, each) == size for each in (1, *FACTORS)) for n, size in pairs)
    return _enlarged(scan, matrix) if fits and matrix != scan.matrix else scan


def _may_grow(scan: Scan) -> bool:
    """A crop along z alone is slice oversampling. One within the plane is from growing before."""
    return scan.readouts is not None and scan.image_matrix[-2:] == scan.matrix[-2:]


def _grown(size: int, factor: float) -> int:
    return size if factor == 1 else 2 * math.ceil(size * factor / 2)


def _enlarged(scan: Scan, matrix: tuple[int, ...]) -> Scan:
    gain = math.sqrt(math.prod(scan.matrix) / math.prod(matrix))

    def rescaled(frame: Frame, _: Position) -> Frame:
        assert frame.trajectory is not None
        trajectory = replace(frame.trajectory, matrix=matrix)
        return replace(frame, kspace=gain * frame.kspace, trajectory=trajectory)

    return scan.with_frames(
        rescaled,
        matrix=matrix,
        crop=centred_crop(matrix, scan.image_matrix),
        noise=None if scan.noise is None else gain * scan.noise,
        noise_level=scan.noise_level and gain * scan.noise_level,
    )


def _needed_factors(frame: Frame) -> list[float]:
    assert frame.trajectory is not None
    matrix = frame.trajectory.matrix
    if not frame.kspace.any():
        return [1] * len(matrix)
    cells = frame.trajectory.points * np.array(matrix, float)
    radii = np.linalg.norm(cells, axis=-1)
    unit = float(np.abs(frame.kspace).max())
    outermost = frame.mask & (radii >= np.quantile(radii[frame.mask], 0.9))
    noise = float(np.mean((np.abs(frame.kspace[:, outermost]).astype(float) / unit) ** 2))
    widest, extent, axes = 1.0, 0.0, np.ones(len(matrix), bool)
    if spokes := _spokes(frame, cells, radii):
        widest, extent, axes = _projected_extent(frame, cells, spokes, unit, noise)
    elif len(matrix) == 2:
        widest, extent = _gridded_extent(frame, cells, unit, noise)
    possible = [f for f in FACTORS if f <= 1.02 * widest and f ** axes.sum() <= MOST_GROWTH]
    if extent <= 1 or not possible:
        return [1] * len(matrix)
    factor = next((f for f in possible if f >= extent), possible[-1])
    return [factor if along else 1 for along in axes]


def _spokes(frame: Frame, cells: NDArray[Any], radii: NDArray[Any]) -> list[tuple[int, slice]]:
    """The shots that cross the centre in even steps, and the samples on either side of it."""
    spokes = []
    crossing = np.flatnonzero(np.where(frame.mask, radii, np.inf).min(axis=1) < 1)
    for shot in crossing[:: max(1, math.ceil(len(crossing) / MOST_SPOKES))].tolist():
        inside = np.flatnonzero(frame.mask[shot] & (radii[shot] <= SPOKE_RADIUS))
        centre = int(inside[radii[shot, inside].argmin()])
        half = int(min(centre - inside[0], inside[-1] - centre))
        part = slice(centre - half, centre + half + 1)
        path = cells[shot, part]
        bend = np.abs(path - np.linspace(path[0], path[-1], len(path))).max()
        is_long = min(radii[shot, part][[0, -1]]) >= DISC_RADIUS
        if is_long and bend <= LONGEST_BEND and frame.mask[shot, part].all():
            spokes.append((shot, part))
    return spokes


def _projected_extent(
    frame: Frame, cells: NDArray[Any], spokes: list[tuple[int, slice]], unit: float, noise: float
) -> tuple[float, float, NDArray[Any]]:
    """In fields of view, how far the spokes can see and the signal reaches; and along which axes.

    A spoke's transform is a projection of the object, whatever the delays and the other spokes.
    """
    extents = np.arange(0, FACTORS[-1], 0.05)
    powers, steps = [], []
    for shot, part in spokes:
        values, path = frame.kspace[:, shot, part] / unit, cells[shot, part]
        steps.append(step := (path[-1] - path[0]) / (len(path) - 1))
        window = np.hanning(len(path) + 2)[1:-1]
        projection = np.abs(np.fft.fft(values * window, 2 * len(path))) ** 2 / (window**2).sum()
        # The field of view's shadow ends at a frequency of Σ|step| / 2, plus the window's blur.
        wanted = extents * np.abs(step).sum() / 2 + 2 / len(path) * (extents >= 1)
        frequencies = np.fft.fftshift(np.fft.fftfreq(2 * len(path)))
        profile = np.fft.fftshift(projection.mean(axis=0))
        powers += [np.interp(side * wanted, frequencies, profile, 0, 0) for side in (-1, 1)]
    power = np.mean(powers, axis=0)
    seen = extents[power > FAINTEST_PROJECTED * power.max() + OVER_NOISE * noise]
    lengths = np.linalg.norm(steps, axis=1)
    axes = np.abs(steps).max(axis=0) > 0.1 * lengths.max()
    return float(1 / np.median(lengths)), _beyond(seen, 4 * SPOKE_RADIUS), axes


def _gridded_extent(
    frame: Frame, cells: NDArray[Any], unit: float, noise: float
) -> tuple[float, float]:
    """The supported and the occupied extent, from a gridded image of an oversampled spiral."""
    from scipy.spatial import KDTree

    near = frame.mask & (np.linalg.norm(cells, axis=-1) < DISC_RADIUS + 1)
    if near.sum() < math.pi * (FACTORS[0] * DISC_RADIUS) ** 2:
        return 1, 0
    places, values = cells[near], frame.kspace[:, near] / unit
    fine = np.mgrid[(slice(-DISC_RADIUS, DISC_RADIUS, FINE_STEP),) * 2].reshape(2, -1).T
    fine = fine[np.linalg.norm(fine, axis=1) < DISC_RADIUS]
    gaps, nearest = KDTree(places).query(fine)
    widest = min(FACTORS[-1], 0.5 / max(float(np.quantile(gaps, 0.99)), FINE_STEP))
    if widest < FACTORS[0]:
        return 1, 0
    window = np.cos(np.pi / 2 * np.linalg.norm(fine, axis=1) / DISC_RADIUS) ** 2
    weights = np.bincount(nearest, window, len(places))  # each sample's Voronoi cell
    used = weights > 0
    pixels = np.linspace(-widest / 2, widest / 2, 41)
    down, across = (np.exp(2j * np.pi * np.outer(pixels, k)) for k in places[used].T)
    images = [(down * (weights * coil)[used]) @ across.T for coil in values]
    power = np.mean(np.abs(images) ** 2, axis=0) / (weights**2).sum()
    extents = 2 * np.maximum.outer(np.abs(pixels), np.abs(pixels)) - 1.5 / DISC_RADIUS  # less blur
    seen = extents[power > FAINTEST_PIXEL * power.max() + OVER_NOISE**2 * noise]
    return widest, _beyond(seen, 4 * DISC_RADIUS)


def _beyond(seen: NDArray[Any], resolution: int) -> float:
    """The furthest extent, with a margin for the blur that was allowed for; 0 if it is inside."""
    furthest = float(seen.max(initial=0))
    return furthest + 8 / resolution if furthest >= 1 else 0
