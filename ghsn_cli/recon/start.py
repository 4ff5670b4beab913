"""Rough convex solves, which start a refinement or are judged on held-out samples."""

from dataclasses import replace
from typing import Any

from ghsn_cli.core.methods import METHODS
from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.problem import Problem

RATIO = 3.0  # α_f / α_s. At its best weights, any ratio from 2 upwards scores alike
NOISE_SHARE, DETAIL_SHARE = 0.12, 6e-3  # α_s is at least these shares of σ and of G
ROUGH_TOLERANCE, START_TOLERANCE = 1e-2, 5e-2


def rough_weight(problem: Problem, noise: float) -> float:
    return max(NOISE_SHARE * noise, DETAIL_SHARE * problem.mean_gradient)


def with_weights(plan: Plan, alpha_s: float) -> Plan:
    """Fill in the weights that the plan lacks, from α_s or what α_s would be."""
    method = METHODS[plan.method]
    usual = {"alpha_f": (RATIO if method.has_field else 1.5) * alpha_s, "alpha_s": alpha_s}
    lacking: dict[str, Any] = {n: usual[n] for n in method.weights if getattr(plan, n) is None}
    return replace(plan, **lacking)


def as_trial(plan: Plan, tolerance: float, iterations: int | None = None) -> Plan:
    """The same cost by the quick iteration, whatever is asked of the final solve."""
    request = replace(plan.request, beta=None, iterations=iterations or plan.request.iterations)
    return replace(plan, tolerance=tolerance, request=request)
