"""What `assemble` takes: the user's hints, and an array as a reader found it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.assembly.trajectories.fitting import GivenTrajectory
from ghsn_cli.diagnostics import note
from ghsn_cli.model.arrays import NamedArray, Sliceable
from ghsn_cli.model.image import Image
from ghsn_cli.model.parsing import Selection


@dataclass(frozen=True, eq=False)
class ScanHints:
    """What the user says about a scan. `open_scan` reads those that may be paths."""

    axes: str | Sequence[str] | None = None
    key: str | None = None
    mask: Any = None  # a path or an array
    maps: Any = None  # a path or an array
    dc_corner: bool = False  # the k-space and the mask have DC at index 0
    trajectory: Any = None  # a path, an array or a `Trajectory`
    trajectory_key: str | None = None
    trajectory_units: str | None = None
    matrix: tuple[int, ...] | None = None  # of the image that a trajectory is to make
    fov: tuple[float, ...] | None = None  # of that image, in millimetres
    mask_key: str | None = None
    maps_key: str | None = None
    calibration: Any = None  # a path or an array
    calibration_key: str | None = None
    noise_scan: Any = None  # a path or an array
    sequence: Any = None  # the path of a Pulseq file
    fftshift: tuple[str, ...] | None = None  # the axes to shift the image along; None: as needed
    spokes_per_frame: int | None = None  # cuts a continuous scan into a time axis
    slice: Selection | None = None  # only these are read
    echo: Selection | None = None
    time: Selection | None = None

    @property
    def selections(self) -> dict[str, Selection]:
        given = {"slice": self.slice, "echo": self.echo, "time": self.time}
        return {axis: each for axis, each in given.items() if each is not None}

    @property
    def stored_selections(self) -> dict[str, Selection]:
        """Those that count the file's own frames, and not the ones that are cut from them."""
        cut = "time" if self.spokes_per_frame else None
        return {axis: each for axis, each in self.selections.items() if axis != cut}


@dataclass(frozen=True, eq=False)
class RawArray:
    """An unchecked array, with whatever its file says of it."""

    values: Sliceable
    axes: tuple[str, ...] | None = None
    mask: NDArray[Any] | NamedArray | None = None
    maps: Sliceable | NamedArray | None = None
    trajectory: GivenTrajectory | None = None
    noise: NDArray[Any] | None = None  # (coil, sample)
    calibration: Sliceable | None = None  # reference lines, laid out like the values
    # Further fields of `Scan`, such as its header; for a trajectory, of `GivenTrajectory`.
    facts: Mapping[str, Any] = field(default_factory=dict)
    whole_columns: bool = False  # it is Cartesian, and only a column of zeros is unsampled
    readout_first: bool = False  # so a 2D mask of a volume covers its other two axes
    beside_mask: bool = False  # the file has an array named mask, which may not be this one's
    note: str | None = None  # which array was picked, to be told once it has proved usable

    def tell_note(self) -> None:
        if self.note:
            note("array-picked", self.note)

    def to_image(self) -> Image:
        image = Image(self.values[()], self.axes)
        self.tell_note()
        return image

    def as_maps(self) -> Sliceable | NamedArray:
        named = self.axes is not None and len(self.axes) == len(self.values.shape)
        return NamedArray(self.values, self.axes) if self.axes and named else self.values
