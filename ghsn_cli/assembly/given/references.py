"""Fit reference lines and noise samples from elsewhere to a scan."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.folded_axes import without_folded_axes
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.assembly.raw.readouts import (
    MOST_NOISE_SAMPLES,
    RawReadouts,
    read_noise,
    require_image_data,
)
from ghsn_cli.assembly.readouts.grid import cartesian_scan, median_averages
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import (
    FOLDED_AXES,
    AxisRule,
    NamedArray,
    name_axes,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.scan import SPACE_AXES, Frame, FrameIndex, Position, Scan, centred_crop

SHARED_AXES = ("average", "time", "echo")  # one reference can serve all along these
FOV_TOLERANCE = 0.02
FEWEST_NOISE_SAMPLES_A_COIL = 4  # for each coil; with fewer, the covariance is nearly singular
NOISE_CREST = 10  # over the median magnitude; Gaussian noise stays below 5

Reference = Callable[[Position], NDArray[Any]]  # (coil, [z,] y, x)


def with_references(
    scan: Scan, raw: RawArray | RawReadouts, hints: ScanHints, kspace: NamedArray
) -> Scan:
    """Add reference lines and noise, the user's before the file's. `kspace` is as stored."""
    axes = kspace.axes
    if isinstance(raw, RawArray) and (named := hints.axes or raw.axes):
        axes = name_axes(raw.values.shape, named)  # with any parts and averages
    if hints.noise_scan is not None:
        scan = replace(scan, noise=_noise(hints.noise_scan, scan, raw, axes))
    given = hints.calibration
    if given is not None:
        _require_calibration_applies(scan, hints)
    elif isinstance(raw, RawArray) and raw.calibration is not None and not hints.dc_corner:
        given = RawArray(raw.calibration)
    else:
        return scan
    if isinstance(given, RawArray):
        reference = _array_reference(given, scan, kspace, axes)
    else:
        reference = _scanner_reference(given, scan)

    def checked(position: Position, has_signal: bool) -> NDArray[Any]:
        values = reference(position)
        require_finite(values, "calibration")
        if has_signal and not values.any():
            raise InputError("the calibration is zero everywhere. Check ⟨calibration⟩.")
        # Both keep DC at n // 2. Coil maps do not change if the reference's lies a little off.
        return values[(slice(None), *centred_crop(values.shape[1:], scan.matrix))]

    def with_calibration(frame: Frame, position: Position) -> Frame:
        values, placed = checked(position, bool(frame.kspace.any())), np.zeros_like(frame.kspace)
        placed[(slice(None), *centred_crop(scan.matrix, values.shape[1:]))] = values
        return replace(frame, calibration=placed)

    def read_lines(index: FrameIndex) -> Lines | None:
        if not (lines := scan.read_lines and scan.read_lines(index)):
            return None
        values = checked(scan.position(index), bool(lines.sampled.any()))
        return replace(lines, reference=_centred_lines(values, scan.matrix))

    calibrated = scan.with_frames(with_calibration)
    return replace(calibrated, read_lines=read_lines) if scan.read_lines else calibrated


def _centred_lines(block: NDArray[Any], matrix: tuple[int, ...]) -> Lines:
    """The lines along x of a volume that is zero but for this central block."""
    z, y, x = centred_crop(matrix, block.shape[1:])
    sampled, along = np.zeros(matrix[:2], bool), np.zeros(matrix[2], bool)
    held = block.any(axis=0)
    sampled[z, y], along[x] = np.any(held, axis=2), np.any(held, axis=(0, 1))

    def read(lines: NDArray[np.intp]) -> NDArray[Any]:
        rows, columns = np.unravel_index(lines, sampled.shape)
        values = np.zeros((len(block), len(lines), len(along)), np.complex64)
        values[..., x] = block[:, rows - z.start, columns - y.start]
        return values

    return Lines(2, sampled, along, read)


def _require_calibration_applies(scan: Scan, hints: ScanHints) -> None:
    if hints.maps is not None:
        raise InputError("⟨calibration⟩ serves to estimate coil maps. Give it or ⟨maps⟩, not both.")
    if scan.readouts is not None:
        raise InputError("⟨calibration⟩ needs a Cartesian scan. Leave it out, or give ⟨maps⟩.")
    if hints.dc_corner:
        raise InputError(
            "⟨calibration⟩ needs centred k-space. Centre both, without ⟨dc_corner=True⟩."
        )
    if scan.coils == 1:
        raise InputError("one coil needs no maps. Leave out ⟨calibration⟩, or check ⟨axes⟩.")


def _array_reference(
    given: RawArray, scan: Scan, kspace: NamedArray, axes: Sequence[str | None]
) -> Reference:
    require_numbers(given.values, "calibration")
    stored = {name: scan.coils if name == "coil" else n for name, n in kspace.sizes.items()}
    layout = {name: size for name, size in stored.items() if size > 1}
    if not (fitting := _namings(given, axes, layout)):
        raise InputError(
            f"the calibration is {shape_text(given.values.shape)} but the k-space is "
            f"{shape_text(list(layout.values()))} ({','.join(layout)}). Give ⟨calibration⟩ those "
            "axes in that order. It may be smaller in space, and may lack echoes and times."
        )
    named = without_folded_axes(fitting[0])
    if named.values.dtype.kind != "c":
        raise InputError("the calibration is real. Give ⟨calibration⟩ complex k-space.")
    if scan.matrix[-1] == 2 * scan.image_matrix[-1] == 2 * named.sizes["x"]:
        warn(
            "calibration-width",
            "The calibration is as wide as the image, and the scan's readouts twice that. If its "
            "oversampling was removed, the coil maps are wrong: give ⟨calibration⟩ as acquired.",
        )
    given.tell_note()
    return lambda position: named.read(position, ("coil", *scan.space_axes))


def _namings(
    given: RawArray, axes: Sequence[str | None], layout: dict[str, int]
) -> list[NamedArray]:
    """Those that fit: the file's own names, or else the k-space's with some left out."""
    shape = given.values.shape
    smaller = {name: range(size) for name, size in layout.items() if name in SPACE_AXES}
    rule = AxisRule(layout, SHARED_AXES, smaller | dict.fromkeys(FOLDED_AXES, shape))
    if given.axes:
        named = NamedArray(given.values, name_axes(shape, given.axes)).with_space_axes(layout)
        return [named] if rule.fits(named) else []
    names = [name for name in axes if name and name in (*layout, *FOLDED_AXES)]
    optional = [name for name in (*SHARED_AXES, "part") if name in names]
    left_out = itertools.combinations(optional, max(0, len(names) - sum(n > 1 for n in shape)))
    return rule.namings(given.values, ([n for n in names if n not in out] for out in left_out))


def _scanner_reference(given: RawReadouts, scan: Scan) -> Reference:
    """The other scan's reference lines if it has any, or else its image data."""
    require_image_data(given.image)
    if given.load_points is not None:
        raise InputError("the calibration is not Cartesian. Give ⟨calibration⟩ one that is.")
    other = cartesian_scan(_with_times_pooled(given))
    theirs, ours = (
        f"{each.coils} coils and {each.series.get('slice', 1)} {len(each.matrix)}D slices"
        for each in (other, scan)
    )
    if theirs != ours:
        raise InputError(f"the calibration has {theirs}, but the scan {ours}. Check ⟨calibration⟩.")
    _require_same_fov(other, scan)

    def read(position: Position) -> NDArray[Any]:
        alike = {
            name: at for name, at in position.items() if other.series.get(name) == scan.series[name]
        }
        frame = other.read_frame(tuple(alike.get(name, 0) for name in other.series))
        return frame.kspace if frame.calibration is None else frame.calibration

    return read


