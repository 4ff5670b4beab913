"""The one step from raw data and the user's hints to a checked scan."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.scans import named_kspace, require_frame_memory, scan_from_arrays
from ghsn_cli.assembly.arrays.stacks import check_planes, stacked
from ghsn_cli.assembly.checks.centring import centred, indices_from_middle, require_signal
from ghsn_cli.assembly.checks.conventions import with_conventions
from ghsn_cli.assembly.checks.image_shift import shifted
from ghsn_cli.assembly.given.maps import with_maps
from ghsn_cli.assembly.given.mask import with_mask
from ghsn_cli.assembly.given.references import with_references
from ghsn_cli.assembly.given.time_frames import cut_into_frames
from ghsn_cli.assembly.pulseq.layout import laid_out
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.assembly.raw.readouts import RawReadouts, require_image_data
from ghsn_cli.assembly.readouts.grid import cartesian_scan
from ghsn_cli.assembly.readouts.shots import non_cartesian_scan
from ghsn_cli.assembly.trajectories.extent import drop_samples_beyond_matrix, with_fov
from ghsn_cli.assembly.trajectories.field_of_view import extend_fov
from ghsn_cli.assembly.trajectories.off_centre import centred_on_slices
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import NamedArray, as_mask, name_axes
from ghsn_cli.model.scan import Scan


def assemble(raw: RawArray | RawReadouts, hints: ScanHints) -> Scan:
    """The hints hold no paths here, and their trajectory is a `GivenTrajectory`."""
    scan = _from_array(raw, hints) if isinstance(raw, RawArray) else _from_readouts(raw, hints)
    if scan.readouts is None and (hints.trajectory_units or hints.trajectory_key or hints.matrix):
        raise InputError(
            "⟨matrix⟩, ⟨trajectory_units⟩ and ⟨trajectory_key⟩ describe a trajectory. "
            "Add ⟨trajectory=FILE⟩, or for a Cartesian scan leave them out."
        )
    if scan.readouts is None and hints.fov:
        raise InputError("⟨fov⟩ describes a trajectory. For a Cartesian scan, leave it out.")
    require_frame_memory(scan.coils, scan.matrix, by_lines=scan.read_lines is not None)
    if scan.readouts is not None:
        middle = next(indices_from_middle(scan, hints.stored_selections))
        scan = with_fov(drop_samples_beyond_matrix(extend_fov(scan, middle)), hints.fov)
    return cut_into_frames(scan, hints.spokes_per_frame)


def _from_readouts(raw: RawReadouts, hints: ScanHints) -> Scan:
    if hints.dc_corner:
        raise InputError("this format says where DC is. Leave out ⟨dc_corner=True⟩.")
    if hints.axes and not raw.confirmed_cartesian:
        warn("axes-ignored", "⟨axes⟩ is not used: this format names its own.")
    require_image_data(raw.image)
    is_pulseq = raw.sequence is not None
    if raw.sequence is not None:
        raw = laid_out(raw, raw.sequence)
    if raw.load_points is None and not raw.numbered_shots:
        _refuse_trajectory(hints)
        scan = cartesian_scan(raw)
    else:
        scan = non_cartesian_scan(raw, hints)
        if not is_pulseq:  # whose interpreter shifts any trajectory
            scan = centred_on_slices(scan, next(indices_from_middle(scan, hints.stored_selections)))
    shape = (*scan.series.values(), scan.coils, *(scan.readouts or scan.matrix))
    kspace = NamedArray(np.broadcast_to(0, shape), (*scan.series, "coil", *scan.sample_axes))
    scan = with_references(scan, raw, hints, kspace)
    scan = shifted(with_mask(scan, hints.mask, kspace), hints.fftshift or ())
    return with_maps(scan, hints.maps, kspace.sizes)


def _from_array(raw: RawArray, hints: ScanHints) -> Scan:
    if raw.whole_columns:
        _refuse_trajectory(hints)
    trajectory, maps = hints.trajectory or raw.trajectory, raw.maps
    if hints.calibration is not None:
        maps = None
    if hints.axes:  # the file's own names no longer hold
        maps = maps.values if isinstance(maps, NamedArray) else maps
        if trajectory and not hints.trajectory:
            trajectory = replace(trajectory, axes=None)
    if trajectory:
        if hints.dc_corner:
            raise InputError("the trajectory says where DC is. Leave out ⟨dc_corner=True⟩.")
        trajectory = trajectory.declared(hints.trajectory_units, hints.matrix, hints.fov)
    kspace = named_kspace(raw.values, hints.axes or raw.axes, trajectory)
    scan = scan_from_arrays(kspace, None, trajectory, raw.whole_columns, noise=raw.noise)
    scan = replace(scan, **raw.facts)
    require_signal(raw.values, scan)
    # A stated noise level marks a simulation, and a selection must not read other frames.
    if trajectory and len(scan.matrix) == 2 and scan.noise_level is None and not hints.selections:
        check_planes(kspace, name_axes(raw.values.shape, hints.axes or raw.axes or [*kspace.sizes]))
    mask = hints.mask[None] if raw.readout_first and np.ndim(hints.mask) == 2 else hints.mask
    maps = maps if hints.maps is None else hints.maps
    scan, mask, shift = with_conventions(scan, kspace, raw, replace(hints, mask=mask, maps=maps))

    # The user's mask can drop samples from the file's own, but cannot add any.
    zeros_are_data = not raw.whole_columns
    scan = with_mask(scan, _own_mask(raw, kspace), kspace, zeros_are_data)
    scan = with_mask(scan, mask, kspace, zeros_are_data and raw.mask is None)
    if scan.coils != kspace.sizes.get("coil", 1):  # real channels were paired into complex coils
        sizes = kspace.sizes | {"coil": scan.coils}
        kspace = NamedArray(np.broadcast_to(0j, tuple(sizes.values())), tuple(sizes))
    scan, sizes = with_references(scan, raw, hints, kspace), kspace.sizes
    if trajectory and (axis := trajectory.stack_axis(sizes)):
        scan = stacked(scan, axis, trajectory)
        require_frame_memory(scan.coils, scan.readouts or ())
        sizes = sizes | {"z": scan.matrix[0]} if axis == "z" else sizes | {axis: 1}
    scan = shifted(centred(scan) if hints.dc_corner else scan, shift)
    scan = with_maps(scan, maps, sizes)
    raw.tell_note()
    if raw.beside_mask and mask is None:
        note(
            "file-mask-ignored",
            "Exact zeros count as unsampled. To use the file's own mask, add ⟨mask=FILE⟩.",
        )
    return scan


def _refuse_trajectory(hints: ScanHints) -> None:
    if hints.trajectory is not None:
        raise InputError("the file says that the scan is Cartesian. Leave out ⟨trajectory⟩.")


def _own_mask(raw: RawArray, kspace: NamedArray) -> NDArray[Any] | NamedArray | None:
    """The file's own mask. Where the user renames the k-space's axes, the mask's follow."""
    if not isinstance(raw.mask, NamedArray):
        return None if raw.mask is None else as_mask(raw.mask)
    before = name_axes(raw.values.shape, raw.axes) if raw.axes else kspace.axes
    renamed = dict(zip(before, kspace.axes, strict=True))
    return NamedArray(as_mask(raw.mask.values), tuple(renamed.get(n, n) for n in raw.mask.axes))
