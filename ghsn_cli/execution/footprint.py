"""How much memory solving one frame takes, from the scan's header alone."""

import math
from typing import NamedTuple

from ghsn_cli.calibration.coils import most_virtual_coils
from ghsn_cli.errors import shape_text
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Scan
from ghsn_cli.recon.series.windows import window_length

# Peaks in complex arrays the size of the image. `benchmarks/speed/memory_estimates.py` checks them.
CONVEX = {2: 36, 3: 49}  # by the number of axes; a refinement after it takes no more
PATCHES_ALONE = 24
PER_MAP, PER_COIL = 2, 3.8  # for each virtual coil and set; for each coil as it is read
PER_SLAB_COIL = 3.5  # for each virtual coil, since a slab holds only its sampled lines
PER_DOUBLED_POINT = 3  # of the grid on which a trajectory's AᴴWA is applied
JOINED = {"convex": 26, "patches": 16}  # for each further frame


class Need(NamedTuple):
    """The memory for one frame, as `require_memory` takes it."""

    size: int
    what: str
    fix: str


def memory_need(
    scan: Scan, request: Request, joint_axis: str | None = None, in_slabs: bool = False
) -> Need:
    coils = f" with {scan.coils} coils" if scan.coils > 1 else ""
    volume = len(scan.matrix) == 3
    what = f"solving a {shape_text(scan.matrix)} {'volume' if volume else 'image'}{coils}"
    fix = "Use a machine with more memory."
    if in_slabs:
        what = f"solving slabs of {shape_text(scan.matrix)}{coils}"
        fix = "Add ⟨plane_by_plane=True⟩, or use a machine with more memory."
    if joint_axis is None:
        return Need(solving_bytes(scan, request, 1, in_slabs), what, fix)
    frames = window_length(scan, joint_axis)
    what, fix = (
        f"{what}, {frames} frames at once",
        "Add ⟨joint=off⟩, or use a machine with more memory.",
    )
    return Need(solving_bytes(scan, request, frames, in_slabs), what, fix)


def solving_bytes(scan: Scan, request: Request, frames: int = 1, in_slabs: bool = False) -> int:
    """The peak, for frames that are solved together in one process."""
    samples = math.prod(scan.readouts or scan.matrix)
    is_cropped = scan.readouts is None and scan.is_kspace  # its readout, before solving
    pixels = math.prod(scan.matrix[:-1]) * (scan.image_matrix if is_cropped else scan.matrix)[-1]
    coils = most_virtual_coils(scan.coils, request.virtual_coils)
    values = frames * samples * (PER_SLAB_COIL * coils if in_slabs else PER_COIL * scan.coils)
    if request.regulariser.weights:
        sets, axes = 2 if request.map_sets == 2 and coils > 1 else 1, len(scan.matrix)
        names_weights = any((request.alpha_f, request.alpha_s, request.joint_weight))
        is_convex = request.refinement == "off" or names_weights or request.tolerance is not None
        solver = CONVEX[axes] if is_convex or axes == 2 or coils == 1 else PATCHES_ALONE
        further = (frames - 1) * JOINED["convex" if is_convex else "patches"]
        values += sets * pixels * (solver + further + PER_MAP * coils * (coils > 1))
        if scan.readouts and scan.is_kspace:
            values += PER_DOUBLED_POINT * 2**axes * pixels
    return int(values * (8 if request.precision == "single" else 16))
