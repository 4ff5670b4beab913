"""The fully sampled block at the centre of k-space, from which coil maps are made."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import mix_coils
from ghsn_cli.calibration.nlinv import nlinv_coil_images
from ghsn_cli.calibration.peak import kspace_peak, window
from ghsn_cli.core.conjugate_gradients import conjugate_gradients
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.scan import Frame, Trajectory
from ghsn_cli.operators.nufft import Nufft

WIDEST, NARROWEST = 24, 3
# A narrower block is filled in, on a grid of this width by the number of axes.
WIDE_ENOUGH, WIDE_ENOUGH_GRIDDED, COARSE_GRID = 6, 12, {2: 48, 3: 24}
SAME_CONTRAST = (
    0.2  # the most that a reference scan may differ from the frame, to be merged with it
)
COVERED = 0.8  # the share of a block that non-Cartesian samples must cover
MARGIN = 4  # cells solved for beyond each side of the block, since the edges wrap round
GRIDDING_STEPS = 30
MOST_BLOCKS, MOST_GRIDDED_SAMPLES = 64, 200_000  # more would add only time


@dataclass(frozen=True, eq=False)
class Block:
    values: NDArray[Any]  # (coil, *sizes)
    surroundings: Frame | None = None  # the middle of k-space, if the block is too narrow alone

    @property
    def width(self) -> int:
        return min(self.values.shape[1:])

    def filled_in(self, mixing: NDArray[Any] | None) -> NDArray[Any]:
        """Of the virtual coils, and as wide as its surroundings allow."""
        from ghsn_cli.operators.encoding import sampled  # `info` needs no scipy
        from ghsn_cli.operators.fourier import last_axes, to_kspace

        if (frame := self.surroundings) is None:
            return mix_coils(mixing, self.values)
        transform, samples = sampled(frame)
        grid = transform.matrix
        images = nlinv_coil_images(transform, mix_coils(mixing, samples))
        kspace, centre = to_kspace(images, last_axes(len(grid))), tuple(n // 2 for n in grid)
        if frame.trajectory is None:
            kspace = np.where(frame.mask, mix_coils(mixing, frame.kspace), kspace)
            centre = kspace_peak(frame.kspace, frame.mask)
        return kspace[(slice(None), *window(centre, WIDEST, grid))]


def calibration_region(
    mask: NDArray[np.bool_], widest: int | None = None, centre: tuple[int, ...] | None = None
) -> tuple[slice, ...]:
    """The block grown from `centre` or DC, a side at a time, while it stays fully sampled.

    It may be empty.
    """
    block = [slice(at, at + 1) for at in centre or (size // 2 for size in mask.shape)]
    if not mask[tuple(block)].all():
        return tuple(slice(part.start, part.start) for part in block)
    sides = [(axis, step) for step in (-1, 1) for axis in range(mask.ndim)]
    while sides:
        for axis, step in list(sides):
            start, stop = block[axis].start, block[axis].stop
            edge = start - 1 if step < 0 else stop
            face = (*block[:axis], slice(edge, edge + 1), *block[axis + 1 :])
            if 0 <= edge < mask.shape[axis] and stop - start != widest and mask[face].all():
                block[axis] = slice(min(start, edge), max(stop, edge + 1))
            else:
                sides.remove((axis, step))
    return tuple(block)


def calibration_blocks(
    echoes: Iterable[Iterator[Frame]],
) -> tuple[list[Block], tuple[int, ...], Frame | None]:
    """The blocks, the image's matrix, and any mean over time that was needed."""
    blocks, mean = list[Block](), None
    for frames in echoes:
        first = next(frames)
        frames = chain([first], frames)
        if first.trajectory is None:
            matrix, (found, own_mean) = first.mask.shape, _cartesian_blocks(frames)
            blocks, mean = blocks + found, mean or own_mean
        else:
            matrix = first.trajectory.matrix
            blocks.append(_gridded_block(frames, matrix))
    least = np.minimum(NARROWEST, matrix)
    usable = [block for block in blocks if np.all(block.values.shape[1:] >= least)]
    if blocks and not usable:
        raise InputError(
            f"the fully sampled centre of k-space is {shape_text(blocks[0].values.shape[1:])}, and "
            f"coil maps need at least {NARROWEST} points on each axis. Give reference lines with "
            "⟨calibration⟩, or the maps with ⟨maps⟩."
        )
    if wide := [block for block in usable if block.surroundings is None]:
        return wide[:: math.ceil(len(wide) / MOST_BLOCKS)], matrix, mean
    empty = Block(np.zeros((len(first.kspace), *least)))
    # Filling in takes a while, so one block serves.
    best = max(usable, key=lambda block: (block.width, np.abs(block.values).max()), default=empty)
    return [best], matrix, mean


