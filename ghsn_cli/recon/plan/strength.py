"""The strength of the refinement, from the measurements alone.

The patches must remove the error that is left in the image: noise, and aliasing. Several coils
measure each point more than once, so the least-squares image's residual shows that error. One coil
leaves no residual, and there it shows in how well a rough image predicts held-out samples.
"""

import math
from typing import NamedTuple

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.validation import HoldOut
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.refinement import VOLUME, noise_to_detail, patch_shape
from ghsn_cli.recon.start import ROUGH_TOLERANCE, as_trial


class Rule(NamedTuple):
    """strength = e · min(base + by_noise · ν + by_share · f, most), for the error level e.

    ν is e over the image's detail, and f the sampled share of k-space.
    `benchmarks/fitting/refinement_strength.py` fits the first three.
    """

    base: float = 0.38
    by_noise: float = 0.6
    by_share: float = 1.0
    most: float = 1.6
    # Of a complex image's error, only the part in phase with the signal shows in its magnitude.
    times_if_real: float = 1.12
    most_if_real: float = 2.1

    def factor(self, nu: float, share: float, real: bool) -> float:
        linear = self.base + self.by_noise * nu + self.by_share * share
        return (
            min(self.times_if_real * linear, self.most_if_real) if real else min(linear, self.most)
        )


RULE = Rule()
# Cartesian volumes bear more shrinking, as cubes match closely: with one coil, and with several.
VOLUME_FACTORS, MOST_IN_VOLUME = (1.3, 1.55), 2.2
RESIDUAL_SHARE = 0.86  # of the error: the image absorbs the rest
MOST_ABSORBED = 0.7
LEAST_ALIASING = 0.05  # of the image's detail, times the share of k-space that is missing
HELD_OUT_SHARE = 0.88  # the training samples are sparser than the scan's
SHOT_SHARE = 0.7  # and a held-out spoke lies in a wider gap than any unsampled point does
LEAST_NOISE = 0.06  # of the held-out error: aliasing is left even where there is no noise


def error_level(facts: Facts, plan: Plan) -> float:
    """On one sample of one coil."""
    noise, problem = facts.complex_noise, facts.problem
    if len(problem.samples) > 1:
        aliasing = LEAST_ALIASING * problem.mean_gradient * (1 - problem.sampled_share)
        noise = max(min(noise, _most_noise(facts)), facts.residual_level / RESIDUAL_SHARE)
        return max(noise * _left_after_averaging(problem), aliasing)
    if not isinstance(validation := facts.validation, HoldOut):
        return noise
    image = solve(validation.training, as_trial(plan, ROUGH_TOLERANCE)).image
    error = HELD_OUT_SHARE * error_between(noise, validation.typical_error(image))
    return error * SHOT_SHARE if facts.has_shots else error


def _most_noise(facts: Facts) -> float:
    """Sharp edges raise the estimate of σ, but least squares absorbs only its unknowns' share."""
    problem = facts.problem
    absorbed = len(problem.unfolded) / (problem.sampled_share * len(problem.samples))
    return facts.residual_level / math.sqrt(1 - absorbed) if absorbed < MOST_ABSORBED else math.inf


def _left_after_averaging(problem: Problem) -> float:
    """Of the noise, where several samples share a cell of k-space."""
    weights = np.asarray(problem.operator.density_compensation)
    return math.sqrt(float(np.sum(weights**2) / np.sum(weights)))


def error_between(noise: float, held_out: float) -> float:
    """Their geometric mean."""
    return math.sqrt(float(np.clip(noise, LEAST_NOISE * held_out, held_out)) * held_out)


def strength_for(problem: Problem, error: float) -> float:
    factor = RULE.factor(noise_to_detail(problem, error), problem.sampled_share, problem.real)
    sampling = problem.operator.sampling
    if patch_shape(problem) is VOLUME and sampling is not None and not sampling.has_shots:
        factor = min(factor * VOLUME_FACTORS[len(problem.samples) > 1], MOST_IN_VOLUME)
    return error * factor