def _with_times_pooled(given: RawReadouts) -> RawReadouts:
    """Merge the time points if only together they sample the centre, as in TSENSE."""
    rows = given.image.copy()
    middle = rows[np.abs(rows["steps"]).max(axis=1) <= 2]
    first = middle[middle["time"] == rows["time"].min()]
    if given.reference.size == 0 and len(np.unique(first["steps"], axis=0)) < len(
        np.unique(middle["steps"], axis=0)
    ):
        rows["time"] = 0
    return replace(given, image=rows)


def _require_same_fov(other: Scan, scan: Scan) -> None:
    """Coil maps fit only the field of view that they were measured on."""
    theirs, ours, count = other.header.geometry, scan.header.geometry, len(scan.matrix)
    if theirs is None or ours is None:
        if other.matrix[-1] != scan.matrix[-1]:
            raise InputError(
                f"the calibration's readouts have {other.matrix[-1]} samples and the scan's "
                f"{scan.matrix[-1]}, so their fields of view may differ. If they do not, give "
                "⟨calibration⟩ as an array."
            )
        return
    view = np.multiply(ours.spacing[-count:], scan.matrix)
    other_view = np.multiply(theirs.spacing[-count:], other.matrix)
    if not np.allclose(other_view, view, rtol=FOV_TOLERANCE):
        sizes = [shape_text([round(size) for size in each]) for each in (other_view, view)]
        raise InputError(
            f"the calibration encodes {sizes[0]} mm but the scan {sizes[1]} mm. "
            "Give ⟨calibration⟩ a scan of the same field of view."
        )
    places = (theirs.centres, ours.centres, view.min()), (theirs.directions, ours.directions, 1)
    for one, another, unit in places:
        if (
            one is not None
            and another is not None
            and np.abs(one - another).max() > FOV_TOLERANCE * unit
        ):
            warn(
                "calibration-elsewhere",
                "⟨calibration⟩ lies elsewhere than the scan, so its maps may not fit.",
            )
            return


