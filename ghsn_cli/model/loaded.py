"""Scans and images held whole in memory, as Python callers get them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.arrays import READOUT_AXES, finite_maps, require_finite, require_nonzero_maps
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import Frame, FrameIndex, Scan, Trajectory
from ghsn_cli.system.memory import require_memory


@dataclass(frozen=True, eq=False)
class ScanArrays:
    """A scan as arrays. :func:`reconstruct` takes it back, with any changes made in place.

    Attributes:
        kspace: Complex, in the file's units, with DC at n // 2 and zeros where unsampled. Readout
            oversampling is still there.
        mask: True where sampled, shaped like `kspace` without its coil axis.
        axes: The names of the axes of `kspace`: any of slice, echo and time; then coil; then
            [z,] y, x, or shot and sample.
        trajectory: Shaped like `mask`, with a last axis of [z,] y, x in cycles per pixel. None if
            Cartesian.
        maps: Any coil maps that the file holds, shaped (series axes, set, coil, [z,] y, x).
        calibration: Any separate reference scan, shaped like `kspace`.
        noise: Any noise scan, shaped (coil, sample).
        geometry: None where the file does not say. Its `spacing` is the voxel size (z, y, x) in mm.
            Its `centres`, shaped (slice, 3) in mm, and `directions`, shaped (slice, 3, 3) with unit
            vectors for z, y and x, are in DICOM's patient axes (LPS), or None.
    """

    kspace: NDArray[Any]
    mask: NDArray[np.bool_]
    axes: tuple[str, ...]
    trajectory: NDArray[Any] | None
    maps: NDArray[Any] | None
    calibration: NDArray[Any] | None
    _scan: Scan = field(repr=False)

    @property
    def geometry(self) -> Geometry | None:
        return self._scan.header.geometry

    @property
    def noise(self) -> NDArray[Any] | None:
        return self._scan.noise

    @classmethod
    def of(cls, scan: Scan) -> "ScanArrays":
        series, stacks = tuple(scan.series.values()), dict[str, NDArray[Any]]()
        for index in scan.frame_indices():
            frame = scan.read_frame(index)
            parts: dict[str, Any] = vars(frame) | {
                "trajectory": frame.trajectory and frame.trajectory.points
            }
            for name, part in parts.items():
                if part is None:
                    continue
                if name not in stacks:
                    require_memory(math.prod(series) * part.nbytes, "reading the whole scan")
                    stacks[name] = np.zeros((*series, *part.shape), part.dtype)
                stacks[name][index] = part
        axes = (*scan.series, "coil", *(READOUT_AXES if scan.readouts else scan.space_axes))
        rest: Any = (stacks.get(name) for name in ("trajectory", "maps", "calibration"))
        return cls(stacks["kspace"], stacks["mask"], axes, *rest, _scan=scan)  # type: ignore[misc]

    def to_scan(self) -> Scan:
        """The arrays may have been changed in place, so they are checked as a file's are."""
        require_finite(self.kspace, "k-space")
        others = {"trajectory": self.trajectory, "calibration": self.calibration}
        for what, values in (others | {"noise scan": self.noise}).items():
            if values is not None:
                require_finite(values, what)
        if self.maps is not None and not self._scan.series:
            require_nonzero_maps(self.maps)
        all_maps = None if self.maps is None else finite_maps(self.maps)

        def read_frame(index: FrameIndex) -> Frame:
            points, maps, calibration = (
                None if each is None else each[index]
                for each in (self.trajectory, all_maps, self.calibration)
            )
            trajectory = None if points is None else Trajectory(points, self._scan.matrix)
            mask = self.mask[index]
            return Frame(self.kspace[index] * mask, mask, maps, calibration, trajectory)

        return replace(self._scan, read_frame=read_frame, read_lines=None)


class ImageArray(np.ndarray):
    """An array that knows its file's `axes` and `geometry`. Arrays made from it do not."""

    source: Image | None = None

    @classmethod
    def of(cls, image: Image) -> "ImageArray":
        array = np.asarray(image.values).view(cls)
        array.source = image
        return array

    @property
    def axes(self) -> tuple[str, ...] | None:
        return None if self.source is None else self.source.axes

    @property
    def geometry(self) -> Geometry | None:
        return None if self.source is None else self.source.header.geometry

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if array.ndim == 0 else np.asarray(array)
