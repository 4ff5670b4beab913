"""Hand out a scan's frames as tasks."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from ghsn_cli.calibration.setup import setup_of
from ghsn_cli.calibration.slices import calibrate
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.execution.footprint import memory_need
from ghsn_cli.execution.gathering import Gathering
from ghsn_cli.execution.hybrid import HybridStore
from ghsn_cli.execution.planes import split_into_planes
from ghsn_cli.execution.read_ahead import read_through
from ghsn_cli.execution.slabs import Cut, Volume, cut_of
from ghsn_cli.execution.slice_frames import split_into_slices
from ghsn_cli.execution.tasks import Answer, PlanTask, SliceData, SolveTask, Task
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame, Scan, played_axis
from ghsn_cli.model.slabs import Slab
from ghsn_cli.recon.series.windows import Window, likely_axis, windows_of
from ghsn_cli.system.memory import available_memory


class Reconstruction:
    """One scan's tasks, and their answers, which may come in any order."""

    def __init__(
        self, scan: Scan, request: Request, folder: Path | None, extras: frozenset[str]
    ) -> None:
        """Given a `folder`, a large image waits there and not in memory, until `close`."""
        request.check(scan.real)
        self._store = HybridStore(folder)
        whole, shared = scan, {"echo", "time"}  # the axes whose frames share a calibration
        if request.plane_by_plane and len(scan.matrix) == 2:
            note("option-ignored", "The scan is 2D, so ⟨plane_by_plane=True⟩ is ignored.")
        elif request.plane_by_plane:
            scan, shared = split_into_planes(scan, self._store), {"echo"}
        self._request, self._extras = request, extras
        self.gathered = Gathering(whole, scan.series, shared, folder)
        axis = _joint_axis(scan, request, shared)
        scan, cut = cut_of(scan, request, axis)
        outline, slabs = (cut.outline, len(cut.slabs)) if cut else (scan, 1)
        self.need = memory_need(outline, request, axis, bool(cut))
        if axis and request.joining == "auto" and self.need.size > available_memory():
            note(
                "too-little-memory-to-join",
                "There is too little memory to join frames, so each is solved alone.",
            )
            axis, self.need = None, memory_need(outline, request, None, bool(cut))
        self._joint_axis = axis
        self.parts = self._unread = slabs * math.prod(scan.series.values())
        self._windows = slabs * len(windows_of(outline, list(scan.frame_indices()), axis))
        self._planned: Answer | None = None  # the last `PlanTask`'s
        self._lead: Plan | None = None
        self._planning = False
        # A lone volume is read whole anyway. With no prior, solving is as quick as reading, so only
        # frames that can be compared are read ahead.
        is_read_first = math.prod(whole.series.values()) == 1 or (
            cut is not None and scan.series.get("slice", 1) == 1
        )
        is_worth_it = request.regulariser.weights or played_axis(whole.series)
        self._unchecked = whole if is_worth_it and not is_read_first else None
        self._tasks = self._slab_tasks(scan, cut) if cut else self._slice_tasks(scan, shared)

    @property
    def most_at_once(self) -> int:
        """Maximum concurrent tasks."""
        return 1 if self._planning else self._windows if self._joint_axis else self.parts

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

    def check_ahead(self) -> None:
        """Once, while the first plan is being made."""
        scan, self._unchecked = self._unchecked, None
        if scan is not None and self._planning:
            read_through(scan)

    def accept(self, answer: Answer) -> None:
        if answer.solved:
            self.gathered.add(answer)
        else:
            self._planned, self._planning = answer, False

    def close(self) -> None:
        self._unread, self._tasks, self._unchecked = 0, iter(()), None
        self.gathered.close()
        self._store.clear()

    def _slice_tasks(self, scan: Scan, shared: Collection[str]) -> Iterator[Task]:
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
            if self.parts > 1 and (self._lead is None or not is_one_task):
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

    def _slab_tasks(self, scan: Scan, cut: Cut) -> Iterator[Task]:
        """A volume's slabs all take the plan that is made on a thin one."""
        slices, axis = split_into_slices(scan, {"echo", "time"}), cut.slabs[0].axis
        setup = setup_of(scan, Frame(np.zeros(0), np.zeros(0, bool)), self._request)
        crop = scan.crop and (*scan.crop[:axis], slice(None), *scan.crop[axis + 1 :])
        setup = replace(setup, crop=crop)
        for number, frames in sorted(enumerate(slices), key=lambda pair: pair[1].distance()):
            self._store.clear()
            volume = Volume(scan, frames.echoes, axis, setup, self._store)
            volume.read()
            typical = min(volume.measured or frames.indices, key=frames.distance)
            common = tuple(scan.series), typical, len(frames.indices) > 1, setup

            def data(slab: Slab, window: Window) -> SliceData:
                own, calibration = volume.slab(slab, window.indices)  # noqa: B023
                return SliceData(own, *common, calibration, slab)  # noqa: B023

            windows = windows_of(cut.outline, frames.indices, self._joint_axis)
            own = next(window for window in windows if typical in window.kept)
            request = self._request.for_slice(number, len(slices))
            yield PlanTask(data(volume.brightest, own), own, request, self._lead)
            assert self._planned
            plan, self._lead = self._planned.plan, self._lead or self._planned.plan
            if self._lead.joint == "off":
                self._joint_axis, windows = None, windows_of(scan, frames.indices, None)
            if "maps" in self._extras:
                self.gathered.add_maps(typical, volume.calibration.real_maps)
            for window, slab in product(windows, cut.slabs):
                is_middle = slab is cut.slabs[len(cut.slabs) // 2]
                extras = self._extras & {"pictures"} if is_middle else frozenset()
                yield SolveTask(data(slab, window), [window], plan, self._lead, extras)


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
    return axis if (axis := likely_axis(scan)) in shared else None
