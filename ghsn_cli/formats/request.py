"""What a format's reader is told besides the path."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ReadRequest:
    """Which of a file's contents is wanted."""

    name: str  # the file as the user knows it, for notes
    axes: str | Sequence[str] | None = None
    key: str | None = None  # the array to read, where a file holds several
    prefer: str = "image"  # the array wanted without a key: kspace, reference, mask, maps, ...
    coordinates: tuple[int, ...] = ()  # those in use of the user's trajectory, if there is one
    has_maps: bool = False  # the user gives them, so a file's own are not looked at
    has_trajectory: bool = False  # the user gives one
    sequence: Path | None = None  # the Pulseq file that the user gives

    @property
    def for_other_scan(self) -> bool:
        return self.prefer in ("calibration", "noise")
