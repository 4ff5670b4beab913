"""What the matrix and the field of view mean for any non-Cartesian scan."""

from dataclasses import replace

import numpy as np

from ghsn_cli.assembly.trajectories.units import fit_fov
from ghsn_cli.diagnostics import note
from ghsn_cli.errors import shape_text
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.scan import Frame, Position, Scan

MARGIN = 0.5  # cells beyond ±n/2; trajectories that are meant to end there overshoot a little


def drop_samples_beyond_matrix(scan: Scan) -> Scan:
    """The matrix cannot hold finer detail, which would fold back as false, coarser detail."""
    told = False

    def truncated(frame: Frame, _: Position) -> Frame:
        nonlocal told
        assert frame.trajectory is not None
        edge = 0.5 + MARGIN / np.array(frame.trajectory.matrix, np.float32)
        beyond = frame.mask & (np.abs(frame.trajectory.points) > edge).any(axis=-1)
        if not beyond.any():
            return frame
        if not told:
            told = True
            note(
                "samples-beyond-matrix",
                f"Dropped {100 * beyond.sum() / frame.mask.sum():.2g}% of the samples, which lie "
                f"beyond the {shape_text(scan.image_matrix)} matrix. A larger ⟨matrix⟩ would use "
                "them.",
            )
        return replace(frame, kspace=frame.kspace * ~beyond, mask=frame.mask & ~beyond)

    return scan.with_frames(truncated)


def with_fov(scan: Scan, fov: tuple[float, ...] | None) -> Scan:
    """The voxel size. A plane's thickness is the first of three sizes, or the file's, or 1 mm."""
    if fov is None:
        return scan
    geometry, matrix = scan.header.geometry or Geometry((1, 1, 1)), scan.image_matrix
    thickness = fov[0] if len(fov) == 3 else geometry.spacing[0]
    steps = [size / n for size, n in zip(fit_fov(fov, len(matrix)), matrix, strict=True)]
    z, y, x = [thickness, *steps][-3:]
    return replace(scan, header=replace(scan.header, geometry=replace(geometry, spacing=(z, y, x))))
