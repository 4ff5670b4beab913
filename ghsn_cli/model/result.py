"""The result of a reconstruction."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ghsn_cli.errors import naming_keywords
from ghsn_cli.model.header import Header
from ghsn_cli.model.settings import KSPACE_KEYS, Settings


@dataclass(frozen=True)
class Result:
    """A reconstruction, with enough to repeat it.

    Attributes:
        image: Real or complex, in the data's units, shaped as `axes` says. It has no coil axis.
        axes: The names of the image's axes, such as ("slice", "y", "x").
        method: The regulariser's name.
        alpha_f: The first-order weight that was used, in the data's units. None if the method
            has none.
        alpha_s: The second-order weight, likewise.
        refine: The refinement's strength in the data's units. None if there was no refinement.
        config: The config keys that repeat the run.
        iterations: The most ADMM iterations that any frame took.
        converged: Whether every frame met the tolerance.
        history: The arrays "cost", "primal_residual" and "dual_residual", each shaped (series axes,
            iteration), with NaN after a frame has stopped.
        maps: The complex coil maps, shaped as `map_axes` says, or None.
        map_axes: The names of the axes of `maps`: [slice,] [set,] coil, then space.
        warnings: The text of each warning.
        residual_to_noise: The worst frame's root-mean-square residual over the noise's standard
            deviation. None where either is unknown.
    """

    image: NDArray[Any]  # in a batch, a large one is a `FrameStore`, to be read in pieces
    axes: tuple[str, ...]
    settings: Settings  # resolved: the weights that were used; None for those a method lacks
    iterations: int
    converged: bool
    history: dict[str, NDArray[Any]]
    white_level: float | None = None
    header: Header = field(default_factory=Header)
    maps: NDArray[Any] | None = None
    map_axes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    residual_to_noise: float | None = None
    pictures: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)  # for a report
    source: Mapping[str, Any] = field(default_factory=dict)  # the config keys of the input

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def alpha_f(self) -> float | None:
        return self.settings.alpha_f

    @property
    def alpha_s(self) -> float | None:
        return self.settings.alpha_s

    @property
    def refine(self) -> float | None:
        return None if isinstance(self.settings.refine, str) else self.settings.refine

    @property
    def config(self) -> dict[str, Any]:
        unused = KSPACE_KEYS if "noise_model" in self.source else ()
        config = {**self.source, **self.settings.to_config()}
        return {key: value for key, value in config.items() if key not in unused}

    @property
    def stopped_short(self) -> str | None:
        """What to say if it was asked to converge and did not."""
        if self.converged or self.settings.tolerance == 0:
            return None
        count = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        return f"not converged after {count}; raise --iterations or --tolerance."

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        patient_details: bool = False,
    ) -> None:
        """Write the result as `ghsn reconstruct -o` does, replacing any old file atomically.

        Args:
            path: The file, or a folder for DICOM. Its extension picks the format.
            format: The format where no extension gives it, such as "dicom" or "nifti".
            patient_details: Copy the patient's details from the scan into a DICOM output.

        Raises:
            InputError: The format is unknown or cannot hold the image, or the path is not writable.
        """
        from ghsn_cli.formats.writing import write_result

        with naming_keywords():
            write_result(self, [os.fspath(path)], format, patient_details)
