"""Hand out a scan's frames as tasks."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from ghsn_cli.assembly.plane_by_plane import split_into_planes
from ghsn_cli.calibration.setup import setup_of
from ghsn_cli.calibration.slices import calibrate
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.execution.footprint import memory_need
from ghsn_cli.execution.gathering import Gathering
from ghsn_cli.execution.slice_frames import split_into_slices
from ghsn_cli.execution.tasks import Answer, PlanTask, SliceData, SolveTask, Task
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Scan
from ghsn_cli.recon.series.windows import likely_axis, windows_of
from ghsn_cli.system.memory import available_memory


class Reconstruction:
    """One scan's tasks, and their answers, which may come in any order."""

    def __init__(
        self, scan: Scan, request: Request, folder: Path | None, extras: frozenset[str]
    ) -> None:
        """Given a `folder`, a large image waits there and not in memory, until `close`."""
        request.check(scan.real)
        whole, shared = scan, {"echo", "time"}  # the axes whose frames share a calibration
        if request.plane_by_plane and len(scan.matrix) == 2:
            note("option-ignored", "The scan is 2D, so ⟨plane_by_plane=True⟩ is ignored.")
        elif request.plane_by_plane:
            scan, shared = split_into_planes(scan), {"echo"}  # the volumes that it holds at once
        self._request, self._extras = request, extras
        self.gathered = Gathering(whole, scan.series, shared, folder)
        self._joint_axis = _joint_axis(scan, request, shared)
        self.need = memory_need(scan, request, self._joint_axis)
        self.frames = self._unread = math.prod(scan.series.values())
        self._windows = len(windows_of(scan, list(scan.frame_indices()), self._joint_axis))
        self._planned: Answer | None = None  # the last `PlanTask`'s
        self._lead: Plan | None = None
        self._planning = False
        self._tasks = self._all_tasks(scan, shared)

    @property
    def most_at_once(self) -> int:
        """Maximum concurrent tasks."""
        return 1 if self._planning else self._windows if self._joint_axis else self.frames

    @property
    def is_reading(self) -> bool:
        return self._unread > 0

    @property
    def has_task(self) -> bool:
        return self.is_reading and not self._planning

    @property
    def has_plan(self) -> bool:
        return self._lead is not None

    def next_task(self) -> Task:
        task = next(self._tasks)
        self._planning = isinstance(task, PlanTask)
        if isinstance(task, SolveTask):
            self._unread -= sum(len(window.kept) for window in task.windows)
        if not self._unread:
            self._tasks = iter(())  # lets go of the scan
        return task

    def accept(self, answer: Answer) -> None:
        if answer.solved:
            self.gathered.add(answer)
        else:
            self._planned, self._planning = answer, False

    def close(self) -> None:
        self._unread, self._tasks = 0, iter(())
        self.gathered.close()

    def _all_tasks(self, scan: Scan, shared: Collection[str]) -> Iterator[Task]:
        """The middle slice comes first. The others follow it in phase and in joining frames."""
        slices = split_into_slices(scan, shared)
        from_middle = sorted(slices, key=lambda each: each.distance())
        lead = next((each for each in from_middle if each.typical is not None), slices[0])
        setup = setup_of(scan, lead.for_delays(), self._request)
        for number, frames in sorted(enumerate(slices), key=lambda pair: pair[1] is not lead):
            request, typical = self._request.for_slice(number, len(slices)), frames.representative
            windows = windows_of(scan, frames.indices, self._joint_axis)
            # Among many slices, each is one task. Otherwise a slice's frames spread over workers.
            is_one_task = frames.fits_in_memory and len(windows) <= len(slices)
            calibration = frames.echoes if is_one_task else calibrate(frames.by_echo(), setup)
            data = SliceData(
                {}, tuple(scan.series), typical, len(frames.indices) > 1, setup, calibration
            )
            plan: Plan | Request = request
            if self.frames > 1 and (self._lead is None or not is_one_task):
                own = next(window for window in windows if typical in window.kept)
                group = frames.read_all(frames.indices if is_one_task else own.indices)
                yield PlanTask(replace(data, frames=group), own, request, self._lead)
                assert self._planned and self._planned.calibration
                plan, data = (
                    self._planned.plan,
                    replace(data, calibration=self._planned.calibration),
                )
                self._planned, self._lead = None, self._lead or plan
                if self._lead.joint == "off":
                    self._joint_axis, windows = None, windows_of(scan, frames.indices, None)
                is_one_task &= len(windows) <= len(slices)
            extras = self._extras if frames is lead else self._extras - {"pictures"}
            for chosen in [windows] if is_one_task else zip(windows):
                group = frames.read_all(index for window in chosen for index in window.indices)
                yield SolveTask(replace(data, frames=group), chosen, plan, self._lead, extras)
            frames.forget()


def _joint_axis(scan: Scan, request: Request, shared: Collection[str]) -> str | None:
    """The one along which frames will be joined or, under `auto`, may be."""
    if request.joining == "off" or request.phase == "smooth":
        return None
    if request.joining != "auto":
        if request.joining not in scan.series:
            raise InputError(f"the scan has no {request.joining} axis. Check ⟨joint⟩ and ⟨axes⟩.")
        if request.joining not in shared:
            raise InputError("⟨plane_by_plane=True⟩ can join echoes, but not times. Leave one out.")
        return request.joining
    if (axis := likely_axis(scan)) not in shared:
        return None
    if memory_need(scan, request, axis).size > available_memory():
        note(
            "too-little-memory-to-join",
            "There is too little memory to join frames, so each is solved alone.",
        )
        return None
    return axis
