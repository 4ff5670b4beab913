"""What a file says about a scan besides its samples: where it lies, and how it was taken."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

JITTER = 0.05  # of a time step: scanners round their clocks


@dataclass(frozen=True, eq=False)
class Geometry:
    """Of the final, cropped image, in millimetres and DICOM's patient axes (LPS).

    The voxel at index i of a slice or slab lies at
    `centre + Σ_axis (i − n // 2) · spacing · direction`, over z, y and x. A slice has n = 1 in z.
    """

    spacing: tuple[float, float, float]  # z, y, x; for a 2D slice, z is its thickness
    centres: NDArray[Any] | None = None  # (slice, 3); None where the file does not say
    directions: NDArray[Any] | None = None  # (slice, 3, 3): the unit vectors of z, y and x


@dataclass(frozen=True, eq=False)
class Header:
    """Both mappings go by DICOM keyword, with values in DICOM's units."""

    geometry: Geometry | None = None
    # Such as RepetitionTime, EchoTime (a list, one an echo), FlipAngle, PatientPosition.
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    # All that could identify a person: PatientName, PatientID, PatientBirthDate, StudyDate, ...
    patient: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class StoredHeader(Header):
    """Of an image read from a file. A format adds what it needs to write one just like it."""

    sizes: Mapping[str, int] = field(default_factory=dict)  # of the axes as the file names them
    losses: tuple[str, ...] = ()  # warnings: what the file holds that a restored image will lack
    # Of each time, from the first. Empty where the file does not say.
    seconds: tuple[float, ...] = field(default=(), kw_only=True)

    def fits(self, shape: tuple[int, ...]) -> bool:
        return tuple(self.sizes.values()) == tuple(shape)

    @property
    def time_step(self) -> float | None:
        """In seconds, if the times are evenly spaced."""
        if len(self.seconds) < 2:
            return None
        step = self.seconds[-1] / (len(self.seconds) - 1)
        errors = (abs(after - before - step) for before, after in pairwise(self.seconds))
        return step if all(error < JITTER * step for error in errors) else None
