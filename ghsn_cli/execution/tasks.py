"""The two kinds of work on a slice, which can be sent to any worker."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.setup import Setup
from ghsn_cli.calibration.slices import Calibration, calibrate
from ghsn_cli.calibration.volumes import SlabCalibration
from ghsn_cli.core.admm.loop import Record
from ghsn_cli.diagnostics import concerning, warn
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame, FrameIndex
from ghsn_cli.model.slabs import Slab
from ghsn_cli.recon.central_gap import lacks_centre, warn_if_centre_is_missing
from ghsn_cli.recon.plan.facts import Facts
from ghsn_cli.recon.plan.planner import make_plan
from ghsn_cli.recon.preparation import Prepared, prepare
from ghsn_cli.recon.problem import Solution
from ghsn_cli.recon.residual import Origin, Residual
from ghsn_cli.recon.series.problem import Series
from ghsn_cli.recon.series.solving import solve_series
from ghsn_cli.recon.series.windows import Window
from ghsn_cli.recon.solving import solve_frame
from ghsn_cli.system.progress import as_stage, portion, report

CONVEX_SHARE = 0.15  # of the time that a refined frame takes, for the progress bar


@dataclass(frozen=True)
class SliceData:
    """Some frames of one slice, and what they are calibrated with."""

    frames: Mapping[FrameIndex, Frame]
    axes: tuple[str, ...]  # the names of an index's entries
    typical: FrameIndex  # the frame that is planned on, and that gives the maps
    is_series: bool  # the slice has other echoes or times
    setup: Setup
    # Or the frames to make it from, echo by echo.
    calibration: Calibration | SlabCalibration | Sequence[Sequence[FrameIndex]]
    slab: Slab | None = None  # which they are, of a larger volume

    def calibrated(self) -> Calibration:
        if isinstance(self.calibration, Calibration):
            return self.calibration
        if isinstance(self.calibration, SlabCalibration):
            return self.calibration.expanded(self.setup)
        echoes = [[self.frames[index] for index in echo] for echo in self.calibration]
        return calibrate(echoes, self.setup)


class Solved(NamedTuple):
    image: NDArray[Any]
    history: NDArray[Any]  # (iteration, field of Record)
    converged: bool
    residual_to_noise: float | None
    extras: Mapping[str, Any]


class Answer(NamedTuple):
    typical: FrameIndex  # tells the slice
    plan: Plan
    solved: dict[FrameIndex, Solved]
    calibration: Calibration | None = None  # from a `PlanTask`, so that it is not made twice
    slab: Slab | None = None


@dataclass(frozen=True)
class PlanTask:
    """Calibrate and plan, ahead of the tasks that share the plan."""

    data: SliceData
    window: Window  # holds the typical frame
    request: Request
    lead: Plan | None

    def run(self) -> Answer:
        calibration = self.data.calibrated()
        report("planning")
        prepared = _PreparedWindow(self.data, self.window, calibration)
        plan = prepared.plan(self.request, self.lead)
        return Answer(self.data.typical, plan, {}, None if self.data.slab else calibration)


@dataclass(frozen=True)
class SolveTask:
    data: SliceData
    windows: Sequence[Window]
    plan: Plan | Request  # with a request, the task plans for itself
    lead: Plan | None  # the middle slice's
    extras: frozenset[str]  # "maps", "pictures"

    def run(self) -> Answer:
        plan, calibration, solved = self.plan, self.data.calibrated(), dict[FrameIndex, Solved]()
        windows = sorted(self.windows, key=lambda each: self.data.typical not in each.kept)
        for number, window in enumerate(windows):
            detail = plan.detail if self.data.slab and isinstance(plan, Plan) else None
            prepared = _PreparedWindow(self.data, window, calibration, detail)
            plan = plan if isinstance(plan, Plan) else prepared.plan(plan, self.lead)
            with portion(number, len(windows)):
                solved.update(prepared.solve(plan, self.extras))
        assert isinstance(plan, Plan)
        return Answer(self.data.typical, plan, solved, slab=self.data.slab)


Task = PlanTask | SolveTask


class _PreparedWindow:
    def __init__(
        self, data: SliceData, window: Window, calibration: Calibration, detail: float | None = None
    ) -> None:
        """The strongest frame gives the others their scale, and the phase in their maps.

        `detail` is that of a whole volume, so that its slabs are treated alike.
        """
        self._data, self._window, self._calibration = data, window, calibration
        frames = {index: data.frames[index] for index in window.indices}
        first = window.indices[0]
        if len(frames) > 1:
            first = max(frames, key=lambda index: np.abs(frames[index].kspace).max(initial=0))
        like = prepare(frames[first], data.setup, calibration)
        self._scale = like.scale
        self._frames = {
            index: like if index == first else prepare(frame, data.setup, calibration, like)
            for index, frame in frames.items()
        }
        if detail := like.scale.level_in(detail):
            self._frames = {
                index: replace(each, problem=replace(each.problem, detail=detail))
                for index, each in self._frames.items()
            }
        self._measured = {
            index: each.problem
            for index, each in self._frames.items()
            if each.problem.samples.any()
        }
        self._series = None
        if window.axis and len(self._measured) > 1:
            self._series = Series.of(list(self._measured.values()), window.wraps)

    def plan(self, request: Request, lead: Plan | None) -> Plan:
        data, scale, series = self._data, self._scale, self._series
        typical = self._frames.get(data.typical) or next(iter(self._frames.values()))
        gaps = series is not None and any(lacks_centre(data.frames[at]) for at in self._measured)
        noise, axis = scale.level_in(data.setup.noise_level), self._window.axis or "off"
        facts = Facts(typical.problem, noise, series, axis, gaps, lead and scale.plan_in(lead))
        with as_stage("planning", searching=(0, 1)):
            return make_plan(request, data.setup, facts, scale)

    def solve(self, plan: Plan, extras: frozenset[str]) -> Iterator[tuple[FrameIndex, Solved]]:
        data, plan, solutions = self._data, self._scale.plan_in(plan), dict[FrameIndex, Solution]()
        series = self._series if plan.joint != "off" else None
        if series is not None:
            with _solving(plan):
                whole = solve_series(series, plan)
            parts = zip(self._measured, series.by_frame(whole.image), strict=True)
            solutions = {index: whole._replace(image=image) for index, image in parts}
        for number, index in enumerate(self._window.kept):
            prepared = self._frames[index]
            origin = Origin(dict(zip(data.axes, index, strict=True)), data.frames[index].mask)
            with concerning([origin.position] if index else []):
                with portion(number, len(self._window.kept)), _solving(plan):
                    solution = solutions.get(index) or solve_frame(prepared.problem, plan)
                residual = None
                if plan.noise_level is not None and index in self._measured:
                    residual = self._checked(prepared, solution, plan, origin)
                    if data.is_series:
                        warn_if_centre_is_missing([data.frames[at] for at in solutions or [index]])
                _warn_if_unfinished(solution, plan)
            wanted = extras if index == data.typical else frozenset()
            yield index, _solved(prepared, solution, residual, plan.noise_level, wanted)

    def _checked(
        self, prepared: Prepared, solution: Solution, plan: Plan, origin: Origin
    ) -> Residual:
        residual = Residual.of(prepared.problem, solution.image)
        has_given_maps = self._calibration.maps is None and prepared.maps is not None
        residual.warn_if_large(
            solution.image, plan.noise_level, prepared.mixing, has_given_maps, origin
        )
        return residual


def _solving(plan: Plan) -> AbstractContextManager[None]:
    convex = CONVEX_SHARE if plan.refine else 1
    return as_stage("solving", minimising=(0, convex), refining=(convex, 1))


def _warn_if_unfinished(solution: Solution, plan: Plan) -> None:
    if not solution.converged and plan.tolerance > 0:
        count = f"{plan.request.iterations} iteration{'s' * (plan.request.iterations != 1)}"
        warn("not-converged", f"not converged after {count}; raise ⟨iterations⟩ or ⟨tolerance⟩.")
    if not solution.settled:
        warn(
            "not-settled",
            "the image was still changing when the refinement ended, so aliasing may be left. "
            "The scan may be too sparse for its coils. Try a higher ⟨refine⟩.",
        )


def _solved(
    prepared: Prepared,
    solution: Solution,
    residual: Residual | None,
    noise: float | None,
    wanted: frozenset[str],
) -> Solved:
    history = np.array(solution.history, float).reshape(-1, len(Record._fields))
    history[:, 0] = prepared.scale.cost_out(history[:, 0])
    extras: dict[str, Any] = {"maps": prepared.coil_maps()} if "maps" in wanted else {}
    if residual and "pictures" in wanted:
        extras["pictures"] = pictures = residual.pictures(prepared.crop)
        pictures["residual"] = prepared.scale.level_out(pictures["residual"])
    ratio = residual.level / noise if residual and noise else None
    converged = solution.converged and solution.settled
    return Solved(prepared.image(solution.image), history, converged, ratio, extras)
