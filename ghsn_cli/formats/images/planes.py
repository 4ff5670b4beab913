"""An image as the run of planes that NIfTI and DICOM store, and the note that undoes it.

Neither format can tell `slice` from `z`, or keep the order of the axes. So ghsn leaves a note
such as "ghsn y=64,x=48,slice=5" in a comment field, and trusts it while the sizes still fit.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.model.arrays import NamedArray, name_axes
from ghsn_cli.model.header import Geometry, Header, StoredHeader
from ghsn_cli.model.image import Image
from ghsn_cli.model.placement import Placement, place_planes

_OUTER_AXES = ("echo", "time", "slice", "z")  # slowest first
_SIZE = r"(?:echo|time|slice|z|y|x)=[1-9]\d*"


@dataclass(frozen=True)
class Layout:
    sizes: Mapping[str, int]  # in the image's order

    @classmethod
    def from_note(cls, text: str) -> "Layout | None":
        found = re.match(rf"ghsn ({_SIZE}(?:,{_SIZE})+)", text)
        pairs = [item.split("=") for item in found[1].split(",")] if found else []
        sizes = {name: int(size) for name, size in pairs}
        return cls(sizes) if {"y", "x"} <= sizes.keys() else None

    @classmethod
    def from_shape(cls, shape: tuple[int, ...], depth_axis: str) -> "Layout":
        """For another program's (echo, time, plane, row, column) array."""
        sizes = zip(("echo", "time", depth_axis, "y", "x"), shape, strict=True)
        return cls({name: size for name, size in sizes if size > 1 or name in ("y", "x")})

    @property
    def note(self) -> str:
        return "ghsn " + ",".join(f"{name}={size}" for name, size in self.sizes.items())

    @property
    def plane_axes(self) -> tuple[str, ...]:
        """Rows then columns. As in a PNG, the rows are whichever of y and x comes first."""
        return tuple(name for name in self.sizes if name in ("y", "x"))

    @property
    def shape(self) -> tuple[int, ...]:
        """(echo, time, plane, row, column)"""
        echoes, times, slices, depth = map(self.size, _OUTER_AXES)
        return echoes, times, slices * depth, *map(self.size, self.plane_axes)

    @property
    def count(self) -> int:
        return math.prod(self.shape[:3])

    def size(self, name: str) -> int:
        return self.sizes.get(name, 1)

    def place(self, geometry: Geometry | None) -> Placement:
        placement = place_planes(geometry, self._space)
        if self.plane_axes[0] == "y":
            return placement
        turned = placement.transposed()
        if placement.known:
            return turned
        return Placement(placement.origins, placement.directions, turned.spacing, known=False)

    def geometry(self, placement: Placement) -> Geometry | None:
        if not placement.known and placement.spacing == (1, 1, 1):
            return None
        upright = placement if self.plane_axes[0] == "y" else placement.transposed()
        return upright.geometry(self._space)

    def image(self, planes: NDArray[Any], header: Header, white: float | None = None) -> Image:
        """From all the planes, in the order of `shape`."""
        names = [name for name in (*_OUTER_AXES, *self.plane_axes) if name in self.sizes]
        values = planes.reshape([self.sizes[name] for name in names])
        values = values.transpose([names.index(name) for name in self.sizes])
        return Image(values, tuple(self.sizes), white, header)

    @property
    def _space(self) -> tuple[int, int, int, int]:
        return self.size("slice"), self.size("z"), self.size("y"), self.size("x")


class Planes:
    """Takes an image's planes one at a time, so that the whole need not be in memory."""

    def __init__(self, image: Image) -> None:
        header, shape = image.header, image.values.shape
        # The geometry goes by the axes of the file that it came from, whatever the user calls them.
        self.as_read = isinstance(header, StoredHeader) and header.fits(shape)
        axes = tuple(cast(StoredHeader, header).sizes) if self.as_read else image.axes
        self._array = NamedArray(image.values, name_axes(shape, axes))
        self.layout = Layout(self._array.sizes)
        self.placement = self.layout.place(image.header.geometry)

    def read(self, echo: int, time: int, plane: int, keep_phase: bool = False) -> NDArray[Any]:
        """Real values as they are; complex ones as their magnitude."""
        index = (echo, time, *divmod(plane, self.layout.size("z")))
        position = dict(zip(_OUTER_AXES, index, strict=True))
        values = self._array.read(position, self.layout.plane_axes)
        return np.abs(values) if np.iscomplexobj(values) and not keep_phase else values


def depth_axis(asked: Any, default: str) -> str:
    """`slice` or `z`: what the user calls a foreign file's stack. The geometry depends on it."""
    words = re.findall(r"[a-z]+", str(asked).lower())
    return next((name for name in ("z", "slice") if name in words), default)
