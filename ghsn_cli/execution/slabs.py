"""A large volume, calibrated once in 3D and cut into slabs across its readout."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.calibration.coils import mix_coils
from ghsn_cli.calibration.peak import window
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.calibration.volumes import SlabCalibration, VolumeCalibration
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.execution.footprint import memory_need
from ghsn_cli.execution.hybrid import HybridStore, lines_of, to_planes
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Scan
from ghsn_cli.model.shapes import Mask
from ghsn_cli.model.slabs import MARGIN, Slab, slabs_of
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.system.memory import available_memory
from ghsn_cli.system.progress import current_watcher, portion, report
from ghsn_cli.system.threads import in_shares

LARGE = 1_500_000  # voxels, from which slabs are quicker than the whole
THICKNESSES = 32, 16, 8  # margins aside. Only a lack of memory makes them thinner
PLANNED_ON = 8  # planes, margins aside
CENTRE = 32  # the width of the k-space that is read ahead, for the calibration
MOST_CALIBRATED = 16  # times; more would add only reading


class Cut(NamedTuple):
    slabs: list[Slab]
    outline: Scan  # with a slab's matrix, to estimate from


def cut_of(scan: Scan, request: Request, axis: str | None) -> tuple[Scan, Cut | None]:
    """How to cut the scan, if at all; and the scan, which keeps any frame that was read to tell."""
    if len(scan.matrix) < 3 or scan.readouts is not None or not scan.is_kspace:
        return scan, None
    room = available_memory()
    fits = memory_need(scan, request, axis).size <= room
    # A named cost has its exact minimiser only in the whole volume.
    is_convex = bool(request.regulariser.weights) and request.refinement == "off"
    if fits and (is_convex or math.prod(scan.image_matrix) < LARGE):
        return scan, None
    middle = tuple(count // 2 for count in scan.series.values())
    if not (scan.read_lines and scan.read_lines(middle)):
        frame = scan.read_frame(middle)
        scan, lines = (
            scan.with_cached({middle: frame}),
            lines_of(scan.with_cached({middle: frame}), middle),
        )
    else:
        lines = lines_of(scan, middle)
    if not isinstance(lines, Lines):
        return scan, None
    size = scan.image_matrix[lines.axis]
    for thickness in THICKNESSES:
        matrix = _with(scan.matrix, lines.axis, thickness + 2 * MARGIN)
        cut = Cut(slabs_of(lines.axis, size, thickness), replace(scan, matrix=matrix, crop=None))
        if len(cut.slabs) > 1 and memory_need(cut.outline, request, axis, True).size <= room:
            break
    if len(cut.slabs) == 1 or (fits and thickness < THICKNESSES[0]):
        return scan, None
    if is_convex:
        note("slabs", "The volume is solved in slabs to fit, so the image is near the minimiser.")
    return scan, cut


class Volume:
    """The frames of one slice of the scan: the echoes and times that share a calibration."""

    def __init__(
        self,
        scan: Scan,
        echoes: Sequence[Sequence[FrameIndex]],
        axis: int,
        setup: Setup,
        store: HybridStore,
    ) -> None:
        self._scan, self._axis, self._store = scan, axis, store
        self._wanted = (scan.crop or (slice(None),) * 3)[axis]
        self._lines: dict[FrameIndex, Lines] = {}
        self._profile: Any = 0  # the signal in each plane
        self.indices = sorted(index for echo in echoes for index in echo)
        self.measured: list[FrameIndex] = []
        self._echoes, self._setup = echoes, setup

    def read(self) -> None:
        """Calibrate on the centre of k-space, while the rest streams into the store."""
        some = [echo[:: math.ceil(len(echo) / MOST_CALIBRATED)] for echo in self._echoes]
        centres = [[self._centre(self._open(index)) for index in echo] for echo in some]
        matrix = _with(self._scan.matrix, self._axis, self._scan.image_matrix[self._axis])
        given = self._open(some[0][0]).maps
        report("calibrating")
        self.calibration = VolumeCalibration(centres, self._setup, matrix, given)
        del centres
        watcher = current_watcher()

        def stream() -> None:
            for number, index in enumerate(self.indices):
                lines = self._open(index)
                with portion(number, len(self.indices), watcher):
                    self._store.add(index, lines, self._wanted, self.calibration.mixing)
                self.measured += [index] * bool(lines.sampled.any())
                self._lines[index] = replace(lines, read=_spent, reference=None)
            watcher("calibrating", None)  # which may take longer

        steps = self.calibration.estimate_maps, stream
        in_shares(lambda first, last: [step() for step in steps[first:last]], 2, LARGE)

    @property
    def brightest(self) -> Slab:
        """A thin slab to plan on."""
        size = len(self._profile)
        sums = sum(np.roll(self._profile, -at) for at in range(PLANNED_ON))
        first = int(np.argmax(sums))
        return Slab(self._axis, first, first + PLANNED_ON, size)

    def slab(
        self, slab: Slab, indices: Iterable[FrameIndex]
    ) -> tuple[dict[FrameIndex, Frame], SlabCalibration]:
        calibration = self.calibration.of(slab)
        return {at: self._frame(at, slab, calibration.compression) for at in indices}, calibration

    def _open(self, index: FrameIndex) -> Lines:
        """An array's frame is in memory, so only the last is kept."""
        if index not in self._lines:
            lines = lines_of(self._scan, index, self._axis)
            if not isinstance(lines, Lines):
                raise InputError(
                    f"only some of its volumes are read out along {SPACE_AXES[self._axis]}. "
                    "Reconstruct them apart, with ⟨echo⟩ or ⟨time⟩."
                )
            self._lines = {at: each for at, each in self._lines.items() if each.read is _spent}
            self._lines[index] = lines
        return self._lines[index]

    def _centre(self, lines: Lines) -> Frame:
        """The middle of k-space, without readout oversampling."""
        kspace, mask = self._central_block(lines)
        reference = self._central_block(lines.reference)[0] if lines.reference else None
        return Frame(kspace, mask, calibration=reference)

    def _central_block(self, lines: Lines) -> tuple[NDArray[Any], Mask]:
        shape = lines.sampled.shape
        near = window(tuple(n // 2 for n in shape), CENTRE, shape)
        numbers = np.arange(lines.sampled.size).reshape(shape)[near][lines.sampled[near]]
        rows = np.array_split(numbers, CENTRE)
        planes = np.concatenate([to_planes(lines.read(row), self._wanted) for row in rows], axis=1)
        self._profile = self._profile + np.abs(planes).sum(axis=(0, 1), dtype=float)
        size = planes.shape[-1]
        (part,) = window((size // 2,), CENTRE, (size,))
        mask = lines.sampled[near][..., None] & _resampled(lines.along, size)[part]
        block = np.zeros((len(planes), *mask.shape), planes.dtype)
        block[:, lines.sampled[near]] = to_kspace(planes, [-1])[..., part]
        return np.moveaxis(block * mask, -1, 1 + self._axis), np.moveaxis(mask, -1, self._axis)

    def _frame(self, index: FrameIndex, slab: Slab, compression: NDArray[Any] | None) -> Frame:
        lines, planes = self._lines[index], slab.planes
        values = mix_coils(compression, self._store.planes(index, planes).transpose(1, 2, 0))
        along = _resampled(lines.along, len(planes))
        values = to_kspace(values, [-1]).compress(along, axis=-1).reshape(len(values), -1)
        mask = lines.sampled[..., None] & along
        if self._axis != 2:  # the samples go in the order of the mask
            order = np.moveaxis(np.cumsum(mask).reshape(mask.shape) - 1, -1, self._axis)
            mask = np.ascontiguousarray(np.moveaxis(mask, -1, self._axis))
            values = values[:, order[mask]]
        maps = lines.maps
        if maps is not None:
            own = np.arange(maps.shape[2 + self._axis])[self._wanted][planes]
            maps = maps.take(own, 2 + self._axis)
        return Frame(values, mask, maps)


def _spent(lines: NDArray[np.intp]) -> NDArray[Any]:
    raise AssertionError("these lines are in the store")


def _resampled(along: Mask, size: int) -> Mask:
    """An asymmetric echo's samples, on a shorter readout of the same resolution."""
    held = (np.flatnonzero(along) - len(along) // 2) / len(along)
    frequencies = (np.arange(size) - size // 2) / size
    low = held.min(initial=0) + 0.5 / size if not along[0] else -1
    high = held.max(initial=0) - 0.5 / size if not along[-1] else 1
    return np.asarray((frequencies >= low) & (frequencies <= high))


def _with(sizes: tuple[int, ...], axis: int, size: int) -> tuple[int, ...]:
    return (*sizes[:axis], size, *sizes[axis + 1 :])
