"""Whether a bare array is centred k-space, judged by where its energy lies; and centring it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import other_axes, sum_of_squares
from ghsn_cli.assembly.given.selection import indices_along
from ghsn_cli.assembly.readouts.header_checks import have_similar_energy
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.arrays import Sliceable
from ghsn_cli.model.parsing import Selection
from ghsn_cli.model.scan import Frame, FrameIndex, Position, Scan
from ghsn_cli.operators.fourier import last_axes, to_image

SHORTEST_CHECKED_AXIS = 8  # along a shorter axis, chance could put the energy anywhere
CLEAR_PEAK = 0.7  # a centrality that takes a peak within an eighth of the axis of its middle or end
NO_PEAK = 0.25  # a centrality that shows no peak
SMOOTH = 0.8  # the correlation of neighbours in an image; in k-space it is far lower
MANY_FRAMES, SMALL_FRAME = 1000, 4096  # a frame of fewer samples costs more to find than to read
SAMPLES_AT_ONCE = 1_000_000
OVERRIDE = "⟨fftshift=none⟩ skips this check."
ALL_ZERO = "the k-space is zero everywhere. Check the step that saved it."


def indices_from_middle(
    scan: Scan, selections: Mapping[str, Selection] | None = None
) -> Iterator[FrameIndex]:
    """Every selected frame's index, starting with the middle one, where the object is likeliest."""
    runs = indices_along(scan, selections or {})
    return product(*(run[len(run) // 2 :] + run[: len(run) // 2] for run in runs))


def representative_frame(
    scan: Scan, selections: Mapping[str, Selection] | None = None
) -> tuple[Scan, FrameIndex, NDArray[Any] | None]:
    """A frame with signal, the middle one if possible: its index, and k-space with a peak of 1.

    The returned scan has that frame and the middle one cached, so they are not read twice.
    A frame that cannot be read gives None, and is reported when it is reconstructed.
    """
    kept: dict[FrameIndex, Frame] = {}
    for index in indices_from_middle(scan, selections):
        try:
            frame = scan.read_frame(index)
        except InputError:
            return scan.with_cached(kept), index, None
        peak = np.abs(frame.kspace).max()
        if peak or not kept:
            kept[index] = frame
        if peak:
            return scan.with_cached(kept), index, frame.kspace / peak
    raise InputError(ALL_ZERO)


def require_signal(values: Sliceable, scan: Scan) -> None:
    """A small compressed file can hold so many empty frames that trying each would take minutes."""
    frames, (length, *others) = math.prod(scan.series.values()), values.shape
    if frames > MANY_FRAMES and math.prod(values.shape) < frames * SMALL_FRAME:
        step = max(1, SAMPLES_AT_ONCE // math.prod(others))
        if not any(values[(slice(at, at + step),)].any() for at in range(0, length, step)):
            raise InputError(ALL_ZERO)


def require_centred(
    samples: NDArray[Any], confirmed: bool, overruled: bool, better_axes: str | None
) -> None:
    """Refuse what is clearly not centred k-space, and warn of what is unlikely to be.

    The lines of a thin object have similar peaks too, so that is only a warning once the
    user has `confirmed` that the array is one Cartesian plane. Nothing is refused if `overruled`.
    """
    centrality = _peak_centrality(samples)
    if better_axes:
        _refuse(
            "the k-space peaks along other axes than those named y and x, so correct ⟨axes⟩. "
            f"The data suggest ⟨axes={better_axes}⟩.",
            overruled,
        )
        return
    if len(centrality) < 2:
        return
    peaks_along_some = min(np.abs(centrality)) < NO_PEAK and max(np.abs(centrality)) > CLEAR_PEAK
    if peaks_along_some and samples.imag.any() and _has_similar_line_peaks(samples):
        doubt = (
            "this looks non-Cartesian: every readout has a similar peak, as spokes and spirals "
            "do. Add ⟨trajectory=FILE⟩"
        )
        if confirmed:
            warn("dc-in-corner", f"{doubt} if it is.")
        else:
            plane = " For one Cartesian plane, confirm it with ⟨axes=y,x⟩." * (samples.ndim == 3)
            _refuse(
                f"{doubt}, or if that axis holds coils or slices, correct ⟨axes⟩.{plane}", overruled
            )
    elif is_image(samples):
        fix = "Denoise it with 'ghsn restore', or make a scan from it with 'ghsn simulate'."
        if not samples.imag.any() and samples.real.min() >= 0:
            _refuse(f"this is an image, not k-space: smooth, real and positive. {fix}", overruled)
        else:
            warn(
                "looks-like-image", f"the array is smooth, like an image and unlike k-space. {fix}"
            )
    elif max(centrality) < -CLEAR_PEAK:
        _refuse(
            "the k-space has DC in the corner, not at the centre. Add ⟨dc_corner=True⟩.",
            overruled,
        )
    elif min(centrality) < NO_PEAK and max(np.abs(centrality)) > CLEAR_PEAK:
        warn(
            "off-centre-peak",
            "the k-space does not peak at its centre along every axis. The image will be wrong "
            "if ⟨axes⟩ is, or if the scan is not Cartesian with DC at n // 2.",
        )


def _refuse(message: str, overruled: bool) -> None:
    if not overruled:
        raise InputError(f"{message} {OVERRIDE}")
    warn("check-overruled", message)


def centred(scan: Scan) -> Scan:
    """Move DC from index 0 to n // 2, in the k-space and the mask."""

    def fftshifted(frame: Frame, _: Position) -> Frame:
        kspace = np.fft.fftshift(frame.kspace, tuple(range(1, frame.kspace.ndim)))
        return replace(frame, kspace=kspace, mask=np.fft.fftshift(frame.mask))

    return scan.with_frames(fftshifted)


def require_dc_in_corner(samples: NDArray[Any], overruled: bool) -> None:
    if min(_peak_centrality(samples), default=0) > CLEAR_PEAK:
        _refuse("the k-space has DC at its centre already. Leave out ⟨dc_corner=True⟩.", overruled)


def is_plain_fft(samples: NDArray[Any]) -> bool:
    """Whether k-space that had DC in the corner, and is now centred, came from an unshifted FFT.

    A plain FFT has the image's origin at index 0 too, while centred k-space that was shifted has
    not. The two differ by half a field of view, so the one that centres the object is taken.
    """
    energy = (np.abs(to_image(samples, last_axes(samples.ndim - 1))) ** 2).sum(axis=0)
    plain_fft = sum(_centrality(energy)) < 0
    note(
        "dc-moved",
        "Moved DC to the centre. Taking the image's origin to be "
        f"{'its corner, as in a plain FFT' if plain_fft else 'its centre'}, which centres the "
        "object.",
    )
    return plain_fft


def _has_similar_line_peaks(samples: NDArray[Any]) -> bool:
    energy = sum_of_squares(samples)
    for axis in range(energy.ndim):
        peaks = energy.max(axis=other_axes(axis, energy.ndim))
        peaks = peaks[peaks > 0]
        if len(peaks) >= SHORTEST_CHECKED_AXIS and have_similar_energy(peaks):
            return True
    return False


def _peak_centrality(samples: NDArray[Any]) -> list[float]:
    # Energy is squared again, so that a floor of noise does not outweigh the peak.
    return _centrality(sum_of_squares(samples) ** 2)


def _centrality(weights: Any) -> list[float]:
    """Along each long axis: 1 if all weight is at n // 2, −1 if at the ends, 0 if it is even."""
    along = []
    for axis, size in enumerate(weights.shape):
        if size >= SHORTEST_CHECKED_AXIS:
            profile = weights.sum(axis=other_axes(axis, weights.ndim), dtype=np.float64)
            cosine = np.cos(2 * np.pi * (np.arange(size) - size // 2) / size)
            along.append(float(profile @ cosine / profile.sum()))
    return along


def is_image(samples: NDArray[Any]) -> bool:
    """Smooth, and without a peak at either place for DC, which a small object's k-space has."""
    magnitude = np.linalg.norm(samples, axis=0)
    for at_dc in (magnitude[tuple(n // 2 for n in magnitude.shape)], magnitude.flat[0]):
        if at_dc >= 0.999 * magnitude.max():
            return False
    plane = samples[..., samples.shape[1] // 2, :, :] if samples.ndim > 3 else samples
    plane = plane - plane.mean(axis=(1, 2), keepdims=True)
    neighbours = np.vdot(plane[:, 1:], plane[:, :-1]), np.vdot(plane[..., 1:], plane[..., :-1])
    return bool(min(pair.real for pair in neighbours) > SMOOTH * np.vdot(plane, plane).real)
