"""The measurements in a Siemens twix file, read with twixtools' structures and header parser.

`twixtools.read_twix` is not used: it keeps an object for each coil of each readout, takes a
truncated file for a whole one, and can loop for ever on a damaged one.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import Table
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.raw.twix.definitions import hdr_def, mdh_def, twixprot

MOST_MEASUREMENTS = 64
MOST_PROTOCOL_BYTES = 64_000_000
LONGEST_PROTOCOL_WORD = 4096
MOST_PROTOCOL_ENTRIES = 1_000_000
_SCAN_HEAD, _VB_HEAD = np.dtype(mdh_def.Scan_header), np.dtype(mdh_def.VB17_header)
_CHANNEL_HEAD_BYTES = np.dtype(mdh_def.Channel_header).itemsize
_LENGTH_BITS = 2**25 - 1
_SECTION_TITLE = re.compile(rb"(\w{4,})\0(.{4})", re.DOTALL)  # its name and its length
_UNREADABLE = "its protocol cannot be read"


@dataclass(frozen=True)
class Measurement:
    start: int
    data_start: int
    end: int


def flag_bits(*names: str) -> int:
    return sum(1 << mdh_def.mask_dict[name] for name in names)


class TwixFile:
    """VB files hold one measurement; later ones may hold adjustment scans before the last."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        size = os.fstat(stream.fileno()).st_size
        if size < _VB_HEAD.itemsize:
            raise _damaged("it is too short")
        # A VB file starts with its protocol's length; later ones with a small ID and a count.
        first, second = struct.unpack("<II", self._read(0, 8))
        self._is_multi_raid = first < 10_000 and second <= MOST_MEASUREMENTS
        spans = self._raid_spans(size) if self._is_multi_raid else [(0, size)]
        self.measurements = [self._measurement(start, end) for start, end in spans]
        # VB repeats the whole head for each coil; later versions have one, then short ones.
        self._head = _SCAN_HEAD if self._is_multi_raid else _VB_HEAD
        self._lead_bytes = _SCAN_HEAD.itemsize if self._is_multi_raid else 0
        self._coil_bytes = _CHANNEL_HEAD_BYTES if self._is_multi_raid else _VB_HEAD.itemsize

    def protocol_text(self, measurement: Measurement) -> bytes:
        return self._read(measurement.start, measurement.data_start - measurement.start)

    def protocol(self, measurement: Measurement) -> dict[str, Any]:
        text = self.protocol_text(measurement)
        sections, at = {}, 8
        for _ in range(int.from_bytes(text[4:8], "little")):
            if not (title := _SECTION_TITLE.search(text, at, at + 48)):
                break
            at = title.end() + int.from_bytes(title[2], "little")
            sections[title[1].decode()] = _parse_section(text[title.end() : at].decode("latin-1"))
        if "MeasYaps" not in sections:
            raise _damaged(_UNREADABLE)
        return sections

    def heads(self, measurement: Measurement) -> tuple[NDArray[Any], NDArray[Any]]:
        """The head of each readout, and its place in the file."""
        heads, addresses, at = bytearray(), [], measurement.data_start
        end_bit, sync_bit, last_bit = map(flag_bits, ("ACQEND", "SYNCDATA", "LASTSCANINMEAS"))
        has_ended = False
        while at + self._head.itemsize <= measurement.end:
            stored = self._read(at, self._head.itemsize)
            head = np.frombuffer(stored, self._head)[0]
            flags = int(head["EvalInfoMask"])
            has_ended = has_ended if flags & sync_bit else bool(flags & (end_bit | last_bit))
            if flags & end_bit:
                break
            if flags & sync_bit:
                length = int(head["FlagsAndDMALength"]) & _LENGTH_BITS
            else:
                length = self._length(int(head["UsedChannels"]), int(head["SamplesInScan"]))
                heads += stored
                addresses.append(at)
            if length <= self._lead_bytes or at + length > measurement.end:
                raise _damaged(f"the readout at byte {at} is incomplete")
            at += length
        if not has_ended:
            raise _damaged("it stops before the end of the scan")
        return np.frombuffer(heads, self._head), np.array(addresses, np.int64)

    def load(self, rows: Table) -> Iterator[NDArray[Any]]:
        for address, coils, samples in rows[["address", "coils", "samples"]].tolist():
            stored = self._read(address, self._length(coils, samples))
            values = np.frombuffer(stored, "<c8", offset=self._lead_bytes)
            yield values.reshape(coils, -1)[:, -samples:]

    def _length(self, coils: int, samples: int) -> int:
        return self._lead_bytes + coils * (self._coil_bytes + 8 * samples)

    def _read(self, start: int, count: int) -> bytes:
        self._stream.seek(start)
        stored = self._stream.read(count)
        if len(stored) < count:
            raise _damaged("it ends early")
        return stored

    def _raid_spans(self, size: int) -> list[tuple[int, int]]:
        layout = hdr_def.MultiRaidFileHeader
        raid = np.frombuffer(self._read(0, layout.itemsize), layout)[0]
        entries = raid["entry"][: raid["hdr"]["count_"]][["off_", "len_"]].tolist()
        # A length of 0 is left by some exports, and means the rest of the file.
        spans = [(start, start + length if length else size) for start, length in entries]
        if not spans or any(not start < end <= size for start, end in spans):
            raise _damaged("it does not hold the measurements that it lists")
        return spans

    def _measurement(self, start: int, end: int) -> Measurement:
        length = int.from_bytes(self._read(start, 4), "little")
        if not 8 < length <= min(end - start, MOST_PROTOCOL_BYTES):
            raise _damaged("its protocol is incomplete")
        return Measurement(start, start + length, end)


def _parse_section(text: str) -> dict[str, Any]:
    # The parser's time grows as the square of a word's length, which a blanked block makes
    # endless, and it makes a list as long as any index that it meets.
    settings = text.partition("### ASCCONV BEGIN")[2].rpartition("### ASCCONV END")[0]
    if max(map(len, settings.split()), default=0) > LONGEST_PROTOCOL_WORD:
        raise _damaged(_UNREADABLE)
    if sum(map(int, re.findall(r"\w\[(\d{4,})\]", settings))) > MOST_PROTOCOL_ENTRIES:
        raise _damaged(_UNREADABLE)
    with damaged_if_raising(_UNREADABLE):
        return dict(twixprot.parse_buffer(text))


def _damaged(cause: str) -> InputError:
    return InputError(
        f"the file is truncated, damaged or not Siemens raw data ({cause}). Copy it again."
    )
