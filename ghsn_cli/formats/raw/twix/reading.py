"""Siemens raw data (twix, .dat), from VB to XA. The last measurement in a file is the scan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.pulseq.line_order import line_order_problem
from ghsn_cli.assembly.pulseq.signal import has_echo, line_power
from ghsn_cli.assembly.raw.readouts import (
    READOUT,
    Loader,
    RawReadouts,
    Table,
    require_image_data,
    unsupported,
)
from ghsn_cli.assembly.readouts.counters import number_frames
from ghsn_cli.assembly.readouts.header_checks import have_similar_energy
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.raw.pulseq.finding import find_sequence
from ghsn_cli.formats.raw.pulseq.outline import signature_of
from ghsn_cli.formats.raw.pulseq.reading import sequence_readouts
from ghsn_cli.formats.raw.twix.epi import with_epi
from ghsn_cli.formats.raw.twix.file import TwixFile, flag_bits
from ghsn_cli.formats.raw.twix.protocol import Protocol
from ghsn_cli.formats.raw.twix.raw_data_correction import corrected, correction_factors
from ghsn_cli.formats.request import ReadRequest

NOISE = "NOISEADJSCAN"
NOT_IMAGE = (
    *(NOISE, "RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN", "REFPHASESTABSCAN"),
    *("RETRO_DUMMYSCAN", "noname60"),
)
OTHER_COUNTERS = {"repetition": "Rep", "set": "Set", "phase": "Phs"} | {
    name: name for name in ("Ida", "Idb", "Idc", "Idd", "Ide")
}

LINES_COMPARED = 512
TICK = 2.5  # milliseconds


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawReadouts]:
    with path.open("rb") as stream:
        file = TwixFile(stream)
        protocol = Protocol(file.protocol(file.measurements[-1]))
        if request.prefer == "noise":
            yield _noise_readouts(file, protocol)
            return
        may_have_one = (request.sequence or protocol.is_pulseq) and not request.has_trajectory
        if may_have_one and (sequence := find_sequence(request, *protocol.sequence_file)):
            yield replace(
                _with_sequence(file, protocol, sequence), confirmed_cartesian=bool(request.axes)
            )
            return
        protocol.require_supported(request.has_trajectory)
        has_shots = request.has_trajectory and (protocol.is_pulseq or not protocol.is_cartesian)
        readouts = _read_readouts(file, protocol, has_shots)
        if has_shots:
            readouts = _as_shots(readouts)
        elif protocol.is_pulseq:
            readouts = replace(readouts, confirmed_cartesian=bool(request.axes))
            _check_pulseq_lines(file, readouts)
        yield readouts


def _read_readouts(file: TwixFile, protocol: Protocol, has_shots: bool) -> RawReadouts:
    heads, addresses = file.heads(file.measurements[-1])
    if _flagged(heads, "SLICE_ACCEL_REFSCAN").any():
        raise unsupported("a simultaneous multi-slice scan")
    rows = _rows(heads, addresses)
    rows["dwell"] = protocol.dwell
    image = ~_flagged(heads, *NOT_IMAGE)
    reference = image & _flagged(heads, "PATREFSCAN") & ~_flagged(heads, "PATREFANDIMASCAN")
    reference &= protocol.has_separate_reference
    image &= ~reference
    require_image_data(rows[image])
    _fill_unset_centres(rows, image)
    counters = {name: heads["Counter"][field] for name, field in OTHER_COUNTERS.items()}
    averages, segments = heads["Counter"]["Ave"], {"segment": heads["Counter"]["Seg"]}
    image, times = number_frames(rows, image, averages, counters, segments, not has_shots)
    load: Loader = file.load
    if (flagged := (image | reference) & _flagged(heads, "RAWDATACORRECTION")).any():
        text = file.protocol_text(file.measurements[-1]).decode("latin-1")
        load = corrected(load, rows[flagged], correction_factors(text))
    header = protocol.header(np.unique(rows["echo"][image]).tolist())
    tables = rows[image], rows[reference], _noise(file, rows[_flagged(heads, NOISE)], protocol)
    readouts = RawReadouts(
        *tables, load, header, *protocol.spaces(), not protocol.is_pulseq, time_counters=times
    )
    return with_epi(readouts, rows[_flagged(heads, "PHASCOR")], protocol)


def _with_sequence(file: TwixFile, protocol: Protocol, sequence: Path) -> RawReadouts:
    heads, addresses = file.heads(file.measurements[-1])
    rows, image = _rows(heads, addresses), ~_flagged(heads, *NOT_IMAGE)
    noise = _noise(file, rows[_flagged(heads, NOISE)], protocol)
    is_signed = signature_of(sequence) == (protocol.sequence_file[0].lower() or None)
    readouts = sequence_readouts(
        sequence, rows, image, noise, file.load, protocol.header([]), is_signed=is_signed
    )
    return replace(readouts, mirrored=True)


def _noise_readouts(file: TwixFile, protocol: Protocol) -> RawReadouts:
    """For another scan. Whatever the sequence is, its readouts need no place in k-space."""
    heads, addresses = file.heads(file.measurements[-1])
    rows = _rows(heads, addresses)
    rows["dwell"] = protocol.dwell
    noise = _noise(file, rows[_flagged(heads, NOISE)], protocol)
    return RawReadouts(rows[~_flagged(heads, *NOT_IMAGE)], rows[:0], noise, file.load)


def _noise(file: TwixFile, rows: Table, protocol: Protocol) -> Table:
    """The scan's own noise `rows`, or else those of the latest measurement that has any."""
    earlier = list(file.measurements[:-1])
    while earlier and not rows.size:
        heads, addresses = file.heads(measurement := earlier.pop())
        if (noise := _flagged(heads, NOISE)).any():
            rows = _rows(heads[noise], addresses[noise])
            protocol = Protocol(file.protocol(measurement))
    rows["dwell"] = [protocol.noise_dwell(samples) for samples in rows["samples"].tolist()]
    return rows


