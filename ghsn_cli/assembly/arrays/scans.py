"""A scan over a bare array, read frame by frame."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ghsn_cli.assembly.arrays.axis_roles import suggested_axes
from ghsn_cli.assembly.arrays.folded_axes import without_folded_axes
from ghsn_cli.assembly.trajectories.fitting import GivenTrajectory
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import (
    NamedArray,
    Sliceable,
    UnnamedAxesError,
    name_axes,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.scan import READOUT_AXES, SPACE_AXES, Frame, FrameIndex, Scan, image_layout
from ghsn_cli.system.memory import READ_COPIES, require_memory

MOST_FRAMES = 1_000_000


def named_kspace(
    values: Sliceable, axes: str | Sequence[str] | None, trajectory: GivenTrajectory | None
) -> NamedArray:
    require_numbers(values, "k-space")
    if trajectory and not axes:
        axes = trajectory.data_axes(values.shape)
    try:
        kspace = without_folded_axes(NamedArray(values, name_axes(values.shape, axes)))
    except UnnamedAxesError:
        raise UnnamedAxesError(values.shape, suggested_axes(values)) from None
    names = kspace.sizes.keys()
    if trajectory and ("sample" not in names or names & {"y", "x"}):
        raise InputError(
            "with a trajectory, ⟨axes⟩ names sample and shot in place of z, y and x. "
            "Only the partitions of a stack are z."
        )
    if trajectory and kspace.sizes.get("z") == 1:
        kspace = NamedArray(kspace.values, tuple(None if n == "z" else n for n in kspace.axes))
    if not trajectory and names & READOUT_AXES:
        raise InputError("shots and samples need their places in k-space. Add ⟨trajectory=FILE⟩.")
    if not trajectory and not names >= {"y", "x"}:
        raise InputError("⟨axes⟩ must name both y and x.")
    return kspace


def scan_from_arrays(
    kspace: Sliceable | NamedArray,
    axes: str | Sequence[str] | None = None,
    trajectory: GivenTrajectory | None = None,
    whole_columns: bool = False,
    noise: NDArray[Any] | None = None,
    **facts: Any,
) -> Scan:
    """Exact zeros are unsampled, or only `whole_columns` of them. `facts` are fields of `Scan`."""
    named = kspace if isinstance(kspace, NamedArray) else named_kspace(kspace, axes, trajectory)
    sizes, coils = named.sizes, named.sizes.get("coil", 1)
    within = READOUT_AXES if trajectory else SPACE_AXES[0 if sizes.get("z", 1) > 1 else 1 :]
    series = {name: size for name, size in sizes.items() if name not in (*within, "coil")}
    shape = tuple(sizes.get(name, 1) for name in within)
    scale, trajectory_at = trajectory.fit(sizes) if trajectory else (None, None)
    if (frames := math.prod(series.values())) > MOST_FRAMES:
        raise InputError(
            f"it declares {frames:,} frames ({','.join(series)}), and ghsn takes up to "
            f"{MOST_FRAMES:,}. Check ⟨axes⟩, or split the scan."
        )
    require_frame_memory(coils, shape, named.values.dtype)

    def read_frame(index: FrameIndex) -> Frame:
        position = dict(zip(series, index, strict=False))  # a format may drop a lone slice's axis
        samples = named.read(position, ("coil", *within))
        samples = samples.astype(np.result_type(samples.dtype, np.complex64), order="C")
        require_finite(samples, "k-space")
        sampled = np.asarray(samples.any(axis=0))
        if whole_columns:
            sampled[...] = sampled.reshape(-1, shape[-1]).any(axis=0)
        return Frame(samples, sampled, trajectory=trajectory_at and trajectory_at(position))

    matrix = scale.matrix if scale else shape
    return Scan(
        matrix=matrix,
        coils=coils,
        read_frame=read_frame,
        series=series,
        axis_order=tuple(name for name in image_layout(sizes, matrix) if name != "coil"),
        noise=None if noise is None else _checked_noise(noise, coils),
        readouts=(shape[0], shape[1]) if trajectory else None,
        **facts,
    )


def _checked_noise(noise: NDArray[Any], coils: int) -> NDArray[Any]:
    require_numbers(noise, "noise scan")
    if noise.ndim != 2 or len(noise) != coils:
        raise InputError(f"/noise must be coil,sample with {coils} coils. Mend or remove it.")
    require_finite(noise, "noise scan")
    return noise.astype(np.result_type(noise.dtype, np.complex64))


def require_frame_memory(
    coils: int, shape: Sequence[int], stored: DTypeLike = np.complex64, by_lines: bool = False
) -> None:
    """A volume that is read `by_lines` takes about as much as one coil."""
    copies = 1 if by_lines else READ_COPIES * coils
    size = copies * math.prod(shape) * np.result_type(stored, np.complex64).itemsize
    with_coils = f" with {coils} coils" if coils > 1 else ""
    require_memory(size, f"reading {shape_text(shape)} k-space{with_coils}")
