"""The field of view that Cartesian readouts really have, and a reference scan with another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import (
    Extent,
    RawReadouts,
    Table,
    first_samples,
    grid_size,
    kept_samples,
)
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.raw.ismrmrd.epi import is_epi
from ghsn_cli.formats.raw.ismrmrd.header import Section
from ghsn_cli.system.memory import require_memory

OVERSAMPLING = 2  # of every Siemens product sequence
SAME_FOV = 0.02  # relative; headers round to whole lines
MOST_FOV_RATIO = 8


def with_true_spaces(
    readouts: RawReadouts, encoding: Section, of_reference: Section
) -> RawReadouts:
    """With any oversampling that the header omits, and the reference on the image's grid."""
    if readouts.load_points is not None:
        return readouts
    may_omit = readouts.mirrored or is_epi(readouts, encoding)
    if may_omit and _omits_oversampling(readouts.image, encoding):
        stated = readouts.encoded[2]
        note(
            "oversampling-inferred",
            f"The readouts are twice as long as the header's width of {stated.size}: taking them "
            "as oversampled twice.",
        )
        wide = Extent(OVERSAMPLING * stated.size, OVERSAMPLING * stated.millimetres)
        kept = readouts.recon[2] if readouts.recon[2].size else stated
        readouts = replace(
            readouts, encoded=(*readouts.encoded[:2], wide), recon=(*readouts.recon[:2], kept)
        )
    if of_reference is encoding or not readouts.reference.size:
        return readouts
    own = of_reference.space("encodedSpace")
    _check_phase_fov(own, readouts)
    width = own[2].millimetres
    if may_omit and _omits_oversampling(readouts.reference, of_reference):
        width *= OVERSAMPLING
    wanted = readouts.encoded[2].millimetres
    # A reference that is itself an echo train is read under the image's gradient.
    if not _differ(width, wanted) or readouts.reference["reversed"].any():
        return readouts
    if not 1 / MOST_FOV_RATIO <= wanted / width <= MOST_FOV_RATIO:
        raise InputError(
            f"its reference scan is {width:g} mm wide and its image {wanted:g} mm. "
            "Correct the header."
        )
    return _with_resampled_reference(readouts, wanted / width)


def _omits_oversampling(rows: Table, encoding: Section) -> bool:
    """Whether the header states no oversampling, and the readouts fill twice its width."""
    encoded, recon = (encoding.space(name)[2] for name in ("encodedSpace", "reconSpace"))
    if _differ(encoded.millimetres, recon.millimetres) or 0 < recon.size < encoded.size:
        return False
    starts, full = first_samples(rows), OVERSAMPLING * encoded.size
    span = grid_size(int(starts.min()), int((starts + kept_samples(rows)).max()) - 1)
    longest = int(rows["samples"].max())
    return longest == full or (abs(span - full) <= 2 and longest > encoded.size > 0)


def _differ(first: float, second: float) -> bool:
    return bool(first and second) and not math.isclose(first, second, rel_tol=SAME_FOV)


def _check_phase_fov(own: Sequence[Extent], readouts: RawReadouts) -> None:
    for axis, steps in enumerate(readouts.reference["steps"].T):
        has, wanted = own[axis].millimetres, readouts.encoded[axis].millimetres
        if np.ptp(steps) and _differ(has, wanted):
            warn(
                "reference-other-fov",
                f"The reference scan covers {has:g} mm in {'zy'[axis]} and the image {wanted:g} "
                "mm, so the coil maps may not fit. Give better ones with ⟨maps⟩.",
            )


def _with_resampled_reference(readouts: RawReadouts, ratio: float) -> RawReadouts:
    """Sinc interpolation to `ratio` times the field of view, which crops or pads the profile."""
    stored = readouts.reference[kept_samples(readouts.reference) > 0]
    starts, lengths = first_samples(stored), kept_samples(stored)
    require_memory(32 * int(ratio + 1) * int(lengths.max(initial=0)) ** 2, "resampling a reference")
    rows = stored.copy()
    rows["discard"], rows["centre"] = 0, -np.ceil(starts * ratio)
    rows["samples"] = np.maximum(1, np.floor((starts + lengths - 1) * ratio) + rows["centre"] + 1)
    numbers = {address: at for at, address in enumerate(stored["address"].tolist())}

    @lru_cache(4)
    def weights(start: int, length: int, centre: int, samples: int) -> NDArray[Any]:
        gaps = np.subtract.outer(start + np.arange(length), (np.arange(samples) - centre) / ratio)
        return np.asarray(np.sinc(min(1, ratio) * gaps), np.complex64)

    def load(some: Table) -> Iterator[NDArray[Any]]:
        found = np.array([numbers.get(address, -1) for address in some["address"].tolist()], int)
        plain = iter(readouts.load(some[found < 0]))
        own = iter(readouts.samples(stored[found[found >= 0]]))
        for at in found.tolist():
            if at < 0:
                yield next(plain)
                continue
            with np.errstate(all="ignore"):  # infinite samples are refused by name later
                line = next(own) @ weights(
                    starts[at], lengths[at], rows["centre"][at], rows["samples"][at]
                )
            yield line

    return replace(readouts, reference=rows, load=load)
