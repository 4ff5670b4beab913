"""Automatic weights and phase, from the measurements alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ghsn_cli.core.methods import METHODS
from ghsn_cli.diagnostics import warn
from ghsn_cli.model.parsing import Settings
from ghsn_cli.recon.phase import solve_with_smooth_phase
from ghsn_cli.recon.plan.noise import estimate_noise
from ghsn_cli.recon.plan.search import search_weight
from ghsn_cli.recon.plan.strength import error_level, strength_for
from ghsn_cli.recon.plan.validation import HoldOut, Validation, choose_validation
from ghsn_cli.recon.problem import Problem, Solution, solve

# α_f / α_s. At its best strength, any ratio from 2 upwards scores alike.
RATIO = 3.0
# The search is over α_s, or what α_s would be. It starts at this share of the noise level.
FIRST_GUESS = 0.12
LIMITS = (1e-4, 1e2)  # as shares of the image's mean gradient magnitude
MOST_TRIALS = 7
NEGLIGIBLE_GAIN = 5e-4
# Trials only have to be ranked, whatever is asked of the final solve.
TRIAL_SETTINGS: dict[str, Any] = {"beta": None, "tolerance": 1e-3, "iterations": 40}

# Hold-out overshoots both ways on complex images, so its choice is drawn towards this share of
# the mean gradient magnitude. docs/method.md gives the reasons.
USUAL_STRENGTH, TOWARDS_USUAL, CORRECTION_LIMITS = 0.006, 0.25, (0.45, 1.6)
# A held-out spoke lies in a far wider gap than any unsampled point does, which calls for several
# times the smoothing. So there, hold-out only adjusts the guess from the noise level.
SHOT_OVERSHOOT, SHOT_TRUST = 4.0, 0.3
# Of the noise in a complex image, only the part in phase with the signal shows in its magnitude.
IN_PHASE_SHARE = 0.5
# Judged after a blur, lost detail hardly counts, so the choice is too smooth.
BLUR_SHARE = 0.35
# What smooth phase must gain on held-out samples; or lose, if one side of k-space is missing.
SMOOTH_MARGIN = 0.01
ONE_SIDED, FEWEST_UNPAIRED = 0.12, 5  # random sampling leaves a few outer lines with no mirror
# Before a refinement: the least weight, as a share of the mean gradient; the tolerance of the
# image that is judged on held-out samples; and that of the start, which matters little.
ROUGH_FLOOR, ROUGH_TOLERANCE, START_TOLERANCE = 6e-3, 1e-2, 5e-2
ONE_SIDED_TOLERANCE = 2e-3  # the patches fill the missing side of k-space only slowly
SMALLEST_REFINED = 16  # pixels; a smaller image has too few patches to compare

TOO_FEW = "Too few samples to test weights on, so they follow the noise level alone."


def missing_weights(settings: Settings) -> list[str]:
    return [name for name in METHODS[settings.method].weights if getattr(settings, name) is None]


def is_undecided(settings: Settings) -> bool:
    choices = settings.phase, settings.refine, settings.joint
    lacks_joint_weight = settings.joint != "off" and settings.joint_weight is None
    return bool(missing_weights(settings)) or "auto" in choices or lacks_joint_weight


def choose_settings(
    problem: Problem,
    settings: Settings,
    noise_level: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Settings:
    """`settings` with each automatic weight, phase and strength of refinement decided."""
    if noise_level and problem.real and problem.encoding.transform.measures_image:
        noise_level *= math.sqrt(2)  # complex noise with as strong a real part
    if settings.refine != "off":
        if (refined := _for_refinement(problem, settings, noise_level)) is not None:
            return refined
        settings = replace(settings, refine="off")
    decided = replace(settings, phase="smooth" if settings.phase == "smooth" else "free")
    one_sided = settings.phase == "auto" and problem.samples.any() and _is_one_sided(problem)
    if problem.mean_gradient == 0 or not (one_sided or missing_weights(settings)):
        return at_strength(decided, 0.0)
    noise = estimate_noise(problem) if noise_level is None else noise_level / problem.unit
    low, high = (limit * problem.mean_gradient for limit in LIMITS)
    guess = max(FIRST_GUESS * noise, 10 * low)
    validation = choose_validation(problem, noise)
    if one_sided and (validation is None or _allows_smooth_phase(validation, settings, guess)):
        decided = replace(decided, phase="smooth")
    if not missing_weights(settings):
        return decided
    if validation is None:
        warn("too-few-samples", TOO_FEW)
        return at_strength(decided, guess * problem.weight_unit)

    trials = _Trials(validation, replace(decided, **TRIAL_SETTINGS), progress)
    held_out = isinstance(validation, HoldOut)
    by_shots = held_out and problem.encoding.transform.pattern(problem.real).has_shots
    start = guess * SHOT_OVERSHOOT if by_shots else guess
    strength = search_weight(
        trials.error, start, limits=(low, high), most_trials=MOST_TRIALS, flat=NEGLIGIBLE_GAIN
    ).weight
    if by_shots:
        strength = guess * (strength / start) ** SHOT_TRUST
    elif held_out and not problem.real:
        correction = (USUAL_STRENGTH * problem.mean_gradient / strength) ** TOWARDS_USUAL
        strength *= float(np.clip(correction, *CORRECTION_LIMITS))
    elif not problem.real:
        strength *= IN_PHASE_SHARE
    strength *= problem.encoding.transform.sharpness**BLUR_SHARE
    is_open = settings.phase == "auto" and held_out and not one_sided
    if is_open and trials.smooth_gain() > SMOOTH_MARGIN:
        decided = replace(decided, phase="smooth")
    return at_strength(decided, strength * problem.weight_unit)


def _for_refinement(
    problem: Problem, settings: Settings, noise_level: float | None
) -> Settings | None:
    """It needs only a rough start, so no weight is searched. None if it has nothing to remove."""
    is_small = min(problem.encoding.transform.matrix[-2:]) < SMALLEST_REFINED
    if problem.mean_gradient == 0 or (settings.refine == "auto" and is_small):
        return None
    noise = estimate_noise(problem) if noise_level is None else noise_level / problem.unit
    guess = rough_weight(problem, noise)
    validation = choose_validation(problem, noise)
    phase = "free" if settings.phase == "auto" else settings.phase
    one_sided = settings.phase == "auto" and _is_one_sided(problem)
    if one_sided and (validation is None or _allows_smooth_phase(validation, settings, guess)):
        phase = "smooth"
    rough = at_strength(replace(settings, phase=phase), guess * problem.weight_unit)
    if missing_weights(settings) and settings.tolerance == Settings.tolerance:
        tolerance = ONE_SIDED_TOLERANCE if phase == "smooth" else START_TOLERANCE
        rough = replace(rough, tolerance=tolerance)
    if settings.refine != "auto":
        return rough
    if validation is None:
        warn("too-few-samples", TOO_FEW)
    error = error_level(problem, replace(rough, tolerance=ROUGH_TOLERANCE), noise, validation)
    strength = as_printed(strength_for(problem, error) * problem.unit)
    return replace(rough, refine=strength) if error else None


def rough_weight(problem: Problem, noise: float) -> float:
    return max(FIRST_GUESS * noise, ROUGH_FLOOR * problem.mean_gradient)


def as_printed(value: float) -> float:
    """So that the closing line's flags repeat the run to the last bit."""
    return float(f"{value:.7g}")


