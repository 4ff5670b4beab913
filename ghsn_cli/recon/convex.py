"""Minimise a plan's convex cost,  ‖A g − y‖² + α_f Σ‖D g − u‖₂ + α_s Σ‖sym(E u)‖_S(p)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ghsn_cli.calibration.coils import root_sum_of_squares
from ghsn_cli.core.admm.loop import State, minimise
from ghsn_cli.core.admm.penalties import choose_penalties
from ghsn_cli.core.admm.sweep import sweep_for
from ghsn_cli.core.methods import METHODS
from ghsn_cli.core.regularisers import Penalties, Regulariser
from ghsn_cli.model.parsing import Bounds
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.shapes import Images
from ghsn_cli.operators.composed import PhaseConstrained
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.recon.phase import smooth_phase
from ghsn_cli.recon.problem import Problem, Solution

RELAXATION = 1.85
SMOOTH_PHASE_WEIGHTS = 0.7  # as a share of the first solve's
# The imaginary part is solved for in these units, which regularises it twice as hard.
IMAGINARY_UNIT = 0.5j

# Takes the iteration's number, and a function that makes its image.
Observer = Callable[[int, Callable[[], Images]], None]


def solve(
    problem: Problem,
    plan: Plan,
    start: State | Images | None = None,
    observer: Observer | None = None,
) -> Solution:
    """With a free phase. A state as the `start` is advanced in place."""
    method, request = METHODS[plan.method], plan.request
    if not method.weights:
        return Solution(_zero_filled(problem, plan.bounds))
    weights = plan.alpha_f or 0.0, plan.alpha_s or 0.0
    regulariser = Regulariser(method, *weights, problem.spacing, request.stencil, plan.bounds)
    if request.beta is None:
        penalties = choose_penalties(regulariser, problem.mean_gradient)
        terms, relaxation = regulariser.terms(penalties), RELAXATION
    else:
        penalties = Penalties(*[request.beta] * 4)
        terms, relaxation = regulariser.terms(penalties, method.splitting), 1.0
    splits = [sweep_for(terms), *problem.splits(plan, penalties.data)]
    if isinstance(start, State):
        state = start
    else:
        first = problem.first_guess if start is None else start
        first = first if request.beta is None else np.zeros_like(first)
        state = State.at(regulariser.unknowns_at(first), splits)

    def image() -> Images:
        return state.image.copy() if plan.bounds is None else state.image.clip(*plan.bounds)

    converged, history = minimise(
        splits,
        state,
        iterations=request.iterations,
        tolerance=plan.tolerance,
        relaxation=relaxation,
        callback=None if observer is None else lambda iteration, _: observer(iteration, image),
    )
    return Solution(image(), converged, tuple(history), state)


def solve_with_smooth_phase(
    problem: Problem, plan: Plan, first: Images, observer: Observer | None = None
) -> Solution:
    """Take the blurred phase of `first` into the model, so that what is left is nearly real."""
    phase = smooth_phase(first)
    operator = PhaseConstrained(problem.operator, phase, IMAGINARY_UNIT)
    alpha_f, alpha_s = (SMOOTH_PHASE_WEIGHTS * (w or 0) for w in (plan.alpha_f, plan.alpha_s))
    plan, turned = replace(plan, alpha_f=alpha_f, alpha_s=alpha_s), first * phase.conj()
    start = np.concatenate([turned.real, (turned / IMAGINARY_UNIT).real])
    whole = operator.complex_image
    of_parts = observer and (lambda done, parts: observer(done, lambda: whole(parts())))
    second = solve(replace(problem, operator=operator, real=True), plan, start, of_parts)
    return second._replace(image=whole(second.image), state=None)


def _zero_filled(problem: Problem, bounds: Bounds | None) -> Images:
    """For an image that cannot be negative, the usual baseline is the magnitude."""
    operator = problem.operator
    if not isinstance(operator, Encoding):
        return problem.first_guess
    image = operator.back_project(problem.samples)
    if operator.maps is None and len(image) > 1:
        image = root_sum_of_squares(image)[None]
    return np.abs(image) if bounds is not None and bounds[0] >= 0 else problem.constrained(image)
