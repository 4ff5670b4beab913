"""Compute one cell. Every call that a study makes to the solver is here."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.core.methods import METHODS
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.model.parsing import Settings
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.recon.plan.weights import choose_settings
from ghsn_cli.recon.preparation import Prepared, prepare, resolve, setup_of
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.report.scores import evaluate, psnr
from ghsn_cli.study.design import Cell, Outcome, Simulated
from ghsn_cli.study.tuning import Tuned, first_weight, tune_weights

Trace = list[tuple[float, float]]  # seconds and PSNR

# With the usual one, each trial would gain from going on where the last stopped short.
TUNING_TOLERANCE = 1e-4


def compute_cell(cell: Cell) -> Outcome:
    """Find the weights, then score a solve from a cold start."""
    settings, best = cell.recipe
    searched = default_path(settings) if cell.score_at or settings.beta else settings
    automatic = [
        name
        for name in METHODS[settings.method].weights
        if getattr(settings, name) is None and name not in best
    ]
    if (automatic or settings.refine == "auto") and (best or cell.score_at):
        chosen = reconstruct(cell.simulation, searched).settings
        decided = [*automatic, "phase", "refine"]
        settings, searched = (_with(each, chosen, decided) for each in (settings, searched))
    on_edge, trials = False, 0
    if best:
        tuned = best_weights(cell, searched)
        settings, on_edge, trials = _with(settings, tuned, best), tuned.on_edge, tuned.trials

    if cell.score_at:
        images, iterations, converged = _passing_images(cell, settings)
    else:
        result = reconstruct(cell.simulation, settings)
        settings, images = result.settings, [result.image]
        iterations, converged = result.iterations, result.converged
    truth = cell.simulation.reference
    scores = [evaluate(each, truth, peak=cell.peak, foreground=cell.foreground) for each in images]
    return Outcome(
        scores, settings.alpha_f, settings.alpha_s, iterations, bool(converged), on_edge, trials
    )


def best_weights(cell: Cell, settings: Settings) -> Tuned:
    """Tune the recipe's `best` weights for PSNR, each solve starting where the last ended."""
    tolerance = min(settings.tolerance, TUNING_TOLERANCE)
    prepared, settings = _prepare(cell.simulation, replace(settings, tolerance=tolerance))
    state = None

    def score(alpha_f: float | None, alpha_s: float | None) -> float:
        nonlocal state
        trial = replace(
            settings, alpha_f=alpha_f or settings.alpha_f, alpha_s=alpha_s or settings.alpha_s
        )
        solution = solve_frame(prepared.problem, trial, start=state)
        state = solution.state
        return _psnr(cell, prepared.image(solution.image))

    peak = float(abs(cell.simulation.reference).max())
    return tune_weights(score, first_weight(cell.simulation.noise_level, peak), cell.recipe.best)


def reconstruct(simulation: Simulated, settings: Settings) -> ResultRecord:
    return reconstruct_scan(simulation.to_scan(), settings)


def default_path(settings: Settings) -> Settings:
    """The same cost, minimised by the quick iteration with its usual stopping rule."""
    usual = Settings()
    return replace(settings, beta=None, iterations=usual.iterations, tolerance=usual.tolerance)


def trace_psnr(cell: Cell, settings: Settings) -> Trace:
    """The PSNR after each iteration, against the time spent solving and not scoring."""
    prepared, settings = _prepare(cell.simulation, settings)
    trace: Trace = []
    origin = time.perf_counter()

    def observe(_: int, image: Callable[[], NDArray[Any]]) -> None:
        nonlocal origin
        seconds = time.perf_counter() - origin
        trace.append((seconds, _psnr(cell, prepared.image(image()))))
        origin = time.perf_counter() - seconds

    solve_frame(prepared.problem, settings, observer=observe)
    return trace


def _passing_images(cell: Cell, settings: Settings) -> tuple[list[NDArray[Any]], int, bool]:
    """One run's image at each count. A run that meets its tolerance keeps its last image."""
    prepared, settings = _prepare(cell.simulation, replace(settings, iterations=cell.score_at[-1]))
    if settings.phase == "smooth" or settings.refine != "off":  # more than one solve
        results = [
            reconstruct(cell.simulation, replace(settings, iterations=n)) for n in cell.score_at
        ]
        return [each.image for each in results], results[-1].iterations, results[-1].converged
    passed = {}

    def observe(iteration: int, image: Callable[[], NDArray[Any]]) -> None:
        if iteration in cell.score_at:
            passed[iteration] = image()

    solution = solve_frame(prepared.problem, settings, observer=observe)
    images = [prepared.image(passed.get(count, solution.image)) for count in cell.score_at]
    return images, len(solution.history), solution.converged


def _prepare(simulation: Simulated, settings: Settings) -> tuple[Prepared, Settings]:
    """The pipeline up to the solve, leaving the weights as they are."""
    scan = simulation.to_scan()
    settings, frame = resolve(settings, scan.real, scan.signed), scan.read_frame(())
    setup = setup_of(scan, frame, settings)
    prepared = prepare(frame, settings, setup)
    weighted = replace(settings, alpha_f=1, alpha_s=1)
    chosen = choose_settings(prepared.problem, weighted, setup.noise_level)
    return prepared, replace(settings, phase=chosen.phase)


def _psnr(cell: Cell, image: NDArray[Any]) -> float:
    return psnr(image, cell.simulation.reference, peak=cell.peak, foreground=cell.foreground)


def _with(settings: Settings, source: Settings | Tuned, names: Sequence[str]) -> Settings:
    return replace(settings, **{name: getattr(source, name) for name in names})
