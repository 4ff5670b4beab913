"""Compute one cell. Every call that a study makes to the solver is here."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.calibration.setup import setup_of
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import DEFAULT_TOLERANCE, Request
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.planner import make_plan
from ghsn_cli.recon.preparation import Prepared, prepare
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.report.scores import evaluate, psnr
from ghsn_cli.study.design import Cell, Outcome, Simulated
from ghsn_cli.study.tuning import Tuned, first_weight, tune_weights

Trace = list[tuple[float, float]]  # seconds and PSNR

# With the usual one, each trial would gain from going on where the last stopped short.
TUNING_TOLERANCE = 1e-4


def compute_cell(cell: Cell) -> Outcome:
    """Find the weights, then score a solve from a cold start."""
    request, best = cell.recipe
    searched = default_path(request) if cell.score_at or request.beta else request
    automatic = [name for name in request.missing_weights if name not in best]
    if (automatic or request.refine == "auto") and (best or cell.score_at):
        chosen = reconstruct(cell.simulation, searched).plan
        decided = [*automatic, "phase", "refine"]
        request, searched = (_with(each, chosen, decided) for each in (request, searched))
    on_edge, trials = False, 0
    if best:
        tuned = best_weights(cell, searched)
        request, on_edge, trials = _with(request, tuned, best), tuned.on_edge, tuned.trials

    used: Request | Plan = request
    if cell.score_at:
        images, iterations, converged = _passing_images(cell, request)
    else:
        result = reconstruct(cell.simulation, request)
        used, images = result.plan, [result.image]
        iterations, converged = result.iterations, result.converged
    truth = cell.simulation.reference
    scores = [evaluate(each, truth, peak=cell.peak, foreground=cell.foreground) for each in images]
    return Outcome(scores, used.alpha_f, used.alpha_s, iterations, bool(converged), on_edge, trials)


def best_weights(cell: Cell, request: Request) -> Tuned:
    """Tune the recipe's `best` weights for PSNR, each solve starting where the last ended."""
    tolerance = min(_tolerance(request), TUNING_TOLERANCE)
    prepared, plan = _prepare(cell.simulation, replace(request, tolerance=tolerance))
    state = None

    def score(alpha_f: float | None, alpha_s: float | None) -> float:
        nonlocal state
        trial = replace(plan, alpha_f=alpha_f or plan.alpha_f, alpha_s=alpha_s or plan.alpha_s)
        solution = solve_frame(prepared.problem, prepared.scale.plan_in(trial), start=state)
        state = solution.state
        return _psnr(cell, prepared.image(solution.image))

    peak = float(abs(cell.simulation.reference).max())
    return tune_weights(score, first_weight(cell.simulation.noise_level, peak), cell.recipe.best)


def reconstruct(simulation: Simulated, request: Request) -> ResultRecord:
    return reconstruct_scan(simulation.to_scan(), request)


def default_path(request: Request) -> Request:
    """The same cost, minimised by the quick iteration with its usual stopping rule."""
    return replace(request, beta=None, iterations=Request.iterations, tolerance=None)


def trace_psnr(cell: Cell, request: Request) -> Trace:
    """The PSNR after each iteration, against the time spent solving and not scoring."""
    prepared, plan = _prepare(cell.simulation, request)
    trace: Trace = []
    origin = time.perf_counter()

    def observe(_: int, image: Callable[[], NDArray[Any]]) -> None:
        nonlocal origin
        seconds = time.perf_counter() - origin
        trace.append((seconds, _psnr(cell, prepared.image(image()))))
        origin = time.perf_counter() - seconds

    solve_frame(prepared.problem, prepared.scale.plan_in(plan), observer=observe)
    return trace


def _passing_images(cell: Cell, request: Request) -> tuple[list[NDArray[Any]], int, bool]:
    """One run's image at each count. A run that meets its tolerance keeps its last image."""
    prepared, plan = _prepare(cell.simulation, replace(request, iterations=cell.score_at[-1]))
    if plan.phase == "smooth" or plan.refine:  # more than one solve
        results = [
            reconstruct(cell.simulation, replace(request, iterations=n)) for n in cell.score_at
        ]
        return [each.image for each in results], results[-1].iterations, results[-1].converged
    passed = {}

    def observe(iteration: int, image: Callable[[], NDArray[Any]]) -> None:
        if iteration in cell.score_at:
            passed[iteration] = image()

    solution = solve_frame(prepared.problem, prepared.scale.plan_in(plan), observer=observe)
    images = [prepared.image(passed.get(count, solution.image)) for count in cell.score_at]
    return images, len(solution.history), solution.converged


def _prepare(simulation: Simulated, request: Request) -> tuple[Prepared, Plan]:
    """The pipeline up to the solve. Weights that are left to be tuned start at 1."""
    scan = simulation.to_scan()
    setup = setup_of(scan, frame := scan.read_frame(()), request)
    prepared = prepare(frame, setup)
    facts = Facts(prepared.problem, prepared.scale.level_in(setup.noise_level))
    untuned: dict[str, Any] = dict.fromkeys(request.missing_weights, 1.0)
    return prepared, make_plan(replace(request, **untuned), setup, facts, prepared.scale)


def _tolerance(request: Request) -> float:
    return DEFAULT_TOLERANCE if request.tolerance is None else request.tolerance


def _psnr(cell: Cell, image: NDArray[Any]) -> float:
    return psnr(image, cell.simulation.reference, peak=cell.peak, foreground=cell.foreground)


def _with(request: Request, source: Plan | Tuned, names: Sequence[str]) -> Request:
    return replace(request, **{name: getattr(source, name) for name in names})
