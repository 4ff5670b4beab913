"""MRD streams: the header and the acquisitions as messages, one after another."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.readouts import RawReadouts
from ghsn_cli.errors import InputError
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged
from ghsn_cli.formats.raw.ismrmrd.acquisitions import Acquisitions, read_readouts
from ghsn_cli.formats.raw.ismrmrd.header import MOST_HEADER_BYTES, parse_xml
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.system.memory import require_memory

CONFIG_FILE, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
ACQUISITION, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
MOST_ARRAY_AXES = 7
CONFIG_FILE_BYTES, IMAGE_HEAD_BYTES, WAVEFORM_HEAD_BYTES = 1024, 198, 40
PIXEL_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}  # by data_type

_COUNTERS = (
    *("kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast"),
    *("phase", "repetition", "set", "segment"),
)
HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        ("identifiers_and_time_stamps", "<u4", 6),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample")),
        *((name, "<u2") for name in ("encoding_space_ref", "trajectory_dimensions")),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
        ("patient_table_position", "<f4", 3),
        ("idx", [*((name, "<u2") for name in _COUNTERS), ("user", "<u2", 8)]),
        ("user_values", "<u4", 16),
    ]
)


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawReadouts]:
    if request.key is not None:
        raise InputError("an MRD stream holds one scan. Leave out ⟨key⟩.")
    with BoundedFile(path) as file:
        text, heads, starts = _list_messages(file)

        def read(addresses: NDArray[Any], name: str) -> Iterator[NDArray[Any]]:
            for address in addresses.tolist():
                points, samples = _value_counts(heads[address])
                file.seek(starts[address] + 4 * points * (name == "data"))
                yield np.frombuffer(_take(file, 4 * (samples if name == "data" else points)), "<f4")

        yield read_readouts(Acquisitions(heads, read), parse_xml(text), request)


def _list_messages(file: BoundedFile) -> tuple[bytes, NDArray[Any], list[int]]:
    """The XML, each acquisition's head, and where in the file its values start."""
    text, heads, starts = None, bytearray(), []
    while (kind := _number(file, "<H")) != CLOSE:
        if kind == ACQUISITION:
            heads += (head := _take(file, HEAD.itemsize))
            starts.append(file.tell())
            _skip(file, 4 * sum(_value_counts(np.frombuffer(head, HEAD)[0])))
            if len(starts) % 100_000 == 0:
                require_memory(len(heads), f"listing over {len(starts)} readouts")
        elif kind == HEADER:
            if text is not None:
                raise InputError("the stream has two headers. Give each scan by itself.")
            if (length := _number(file, "<I")) > MOST_HEADER_BYTES:
                raise damaged("its header's length is implausible")
            text = _take(file, length)
        else:
            _skip(file, _unused_length(file, kind))
    if text is None:
        raise InputError("the stream has no XML header. Export the scan again.")
    if _holds_another_scan(file):
        raise InputError("another stream follows the first. Give each scan by itself.")
    return text, np.frombuffer(heads, HEAD), starts


def _holds_another_scan(file: BoundedFile) -> bool:
    return int.from_bytes(file.read(2), "little") in (CONFIG_FILE, CONFIG_TEXT, HEADER)


def _unused_length(file: BoundedFile, kind: int) -> int:
    """What is left of a message that is no raw data, once its lengths have been read."""
    if kind == CONFIG_FILE:
        return CONFIG_FILE_BYTES
    if kind in (CONFIG_TEXT, TEXT):
        return _number(file, "<I")
    if kind == WAVEFORM:
        return 4 * int(math.prod(struct.unpack_from("<2H", _take(file, WAVEFORM_HEAD_BYTES), 28)))
    if kind == ARRAY:
        data_type, rank = struct.unpack("<H2xH", _take(file, 6))
        if data_type not in PIXEL_BYTES or rank > MOST_ARRAY_AXES:
            raise damaged("it has an array of an unknown type or with too many axes")
        shape = struct.unpack(f"<{rank}Q", _take(file, 8 * rank))
        return PIXEL_BYTES[data_type] * int(math.prod(shape))
    if kind == IMAGE:
        data_type, *sizes = struct.unpack_from("<2xH12x3H12xH", _take(file, IMAGE_HEAD_BYTES))
        if data_type in PIXEL_BYTES:
            return _number(file, "<Q") + PIXEL_BYTES[data_type] * int(math.prod(sizes))
    raise damaged(f"it has a message of an unknown kind, {kind}")


def _value_counts(head: Any) -> tuple[int, int]:
    """How many floats the trajectory and the samples take."""
    samples = int(head["number_of_samples"])
    return samples * int(head["trajectory_dimensions"]), 2 * samples * int(head["active_channels"])


def _number(file: BoundedFile, layout: str) -> int:
    return int(struct.unpack(layout, _take(file, struct.calcsize(layout)))[0])


def _take(file: BoundedFile, count: int) -> bytes:
    if len(stored := file.read(count)) < count:
        raise damaged("the stream stops before its closing message")
    return stored


def _skip(file: BoundedFile, count: int) -> None:
    if file.tell() + count > file.size:
        raise damaged("the stream stops inside a message")
    file.seek(count, 1)
