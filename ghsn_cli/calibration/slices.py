"""Calibrate the coils once a slice, from all of its echoes and times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import compression_matrix, may_compress, mix_coils, squared_lengths
from ghsn_cli.calibration.espirit import coarse_maps
from ghsn_cli.calibration.gradient_delays import delayed
from ghsn_cli.calibration.oversampling import removable_axes, remove_oversampling
from ghsn_cli.calibration.region import WIDE_ENOUGH, calibration_blocks, calibration_region
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.scan import Frame
from ghsn_cli.model.shapes import Images, Maps
from ghsn_cli.system.progress import report

LONG_RUN, FEW_FRAMES = 32, 8


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the frames of a slice share."""

    cropped_axes: tuple[int, ...] = ()  # those whose oversampling is removed before solving
    mixing: NDArray[Any] | None = None  # (virtual coil, coil): whitening, then compression
    maps: NDArray[Any] | None = None  # (set, virtual coil, *space), where they were estimated
    gain: Images | None = None  # from a solution with those maps to the real coils' image
    mean: Frame | None = None  # over time, where single frames lack the centre of k-space
    is_mixed: bool = False  # the frames' samples already are
    map_scale: float | None = None  # of given maps, where the frames hold only a part of them


def corrected(frame: Frame, setup: Setup, cropped_axes: tuple[int, ...]) -> Frame:
    return delayed(remove_oversampling(frame, setup.crop, cropped_axes), setup.delays)


def calibrate(echoes: Sequence[Sequence[Frame]], setup: Setup) -> Calibration:
    """From each echo's frames, which are taken one at a time and so may stay in their file.

    Given maps are left to each frame.
    """
    report("calibrating")
    echoes = [_enough_of(echo) for echo in echoes]
    cropped_axes = removable_axes((frame for echo in echoes for frame in echo), setup.crop)
    first = echoes[0][0]
    coils = len(first.kspace)
    if coils == 1 or (first.maps is None and not setup.estimates_maps):
        return Calibration(cropped_axes)
    covariance = np.zeros((coils, coils), complex)
    compresses = may_compress(coils, setup.virtual_coils)

    def counted(frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            frame = corrected(frame, setup, cropped_axes)
            if compresses:
                samples = frame.kspace[:, frame.mask].astype(complex)
                covariance[...] += samples @ samples.conj().T
            yield frame

    if first.maps is not None:
        for echo in echoes if compresses else ():
            for _ in counted(echo):
                pass
        return Calibration(cropped_axes, coil_mixing(covariance, setup))
    try:
        blocks, matrix, mean = calibration_blocks(map(counted, echoes))
    except InputError as error:
        if not setup.maps_give_only_phase:
            raise
        warn("phase-not-kept", f"the image is only a magnitude, for lack of coil maps: {error}")
        return Calibration(cropped_axes)
    mixing = coil_mixing(covariance, setup)
    filled = [block.filled_in(mixing) for block in blocks]
    maps = coarse_maps(filled, matrix, setup.map_sets).interpolated()
    return Calibration(cropped_axes, mixing, maps, rss_gain(maps, mixing, setup), mean)


def _enough_of(frames: Sequence[Frame]) -> Sequence[Frame]:
    """Of a long run, a few frames serve if each has a wide centre and all are sampled alike."""
    if len(frames) < LONG_RUN:
        return frames
    few = [frames[at] for at in np.linspace(0, len(frames) - 1, FEW_FRAMES).astype(int)]
    first = few[0]
    if first.trajectory is not None or any(not np.array_equal(f.mask, first.mask) for f in few):
        return frames
    centre = first.mask if first.calibration is None else np.asarray(first.calibration.any(0))
    return few if min(centre[calibration_region(centre)].shape) >= WIDE_ENOUGH else frames


def rss_gain(maps: Maps, mixing: NDArray[Any] | None, setup: Setup) -> Images:
    """The image is the root-sum-of-squares over the real coils, not the whitened ones."""
    if setup.whitening is None or mixing is None:
        return np.sqrt([squared_lengths(each) for each in maps])
    triangle: Any = np.linalg.qr(np.linalg.pinv(mixing), "r")  # as long, in fewer coils
    gain = np.empty(maps[:, 0].shape, np.float32)
    for at in np.ndindex(gain.shape[:-2]):  # plane by plane, so that the maps are not copied
        gain[at] = squared_lengths(mix_coils(triangle, maps[(at[0], slice(None), *at[1:])]))
    return np.sqrt(gain)


def coil_mixing(covariance: NDArray[Any], setup: Setup) -> NDArray[Any] | None:
    if (whitening := setup.whitening) is None:
        return compression_matrix(covariance, setup.virtual_coils)
    compression = compression_matrix(
        whitening @ covariance @ whitening.conj().T, setup.virtual_coils
    )
    return whitening if compression is None else compression @ whitening
