"""From a scan to a result: hand out its frames as tasks, and assemble their answers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.plane_by_plane import split_into_planes
from ghsn_cli.calibration.slices import Calibration, calibrate
from ghsn_cli.core.admm.loop import Record
from ghsn_cli.core.methods import METHODS
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.execution.footprint import memory_need
from ghsn_cli.execution.frame_store import FrameStore
from ghsn_cli.execution.slice_frames import split_into_slices
from ghsn_cli.execution.tasks import Answer, Task
from ghsn_cli.model.parsing import Settings
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.model.scan import FrameIndex, Scan
from ghsn_cli.recon.plan.weights import is_undecided
from ghsn_cli.recon.preparation import resolve, setup_of
from ghsn_cli.recon.series.windows import likely_axis, windows_of
from ghsn_cli.system.memory import available_memory


class Reconstruction:
    """One scan's tasks, for `work_on`, and their answers, which may come in any order.

    Given a `folder`, a large image waits there and not in memory, until `close`.
    """

    def __init__(
        self, scan: Scan, settings: Settings, folder: Path | None = None, with_maps: bool = False
    ) -> None:
        self._settings = resolve(settings, scan.real, scan.signed)
        self._axes = scan.axis_order or (*scan.series, *scan.space_axes)
        self._white_level, self._header = scan.white_level, scan.header
        space = dict(zip(scan.space_axes, scan.image_matrix, strict=True))
        shared: tuple[str, ...] = ("echo", "time")
        if settings.plane_by_plane and len(space) == 2:
            note("plane-by-plane-ignored", "The scan is 2D, so ⟨plane_by_plane=True⟩ is ignored.")
            self._settings = replace(self._settings, plane_by_plane=False)
        elif settings.plane_by_plane:
            scan, shared = split_into_planes(scan), ("echo",)  # the volumes that it holds at once
            del space[list(scan.series)[-1]]
        self._series, self._space = scan.series, space
        self._slice_axes = [name for name in scan.series if name not in shared]
        self._images = FrameStore(scan.series, space, self._axes, folder)
        self._histories: dict[FrameIndex, NDArray[Any]] = {}
        self._maps: dict[FrameIndex, NDArray[Any]] = {}
        self._converged, self._choosing = True, False
        self._calibration: Calibration | None = None  # from the task that chose the settings
        self._residuals: list[float] = []
        self._noise_level: float | None = None
        self._pictures: Mapping[str, NDArray[Any]] = {}
        self._joint_axis = joint_axis(scan, self._settings, shared)
        if self._joint_axis is None:
            self._settings = replace(self._settings, joint="off", joint_weight=None)
        self.need = memory_need(scan, self._settings, self._joint_axis)
        self.frames = self._unread = math.prod(scan.series.values())
        self._windows = len(windows_of(scan, list(scan.frame_indices()), self._joint_axis))
        self._tasks = self._all_tasks(scan, shared, with_maps)

    @property
    def solved(self) -> int:
        return len(self._histories)

    @property
    def most_at_once(self) -> int:
        """Of its tasks, as far as is known."""
        return 1 if self._choosing else self._windows if self._joint_axis else self.frames

    @property
    def is_reading(self) -> bool:
        return self._unread > 0

    @property
    def has_task(self) -> bool:
        return self.is_reading and not self._choosing

    @property
    def lacks_shared_settings(self) -> bool:
        return self.frames > 1 and is_undecided(self._settings)

    def next_task(self) -> Task:
        task = next(self._tasks)
        self._choosing = task.only_choose
        self._unread -= 0 if task.only_choose else sum(len(each.kept) for each in task.windows)
        if not self._unread:
            self._tasks = iter(())  # lets go of the scan
        return task

    def _all_tasks(self, scan: Scan, shared: tuple[str, ...], with_maps: bool) -> Iterator[Task]:
        """The middle slice comes first, since its middle frame decides the settings for all."""
        slices = split_into_slices(scan, shared)
        from_middle = sorted(slices, key=lambda each: each.distance())
        lead = next((each for each in from_middle if each.typical is not None), slices[0])
        setup = setup_of(scan, lead.for_delays(), self._settings)
        for frames in sorted(slices, key=lambda each: each is not lead):
            typical = frames.typical or frames.indices[0]
            windows = windows_of(scan, frames.indices, self._joint_axis)
            # Among many slices, each is one task. Otherwise a slice's frames spread over workers.
            is_one_task = frames.fits_in_memory and len(windows) <= len(slices)
            calibration: Any = frames.echoes
            if not is_one_task:
                estimate = bool(METHODS[self._settings.method].weights)
                calibration = calibrate(frames.by_echo(), setup, estimate)
            if self.lacks_shared_settings:
                own = next(window for window in windows if typical in window.kept)
                group = frames.read_all(frames.indices if is_one_task else own.indices)
                task = Task(group, [own], self._settings, setup, calibration, typical, True)
                yield replace(task, leads=True)
                setup = replace(setup, noise_level=self._noise_level)
                calibration, self._calibration = self._calibration, None
                if self._settings.joint == "off":
                    self._joint_axis, windows = None, windows_of(scan, frames.indices, None)
                is_one_task &= len(windows) <= len(slices)
            for chosen in [windows] if is_one_task else zip(windows):
                group = frames.read_all(index for window in chosen for index in window.indices)
                task = Task(group, chosen, self._settings, setup, calibration, typical)
                leads = frames is lead and any(typical in window.kept for window in chosen)
                in_series = len(frames.indices) > 1
                yield replace(task, with_maps=with_maps, leads=leads, in_series=in_series)
            frames.forget()

    def accept(self, answer: Answer) -> None:
        self._settings = answer.settings
        self._noise_level = self._noise_level if answer.noise_level is None else answer.noise_level
        if answer.calibration is not None:
            self._calibration, self._choosing = answer.calibration, False
        for index, solved in answer.solved.items():
            self._images.put(index, solved.image)
            self._histories[index] = solved.history
            self._converged &= bool(solved.converged)
            self._residuals += [] if solved.residual is None else [solved.residual]
            self._pictures = solved.pictures or self._pictures
            if solved.maps is not None:
                place = dict(zip(self._series, index, strict=True))
                self._maps[tuple(place[name] for name in self._slice_axes)] = solved.maps

    def result(self) -> ResultRecord:
        image: Any = self._images if self._images.on_disk else self._images[()]
        (maps, map_axes), noise = self._stacked_maps(), self._noise_level
        return ResultRecord(
            image=image,
            axes=self._axes,
            settings=self._settings,
            iterations=max(map(len, self._histories.values())),
            converged=self._converged,
            history=_history_arrays(self._histories, tuple(self._series.values())),
            white_level=self._white_level,
            header=self._header,
            maps=maps,
            map_axes=map_axes,
            residual_to_noise=max(self._residuals) / noise if noise and self._residuals else None,
            pictures=self._pictures,
        )

    def close(self) -> None:
        self._unread, self._tasks = 0, iter(())
        self._images.close()

    def _stacked_maps(self) -> tuple[NDArray[Any] | None, tuple[str, ...]]:
        """Shaped ([slice,] [set,] coil, *space), with space in the image's order."""
        if not self._maps:
            return None, ()
        shapes = np.array([maps.shape for maps in self._maps.values()])
        counts = [self._series[name] for name in self._slice_axes]
        stack = np.zeros((*counts, *shapes.max(axis=0)), np.complex64)
        for place, maps in self._maps.items():
            # Slices can differ in their sets, and in how much oversampling was removed.
            starts = np.array(stack.shape[-maps.ndim :]) // 2 - np.array(maps.shape) // 2
            starts[0] = 0
            stack[place][tuple(map(slice, starts, starts + maps.shape))] = maps
        held = [*self._slice_axes, "set", "coil", *self._space]
        space = [name for name in self._axes if name in ("z", "y", "x")]
        order = [*(name for name in held if name not in space), *space]
        stack = stack.transpose([held.index(name) for name in order])
        if stack.shape[at := order.index("set")] == 1:
            return stack.squeeze(at), (*order[:at], *order[at + 1 :])
        return stack, tuple(order)


