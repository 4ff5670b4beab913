"""Check the matrix and the centre of k-space that a header states against Cartesian readouts."""

from dataclasses import replace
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
from ghsn_cli.errors import shape_text

SPARE_SHARE, SPARE_LINES = 0.1, 4  # that a sequence may add to its matrix
SPARSEST = 16  # lines further apart than this on average are stray counters, not a larger matrix
NEAR = 2  # cells by which an object's phase commonly moves the peak
FAR_SHARE = 1 / 32  # of an axis: a peak nearer to the stated centre does not contradict it
CLEAR = 4  # a peak's energy, over that at the stated centre
# Spokes and spirals all cross the centre of k-space, so their energies are alike. The median
# line of a Cartesian scan has well under a hundredth of the strongest one's.
SIMILAR_ENERGY = 0.3
PEAKED = 100  # the power at a readout's echo, over its median
FEWEST_SPOKES, MOST_LINES = 8, 1024


@np.errstate(all="ignore")  # infinite samples are refused by name when their frame is read
def reconcile_header(readouts: RawReadouts) -> RawReadouts:
    """With the matrix and the centre that the readouts show, where they contradict the header."""
    readouts = replace(readouts, image=readouts.image.copy(), reference=readouts.reference.copy())
    ignore_header = _exceeds_header(readouts)
    if ignore_header:
        readouts = replace(readouts, encoded=(Extent(),) * 3, recon=(Extent(),) * 3)
    for axis in (1, 0):
        steps = readouts.image["steps"][:, axis]
        if not np.ptp(steps):
            continue
        if shift := _line_shift(readouts, readouts.image, axis, ignore_header):
            steps -= shift
            _report_shift(shift, "zy"[axis])
            if (reference := readouts.reference).size:
                reference["steps"][:, axis] -= _line_shift(readouts, reference, axis, ignore_header)
    _centre_echoes(readouts)
    return readouts


def have_similar_energy(energies: NDArray[Any]) -> bool:
    return bool(np.median(energies) > SIMILAR_ENERGY * np.max(energies))


def line_energies(readouts: RawReadouts, rows: Table) -> NDArray[Any]:
    return np.array([_power(values).sum() for values in readouts.samples(rows)])


def _exceeds_header(readouts: RawReadouts) -> bool:
    """Whether the readouts overrun the header's matrix, as under Pulseq's placeholder protocol."""
    rows = readouts.image
    spans = [int(np.ptp(steps)) + 1 for steps in rows["steps"].T]
    if any(n > SPARSEST * len(np.unique(s)) for n, s in zip(spans, rows["steps"].T, strict=True)):
        return False
    spans.append(int(kept_samples(rows).max()))
    stated = [extent.size for extent in readouts.encoded]
    pairs = zip(spans, stated, strict=True)
    if not any(size and span > (1 + SPARE_SHARE) * size + SPARE_LINES for span, size in pairs):
        return False
    first = int(spans[0] == 1)
    warn(
        "header-matrix",
        f"The header's matrix is {shape_text(stated[first:])}, but the readouts span "
        f"{shape_text(spans[first:])}. Their size is used, with no cropping and no voxel size. "
        "To have those, correct the header.",
    )
    return True


def _line_shift(readouts: RawReadouts, rows: Table, axis: int, ignore_header: bool) -> int:
    low, high = (int(end(rows["steps"][:, axis])) for end in (np.min, np.max))
    rows = _central_lines(rows, axis)
    places, energies = rows["steps"][:, axis], line_energies(readouts, rows)
    middle = (low + high + 1) // 2
    if ignore_header:
        peak = _contradicting_peak(places - middle, energies)
        return middle + (peak or 0)
    peak = _contradicting_peak(places, energies)
    return _shift_within_matrix(peak, low, high, readouts.encoded[axis].size)


