"""From a frame and its calibration to the problem to solve, and from its solution to an image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import mix_coils, root_sum_of_squares, typical_length, unmixed
from ghsn_cli.calibration.oversampling import Crop
from ghsn_cli.calibration.peak import kspace_peak
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.calibration.slices import Calibration, calibrate, corrected, rss_gain
from ghsn_cli.calibration.support import covering_signal, is_gapless
from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.scan import Frame
from ghsn_cli.model.shapes import Images, Maps, Samples
from ghsn_cli.operators.blur import Blur
from ghsn_cli.operators.encoding import Encoding, Fourier, sampled
from ghsn_cli.recon.phase import blur_response, phase_of
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.scale import Scale

FAINTEST_WINDOW = 1e-6  # the samples beyond it would add only time


@dataclass(frozen=True, eq=False)
class Prepared:
    problem: Problem
    scale: Scale
    crop: Crop  # what is left to crop after solving
    bounds: Bounds | None
    maps: Maps | None = None  # as the operator has them
    mixing: NDArray[Any] | None = None

    def image(self, solved: Images) -> NDArray[Any]:
        """The final image. Several sets give their root-sum-of-squares, with the first's phase."""
        sets = self.scale.image_out(solved)[(slice(None), *self.crop)]
        image = sets[0] if len(sets) == 1 else root_sum_of_squares(sets)
        if len(sets) > 1 and np.iscomplexobj(sets):
            return image * phase_of(sets[0])
        return image if self.bounds is None else image.clip(*self.bounds)

    def coil_maps(self) -> Maps | None:
        """Those that turn the final image into the real coils' images."""
        if self.maps is None or (gain := self.scale.gain) is None:
            return None
        gain = np.where(gain == 0, 1, gain / self.scale.map_scale)
        return unmixed(self.maps, self.mixing) / gain[:, None]


def prepare(
    frame: Frame,
    setup: Setup,
    calibration: Calibration | None = None,
    like: Prepared | None = None,
) -> Prepared:
    """Frames that are solved together take the scale and the maps of one, `like`."""
    calibration = calibration or calibrate([[frame]], setup)
    frame, mixing = corrected(frame, setup, calibration.cropped_axes), calibration.mixing
    transform, samples = (
        sampled(frame)
        if frame.psf is None
        else (Blur(frame.psf, frame.mask.shape), frame.kspace.reshape(1, -1))
    )
    matrix = transform.matrix
    crop = tuple(
        slice(None) if setup.crop is None or axis in calibration.cropped_axes else setup.crop[axis]
        for axis in range(len(matrix))
    )
    scale = like.scale if like else Scale.of(samples, matrix)
    samples = scale.samples_in(samples, setup.dtype)
    if setup.maps_give_only_phase and calibration.maps is not None and not calibration.is_mixed:
        assert not isinstance(transform, Blur)
        combined = Encoding(transform, calibration.maps).back_project(mix_coils(mixing, samples))
        scale = replace(scale, gain=phase_of(combined[:1]))
        calibration, mixing = Calibration(), None
    samples = samples if calibration.is_mixed else mix_coils(mixing, samples)
    maps = like.maps if like else None
    if frame.maps is not None:
        given = frame.maps[:1] if setup.map_sets == 1 else frame.maps
        map_scale = (
            like.scale.map_scale if like else calibration.map_scale or typical_length(given[0])
        )
        maps = mix_coils(mixing, given / map_scale, 1)
        # Where no coil sees, the solution is only the regulariser's extrapolation.
        scale = Scale(scale.unit, map_scale, np.asarray(given.any(axis=1), np.float32))
    elif not like and calibration.maps is not None and not isinstance(transform, Blur):
        if frame.trajectory is None and is_gapless(frame.mask):
            calibration = _covering(calibration, transform.back_project(samples), setup)
        phase = _image_phase(calibration, frame, transform, samples)
        maps, gain = _phased_maps(calibration, phase, setup)
        scale = replace(scale, gain=gain)
    maps = None if maps is None else maps.astype(setup.dtype, copy=False)
    operator = transform if isinstance(transform, Blur) else Encoding(transform, maps)
    problem = Problem(operator, samples, setup.real, setup.spacing or (1.0,) * len(matrix))
    return Prepared(problem, scale, crop, setup.bounds, maps, mixing)


def _covering(calibration: Calibration, images: NDArray[Any], setup: Setup) -> Calibration:
    """With a support that holds all the signal in the coils' `images`."""
    known, gain = calibration.maps, calibration.gain
    assert known is not None and gain is not None
    if (maps := covering_signal(known, images)) is known:
        return calibration
    gain = np.where(gain > 0, gain, rss_gain(maps, calibration.mixing, setup))
    return replace(calibration, maps=maps, gain=gain)


def _image_phase(
    calibration: Calibration, frame: Frame, transform: Fourier, samples: Samples
) -> Images:
    """Of the blurred image, as the estimated maps give it."""
    if calibration.mean is not None:
        frame, (transform, mean) = calibration.mean, sampled(calibration.mean)
        samples = mix_coils(calibration.mixing, (mean / np.abs(mean).max()).astype(samples.dtype))
    offsets = transform.frequencies()
    if frame.trajectory is None and frame.kspace.ndim > 2:
        matrix = np.array(frame.mask.shape)
        offsets = offsets - (kspace_peak(frame.kspace, frame.mask) - matrix // 2) / matrix
    window = blur_response(np.linalg.norm(offsets, axis=1)).astype(np.float32)
    near, weights = window > FAINTEST_WINDOW, window * transform.density_compensation
    central = Encoding(transform.subset(near), calibration.maps)
    return phase_of(central.adjoint(samples[:, near] * weights[near]))


def _phased_maps(calibration: Calibration, phase: Images, setup: Setup) -> tuple[Maps, Images]:
    """The maps to solve with, and the gain from a solution to the image.

    ESPIRiT's reference coil can wind the phase round a point, which would be smoothed to a hole.
    So the blurred phase goes into the maps for the solve, and back into the image after it.
    """
    maps, gain = calibration.maps, calibration.gain
    assert maps is not None and gain is not None
    if setup.bounds and any(0 < abs(bound) < np.inf for bound in setup.bounds):
        seen = (gain > 0).astype(gain.dtype)  # the unknown must then be the bounded image itself
        return maps * (phase / (gain + 1 - seen))[:, None], seen
    return maps * phase[:, None], gain if setup.real else gain * phase
