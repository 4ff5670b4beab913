"""Check what an array's options and defaults say against one of its frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.agreement.neighbours import warn_of_ghosts
from ghsn_cli.assembly.arrays.axis_roles import (
    better_space_axes,
    checked_coil_axis,
    warn_if_volume_is_slices,
)
from ghsn_cli.assembly.checks.centring import (
    is_image,
    is_plain_fft,
    representative_frame,
    require_centred,
    require_dc_in_corner,
)
from ghsn_cli.assembly.checks.image_shift import needed_shift
from ghsn_cli.assembly.checks.real_kspace import join_real_imaginary, report_real_kspace
from ghsn_cli.assembly.given.mask import checked_mask, without_round_off
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.model.arrays import NamedArray, name_axes
from ghsn_cli.model.scan import FrameIndex, Scan


def with_conventions(
    scan: Scan, kspace: NamedArray, raw: RawArray, hints: ScanHints
) -> tuple[Scan, NDArray[Any] | NamedArray | None, tuple[str, ...]]:
    """The scan and the user's mask as the data bear them out, and the axes to shift along."""
    mask, shift, cartesian = hints.mask, hints.fftshift, scan.readouts is None
    # A stated noise level marks a simulation, which may be of any image.
    simulated = scan.noise_level is not None
    if simulated and cartesian and not hints.dc_corner:
        return scan, mask, shift or ()
    scan, index, samples = representative_frame(scan, hints.stored_selections)
    if samples is None:
        return scan, mask, shift or ()
    if not cartesian:
        if not simulated:
            scan, samples = join_real_imaginary(scan, samples)
            report_real_kspace(scan, samples)
        return scan, mask, shift or ()

    if hints.dc_corner:
        require_dc_in_corner(samples, overruled=shift is not None)
        centred = np.fft.fftshift(samples, tuple(range(1, samples.ndim)))
    else:
        scan = _with_checked_axes(scan, raw, hints, index, samples)
        centred = samples
    if not (centred.imag.any() or scan.real or is_image(centred)):
        scan, centred = join_real_imaginary(scan, centred)
        report_real_kspace(scan, centred)
    warn_of_ghosts(centred, np.asarray(centred.any(axis=0)))
    if mask is not None:
        mask = checked_mask(mask, kspace, scan, (index, samples), hints.dc_corner)
    elif raw.mask is None and not raw.whole_columns:
        scan = without_round_off(scan, samples)
    if shift is None and hints.dc_corner:
        shift = scan.space_axes if is_plain_fft(centred) else ()
    elif shift is None and not raw.whole_columns:
        shift = needed_shift(centred, scan.space_axes, has_maps=hints.maps is not None)
    return scan, mask, shift or ()


def _with_checked_axes(
    scan: Scan, raw: RawArray, hints: ScanHints, index: FrameIndex, samples: NDArray[Any]
) -> Scan:
    stored = name_axes(raw.values.shape, hints.axes or raw.axes)
    is_plane = sum(size > 1 for size in raw.values.shape) == 2
    require_centred(
        samples,
        confirmed=is_plane and hints.axes is not None,
        overruled=hints.fftshift is not None,
        better_axes=None if is_plane else better_space_axes(raw.values, stored, samples),
    )
    # fastMRI names its own axes, and real channels are not yet coils.
    if warn_if_volume_is_slices(samples, stored) or raw.whole_columns or not samples.imag.any():
        return scan
    if hints.selections:  # the check would read the neighbouring frames
        return scan
    return checked_coil_axis(scan, index, samples, stored)