def _allows_smooth_phase(validation: Validation, settings: Settings, strength: float) -> bool:
    """It is judged at a strength of its own, so that the answer is the same for any weights."""
    neutral = replace(settings, alpha_f=None, alpha_s=None, **TRIAL_SETTINGS)
    trials = _Trials(validation, neutral, None)
    trials.error(strength)
    return trials.smooth_gain() > -SMOOTH_MARGIN


class _Trials:
    """Solves of the training problem, each starting from the best so far."""

    def __init__(
        self,
        validation: Validation,
        settings: Settings,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._validation, self._settings, self._progress = validation, settings, progress
        self._errors: dict[float, float] = {}
        self._best: tuple[float, Solution] | None = None

    def error(self, strength: float) -> float:
        # The search always steps from its best point, so no other state is worth its memory.
        start = self._best and self._best[1].state
        solution = solve(self._validation.training, self._at(strength), start and start.copy())
        self._errors[strength] = self._judge(solution)
        if self._errors[strength] <= min(self._errors.values()):
            self._best = strength, solution
        if self._progress is not None:
            self._progress(len(self._errors), MOST_TRIALS)
        return self._errors[strength]

    def smooth_gain(self) -> float:
        """How far it lowers the best error. The phase estimate excludes the held-out samples."""
        if self._best is None:
            return -math.inf
        strength, first = self._best
        second = solve_with_smooth_phase(self._validation.training, self._at(strength), first)
        return self._errors[strength] - self._judge(second)

    def _at(self, strength: float) -> Settings:
        return at_strength(self._settings, strength * self._validation.training.weight_unit)

    def _judge(self, solution: Solution) -> float:
        return self._validation.error(solution.image / self._validation.training.unit)


def at_strength(settings: Settings, strength: float) -> Settings:
    factors = {"alpha_f": RATIO if METHODS[settings.method].has_field else 1.5, "alpha_s": 1.0}
    chosen: dict[str, Any] = {
        name: as_printed(factors[name] * strength) for name in missing_weights(settings)
    }
    return replace(settings, **chosen)


def _is_one_sided(problem: Problem) -> bool:
    """Partial Fourier, or an asymmetric echo."""
    transform = problem.encoding.transform
    for cells in np.rint(transform.frequencies() * transform.matrix).T:
        low, high = cells.min(), cells.max()
        unpaired = np.unique(cells[np.abs(cells) > min(-low, high) + 1])
        if abs(high + low) > ONE_SIDED * (high - low) and len(unpaired) >= FEWEST_UNPAIRED:
            return True
    return False
