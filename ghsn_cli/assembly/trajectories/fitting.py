"""Fit the user's trajectory to the samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.trajectories.units import PER_PIXEL, Scale, find_scale
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import (
    READOUT_AXES,
    AxisRule,
    NamedArray,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.scan import SERIES_AXES, Trajectory

COORDINATE = "coordinate"
ROUND_OFF = 1e-4  # of the largest coordinate: far less than a cell of any matrix


@dataclass(frozen=True, eq=False)
class GivenTrajectory:
    """Checked coordinates, in the units that they came in."""

    points: NDArray[Any]  # (..., coordinate), in the order of the image's axes
    axes: tuple[str | None, ...] | None = None  # of the leading axes, where the file says
    units: str | None = None
    matrix: tuple[int, ...] | None = None
    kept: tuple[int, ...] = ()  # which of the stored coordinates these are
    fov: tuple[float, ...] | None = None

    @classmethod
    def of(cls, values: NDArray[Any], **facts: Any) -> "GivenTrajectory":
        """From coordinates along an axis, or kx + i·ky. Of three, one may be only round-off."""
        require_numbers(values, "trajectory")
        require_finite(values, "trajectory")
        if values.dtype.kind == "c":  # BART's stay complex when they are saved in another format
            is_real = not values.imag.any() and {2, 3} & set(values.shape)
            values = values.real if is_real else np.stack([values.imag, values.real], axis=-1)
        short = [at for at, size in enumerate(values.shape) if size in (2, 3)]
        if len(short) == 1 and facts.get("axes") is None:
            values = np.moveaxis(values, short[0], -1)
        if values.ndim < 2 or values.shape[-1] not in (2, 3):
            raise InputError(
                f"the trajectory is {shape_text(values.shape)}. Put its 2 or 3 coordinates on the "
                "last axis, as [z,] y, x, or give kx + i·ky."
            )
        reach = np.abs(values).reshape(-1, values.shape[-1]).max(axis=0)
        kept = np.flatnonzero(reach > ROUND_OFF * reach.max()).tolist()
        kept = kept if len(kept) == 2 else list(range(values.shape[-1]))
        points = values[..., kept].astype(np.result_type(values.dtype, np.float32), copy=False)
        return cls(points, kept=tuple(kept), **facts)

    @classmethod
    def known(cls, trajectory: Trajectory) -> "GivenTrajectory":
        points, matrix = np.asarray(trajectory.points), tuple(trajectory.matrix)
        require_finite(points, "trajectory")
        return cls(points, trajectory.axes, PER_PIXEL, matrix, tuple(range(len(matrix))))

    def declared(
        self, units: str | None, matrix: tuple[int, ...] | None, fov: tuple[float, ...] | None
    ) -> "GivenTrajectory":
        """What the user says outranks the file."""
        return replace(self, units=units or self.units, matrix=matrix or self.matrix, fov=fov)

    @property
    def long_shape(self) -> list[int]:
        return [size for size in self.points.shape[:-1] if size > 1]

    @property
    def reach(self) -> list[float]:
        return [
            float(far) for far in np.abs(self.points).max(axis=tuple(range(self.points.ndim - 1)))
        ]

    def stack_axis(self, sizes: Mapping[str, int]) -> str | None:
        """The axis of the data, if any, that holds the partitions of a stack."""
        if sizes.get("z", 1) > 1:
            return "z"
        return own[0] if (own := self._own_partitions(sizes)) else None

    def _own_partitions(self, sizes: Mapping[str, int]) -> tuple[str, int] | None:
        """An axis of planes, and the coordinate that changes along it alone."""
        name = "z" if sizes.get("z", 1) > 1 else "slice"
        if self.points.shape[-1] < 3 or name not in (axes := self._leading_axes(sizes)):
            return None
        planes = np.moveaxis(self.points, axes.index(name), 0).reshape(sizes[name], -1, 3)
        tolerance = ROUND_OFF * max(self.reach)
        is_flat = np.ptp(planes, axis=1).max(axis=0) <= tolerance
        found = np.flatnonzero(is_flat & (np.ptp(planes[:, 0], axis=0) > tolerance))
        return (name, int(found[0])) if found.size else None

    def fit(self, sizes: Mapping[str, int]) -> tuple[Scale, Callable[[dict[str, int]], Trajectory]]:
        """The scale, and the trajectory at a position in the series of data with these axes."""
        named = NamedArray(self.points, (*self._leading_axes(sizes), COORDINATE))
        matrix, least = self.matrix, [0, 0, 0]
        if own := self._own_partitions(sizes):
            least[own[1]] = sizes[own[0]]
        elif matrix and sizes.get("z", 1) > 1 and self.points.shape[-1] == 2:
            matrix = matrix[-2:]
        scale = find_scale(self.reach, self.units, matrix, self.fov, least)

        def at(position: dict[str, int]) -> Trajectory:
            points = named.read(position, (*READOUT_AXES, COORDINATE))
            return Trajectory(points / np.array(scale.periods, points.dtype), scale.matrix)

        return scale, at

    def readout_axes(self) -> list[str]:
        """Names for one or two long axes. Along a shot, the distance from DC changes most."""
        if self.axes is not None:
            sizes = zip(self.axes, self.points.shape, strict=False)
            return [name for name, size in sizes if name and size > 1]
        if len(self.long_shape) != 2:
            return ["sample"] * (len(self.long_shape) == 1)
        radius = np.linalg.norm(self.points, axis=-1).reshape(self.long_shape)
        down, across = (radius.std(axis=axis).mean() for axis in (0, 1))
        return ["sample", "shot"] if down > across else ["shot", "sample"]

    def data_axes(self, shape: Sequence[int]) -> list[str]:
        """Data shaped like the trajectory needs no names. A further axis is never guessed."""
        sizes = [size for size in shape if size > 1]
        names, points = self.readout_axes(), self.long_shape
        if names and sizes == points:
            return names
        if names and len(set(points)) == len(points):  # the sizes tell them apart in any order
            name_of = dict(zip(points, names, strict=True))
            if sorted(sizes) == sorted(points):
                return [name_of[size] for size in sizes]
            names, points = (
                [name_of[n] for n in sizes if n in name_of],
                [n for n in sizes if n in name_of],
            )
            names = names if sorted(points) == sorted(name_of) else []
        choices = [
            ",".join([*names[:at], further, *names[at:]])
            for further in ("coil", "slice")
            for at in range(len(sizes))
            if names and sizes[:at] + sizes[at + 1 :] == points
        ]
        raise InputError(
            f"the array is {shape_text(shape)} and the trajectory has "
            f"{shape_text(self.long_shape)} points. Name the array's axes with ⟨axes⟩, such as "
            f"{' or '.join(choices[:2]) or 'time,coil,shot,sample'}."
        )

    def _leading_axes(self, sizes: Mapping[str, int]) -> tuple[str | None, ...]:
        """Name the points' axes by their sizes or, where those are equal, by the data's order."""
        long_axes = {name: size for name, size in sizes.items() if size > 1 and name != "coil"}
        shared = (*SERIES_AXES, "z") if self.points.shape[-1] == 2 else SERIES_AXES
        rule, points = AxisRule(long_axes, shared), self.points[..., 0]
        if self.axes is None:
            choices = rule.namings_by_size(points)
        else:
            # A file that has no axis for partitions keeps them along its slices.
            renamed = {"slice": "z"} if "z" in long_axes and "slice" not in long_axes else {}
            choices = rule.namings(points, [[renamed.get(n, n) for n in self.readout_axes()]])
        if len(choices) != 1:
            data = shape_text(list(long_axes.values()))
            raise InputError(
                f"the trajectory has {shape_text(self.long_shape)} points but each coil has {data} "
                f"samples ({','.join(long_axes)}). Give a point for each, or for each of one frame."
            )
        return choices[0].axes
