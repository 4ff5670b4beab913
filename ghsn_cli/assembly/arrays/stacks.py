"""Stacks of stars and spirals in arrays: an axis of partitions becomes the kz of one volume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ghsn_cli.assembly.trajectories.fitting import GivenTrajectory
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.scan import Frame, FrameIndex, Scan, Trajectory

SHOTS_COMPARED, FEWEST_PLANES = 8, 4
# Energy one and two planes from the strongest, over its own. A slab that fills half of its field
# of view gives 0.4 and 0; neighbouring slices are far more alike.
PARTITIONS_BELOW = (0.45, 0.15)
SLICES_ABOVE = 0.4  # the weakest plane's energy, over the strongest's


def stacked(scan: Scan, axis: str, trajectory: GivenTrajectory) -> Scan:
    """The frames along that axis as the shots of one. Without kz, plane n // 2 is at kz = 0."""
    assert scan.readouts is not None
    planes, at = scan.series[axis], list(scan.series).index(axis)
    has_kz, declared = len(scan.matrix) == 3, trajectory.matrix or ()
    matrix = (
        scan.matrix if has_kz else (declared[0] if len(declared) == 3 else planes, *scan.matrix)
    )
    if axis != "z":
        note("slices-stacked", f"The trajectory gives each {axis} a kz: taking them as one volume.")

    def read_frame(index: FrameIndex) -> Frame:
        frames = [scan.read_frame((*index[:at], plane, *index[at:])) for plane in range(planes)]
        points = np.stack([frame.trajectory.points for frame in frames if frame.trajectory])
        if not has_kz:
            heights = (np.arange(planes) - planes // 2) / matrix[0]
            points = np.insert(points, 0, heights[:, None, None], axis=-1)
        return Frame(
            np.concatenate([frame.kspace for frame in frames], axis=1),
            np.concatenate([frame.mask for frame in frames]),
            trajectory=Trajectory(np.concatenate(points), matrix),
        )

    return replace(
        scan,
        matrix=matrix,
        read_frame=read_frame,
        series={name: size for name, size in scan.series.items() if name != axis},
        readouts=(planes * scan.readouts[0], scan.readouts[1]),
        axis_order=scan.axis_order and tuple(n for n in scan.axis_order if n != axis or n == "z"),
    )


def check_planes(kspace: NamedArray, stored: Sequence[str | None]) -> None:
    """Partitions peak sharply at kz = 0 and slices do not, so the energy shows a wrong name."""
    axis = "z" if "z" in kspace.sizes else "slice"
    if (count := kspace.sizes.get(axis, 1)) < FEWEST_PLANES:
        return
    parts = {axis: slice(None), "coil": slice(None), "sample": slice(None)}
    parts["shot"] = slice(SHOTS_COMPARED)
    sizes = zip(kspace.axes, kspace.values.shape, strict=True)
    index = tuple(parts.get(name or "", slice(n // 2, n // 2 + 1)) for name, n in sizes)
    block = np.moveaxis(np.asarray(kspace.values[index]), kspace.axes.index(axis), 0)
    levels = np.abs(block).astype(float).reshape(count, -1)
    if not 0 < levels.max() < np.inf:
        return
    energy = ((levels / levels.max()) ** 2).sum(axis=1)
    peak, energy = int(energy.argmax()), energy / energy.max()
    distances, swap = np.abs(np.arange(count) - peak), {"z": "slice", "slice": "z"}
    renamed = ",".join(swap.get(name, name) for name in stored if name)
    if axis == "slice":
        near = [energy[distances == step].mean() for step in (1, 2)]
        if (
            abs(peak - count // 2) <= count / 4
            and near[0] > 0
            and np.less(near, PARTITIONS_BELOW).all()
        ):
            warn(
                "slices-hold-partitions",
                "the k-space peaks sharply in the middle of the slice axis, like the partitions "
                f"of a stack of stars or spirals. If it is one, give ⟨axes={renamed}⟩.",
            )
    elif energy.min() > SLICES_ABOVE:
        warn(
            "axes-hold-slices",
            "the k-space does not peak along z: its planes look like separate slices. If they "
            f"are, give ⟨axes={renamed}⟩.",
        )
    elif abs(peak - count // 2) > 1:
        warn(
            "partitions-off-centre",
            f"the k-space peaks at partition {peak}, but kz = 0 is taken to be at {count // 2}. "
            "If the scan is partial Fourier, pad it with zeros, or put kz in the trajectory.",
        )
