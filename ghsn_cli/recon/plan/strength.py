"""The strength of the refinement, from the measurements alone.

The patches must remove the error that is left in the image. Part of it is the noise, and the rest
is aliasing, which shows in how well a rough image predicts samples that it has not seen. No patch
is involved in that, so none is matched on the held-out samples.
"""

import math

import numpy as np

from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import solve
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.validation import HoldOut
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.refinement import noise_to_detail
from ghsn_cli.recon.residual import Residual
from ghsn_cli.recon.start import ROUGH_TOLERANCE, as_trial

# strength = error · min(BASE + SLOPE · ν, MOST), where ν is the error over the image's detail.
# `benchmarks/fitting/refinement_strength.py` fits the first two.
BASE, SLOPE, MOST = 0.45, 0.9, 2.3
# Of the noise in a complex image, only the part in phase with the signal shows in its magnitude.
COMPLEX_SLOPE = 0.25  # so the factor is then also at most 1 + COMPLEX_SLOPE · ν
SHOT_SHARE = 0.8  # a held-out spoke lies in a wider gap than any unsampled point does
LEAST_NOISE = 0.2  # of the held-out error: aliasing is left even where there is no noise


def error_level(facts: Facts, plan: Plan) -> float:
    """The geometric mean of σ and the typical held-out error."""
    noise, validation = facts.complex_noise, facts.validation
    if not isinstance(validation, HoldOut):
        return noise
    image = solve(validation.training, as_trial(plan, ROUGH_TOLERANCE)).image
    if len(facts.problem.samples) > 1:  # what the maps cannot express acts as noise does
        noise = max(noise, Residual.of(validation.training, image).level)
    error = error_between(noise, validation.typical_error(image))
    return error * SHOT_SHARE if facts.has_shots else error


def error_between(noise: float, held_out: float) -> float:
    return math.sqrt(float(np.clip(noise, LEAST_NOISE * held_out, held_out)) * held_out)


def strength_for(problem: Problem, error: float) -> float:
    return error * strength_factor(noise_to_detail(problem, error), problem.real)


def strength_factor(nu: float, real: bool, base: float = BASE, slope: float = SLOPE) -> float:
    return min(base + slope * nu, MOST, MOST if real else 1 + COMPLEX_SLOPE * nu)
