"""K-space without an imaginary part: either its parts lie among the coils, or one was lost."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.preview import low_resolution_images
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.model.scan import Frame, Position, Scan

MAX_ASYMMETRY = 0.02  # the share of the energy that k(−f) = k(f) may leave unexplained
CLEAR_MARGIN = 1.3  # how much better one pairing of the channels must be than the other, or none
PAIRINGS = ("interleaved", "in two halves")


def join_real_imaginary(scan: Scan, samples: NDArray[Any]) -> tuple[Scan, NDArray[Any]]:
    """Pair an even number of real channels into complex coils. `samples` is a frame of them."""
    cartesian = scan.readouts is None
    if scan.coils % 2 or samples.imag.any() or scan.noise is not None:
        return scan, samples
    if samples.real.min() >= 0 or (2 in scan.series.values() and scan.coils == 2):
        return scan, samples
    if _is_even(samples) if cartesian else scan.coils > 2:
        return scan, samples
    if scan.coils == 2:
        pairing = PAIRINGS[0]
        note(
            "parts-taken",
            "Taking the 2 real channels as real and imaginary parts, the axis named part.",
        )
    else:
        misfits = {name: _pairing_error(_joined(samples, name)) for name in PAIRINGS}
        pairing = min(PAIRINGS, key=misfits.__getitem__)
        taken = (
            f"the {scan.coils} real channels as the real and imaginary parts of "
            f"{scan.coils // 2} coils, {pairing}"
        )
        if min(max(misfits.values()), _pairing_error(samples)) > CLEAR_MARGIN * misfits[pairing]:
            note("parts-taken", f"Taking {taken}.")
        elif 2 in scan.series.values():  # that axis may hold the parts
            return scan, samples
        else:
            warn(
                "parts-ambiguous",
                f"taking {taken}, though the data are ambiguous. Give the parts an axis of their "
                "own, and name it part in ⟨axes⟩.",
            )

    def joined(frame: Frame, _: Position) -> Frame:
        return replace(frame, kspace=_joined(frame.kspace, pairing))

    return scan.with_frames(joined, coils=scan.coils // 2), _joined(samples, pairing)


def report_real_kspace(scan: Scan, samples: NDArray[Any]) -> None:
    if samples.imag.any():
        return
    may_be_parts = 2 in scan.series.values()
    if samples.real.min() >= 0:
        warn(
            "magnitude-kspace",
            "the k-space is real and never negative, like a magnitude: the image needs its "
            "phase. Save it as complex, or pick the complex array with ⟨key⟩.",
        )
    elif scan.readouts is None and _is_even(samples) and not may_be_parts:
        note(
            "real-kspace",
            "The k-space has no imaginary part, so the image is symmetric about its centre.",
        )
    else:
        warn(
            "imaginary-part-lost",
            "the k-space has no imaginary part, so the image is overlaid with its mirror image. "
            "If an axis holds the real and imaginary parts, name it part in ⟨axes⟩.",
        )


def _joined(channels: NDArray[Any], pairing: str) -> NDArray[Any]:
    half = len(channels) // 2
    if pairing == PAIRINGS[0]:
        return np.asarray(channels[::2] + 1j * channels[1::2])
    return np.asarray(channels[:half] + 1j * channels[half:])


def _is_even(samples: NDArray[Any]) -> bool:
    """Whether k(−f) = k(f) where both are sampled, as for a real, symmetric phantom."""
    values = samples.real[(slice(None), *(slice(1 - n % 2, None) for n in samples.shape[1:]))]
    mirrored = np.flip(values, tuple(range(1, values.ndim)))
    both = np.asarray(values.any(axis=0) & mirrored.any(axis=0))
    both[tuple(n // 2 for n in both.shape)] = False  # DC is its own mirror image
    return bool(
        ((values - mirrored) ** 2 * both).sum() < 4 * MAX_ASYMMETRY * (values**2 * both).sum()
    )


def _pairing_error(kspace: NDArray[Any]) -> float:
    """Neighbouring pixels of true coils are in proportion. A wrong pairing mixes in the mirror."""
    images = low_resolution_images(kspace, 48)
    first, second = images[..., 2:, 2:], images[..., :-2, :-2]
    sizes = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    shared = np.abs((first * second.conj()).sum(axis=0))
    return float(1 - shared.sum() / max(sizes.sum(), 1e-30))
