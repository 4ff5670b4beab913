"""The pixels that keep their coil maps: all but those where the data show no signal.

ESPIRiT's eigenvalue is near 1 only where the signal is strong. Faint tissue, such as lung, is
found in a blurred image, or by the tissue round it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import squared_lengths
from ghsn_cli.model.shapes import Maps

ABOVE_NOISE = 2.0
LEAKAGE = 0.005  # the share of its peak that a blurred image spreads into empty space
BRIGHT_PIXEL = 4.0  # times the background's median, which noise in one pixel does not reach
VISIBLE = 0.04  # of the object's root mean square; ringing is fainter


def has_signal(blurred: NDArray[Any], noise: float) -> NDArray[np.bool_]:
    """Of a blurred root-sum-of-squares image, in which noise alone would have that level."""
    return blurred > max(ABOVE_NOISE * noise, LEAKAGE * blurred.max())


def is_gapless(mask: NDArray[np.bool_]) -> bool:
    """Nothing aliases if no line has a gap, though partial Fourier or a shutter may shorten it."""
    starts = (np.diff(mask, axis=axis, prepend=False) & mask for axis in range(mask.ndim))
    return all(each.sum(axis=axis).max() <= 1 for axis, each in enumerate(starts))


def covering_signal(maps: Maps, images: NDArray[Any]) -> Maps:
    """The maps, extended to where the coils' unaliased `images` show signal that they lack.

    The calibration block misses signal whose echo lies away from the centre of k-space, as where
    the field is uneven. There the coils' own images give the direction.
    """
    from scipy.ndimage import maximum_filter, uniform_filter

    outside = ~np.asarray(maps.any(axis=(0, 1)))
    if outside.all() or not outside.any():
        return maps
    energy = squared_lengths(images)
    floor, faintest = np.median(energy[outside]), VISIBLE**2 * energy[~outside].mean()
    bright = energy > max(BRIGHT_PIXEL**2 * floor, faintest)
    bright |= uniform_filter(energy, 3) > max(ABOVE_NOISE**2 * floor, faintest)
    lost = outside & maximum_filter(bright & outside, 3) & (energy > 0)
    if not lost.any():
        return maps
    directions = images[:, lost] / np.sqrt(energy[lost])
    # All frames refer their phase to the same virtual coil, so their differences survive.
    reference = maps[0].reshape(len(images), -1).sum(axis=1)
    maps = maps.copy()
    maps[0][:, lost] = directions * np.exp(-1j * np.angle(reference.conj() @ directions))
    return maps


def enclosed(values: NDArray[Any], level: float) -> NDArray[np.bool_]:
    """The pixels with `values` above that level on both sides, along at least two axes."""
    count = np.zeros(values.shape, np.uint8)
    for axis in range(values.ndim):
        # The image wraps round, so each axis is cut open where it is emptiest.
        others = tuple(other for other in range(values.ndim) if other != axis)
        cut = int(values.sum(axis=others).argmin())
        above = np.roll(values > level, -cut, axis)
        after = np.flip(np.logical_or.accumulate(np.flip(above, axis), axis), axis)
        count += np.roll(np.logical_or.accumulate(above, axis) & after, cut, axis)
    return count >= 2
