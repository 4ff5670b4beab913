"""Neighbouring lines agree. A phase that follows their parity puts a ghost half a view away."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import middle
from ghsn_cli.diagnostics import warn
from ghsn_cli.operators.fourier import to_image

WIDTH, FEWEST_LINES = 32, 16  # of the central block that is judged
ANGLES, LONGEST_DELAY, DELAY_STEP = 64, 3, 1 / 16  # of the search; the last two in cells
VISIBLE = 0.04  # of the brightest pixel
EMPTIED, FILLED = 5, 1.3  # times fainter, and brighter
# A ghost's removal empties many pixels and fills none. Chance empties few, or fills as many.
LEAST_GAIN = 0.08  # the share of pixels that is emptied, less the share that is filled
# Of its source. Two parts of an object that fills the view can cancel too, but are alike in size.
BRIGHTEST_GHOST = 0.4
SPARSER = 0.95  # turning the odd lines must gain this much over their phase alone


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
        image, best = np.linalg.norm(_images(block), axis=0), one_way if is_turned else in_phase
        if _has_ghost(image, best, 1 if is_turned else BRIGHTEST_GHOST):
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
            block = kspace[:, rows, columns].astype(complex)
            return block / peak if 0 < (peak := np.abs(block).max()) < np.inf else None
    return None


def _images(block: NDArray[Any]) -> NDArray[Any]:
    window = np.outer(*(np.hanning(n + 1)[:-1] for n in block.shape[1:])) ** 0.5
    return to_image(block * window, (1, 2))


def _sparsest(block: NDArray[Any]) -> NDArray[Any]:
    """The image with the least sum of magnitudes, over linear phases of the odd lines."""
    height, width = block.shape[1:]
    is_odd = np.arange(height)[:, None] % 2
    even, odd = _images(block * (1 - is_odd)), _images(block * is_odd)
    power = (np.abs(even) ** 2 + np.abs(odd) ** 2).sum(axis=0)
    cross = 2 * (odd * even.conj()).sum(axis=0)
    turns = np.exp(-2j * np.pi * np.arange(ANGLES) / ANGLES)[:, None, None]
    images = np.sqrt(np.maximum(power + (cross * turns).real, 0))  # one for each angle
    columns, delays = np.arange(width), np.arange(-LONGEST_DELAY, LONGEST_DELAY, DELAY_STEP)
    slopes = np.rint(ANGLES * np.outer(delays, columns / width - 0.5)).astype(int)
    # Another π only swaps the object and its ghost.
    angles = (slopes + np.arange(-ANGLES // 4, ANGLES // 4)[:, None, None]) % ANGLES
    costs = images.sum(axis=1)[angles, columns].sum(axis=2)
    return np.asarray(images[angles[np.unravel_index(costs.argmin(), costs.shape)], :, columns].T)


def _has_ghost(before: NDArray[Any], best: NDArray[Any], brightest: float) -> bool:
    visible = VISIBLE * before.max()
    # The brighter of two pixels half a view apart is the object, wherever that ends up.
    source = np.maximum(*np.split(before, 2))
    before, best = (np.minimum(*np.split(each, 2)) for each in (before, best))
    emptied = np.mean(
        (before > visible) & (before > EMPTIED * best) & (before <= brightest * source)
    )
    filled = np.mean((best > visible) & (best > FILLED * before))
    return bool(emptied - filled > LEAST_GAIN)