def _flagged(heads: NDArray[Any], *names: str) -> NDArray[np.bool_]:
    return np.asarray(heads["EvalInfoMask"] & np.uint64(flag_bits(*names)) != 0)


def _rows(heads: NDArray[Any], addresses: NDArray[Any]) -> Table:
    rows, counters, place = np.zeros(len(heads), READOUT), heads["Counter"], heads["SliceData"]
    rows["address"] = addresses
    rows["coils"], rows["samples"] = heads["UsedChannels"], heads["SamplesInScan"]
    rows["discard"] = np.column_stack([heads["CutOff"]["Pre"], heads["CutOff"]["Post"]])
    rows["reversed"] = _flagged(heads, "REFLECT")
    rows["centre"] = np.where(heads["CenterCol"], heads["CenterCol"], rows["samples"] // 2)
    rows["steps"] = np.column_stack([counters["Par"], counters["Lin"]])
    rows["steps"] -= np.column_stack([heads["CenterPar"], heads["CenterLin"]])
    rows["slice"], rows["echo"] = counters["Sli"], counters["Eco"]
    rows["position"] = np.column_stack([place["SlicePos"][name] for name in ("Sag", "Cor", "Tra")])
    quaternions = place["Quaternion"].astype(float)
    valid = np.isclose(np.linalg.norm(quaternions, axis=1), 1, atol=1e-2)
    rows["directions"][valid] = _directions(quaternions[valid])
    return rows


def _directions(quaternions: NDArray[Any]) -> NDArray[Any]:
    """Of slice, phase and read. A quaternion's rotation has the columns phase, read and slice."""
    w, x, y, z = quaternions.T / np.linalg.norm(quaternions, axis=1)
    phase = 1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)
    read = 2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)
    normal = 2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)
    return np.array([normal, phase, read]).transpose(2, 0, 1)


def _fill_unset_centres(rows: Table, image: NDArray[np.bool_]) -> None:
    """Pulseq and other custom sequences may leave the centre line at 0: it is then the middle."""
    for steps in rows["steps"].T:
        if steps[image].min() >= 0:
            steps -= (steps[image].max() + 1) // 2


def _as_shots(readouts: RawReadouts) -> RawReadouts:
    """Lin is the shot, and Par the plane of a stack. The user's axes have no known direction."""
    rows = readouts.image[np.lexsort(readouts.image["steps"].T[::-1])]
    rows["directions"], rows["reversed"] = 0, False
    depth, *plane = readouts.encoded
    depth = depth if np.ptp(rows["steps"][:, 0]) else depth._replace(size=0)
    return replace(readouts, image=rows, encoded=(depth, *plane), numbered_shots=True)


def _check_pulseq_lines(file: TwixFile, readouts: RawReadouts) -> None:
    """Without its sequence, only the samples show how a Pulseq scan was taken."""
    rows = readouts.image
    if not np.ptp(rows["steps"][:, 1]):
        raise InputError(
            "this Pulseq scan has no line counters. Give its .seq file with ⟨sequence⟩."
        )
    if not readouts.confirmed_cartesian:
        power = line_power(readouts, rows[:: -(-len(rows) // LINES_COMPARED)])
        if have_similar_energy(power.sum(axis=1)):
            kind = (
                "look radial, spiral or like spectroscopy"
                if has_echo(power)
                else "hold little but noise, which hides their order"
            )
            raise InputError(
                f"this is a Pulseq scan whose readouts {kind}. "
                "Give its .seq file with ⟨sequence⟩ or, if it is Cartesian, add ⟨axes=coil,y,x⟩."
            )
        heads, addresses = file.heads(file.measurements[-1])
        ticks = heads["TimeStamp"][np.isin(addresses, rows["address"])]
        if doubt := line_order_problem(readouts, TICK * ticks):
            warn(
                "pulseq-order-doubtful",
                f"this Pulseq scan is not plainly one slice taken line by line: {doubt}. The "
                "image may be wrong. Give its .seq file with ⟨sequence⟩.",
            )
    note(
        "pulseq-without-sequence",
        "Pulseq: with no .seq file, the readouts are taken as Cartesian lines, by their "
        "counters. There is then no voxel size, and nothing is cropped.",
    )
