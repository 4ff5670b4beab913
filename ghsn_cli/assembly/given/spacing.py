"""A voxel size from the user, in place of the file's."""

from collections.abc import Sequence
from dataclasses import replace

from ghsn_cli.errors import InputError
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.scan import Scan


def with_spacing(scan: Scan, spacing: Sequence[float]) -> Scan:
    """In the order of the image's space axes. Its place and any slice thickness are kept."""
    space = [name for name in scan.axis_order or scan.space_axes if name in scan.space_axes]
    if len(spacing) != len(space):
        raise InputError(f"⟨spacing⟩ needs a size for each of {','.join(space)}.")
    sizes = dict(zip(space, spacing, strict=True))
    known = scan.header.geometry or Geometry((1.0, 1.0, 1.0))
    geometry = replace(known, spacing=(sizes.get("z", known.spacing[0]), sizes["y"], sizes["x"]))
    return replace(scan, header=replace(scan.header, geometry=geometry))
