"""How much memory solving one frame takes, from the scan's header alone."""

import math
from typing import NamedTuple

from ghsn_cli.calibration.coils import most_virtual_coils
from ghsn_cli.errors import shape_text
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Scan
from ghsn_cli.recon.series.windows import window_length
from ghsn_cli.system.memory import READ_COPIES

# Complex arrays the size of the image: for each coil, and for the solver by the number of axes.
PER_COIL = 7
MAP_COPIES = 3  # of those, how many a second set adds
SOLVER = {2: 60, 3: 110}
JOINED = 22  # for each further frame of a refined series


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
    if volume and scan.readouts is None:
        fix = "Add ⟨plane_by_plane=True⟩, or use a machine with more memory."
    if joint_axis is None:
        return Need(solving_bytes(scan, request), what, fix)
    frames = window_length(scan, joint_axis)
    what, fix = (
        f"{what}, {frames} frames at once",
        "Add ⟨joint=off⟩, or use a machine with more memory.",
    )
    return Need(solving_bytes(scan, request, frames), what, fix)


def solving_bytes(scan: Scan, request: Request, frames: int = 1) -> int:
    """A little above the peak, for frames that are solved together in one process."""
    pixels = math.prod(scan.matrix)
    samples = pixels if scan.readouts is None else math.prod(scan.readouts)
    solver = SOLVER[len(scan.matrix)] if request.regulariser.weights else 2
    coils = most_virtual_coils(scan.coils, request.virtual_coils)
    sets = 2 if request.map_sets == 2 and coils > 1 else 1
    values = ((PER_COIL + MAP_COPIES * (sets - 1)) * coils + sets * solver) * pixels
    is_convex = request.refinement == "off" or any(
        (request.alpha_f, request.alpha_s, request.joint_weight)
    )
    further = sets * (solver if is_convex else JOINED) * pixels + 2 * scan.coils * samples
    values += (frames - 1) * further
    size = 8 if request.precision == "single" else 16
    return size * (values + READ_COPIES * scan.coils * samples)
