"""Solve one frame as its settings ask: the convex cost, then any smooth phase and refinement."""

from dataclasses import replace

from ghsn_cli.core.admm.loop import State
from ghsn_cli.model.parsing import Settings
from ghsn_cli.recon.phase import solve_with_smooth_phase
from ghsn_cli.recon.problem import Observer, Problem, Solution, solve
from ghsn_cli.recon.refinement import refine

FIRST_TOLERANCE = 4e-3  # of the image that is only blurred for its phase


def solve_frame(
    problem: Problem,
    settings: Settings,
    start: State | None = None,
    observer: Observer | None = None,
) -> Solution:
    """The observer sees the last convex solve. Smooth phase has no use for a `start`."""
    if settings.phase == "smooth":
        rough = replace(settings, tolerance=max(settings.tolerance, FIRST_TOLERANCE))
        solution = solve_with_smooth_phase(problem, settings, solve(problem, rough), observer)
    else:
        solution = solve(problem, settings, start, observer)
    if isinstance(settings.refine, str) or problem.mean_gradient == 0:
        return solution
    unit, bounds = problem.unit, problem.scaled_bounds(settings)
    within = None if bounds is None else (bounds[0] / unit, bounds[1] / unit)
    image = refine(problem, solution.image / unit, settings.refine / unit, within) * unit
    return replace(solution, image=image if bounds is None else image.clip(*bounds))