def _cartesian_blocks(frames: Iterable[Frame]) -> tuple[list[Block], Frame | None]:
    """Each frame's own, from its reference scan if it has one; or else that of their mean.

    The mean comes second, since it is no image's k-space where the contrast changes.
    """
    blocks = []
    total: Any = 0
    counts: Any = 0
    for frame in frames:
        if frame.kspace.any():
            blocks.append(_own_block(frame))
            total, counts = total + frame.kspace, counts + frame.mask
    narrowest = min((block.width for block in blocks), default=WIDE_ENOUGH)
    if len(blocks) > 1 and narrowest < WIDE_ENOUGH:
        mean = Frame((total / np.maximum(counts, 1)).astype(total.dtype), counts > 0)
        block = _block(mean.kspace, mean.mask)
        if block.width > narrowest:
            return [block], mean
    return blocks, None


def _own_block(frame: Frame) -> Block:
    if (reference := frame.calibration) is None:
        return _block(frame.kspace, frame.mask)
    mask = np.asarray(reference.any(axis=0))
    block, both = _block(reference, mask), mask & frame.mask
    if block.surroundings is not None:
        ours, theirs = frame.kspace[:, both], reference[:, both]
        if np.abs(ours - theirs).sum() < SAME_CONTRAST * np.abs(theirs).sum():
            return _block(np.where(mask, reference, frame.kspace), mask | frame.mask)
    return block


def _block(kspace: NDArray[Any], mask: NDArray[np.bool_]) -> Block:
    """About the peak, unless that lies outside the lines that were acquired for calibration."""
    centre = kspace_peak(kspace, mask)
    values, plain = (
        kspace[(slice(None), *calibration_region(mask, WIDEST, at))] for at in (centre, None)
    )
    if min(values.shape[1:]) < min(NARROWEST, *plain.shape[1:]):
        values, centre = plain, tuple(size // 2 for size in mask.shape)
    if np.all(values.shape[1:] >= np.minimum(WIDE_ENOUGH, mask.shape)):
        return Block(values.copy())
    near: Any = (..., *window(centre, COARSE_GRID[mask.ndim], mask.shape))
    return Block(values.copy(), Frame(kspace[near].copy(), mask[near].copy()))


def _gridded_block(frames: Iterable[Frame], matrix: tuple[int, ...]) -> Block:
    """The block that fits all the samples near the centre, as wide as they cover well."""
    from ghsn_cli.operators.fourier import last_axes, to_kspace  # `info` needs no scipy

    places, values, count = list[NDArray[Any]](), [], 0
    for frame in frames:
        assert frame.trajectory is not None
        cells = frame.trajectory.points * np.array(matrix)
        near = frame.mask & (np.abs(cells).max(axis=-1) < WIDEST / 2 + MARGIN - 1)
        if count < MOST_GRIDDED_SAMPLES and (frame.kspace.any() or not places):
            places.append(cells[near])
            values.append(frame.kspace[:, near])
            count += near.sum()
    cells, samples = np.concatenate(places), np.concatenate(values, axis=1)
    if not samples.any():
        return Block(np.zeros((len(samples), *np.minimum(NARROWEST, matrix))))
    grid = (WIDEST + 2 * MARGIN,) * len(matrix)
    weights, reach = Nufft(cells / grid, grid).density_compensation, np.abs(cells).max(axis=1)
    for width in range(WIDEST, 0, -2):
        sizes = tuple(min(width, size) for size in matrix)
        if weights[reach <= width / 2].sum() >= COVERED * math.prod(sizes):
            break
    surroundings = None
    if np.any(sizes < np.minimum(WIDE_ENOUGH_GRIDDED, matrix)):
        trajectory = Trajectory((cells / grid)[None], grid)
        surroundings = Frame(
            samples[:, None], np.ones((1, len(cells)), bool), trajectory=trajectory
        )
    grid = tuple(size + 2 * MARGIN for size in sizes)
    near = np.all(np.abs(cells) < np.array(grid) / 2 - 1, axis=1)
    unit = np.abs(samples).max()
    images = _least_squares(Nufft(cells[near] / grid, grid), samples[:, near] / unit, weights[near])
    inner: Any = (..., *[slice(MARGIN, -MARGIN)] * len(grid))
    return Block(to_kspace(images, last_axes(len(grid)))[inner] * unit, surroundings)


def _least_squares(transform: Nufft, samples: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    """The samples far outnumber the cells, so a convolution is much faster than two NUFFTs."""
    from ghsn_cli.core.normal import NormalOperator  # `info` needs no scipy

    normal = NormalOperator(transform.toeplitz_spectrum(weights), transform.matrix)
    residual = transform.adjoint(weights * samples)
    images = np.zeros_like(residual)
    conjugate_gradients(normal, images, residual, GRIDDING_STEPS)
    return images
