"""From a frame and its calibration to the problem to solve, and from its solution to an image."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import (
    mix_coils,
    noise_level_of,
    root_sum_of_squares,
    squared_lengths,
    whitening_matrix,
)
from ghsn_cli.calibration.gradient_delays import estimate_delays
from ghsn_cli.calibration.oversampling import Crop
from ghsn_cli.calibration.peak import kspace_peak
from ghsn_cli.calibration.slices import Calibration, Setup, calibrate, corrected
from ghsn_cli.core.methods import METHODS
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.parsing import Settings
from ghsn_cli.model.scan import Frame, Scan
from ghsn_cli.operators.encoding import Encoding, sampled
from ghsn_cli.recon.phase import blur_response, phase_of
from ghsn_cli.recon.problem import Problem


def resolve(settings: Settings, known_real: bool, signed: bool = False) -> Settings:
    """Fill in what follows from the scan and the method. The rest needs the samples."""
    method = METHODS[settings.method]
    real = known_real if settings.real is None else settings.real
    if isinstance(settings.bounds, tuple) and not real:
        raise InputError(
            "bounds apply only to real images. Add ⟨real=True⟩, or leave the bounds out."
        )
    if settings.phase == "smooth" and real:
        raise InputError(
            "a real image has no phase to smooth. Add ⟨real=False⟩, or leave ⟨phase⟩ out."
        )
    if settings.joint_weight is not None and settings.joint == "off":
        raise InputError("⟨joint_weight⟩ needs an axis. Add ⟨joint=time⟩, or ⟨joint=echo⟩.")
    if settings.phase == "smooth" and settings.joint in ("time", "echo"):
        raise InputError("⟨phase=smooth⟩ takes each frame alone. Leave out it or ⟨joint⟩.")
    bounds = settings.bounds if real and method.takes_bounds else "none"
    bounds = bounds or ("none" if signed else (0.0, math.inf))
    phase = "free" if real or not method.weights else settings.phase
    settings = without_ignored(settings)
    return replace(settings, phase=phase, real=real, bounds=bounds)


def without_ignored(settings: Settings) -> Settings:
    """Drop what the method has no use for, with a note."""
    method = METHODS[settings.method]
    unused: dict[str, Any] = {
        name: None for name in ("alpha_f", "alpha_s") if name not in method.weights
    }
    for name in unused:
        if getattr(settings, name) is not None:
            note("weight-ignored", f"{method.name} has no {name}, so it is ignored.")
    if settings.refine != "off" and not method.weights:
        note("refine-ignored", f"{method.name} is not refined, so ⟨refine⟩ is ignored.")
        unused["refine"] = "off"
    if settings.joint != "off" and not method.weights:
        note("joint-ignored", f"{method.name} takes each frame alone, so ⟨joint⟩ is ignored.")
        unused["joint"] = "off"
    if isinstance(settings.bounds, tuple) and not method.takes_bounds:
        warn("bounds-ignored", f"{method.name} takes no bounds, so they are ignored.")
        unused["bounds"] = None
    return replace(settings, **unused)


def setup_of(scan: Scan, typical: Frame, settings: Settings) -> Setup:
    spacing = None
    if len(scan.matrix) == 3 and scan.header.geometry is not None:
        sizes = scan.header.geometry.spacing
        if all(0 < size < math.inf for size in sizes):
            spacing = tuple(float(size / min(sizes)) for size in sizes)
    delays = estimate_delays(typical) if settings.delay_correction else None
    noise_level = noise_level_of(scan.noise) if scan.noise_level is None else scan.noise_level
    if settings.map_sets == 2 and typical.maps is not None and len(typical.maps) == 1:
        raise InputError("⟨map_sets⟩ is 2, but the given maps have one set. Leave it out.")
    if isinstance(settings.virtual_coils, int) and settings.virtual_coils > scan.coils:
        note(
            "all-coils-kept",
            "⟨virtual_coils⟩ is more than the scan has, so all its coils are kept.",
        )
    whitening, choices = whitening_matrix(scan.noise), (settings.virtual_coils, settings.map_sets)
    return Setup(scan.crop, whitening, delays, spacing, noise_level, *choices)


@dataclass(frozen=True, eq=False)
class Prepared:
    problem: Problem
    crop: Crop  # what is left to crop after solving
    gain: NDArray[Any] | None = None  # (set, *space): from a solution to the input's scale
    mixing: NDArray[Any] | None = None

    def image(self, solved: NDArray[Any]) -> NDArray[Any]:
        """The final image. Several sets give their root-sum-of-squares, with the first's phase."""
        solved = (solved if self.gain is None else solved * self.gain)[(slice(None), *self.crop)]
        if len(solved) == 1:
            return solved[0]
        combined = root_sum_of_squares(solved)
        return combined * phase_of(solved[0]) if np.iscomplexobj(solved) else combined

    def coil_maps(self) -> NDArray[Any] | None:
        """(set, coil, *space), which turn the final image into the real coils' images."""
        maps = self.problem.encoding.maps
        if maps is None or self.gain is None:
            return None
        return _unmixed(maps, self.mixing) / np.where(self.gain == 0, 1, self.gain)[:, None]


