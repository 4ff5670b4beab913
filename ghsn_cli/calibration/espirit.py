"""Coil maps by ESPIRiT (Uecker and others, 2014).

Small patches of multi-coil k-space lie in a subspace, which the calibration block shows.
Projecting every patch onto it is a convolution, so at each pixel it is a matrix over the coils.
The maps are that matrix's eigenvectors with eigenvalue 1. They are smooth, so they are found on a
coarse grid and interpolated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import squared_lengths
from ghsn_cli.calibration.interpolation import interpolated, interpolated_directions
from ghsn_cli.calibration.subspace import signal_basis
from ghsn_cli.calibration.support import enclosed, has_signal
from ghsn_cli.core.eigen import leading_eigenpairs
from ghsn_cli.diagnostics import note
from ghsn_cli.model.shapes import Maps

PATCH_WIDTH = {2: 6, 3: 4}  # by the number of axes
SUPPORT_LEVEL = 0.85  # a smaller eigenvalue means that no strong signal comes from the pixel
FAINT_LEVEL = 0.7  # and below this, its eigenvector says little about the coils
FOLD_LEVEL, FOLD_SHARE = 0.9, 5e-4
DIM = 0.1  # of the peak: tissue
MOST_PATCHES, PATCHES_A_VALUE = 20_000, 8  # a value of a patch; more would add only time
# The eigenvectors are found on a grid of at most this width, by the number of axes.
GRID_WIDTH, FOLDED_GRID_WIDTH = {2: 64, 3: 32}, {2: 128, 3: 64}
ENTRIES_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class CoarseMaps:
    """The eigenvectors on their grid, and what turns them into maps on the image's."""

    directions: NDArray[Any]  # (set, virtual coil, *grid)
    brightness: NDArray[Any]  # on that grid
    reference: NDArray[Any]  # the virtual coil whose phase is 0
    kept: NDArray[np.bool_]  # (set, *space): the support, within `wanted`
    matrix: Sequence[int]
    wanted: tuple[Any, ...]  # the pixels along each axis

    def interpolated(self) -> Maps:
        """They have unit length on the object and are zero elsewhere."""
        maps = interpolated_directions(self.directions, self.matrix, self.wanted)
        return _normalised(maps, self.reference, self.kept)

    def part(self, axis: int, planes: NDArray[np.intp]) -> "CoarseMaps":
        wanted = (*self.wanted[:axis], planes, *self.wanted[axis + 1 :])
        return replace(self, kept=self.kept.take(planes, 1 + axis), wanted=wanted)

    def covariance(self) -> NDArray[Any]:
        """Of the coils, over the tissue. Bright tissue counts no more than dim."""
        near = [
            np.unique(np.arange(size)[part] * points // size)
            for size, points, part in zip(
                self.matrix, self.brightness.shape, self.wanted, strict=True
            )
        ]
        weights = np.minimum(self.brightness / (DIM * self.brightness.max() or 1), 1)
        seen = (self.directions * weights)[(..., *np.ix_(*near))].swapaxes(0, 1)
        seen = seen.reshape(len(seen), -1).astype(complex)
        return seen @ seen.conj().T


def coarse_maps(
    blocks: Sequence[NDArray[Any]], matrix: Sequence[int], sets: int | str = "auto"
) -> CoarseMaps:
    """From blocks shaped (coil, *sizes).

    Unless `sets` is a count, there is a second set only if the object folds over.
    """
    whole = (slice(None),) * len(matrix)
    block = max(blocks, key=lambda block: np.abs(block).max())
    coils, unit = len(block), np.abs(block).max()
    if not unit or coils == 1:
        flat = np.ones((1, coils, *[1] * len(matrix)), np.complex64)
        kept = np.full((1, *matrix), bool(unit))
        return CoarseMaps(flat, flat[0, 0].real, flat.ravel(), kept, matrix, whole)
    block, *blocks = ((each / unit).astype(np.complex64) for each in (block, *blocks))
    kernel, noise = _projection_kernel(blocks)
    noise *= math.sqrt(coils)
    grid = [min(size, GRID_WIDTH[len(matrix)]) for size in matrix]
    (values, maps), images = _eigenpairs(kernel, grid), _blurred_images(block, grid)
    count = sets if isinstance(sets, int) else 2 if _folds_over(images, values, maps) else 1
    if count == 2 and sets == "auto":
        note(
            "two-map-sets",
            "Using two sets of coil maps (soft SENSE), as after fold-over or motion. "
            "⟨map_sets=1⟩ overrules that.",
        )
    if count == 2 and grid != list(matrix):  # the sets change places within a few pixels
        grid = [min(size, FOLDED_GRID_WIDTH[len(matrix)]) for size in matrix]
        (values, maps), images = _eigenpairs(kernel, grid), _blurred_images(block, grid)
    values, maps = values[:count] / min(1, values.max()), maps[:count]
    blurred = np.sqrt(squared_lengths(images))
    _turn_faint_maps(maps[0], values[0], images, blurred, noise)

    values = interpolated(values, matrix)
    kept = values > SUPPORT_LEVEL
    kept[0] = enclosed(values[0], SUPPORT_LEVEL) | has_signal(interpolated(blurred, matrix), noise)
    return CoarseMaps(maps, blurred, _strongest_coil(block), kept, matrix, whole)


def _eigenpairs(kernel: NDArray[Any], grid: Sequence[int]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The two leading ones at each point of a grid that spans the field of view."""
    values = np.empty((2, *grid), np.float32)
    maps = np.empty((2, len(kernel), *grid), np.complex64)
    for rows, matrices in _pixel_matrices(kernel, grid):
        values[:, rows], maps[:, :, rows] = leading_eigenpairs(matrices)
    return values, maps


def _turn_faint_maps(
    maps: NDArray[Any],
    values: NDArray[Any],
    images: NDArray[Any],
    blurred: NDArray[Any],
    noise: float,
) -> None:
    """Where the eigenvalue is low, turn the first set towards the coils' `images`."""
    faint = (values <= SUPPORT_LEVEL) & (blurred > noise)
    vectors, sizes = maps[:, faint], blurred[faint]
    seen = images[:, faint] / sizes
    seen *= np.exp(-1j * np.angle(np.sum(vectors.conj() * seen, axis=0)))
    doubt = np.minimum((SUPPORT_LEVEL - values[faint]) / (SUPPORT_LEVEL - FAINT_LEVEL), 1)
    vectors += (seen - vectors) * (doubt * (1 - (noise / sizes) ** 2))
    maps[:, faint] = vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-20)


def _normalised(maps: NDArray[Any], reference: NDArray[Any], kept: NDArray[Any]) -> NDArray[Any]:
    """In place: orthonormal where `kept`, zero elsewhere, and in phase with a virtual coil."""
    for number, each in enumerate(maps):
        if number:
            each -= maps[0] * np.sum(maps[0].conj() * each, axis=0)
        turn = np.tensordot(reference.conj(), each, 1).conj()
        turn *= kept[number] / np.maximum(np.abs(turn) * np.sqrt(squared_lengths(each)), 1e-20)
        each *= turn
    return maps


def _projection_kernel(blocks: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], float]:
    """Shaped (coil, coil, *offsets), with offset 0 in the middle; and the samples' noise level."""
    coils, sizes = len(blocks[0]), np.min([block.shape[1:] for block in blocks], axis=0).tolist()
    patch = tuple(min(PATCH_WIDTH[len(sizes)], (size + 1) // 2) for size in sizes)
    windows = [sliding_window_view(each, patch, tuple(range(1, each.ndim))) for each in blocks]
    rows = [np.moveaxis(each, 0, len(sizes)) for each in windows]
    width, count = coils * math.prod(patch), sum(math.prod(r.shape[: len(sizes)]) for r in rows)
    step = math.ceil(count / min(MOST_PATCHES, max(PATCHES_A_VALUE * width, MOST_PATCHES // 4)))
    patches = np.concatenate([each.reshape(-1, width)[::step].copy() for each in rows])
    basis, noise = signal_basis(patches, math.prod(patch))
    projection = (basis @ basis.conj().T).reshape(coils, *patch, coils, *patch)
    kernel = np.zeros((coils, coils, *(2 * width - 1 for width in patch)), np.complex64)
    backwards = (..., *[slice(None, None, -1)] * len(patch))
    for place in np.ndindex(patch):
        offsets: Any = (..., *map(slice, place, np.add(place, patch)))
        kernel[offsets] += projection[(slice(None), *place)][backwards]
    return kernel / math.prod(patch), noise


def _pixel_matrices(
    kernel: NDArray[Any], matrix: Sequence[int]
) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The kernel's transform, shaped (coil, coil, rows, ...), a few rows of the image at a time."""
    waves = [_waves(taps, size) for taps, size in zip(kernel.shape[2:], matrix, strict=True)]
    step = max(1, ENTRIES_AT_ONCE // (len(kernel) ** 2 * math.prod(matrix[1:])))
    for start in range(0, matrix[0], step):
        rows = slice(start, start + step)
        yield rows, _transform(kernel, [waves[0][:, rows], *waves[1:]])


def _waves(taps: int, size: int) -> NDArray[np.complex64]:
    turns = np.outer(np.arange(taps) - taps // 2, np.arange(size) - size // 2) / size
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _transform(values: NDArray[Any], waves: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Sum each of the last axes against its waves."""
    for wave in waves:
        values = np.tensordot(values, wave, (values.ndim - len(waves), 0))
    return values


def _strongest_coil(block: NDArray[Any]) -> NDArray[Any]:
    flat = block.reshape(len(block), -1)
    vector = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    # Neighbouring slices then get a like phase.
    anchor = vector[np.argmax(np.abs(vector) > 0.5 / math.sqrt(len(vector)))]
    return vector * (abs(anchor) / anchor)


def _blurred_images(block: NDArray[Any], matrix: Sequence[int]) -> NDArray[Any]:
    """Each coil's, with the noise level of the block's samples."""
    waves = []
    for taps, size in zip(block.shape[1:], matrix, strict=True):
        taper = np.hanning(taps + 2)[1:-1, None].astype(np.float32)
        waves.append(taper / np.linalg.norm(taper) * _waves(taps, size))
    return _transform(block, waves)


def _folds_over(images: NDArray[Any], values: NDArray[Any], maps: NDArray[Any]) -> bool:
    """Whether the object is larger than the field of view: the second set then holds signal."""
    step: Any = (..., *(slice(None, None, max(1, size // 48)) for size in values.shape[1:]))
    images = images[step]
    second = np.sum(maps[1][step].conj() * images, axis=0) * (values[1][step] > FOLD_LEVEL)
    return bool(np.sum(np.abs(second) ** 2) > FOLD_SHARE * np.sum(np.abs(images) ** 2))
