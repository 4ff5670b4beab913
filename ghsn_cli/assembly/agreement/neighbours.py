"""Neighbouring lines agree. A phase that follows their parity puts a ghost half a view away."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import middle
from ghsn_cli.diagnostics import warn
from ghsn_cli.operators.fourier import to_image

WIDTH, FEWEST_LINES, MOST_COILS = 64, 16, 8  # of the central block that is judged
ANGLES, LONGEST_DELAY, DELAY_STEP = 32, 3, 1 / 8  # of the search; the last two in cells
# The sum of magnitudes must fall by this over the root of the pixels; sound scans reach 1.6.
LEAST_FALL = 2.4
MOST_LEFT = 0.85  # of the ghost: the fainter of each two pixels that lie half a view apart
SPARSER = 0.97  # turning the odd lines must gain this much over their phase alone


def warn_of_ghosts(kspace: NDArray[Any], mask: NDArray[np.bool_]) -> None:
    """Of a centred Cartesian frame, whose lines may run along either of its last axes."""
    if mask.ndim == 3:
        kspace, mask = kspace[:, len(mask) // 2], mask[len(mask) // 2]
    for lines, sampled in ((kspace, mask), (kspace.swapaxes(1, 2), mask.T)):
        if (block := _central_block(lines, sampled)) is None:
            continue
        turned = block.copy()
        turned[:, 1::2] = block[:, 1::2, ::-1]
        in_phase, one_way = _sparsest(block), _sparsest(turned)
        is_turned = one_way.sum() < SPARSER * in_phase.sum()
        if _has_ghost(np.linalg.norm(_edges(block), axis=0), one_way if is_turned else in_phase):
            fault = "run opposite ways" if is_turned else "differ in phase"
            warn(
                "lines-disagree",
                f"odd and even lines {fault}, as in uncorrected EPI, so the image has a ghost "
                "half a field of view away. Correct that, or give the scanner's own file.",
            )
            return


def _central_block(kspace: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any] | None:
    for height in range(WIDTH, FEWEST_LINES - 1, -4):
        rows, columns = middle(mask.shape[:1], height)[0], middle(mask.shape[1:], WIDTH)[0]
        if mask[rows, columns].shape[0] == height and mask[rows, columns].all():
            block = kspace[:: -(-len(kspace) // MOST_COILS), rows, columns].astype(complex)
            return (
                (block / peak).astype("c8") if 0 < (peak := np.abs(block).max()) < np.inf else None
            )
    return None


def _edges(block: NDArray[Any]) -> NDArray[Any]:
    """The images' slope across the lines. Flat tissue can cancel by chance, but edges cannot."""
    height, width = block.shape[1:]
    slope = (np.arange(height) - height // 2) * np.hanning(height + 1)[:-1] ** 0.5
    return to_image(block * np.outer(slope, np.hanning(width + 1)[:-1] ** 0.5).astype("f4"), (1, 2))


def _sparsest(block: NDArray[Any]) -> NDArray[Any]:
    """The image with the least sum of magnitudes, over linear phases of the odd lines."""
    height, width = block.shape[1:]
    is_odd = np.arange(height)[:, None] % 2 == 1
    even, odd = _edges(block * ~is_odd), _edges(block * is_odd)
    power = (np.abs(even) ** 2 + np.abs(odd) ** 2).sum(axis=0)
    cross = 2 * (odd * even.conj()).sum(axis=0)
    del even, odd
    turns = np.exp(-2j * np.pi * np.arange(ANGLES) / ANGLES).astype("c8")

    def image(turn: Any) -> NDArray[Any]:
        return np.asarray(np.sqrt(np.maximum(power + (cross * turn).real, 0)))

    sums = np.array([image(turn).sum(axis=0) for turn in turns])  # by angle and column
    columns, delays = np.arange(width), np.arange(-LONGEST_DELAY, LONGEST_DELAY, DELAY_STEP)
    slopes = np.rint(ANGLES * np.outer(delays, columns / width - 0.5)).astype(np.int16)
    constants = range(-ANGLES // 4, ANGLES // 4)  # another π only swaps the object and its ghost
    costs = np.array([sums[(slopes + at) % ANGLES, columns].sum(axis=1) for at in constants])
    constant, delay = np.unravel_index(costs.argmin(), costs.shape)
    return image(turns[(slopes[delay] + constants[constant]) % ANGLES])


def _has_ghost(before: NDArray[Any], best: NDArray[Any]) -> bool:
    ghost, left = (np.minimum(*np.split(each, 2)).sum() for each in (before, best))
    falls = best.sum() < (1 - LEAST_FALL / np.sqrt(best.size)) * before.sum()
    return bool(falls and left < MOST_LEFT * ghost)
