"""Apply a plan to one frame: the convex cost, then any smooth phase and refinement."""

from dataclasses import replace

from ghsn_cli.core.admm.loop import State
from ghsn_cli.model.plan import Plan
from ghsn_cli.recon.convex import Observer, solve, solve_with_smooth_phase
from ghsn_cli.recon.problem import Problem, Solution
from ghsn_cli.recon.refinement import refine

FIRST_TOLERANCE = 4e-3  # of the image that is only blurred for its phase


def solve_frame(
    problem: Problem, plan: Plan, start: State | None = None, observer: Observer | None = None
) -> Solution:
    """The observer sees the last convex solve. Smooth phase has no use for a `start`."""
    begin = start or (problem.unfolded if plan.refine else None)
    if plan.refine and plan.has_only_patches and plan.phase == "free" and begin is problem.unfolded:
        solution = Solution(problem.unfolded)
    elif plan.phase == "smooth":
        rough = replace(plan, tolerance=max(plan.tolerance, FIRST_TOLERANCE))
        first = solve(problem, rough, None if start else begin)
        solution = solve_with_smooth_phase(problem, plan, first.image, observer)
    else:
        solution = solve(problem, plan, begin, observer)
    if not plan.refine or problem.mean_gradient == 0:
        return solution
    refined = refine(problem, solution.image, plan.refine, plan.bounds)
    return solution._replace(image=refined.image, settled=refined.settled)