def _noise(
    given: RawArray | RawReadouts,
    scan: Scan,
    raw: RawArray | RawReadouts,
    axes: Sequence[str | None],
) -> NDArray[Any]:
    """(coil, sample), as strong as the noise in the scan's frames."""
    if isinstance(given, RawArray):
        noise = _array_noise(given, scan.coils, coil_first=_is_coil_first(axes))
    else:
        noise = _scanner_noise(given, scan, raw)
    if isinstance(raw, RawReadouts) and scan.readouts is None:
        noise = noise / math.sqrt(median_averages(raw.image))
    elif isinstance(raw, RawArray) and "average" in axes:
        noise = noise / math.sqrt(_array_averages(raw, axes))
    require_finite(noise, "noise scan")
    noise = noise[:, noise.any(axis=0)]
    if noise.shape[1] < (least := FEWEST_NOISE_SAMPLES_A_COIL * scan.coils):
        raise InputError(
            f"the noise scan has {noise.shape[1]} samples a coil that are not zero. "
            f"Give ⟨noise_scan⟩ at least {least}."
        )
    if np.any(np.abs(noise).max(axis=1) > NOISE_CREST * np.median(np.abs(noise), axis=1)):
        warn(
            "noise-scan-spiked",
            "⟨noise_scan⟩ has peaks of signal or spikes, so the noise is overrated.",
        )
    return noise


def _is_coil_first(axes: Sequence[str | None]) -> bool:
    return next(name for name in axes if name in ("coil", "sample", *SPACE_AXES)) == "coil"


def _array_averages(raw: RawArray, axes: Sequence[str | None]) -> float:
    """How often the usual sample was acquired, in the first coil of the first frame."""
    within = ("average", "part", "shot", "sample", *SPACE_AXES)
    counts = NamedArray(raw.values, tuple(axes)).read({}, within).any(axis=1).sum(axis=0)
    return float(np.median(counts[counts > 0])) if counts.any() else 1


def _array_noise(given: RawArray, coils: int, coil_first: bool) -> NDArray[Any]:
    """The coils are on the axis of their number; of several, the one nearest the k-space's."""
    require_numbers(given.values, "noise scan")
    shape = given.values.shape
    places = [at for at, size in enumerate(shape) if size == coils]
    if given.axes and "coil" in (names := name_axes(shape, given.axes)):
        places = [at for at in places if names[at] == "coil"]
    if coils > 1 and not places:
        raise InputError(
            f"the noise scan is {shape_text(shape)}. Give ⟨noise_scan⟩ an axis of {coils} coils."
        )
    if given.values.dtype.kind != "c":
        raise InputError("the noise scan is real. Give ⟨noise_scan⟩ complex samples.")
    values = np.asarray(given.values[()])
    if coils > 1:
        values = np.moveaxis(values, places[0 if coil_first else -1], 0)
    given.tell_note()
    return values.reshape(coils, -1)[:, :MOST_NOISE_SAMPLES]


def _scanner_noise(given: RawReadouts, scan: Scan, raw: RawArray | RawReadouts) -> NDArray[Any]:
    """Without flagged readouts, it is taken to be a sequence that ran with no excitation."""
    rows = given.noise if given.noise.size else given.image
    rows, noise = rows[rows["coils"] == scan.coils], None
    if rows.size:
        # The scan's own readouts give the bandwidth; an array's is taken to be the noise scan's.
        timed = raw.image if isinstance(raw, RawReadouts) else rows
        noise = read_noise(replace(given, image=timed, noise=rows), averages=1)
    if noise is None:
        raise InputError(f"⟨noise_scan⟩ holds no noise from {scan.coils} coils. Check the file.")
    return noise