def joint_axis(scan: Scan, settings: Settings, shared: tuple[str, ...]) -> str | None:
    """The one along which frames will be joined or, under `auto`, may be."""
    if settings.joint == "off" or settings.phase == "smooth":
        return None
    if settings.joint != "auto":
        if settings.joint not in scan.series:
            raise InputError(f"the scan has no {settings.joint} axis. Check ⟨joint⟩ and ⟨axes⟩.")
        if settings.joint not in shared:
            raise InputError("⟨plane_by_plane=True⟩ can join echoes, but not times. Leave one out.")
        return settings.joint
    if (axis := likely_axis(scan)) not in shared:
        return None
    if memory_need(scan, settings, axis).size > available_memory():
        note(
            "too-little-memory-to-join",
            "There is too little memory to join frames, so each is solved alone.",
        )
        return None
    return axis


def _history_arrays(
    histories: Mapping[FrameIndex, NDArray[Any]], series: tuple[int, ...]
) -> dict[str, NDArray[Any]]:
    """Each field shaped (*series, iteration), with NaN after a frame has stopped."""
    longest = max(map(len, histories.values()))
    table = np.full((*series, longest, len(Record._fields)), np.nan)
    for index, history in histories.items():
        table[index][: len(history)] = history
    return {name: table[..., column] for column, name in enumerate(Record._fields)}
