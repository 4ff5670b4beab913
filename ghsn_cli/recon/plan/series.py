"""Whether joining helps, and how strongly to regularise a series, from held-out samples."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import note
from ghsn_cli.model.parsing import Settings
from ghsn_cli.recon.plan.strength import error_between, strength_for
from ghsn_cli.recon.plan.validation import HoldOut, choose_validation
from ghsn_cli.recon.plan.weights import ROUGH_TOLERANCE, as_printed, at_strength, rough_weight
from ghsn_cli.recon.problem import solve
from ghsn_cli.recon.refinement import noise_to_detail, refine
from ghsn_cli.recon.series.problem import Series, low_rank_start
from ghsn_cli.recon.series.solving import SCHEDULE, refine_series

MOST_ALONE = 5  # frames that are also solved alone: one for each turn of held-out readouts
TRIAL_ITERATIONS, TRIAL = 10, replace(SCHEDULE, iterations=6, averaged=2)
# Shares of the squared error of frames alone: once they are refined too, and before.
BETTER, CLEARLY_BETTER = 0.9, 0.8
# Shares of the weights and of the strength for one image, if others are sampled elsewhere. The
# strength's rises with ν, because they remove aliasing better than noise.
SPATIAL_SHARE, PATCH_SHARE, PATCH_SLOPE = 0.2, 0.3, 1.6
JOINT_WEIGHT = 0.05  # of the largest singular value of a block of the error


def choose_joint(
    series: Series, settings: Settings, axis: str, noise: float, lacks_centre: bool
) -> Settings:
    """With every choice made or, if joining does not help, with only `joint` turned off.

    Frames with one mask hold out the same samples, so that none is predicted from its own copy.
    """
    turns = zip(series.frames, series.patterns, strict=True)
    validations = [choose_validation(frame, noise, turn) for frame, turn in turns]
    folds = {at: each for at, each in enumerate(validations) if isinstance(each, HoldOut)}
    if settings.joint == "auto" and not folds and not lacks_centre:
        return replace(settings, joint="off")
    error, weight = noise, rough_weight(series, noise)
    if folds:
        frames = [folds[n].training if n in folds else f for n, f in enumerate(series.frames)]
        training = Series.of(frames)
        images = training.by_frame(start := low_rank_start(training, TRIAL_ITERATIONS))
        errors = [fold.typical_error(images[at]) for at, fold in folds.items()]
        error = error_between(noise, float(np.exp(np.mean(np.log(errors)))))
        is_open = settings.joint == "auto" and not lacks_centre
        if is_open and not _beats_frames_alone(training, start, folds, settings, weight, error):
            return replace(settings, joint="off")
    if settings.joint == "auto":
        reason = (
            "some lack the centre of k-space"
            if lacks_centre
            else "that predicts held-out samples better"
        )
        note(
            "frames-joined",
            f"Joining the frames along {axis}, as {reason}. ⟨joint=off⟩ keeps them apart.",
        )
    return _decided(series, replace(settings, joint=axis, phase="free"), error, weight)


def _strength(series: Series, error: float) -> float:
    share = min(1, PATCH_SHARE + PATCH_SLOPE * noise_to_detail(series, error))
    return (share if any(series.patterns) else 1) * strength_for(series, error)


def _decided(series: Series, settings: Settings, error: float, weight: float) -> Settings:
    if settings.refine == "auto":
        strength = _strength(series, error) * series.unit
        settings = replace(settings, refine=as_printed(strength) or "off")
    if settings.refine != "off" and settings.has_only_patches:
        return replace(at_strength(settings, 0.0), joint_weight=0.0)
    if settings.joint_weight is None:
        joint_weight = JOINT_WEIGHT * error * series.noise_edge * series.weight_unit
        settings = replace(settings, joint_weight=as_printed(joint_weight))
    return at_strength(settings, SPATIAL_SHARE * weight * series.weight_unit)


def _beats_frames_alone(
    training: Series,
    start: NDArray[Any],
    folds: dict[int, HoldOut],
    settings: Settings,
    weight: float,
    error: float,
) -> bool:
    """The low-rank start usually decides it. Where the anatomy moves, the patches must."""
    chosen = list(folds)[max(0, len(folds) - MOST_ALONE) // 2 :][:MOST_ALONE]
    few = Series.of([folds[at].training for at in chosen])
    alone = Settings(real=settings.real, bounds=settings.bounds, tolerance=ROUGH_TOLERANCE)
    alone = at_strength(alone, weight * training.weight_unit)

    def of_few(series: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate(training.by_frame(series)[chosen])

    def missing(images: NDArray[Any]) -> float:
        pairs = zip(chosen, few.by_frame(images), strict=True)
        return sum(folds[at].missing_energy(image) for at, image in pairs)

    rough = few.each(lambda frame, _: solve(frame, alone).image / frame.unit, of_few(start))
    if missing(of_few(start)) < CLEARLY_BETTER * missing(rough):
        return True
    together = refine_series(training, start, _strength(training, error), None, TRIAL)
    strength, short = strength_for(training, error), replace(TRIAL, first_level=1.0)
    apart = few.each(lambda frame, own: refine(frame, own, strength, None, short), rough)
    return missing(of_few(together)) < BETTER * missing(apart)