def _central_lines(rows: Table, axis: int) -> Table:
    """A readout for each step along an axis, near the centre of the other, in the middle slice."""
    slices = np.unique(rows["slice"])
    rows = rows[rows["slice"] == slices[len(slices) // 2]]
    rows = rows[rows["echo"] == rows["echo"].min()]
    rows = rows[np.argsort(np.abs(rows["steps"][:, 1 - axis]), kind="stable")]
    rows = rows[np.unique(rows["steps"][:, axis], return_index=True)[1]]
    return rows[:: -(-len(rows) // MOST_LINES)]


def _centre_echoes(readouts: RawReadouts) -> None:
    """Later echoes drift with the field, which is real phase: so only the first sets a shift."""
    image = readouts.image
    for echo in np.unique(image["echo"][image["reversed"]]):
        chosen = image["reversed"] & (image["echo"] == echo)
        mirrored = image["samples"][chosen] - 1 - image["centre"][chosen]
        shift = int(np.median(mirrored - image["centre"][chosen]))
        peak = _contradicting_peak(*_echo_profile(readouts, image[chosen]))
        if peak is not None and abs(peak - shift) < abs(peak) / 2:
            image["centre"][chosen] = mirrored
            note(
                "reversed-centre",
                "Reversed readouts count their centre from the other end, as they peak.",
            )
    places, profile = _echo_profile(readouts, image)
    peak = _contradicting_peak(places, profile)
    ends = first_samples(image).min(), (first_samples(image) + kept_samples(image)).max() - 1
    shift = _shift_within_matrix(peak, int(ends[0]), int(ends[1]), readouts.encoded[2].size)
    if shift:
        reference = readouts.reference
        alike = np.isin(reference["centre"], image["centre"])
        reference["centre"][alike & np.isin(reference["samples"], image["samples"])] += shift
        image["centre"] += shift
        _report_shift(shift, "x")
    if not readouts.confirmed_cartesian and profile.max() > PEAKED * np.median(profile):
        lines = _central_lines(image, 1)
        if len(lines) >= FEWEST_SPOKES and _all_lines_similar(readouts, lines):
            warn(
                "looks-non-cartesian",
                "This looks non-Cartesian, whatever the header says: every readout has a similar "
                "peak. If so, export the scan with its trajectory, or as an array for "
                "⟨trajectory⟩.",
            )


def _all_lines_similar(readouts: RawReadouts, lines: Table) -> bool:
    """A few lines decide it for most scans, which saves reading them all again."""
    some = lines[:: len(lines) // FEWEST_SPOKES]
    central = lines[[np.abs(lines["steps"][:, 1]).argmin()]]
    energies = np.append(line_energies(readouts, some), line_energies(readouts, central))
    return have_similar_energy(energies) and have_similar_energy(line_energies(readouts, lines))


def _echo_profile(readouts: RawReadouts, rows: Table) -> tuple[NDArray[Any], NDArray[Any]]:
    """The places and the power of the samples of the most central lines."""
    rows = _central_lines(rows, 1)
    rows = rows[np.argsort(np.abs(rows["steps"][:, 1]), kind="stable")[: 2 * NEAR + 1]]
    starts, lengths = first_samples(rows), kept_samples(rows)
    rows = rows[(starts == starts[0]) & (lengths == lengths[0])]
    profile = np.sum([_power(values) for values in readouts.samples(rows)], axis=0)
    return starts[0] + np.arange(lengths[0]), profile


def _contradicting_peak(places: NDArray[Any], energies: NDArray[Any]) -> int | None:
    """Where the energy peaks, if that is clearly not at 0. A lone spike is no peak."""
    if len(places) < 2 * NEAR + 1 or not np.isfinite(energies).all():
        return None
    triples = np.lib.stride_tricks.sliding_window_view(np.pad(energies, 1, "reflect"), 3)
    broad = np.median(triples, axis=1)
    start = max(0, int(broad.argmax()) - 1)
    peak = int(places[start + energies[start : start + 3].argmax()])
    at_centre = energies[np.abs(places) <= np.abs(places).min() + 1].max()
    is_clear = broad.max() > CLEAR * max(at_centre, np.median(energies))
    return peak if is_clear and abs(peak) > max(NEAR, FAR_SHARE * np.ptp(places)) else None


def _shift_within_matrix(peak: int | None, low: int, high: int, size: int) -> int:
    """0 if centring the peak needs a larger grid: the header is then right, and the echo is off."""
    if peak is None:
        return 0
    # A scan is symmetric, or reaches one edge of its matrix.
    usual = [(low + high + 1) // 2, *([high - (size - 1) // 2, low + size // 2] if size else [])]
    shift = next((each for each in usual if abs(each - peak) <= NEAR), peak)
    fits = grid_size(low - shift, high - shift) <= max(size, grid_size(low, high))
    return shift if fits else 0


def _report_shift(shift: int, axis: str) -> None:
    note(
        "centre-moved",
        f"Taking the centre of k-space {shift:+d} steps in {axis} from the header's.",
    )


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray((np.abs(values).astype(float) ** 2).sum(axis=0))
