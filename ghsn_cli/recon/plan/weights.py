"""The weights of a convex cost, by cross-validation. docs/method.md gives the reasons."""

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import solve, solve_with_smooth_phase
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.search import search_weight
from ghsn_cli.recon.plan.validation import HoldOut, Validation
from ghsn_cli.recon.problem import Solution
from ghsn_cli.recon.start import DETAIL_SHARE, NOISE_SHARE, as_trial, with_weights
from ghsn_cli.system.progress import report

LIMITS = (1e-4, 1e2)  # of α_s, as shares of the image's mean gradient magnitude
MOST_TRIALS = 7
NEGLIGIBLE_GAIN = 5e-4
TRIAL_TOLERANCE, TRIAL_ITERATIONS = 1e-3, 40  # trials only have to be ranked
# Hold-out overshoots both ways on complex images, so its choice is drawn towards the usual weight.
TOWARDS_USUAL, CORRECTION_LIMITS = 0.25, (0.45, 1.6)
# A held-out spoke lies in a far wider gap than any unsampled point does, which calls for several
# times the smoothing. So there, hold-out only adjusts the guess from the noise level.
SHOT_OVERSHOOT, SHOT_TRUST = 4.0, 0.3
# Of the noise in a complex image, only the part in phase with the signal shows in its magnitude.
IN_PHASE_SHARE = 0.5
# Judged after a blur, lost detail hardly counts, so the choice is too smooth.
BLUR_SHARE = 0.35
# What smooth phase must gain on held-out samples; or lose, if one side of k-space is missing.
SMOOTH_MARGIN = 0.01


def first_guess(facts: Facts) -> float:
    return max(NOISE_SHARE * facts.complex_noise, 10 * LIMITS[0] * facts.problem.mean_gradient)


def search(trials: "Trials", facts: Facts, guess: float) -> float:
    """α_s with the least validation error, corrected for that validation's known bias."""
    problem, held_out = facts.problem, isinstance(facts.validation, HoldOut)
    low, high = (limit * problem.mean_gradient for limit in LIMITS)
    by_shots = held_out and facts.has_shots
    start = guess * SHOT_OVERSHOOT if by_shots else guess
    weight = search_weight(
        trials.error, start, limits=(low, high), most_trials=MOST_TRIALS, flat=NEGLIGIBLE_GAIN
    ).weight
    if by_shots:
        weight = guess * (weight / start) ** SHOT_TRUST
    elif held_out and not problem.real:
        correction = (DETAIL_SHARE * problem.mean_gradient / weight) ** TOWARDS_USUAL
        weight *= float(np.clip(correction, *CORRECTION_LIMITS))
    elif not problem.real:
        weight *= IN_PHASE_SHARE
    return weight * problem.sharpness**BLUR_SHARE


class Trials:
    """Solves of the training problem, each starting from the best so far."""

    def __init__(self, validation: Validation, plan: Plan) -> None:
        self._validation = validation
        self._plan = as_trial(plan, TRIAL_TOLERANCE, TRIAL_ITERATIONS)
        self._errors: dict[float, float] = {}
        self._best: Solution | None = None

    def error(self, weight: float) -> float:
        # The search always steps from its best point, so no other state is worth its memory.
        start = self._best and self._best.state
        plan = with_weights(self._plan, weight)
        solution = solve(self._validation.training, plan, start and start.copy())
        self._errors[weight] = self._validation.error(solution.image)
        if self._errors[weight] <= min(self._errors.values()):
            self._best = solution
        report("searching", min(1, len(self._errors) / MOST_TRIALS))
        return self._errors[weight]

    def allows_smooth_phase(self, weight: float) -> bool:
        self.error(weight)
        return self._smooth_gain() > -SMOOTH_MARGIN

    def prefers_smooth_phase(self) -> bool:
        return isinstance(self._validation, HoldOut) and self._smooth_gain() > SMOOTH_MARGIN

    def _smooth_gain(self) -> float:
        """How far it lowers the best error. The phase estimate excludes the held-out samples."""
        assert self._best is not None
        weight = min(self._errors, key=self._errors.__getitem__)
        plan, training = with_weights(self._plan, weight), self._validation.training
        second = solve_with_smooth_phase(training, plan, self._best.image)
        return self._errors[weight] - self._validation.error(second.image)
