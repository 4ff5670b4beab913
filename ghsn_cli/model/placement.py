"""Where each plane of an image lies in the patient: from a `Geometry`, and back to one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.model.header import Geometry

# Headers round their numbers: so much of a voxel, and of a unit vector, is not a difference.
POSITION_TOLERANCE = 0.02
DIRECTION_TOLERANCE = 1e-3
_AXIAL = np.eye(3)[::-1]


@dataclass(frozen=True, eq=False)
class Placement:
    """In LPS millimetres. The planes of a slab follow each other, then the next slab's."""

    origins: NDArray[Any]  # (plane, 3): the centre of the first pixel
    directions: NDArray[Any]  # (plane, 3, 3): the unit vectors of z, y and x
    spacing: tuple[float, float, float]  # z, y, x
    known: bool = True  # False: a nominal axial stack

    def transposed(self) -> "Placement":
        """The same, for planes whose rows and columns have changed places."""
        z, y, x = self.spacing
        return Placement(self.origins, self.directions[:, [0, 2, 1]], (z, x, y), self.known)

    def stacked(self) -> tuple[NDArray[Any], NDArray[Any]] | None:
        """The planes in spatial order and the step between them, if they form a regular volume."""
        count, normal = len(self.origins), self.directions[0, 0]
        if count == 1:
            return np.arange(1), normal * self.spacing[0]
        if np.abs(self.directions[:, 1:] - self.directions[0, 1:]).max() > DIRECTION_TOLERANCE / 10:
            return None
        heights = self.origins @ normal
        order = np.arange(count) if np.all(np.diff(heights) < 0) else np.argsort(heights)
        origins = self.origins[order]
        step = (origins[-1] - origins[0]) / (count - 1)
        error = np.abs(origins[0] + np.arange(count)[:, None] * step - origins).max()
        tolerance = POSITION_TOLERANCE * min(self.spacing)
        return (order, step) if error <= tolerance < abs(step @ normal) else None

    def geometry(self, shape: tuple[int, int, int, int]) -> Geometry:
        """The inverse of `place_planes`."""
        if not self.known:
            return Geometry(self.spacing)
        depth = shape[1]
        directions, spacing = self.directions[::depth].copy(), self.spacing
        if depth > 1:
            steps = (self.origins[depth - 1 :: depth] - self.origins[::depth]) / (depth - 1)
            spacing = (float(np.linalg.norm(steps[0])), spacing[1], spacing[2])
            directions[:, 0] = steps / spacing[0]
        centres = self.origins[::depth] + (np.array(shape[1:]) // 2 * spacing) @ directions
        return Geometry(spacing, centres, directions)


def place_planes(geometry: Geometry | None, shape: tuple[int, int, int, int]) -> Placement:
    """The planes of an image shaped (slice, z, y, x); nominal ones if the geometry has gaps."""
    slices, depth = shape[:2]
    given = np.array(geometry.spacing if geometry else (1, 1, 1), float)
    usable = np.isfinite(given) & (given > 0)
    z, y, x = spacing = np.where(usable, given, 1).tolist()
    stated = (
        _stated_placement(geometry, slices)
        if geometry and usable[1 if depth == 1 else 0 :].all()
        else None
    )
    if stated is None:
        origins = np.arange(slices * depth)[:, None] * z * _AXIAL[0]
        return Placement(origins, np.tile(_AXIAL, (len(origins), 1, 1)), (z, y, x), known=False)
    centres, directions = stated
    corners = centres - (np.array(shape[1:]) // 2 * spacing) @ directions
    origins = corners[:, None] + np.arange(depth)[:, None] * z * directions[:, None, 0]
    return Placement(origins.reshape(-1, 3), directions.repeat(depth, axis=0), (z, y, x))


def _stated_placement(geometry: Geometry, slices: int) -> tuple[NDArray[Any], NDArray[Any]] | None:
    if geometry.centres is None or geometry.directions is None:
        return None
    centres, directions = np.array(geometry.centres, float), np.array(geometry.directions, float)
    if (centres.shape, directions.shape) == ((slices, 3), (slices, 3, 3)):
        in_plane = directions[:, 1:]
        skew = np.abs(in_plane @ in_plane.swapaxes(1, 2) - np.eye(2)).max()
        if skew < DIRECTION_TOLERANCE and np.isfinite([centres, directions[:, 0]]).all():
            missing = ~directions[:, 0].any(axis=1)
            directions[missing, 0] = np.cross(directions[missing, 2], directions[missing, 1])
            return centres, directions
    warn(
        "geometry-unfit",
        "The scan's positions and directions do not fit its image, so they are left out.",
    )
    return None
