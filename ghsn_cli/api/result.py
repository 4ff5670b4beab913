"""The result as Python callers get it."""

import os

from ghsn_cli.api.calling import public
from ghsn_cli.formats.writing import write_result
from ghsn_cli.model.result import ResultRecord


class Result(ResultRecord):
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

    @public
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
        write_result(self, [os.fspath(path)], format, patient_details)
