"""ISMRMRD's table of acquisitions: what each is for, and where in k-space it lies."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import (
    READOUT,
    RawReadouts,
    Table,
    kept_samples,
    line_numbers,
    require_image_data,
    unsupported,
)
from ghsn_cli.assembly.readouts.counters import number_frames
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.raw.ismrmrd.epi import with_described_ramps
from ghsn_cli.formats.raw.ismrmrd.flagged_lines import are_image_lines, check_gain
from ghsn_cli.formats.raw.ismrmrd.header import Section, is_siemens, scanner_header
from ghsn_cli.formats.raw.ismrmrd.spaces import with_true_spaces
from ghsn_cli.formats.raw.pulseq.finding import find_sequence
from ghsn_cli.formats.raw.pulseq.reading import sequence_readouts
from ghsn_cli.formats.request import ReadRequest

NOISE, CALIBRATION_ONLY, CALIBRATION_AND_IMAGE, REVERSED, PHASE_CORRECTION = 19, 20, 21, 22, 24
SURFACE_COIL_CORRECTION = 29
# Navigators, feedback, dummy scans and phase stabilisation.
NOT_IMAGE = (NOISE, 23, PHASE_CORRECTION, 26, 27, 28, 30, 31)
SIEMENS_CENTRES = [6, 5]  # the user counters with the central partition and line
PATHS_COMPARED = 16
ROUND_OFF = 1e-3  # of a trajectory's reach


class Acquisitions(NamedTuple):
    """Their heads, and a way to read the floats of "data" or "traj" of some, by number."""

    heads: NDArray[Any]
    read: Callable[[NDArray[Any], str], Iterable[NDArray[Any]]]


def read_readouts(source: Acquisitions, xml: Section, request: ReadRequest) -> RawReadouts:
    """The readouts by purpose, with the header's encoding that the image data belongs to."""
    heads = source.heads
    with damaged_if_raising("its readouts lack fields that ISMRMRD requires"):
        rows, idx = _rows(heads), heads["idx"]
        counters = {name: idx[name] for name in ("repetition", "set", "phase")}
        averages, segments, users = idx["average"], idx["segment"], _user_counters(idx)
    usable = ~_flagged(heads, *NOT_IMAGE)
    if not (request.for_other_scan or request.has_trajectory) and (found := find_sequence(request)):
        noise, load = rows[_flagged(heads, NOISE)], partial(_load, source)
        readouts = sequence_readouts(found, rows, usable, noise, load, scanner_header(xml))
        return replace(readouts, mirrored=is_siemens(xml), confirmed_cartesian=bool(request.axes))
    flagged = usable & _flagged(heads, SURFACE_COIL_CORRECTION)
    calibration = _flagged(heads, CALIBRATION_ONLY) & ~_flagged(heads, CALIBRATION_AND_IMAGE)
    if not are_image_lines(heads, flagged & ~calibration, usable & ~flagged & ~calibration):
        usable &= ~flagged | (calibration & is_siemens(xml))
    calibration &= usable
    image = usable & ~calibration
    encodings, spaces = xml.sections("encoding"), heads["encoding_space_ref"]
    if not image.any():  # it can still serve another scan
        image, calibration = calibration, image
        if not (request.for_other_scan and (image.any() or _flagged(heads, NOISE).any())):
            require_image_data(rows[:0])
        if not image.any():
            noise = rows[_flagged(heads, NOISE)]
            return RawReadouts(rows[:0], rows[:0], noise, partial(_load, source))
    if spaces[usable].max() >= len(encodings):
        raise InputError("its header lacks the encoding that its readouts name. Export it again.")
    space = spaces[image].min()
    encoding = encodings[space]
    non_cartesian = _is_non_cartesian(source, encoding, rows[image])
    _require_supported(encoding, non_cartesian)
    if np.ptp(spaces[image]):
        warn("encodings-ignored", "Of the file's encodings, only the first is used.")
        image &= spaces == space
    centres = np.zeros_like(rows["steps"])
    for number in np.unique(spaces[usable]):
        centres[spaces == number] = _centre_steps(encodings[number])
    labels = {f"user_{n}": values for n, values in enumerate(users.T)}
    if is_siemens(xml):
        _take_siemens_centres(centres, users[:, SIEMENS_CENTRES], rows, image)
        labels = {name: labels[name] for name in list(labels)[: min(SIEMENS_CENTRES)]}
    rows["steps"] -= centres
    labels |= {} if non_cartesian else {"segment": segments}
    image, times = number_frames(rows, image, averages, counters, labels, not non_cartesian)
    _mirror_reversed_centres(rows, image, heads["center_sample"] > 0)
    if np.any(spaces[calibration] != space) or _is_separate(encoding, rows, image, calibration):
        reference = _centred(rows[calibration])
    else:
        image, reference = image | calibration, rows[:0]
    readouts = RawReadouts(
        rows[image],
        reference,
        rows[_flagged(heads, NOISE)],
        partial(_load, source),
        scanner_header(xml),
        encoding.space("encodedSpace"),
        encoding.space("reconSpace"),
        mirrored=is_siemens(xml),
        load_points=partial(_load_points, source) if non_cartesian else None,
        time_counters=times,
        navigators=rows[_flagged(heads, PHASE_CORRECTION)],
    )
    if (flagged & image).any():
        require_image_data(readouts.image)
        check_gain(readouts, np.flatnonzero(flagged))
    of_reference = encodings[spaces[calibration].max()] if calibration.any() else encoding
    return with_described_ramps(with_true_spaces(readouts, encoding, of_reference), encoding)