def prepare(
    frame: Frame,
    settings: Settings,
    setup: Setup | None = None,
    calibration: Calibration | None = None,
    like: Prepared | None = None,
) -> Prepared:
    """Scale the samples so that the image's values are near 1, and give them their coil maps.

    Frames that are solved together take the unit and the maps of one, `like`.
    """
    setup = setup or Setup()
    with_maps = bool(METHODS[settings.method].weights)
    calibration = calibration or calibrate([[frame]], setup, with_maps)
    dtype = np.complex64 if settings.precision == "single" else np.complex128
    frame, mixing = corrected(frame, setup, calibration.cropped_axes), calibration.mixing
    transform, samples = sampled(frame)
    matrix = transform.matrix
    crop = tuple(
        slice(None) if setup.crop is None or axis in calibration.cropped_axes else setup.crop[axis]
        for axis in range(len(matrix))
    )
    unit = float(np.abs(samples).max(initial=0)) / math.sqrt(math.prod(matrix)) or 1.0
    unit = like.problem.unit if like else unit
    scaled = np.empty(samples.shape, dtype)  # the factor alone may not fit in single precision
    samples = mix_coils(mixing, np.multiply(samples, 1 / unit, scaled, dtype=np.complex128))

    maps, gain, map_scale = calibration.maps, None, 1.0
    if frame.maps is not None:
        given = frame.maps[:1] if setup.map_sets == 1 else frame.maps
        map_scale = like.problem.map_scale if like else _typical_length(given[0])
        maps = mix_coils(mixing, given / map_scale, 1)
        # Where no coil sees, the solution is only the regulariser's extrapolation.
        gain = np.asarray(given.any(axis=1)) / given.real.dtype.type(map_scale)
    elif like is not None:
        maps, gain = like.problem.encoding.maps, like.gain
    elif maps is not None:
        # ESPIRiT's reference coil can wind the phase round a point, which would be smoothed to a
        # hole. So the blurred phase is taken out for the solve, and put back in the image.
        source, values = transform, samples
        if calibration.mean is not None:
            source, values = sampled(calibration.mean)
            values = mix_coils(mixing, (values / np.abs(values).max()).astype(dtype))
        offsets = source.frequencies() - _peak_frequency(calibration.mean or frame)
        window = blur_response(np.linalg.norm(offsets, axis=1)).astype(np.float32)
        phase = phase_of(Encoding(source, maps).zero_filled(values * window))
        # The input's image is the root-sum-of-squares over the real coils, not the whitened ones.
        unwhitened = maps if setup.whitening is None else _unmixed(maps, mixing)
        gain = np.sqrt([squared_lengths(each) for each in unwhitened])
        maps, gain = maps * phase[:, None], gain if settings.real else gain * phase
    encoding = Encoding(transform, None if maps is None else maps.astype(dtype, copy=False))
    spacing = setup.spacing or (1.0,) * len(matrix)
    problem = Problem(encoding, samples, unit, bool(settings.real), spacing, map_scale)
    return Prepared(problem, crop, gain, mixing)


def _typical_length(maps: NDArray[Any]) -> float:
    """Of maps shaped (coil, *space), where they see. It is exactly 1 for normalised ones."""
    lengths = root_sum_of_squares(maps)
    if not lengths.any():
        return 1.0
    seen = lengths[lengths > 0.01 * np.quantile(lengths[lengths > 0], 0.99)]
    typical = float(np.median(seen))
    return 1.0 if abs(typical - 1) < 1e-4 else typical


def _peak_frequency(frame: Frame) -> NDArray[Any] | float:
    if frame.trajectory is not None:
        return 0.0
    matrix = np.array(frame.mask.shape)
    return (kspace_peak(frame.kspace, frame.mask) - matrix // 2) / matrix


def _unmixed(maps: NDArray[Any], mixing: NDArray[Any] | None) -> NDArray[Any]:
    return maps if mixing is None else mix_coils(np.linalg.pinv(mixing), maps, 1)
