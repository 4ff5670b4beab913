"""The work on some frames of one slice, which can be sent to any worker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.slices import Calibration, Setup, calibrate
from ghsn_cli.core.admm.loop import Record
from ghsn_cli.core.methods import METHODS
from ghsn_cli.execution.footprint import Need
from ghsn_cli.model.parsing import Settings
from ghsn_cli.model.scan import Frame, FrameIndex
from ghsn_cli.recon.central_gap import lacks_centre, warn_if_centre_is_missing
from ghsn_cli.recon.plan.noise import noise_level
from ghsn_cli.recon.plan.series import choose_joint
from ghsn_cli.recon.plan.weights import choose_settings, is_undecided
from ghsn_cli.recon.preparation import Prepared, prepare
from ghsn_cli.recon.problem import Solution
from ghsn_cli.recon.residual import Residual
from ghsn_cli.recon.series.problem import Series
from ghsn_cli.recon.series.solving import solve_series
from ghsn_cli.recon.series.windows import Window
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.system.memory import require_memory
from ghsn_cli.system.threads import using_threads

# Takes the name of a stage, the steps done and the most that it can take.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Task:
    frames: Mapping[FrameIndex, Frame]
    windows: Sequence[Window]  # those of the frames that are, or may be, solved together
    settings: Settings
    setup: Setup
    # Or the frames to make it from, echo by echo.
    calibration: Calibration | Sequence[Sequence[FrameIndex]]
    typical: FrameIndex  # the frame that decides what the settings leave open, and gives the maps
    only_choose: bool = False
    with_maps: bool = False  # send back the maps and, if it leads, the pictures
    leads: bool = False  # it holds the scan's typical frame
    in_series: bool = False  # the slice has other echoes or times
    threads: int | None = None  # if the machine has fewer tasks than cores
    need: Need | None = None  # to check, on a machine whose memory the sender cannot see


class Solved(NamedTuple):
    image: NDArray[Any]
    history: NDArray[Any]  # (iteration, field of Record)
    converged: bool
    residual: float | None = None  # its root mean square
    maps: NDArray[Any] | None = None
    pictures: Mapping[str, NDArray[Any]] | None = None


class Answer(NamedTuple):
    settings: Settings
    solved: dict[FrameIndex, Solved]
    noise_level: float | None  # known, or estimated from the scan's typical frame
    calibration: Calibration | None = None  # after only choosing, so that it is not made twice


def work_on(task: Task, progress: Progress | None = None) -> Answer:
    """Calibrate, choose what the settings leave open, and solve."""
    if task.threads is not None:
        with using_threads(task.threads):
            return work_on(replace(task, threads=None), progress)
    report = progress or (lambda stage, done, total: None)

    def observer(done: int, _: object) -> None:
        report("solving", done, task.settings.iterations)

    if task.need is not None:
        require_memory(*task.need)
    settings, calibration, solved = task.settings, task.calibration, {}
    if not isinstance(calibration, Calibration):
        echoes = [[task.frames[index] for index in echo] for echo in calibration]
        calibration = calibrate(echoes, task.setup, bool(METHODS[settings.method].weights))
    noise, has_weights = task.setup.noise_level, bool(METHODS[settings.method].weights)
    for window in sorted(task.windows, key=lambda window: task.typical not in window.kept):
        frames = _prepared(task, window, calibration)
        measured = {at: each.problem for at, each in frames.items() if each.problem.samples.any()}
        typical = frames.get(task.typical) or next(iter(frames.values()))
        if task.leads and task.typical in window.kept and task.typical in measured and has_weights:
            noise = noise_level(typical.problem, noise)
        joined = measured if window.axis and len(measured) > 1 else {}
        series = Series.of(list(joined.values()), window.wraps) if joined else None
        if is_undecided(settings) and settings.joint != "off" and series and window.axis:
            gaps = any(lacks_centre(task.frames[index]) for index in joined)
            settings = choose_joint(series, settings, window.axis, (noise or 0) / series.unit, gaps)
        if is_undecided(settings):
            settings = replace(settings, joint="off", joint_weight=None)
            settings = choose_settings(typical.problem, settings, noise, partial(report, "weights"))
        if task.only_choose:
            return Answer(settings, {}, noise, calibration)
        if task.in_series and has_weights and measured:
            warn_if_centre_is_missing([task.frames[index] for index in measured])
        solutions = {}
        if series is not None:
            whole = solve_series(series, settings, observer if progress else None)
            parts = zip(joined, series.by_frame(whole.image), strict=True)
            solutions = {index: replace(whole, image=image, state=None) for index, image in parts}
        for index in window.kept:
            prepared, problem, residual = frames[index], frames[index].problem, None
            solution = solutions.get(index) or solve_frame(
                problem, settings, observer=observer if progress else None
            )
            if has_weights and index in measured:
                residual = Residual.of(problem, image := solution.image / problem.unit)
                given = calibration.maps is None and problem.encoding.maps is not None
                residual.warn_if_large(image, noise, prepared.mixing, given)
            own = task if index == task.typical else None
            solved[index] = _solved(prepared, solution, residual, own)
    return Answer(settings, solved, noise if task.leads else None)


def _prepared(task: Task, window: Window, calibration: Calibration) -> dict[FrameIndex, Prepared]:
    """The strongest frame gives the others their unit, and the phase in their maps."""
    shared = task.settings, task.setup, calibration
    first, *_ = indices = window.indices
    if len(indices) > 1:
        first = max(indices, key=lambda index: np.abs(task.frames[index].kspace).max(initial=0))
    like = prepare(task.frames[first], *shared)
    return {at: like if at == first else prepare(task.frames[at], *shared, like) for at in indices}


def _solved(
    prepared: Prepared, solution: Solution, residual: Residual | None, task: Task | None
) -> Solved:
    history = np.array(solution.history, float).reshape(-1, len(Record._fields))
    level = None if residual is None else residual.level
    solved = Solved(prepared.image(solution.image), history, solution.converged, level)
    if task is None or not task.with_maps:
        return solved
    pictures = residual.pictures(prepared.crop) if residual and task.leads else None
    return solved._replace(maps=prepared.coil_maps(), pictures=pictures)