def _is_non_cartesian(source: Acquisitions, encoding: Section, image: Table) -> bool:
    """As the header says, unless it is silent or the readouts hold a trajectory that is not."""
    kind = encoding.text("trajectory").lower()
    if kind not in ("", "cartesian"):
        return kind != "epi"
    rows = image[image["samples"] == image["samples"].max()]
    rows, length = rows[:: -(-len(rows) // PATHS_COMPARED)], max(1, int(rows["samples"][0]))
    stored = list(source.read(rows["address"], "traj"))
    if any(values.size < 2 * length or values.size % length for values in stored):
        return False
    if not kind:
        return True
    spans = np.array([np.ptp(values.reshape(length, -1)[:, :2], axis=0) for values in stored])
    turns = bool(spans.max(axis=0).min() > ROUND_OFF * spans.max())
    if turns:
        note(
            "trajectory-used",
            "The header says Cartesian, but the readouts hold another trajectory, which is used.",
        )
    return turns


def _load_points(source: Acquisitions, rows: Table) -> Iterator[NDArray[Any]]:
    """Each row's trajectory, as (column, sample)."""
    for row, values in zip(rows, source.read(rows["address"], "traj"), strict=True):
        if values.size < 2 * row["samples"] or values.size % row["samples"]:
            raise InputError(
                f"the scan is non-Cartesian, but readout {row['address']} holds no trajectory for "
                "its samples. Add ⟨trajectory=FILE⟩."
            )
        yield values.reshape(row["samples"], -1).T


def _user_counters(idx: NDArray[Any]) -> NDArray[Any]:
    users = np.zeros((len(idx), 8), np.int32)
    if "user" in (idx.dtype.names or ()):
        users[...] = idx["user"]
    return users


def _take_siemens_centres(
    centres: NDArray[Any], stated: NDArray[Any], rows: Table, image: NDArray[Any]
) -> None:
    """siemens_to_ismrmrd writes half the lines in the header, and the true centre in each head."""
    for centre, own, steps in zip(centres.T, stated.T, rows["steps"][image].T, strict=True):
        if not np.ptp(own[image]) and steps.min() < own[image][0] <= steps.max():
            centre[own > 0] = own[own > 0]


def _flagged(heads: NDArray[Any], *flags: int) -> NDArray[np.bool_]:
    bits = np.uint64(sum(1 << (flag - 1) for flag in flags))
    return np.asarray(heads["flags"].astype(np.uint64) & bits != 0)


def _rows(heads: NDArray[Any]) -> Table:
    rows, counters = np.zeros(len(heads), READOUT), heads["idx"]
    rows["address"] = np.arange(len(heads))
    rows["coils"], rows["samples"] = heads["active_channels"], heads["number_of_samples"]
    rows["discard"] = np.column_stack([heads["discard_pre"], heads["discard_post"]])
    rows["reversed"] = _flagged(heads, REVERSED)
    # A centre of 0 is one that the writer did not set.
    middle = np.where(rows["reversed"], *rows["discard"].T[::-1]) + kept_samples(rows) // 2
    rows["centre"] = np.where(heads["center_sample"], heads["center_sample"], middle)
    rows["steps"] = np.column_stack([counters[f"kspace_encode_step_{n}"] for n in (2, 1)])
    rows["slice"], rows["echo"] = counters["slice"], counters["contrast"]
    rows["dwell"], rows["position"] = heads["sample_time_us"], heads["position"]
    rows["directions"] = np.stack([heads[f"{name}_dir"] for name in ("slice", "phase", "read")], 1)
    return rows


def _require_supported(encoding: Section, non_cartesian: bool) -> None:
    if encoding.number("parallelImaging/multiband/multiband_factor") > 1:
        raise unsupported("a simultaneous multi-slice scan")
    if not non_cartesian and not all(extent.size for extent in encoding.space("encodedSpace")[1:]):
        raise InputError("its header gives no encoded matrix size. Export the scan again.")


def _centre_steps(encoding: Section) -> list[int]:
    """The counters at the centre of k-space in z and y. Here too, 0 is a centre not set."""
    centres = [
        int(encoding.number(f"encodingLimits/kspace_encoding_step_{step}/center"))
        or extent.size // 2
        for step, extent in zip((2, 1), encoding.space("encodedSpace"), strict=False)
    ]
    if max(centres) > np.iinfo(READOUT["steps"].base).max:
        raise damaged("its header puts the centre of k-space beyond any counter")
    return centres


def _is_separate(
    encoding: Section, rows: Table, image: NDArray[Any], calibration: NDArray[Any]
) -> bool:
    """Whether the calibration lines are a scan of their own, perhaps with another contrast."""
    mode = encoding.text("parallelImaging/calibrationMode").lower()
    if mode in ("embedded", "interleaved"):
        return False
    if mode in ("separate", "external"):
        return True
    # Lines that belong to the image fill its gaps, and are as long as its own.
    numbers = line_numbers(rows)
    repeats = np.isin(numbers[calibration], numbers[image]).any()
    return bool(repeats or not np.isin(rows["samples"][calibration], rows["samples"][image]).all())


def _centred(reference: Table) -> Table:
    """A reference scan may count its lines from 0, and so seem to miss the centre."""
    for steps in reference["steps"].T:
        if steps.size and not steps.min() < 0 < steps.max() and np.ptp(steps):
            steps -= (steps.min() + steps.max() + 1) // 2
    return reference


def _mirror_reversed_centres(rows: Table, image: NDArray[Any], is_set: NDArray[Any]) -> None:
    """`center_sample` counts the samples as stored, but some writers count them once turned.

    Forward lines show which. A centre in the middle is left there, for both ways are in use.
    """
    centres, forward = rows["centre"], image & ~rows["reversed"]
    mirrored = rows["samples"] - 1 - centres
    stored = np.isin(mirrored, centres[forward]) | (np.abs(mirrored - centres) > 1)
    for echo in np.unique(rows["echo"][rows["reversed"]]):
        own = rows["echo"] == echo
        stored[own] &= ~np.isin(centres[own], centres[own & forward])
    stored &= rows["reversed"] & is_set
    centres[stored] = mirrored[stored]


def _load(source: Acquisitions, rows: Table) -> Iterator[NDArray[Any]]:
    sizes, stored = rows[["address", "coils", "samples"]], source.read(rows["address"], "data")
    for (address, coils, samples), pairs in zip(sizes.tolist(), stored, strict=True):
        if pairs.size != 2 * coils * samples:
            raise InputError(
                f"readout {address} does not hold the {samples} samples of "
                f"{coils} coils that it declares. Export the scan again."
            )
        yield pairs.view(np.complex64).reshape(coils, samples)
