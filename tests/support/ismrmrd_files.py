"""Write small ISMRMRD files, from the format's specification."""

import struct

import h5py
import numpy as np

_COUNTERS = (
    *("kspace_encode_step_1", "kspace_encode_step_2", "average", "slice", "contrast"),
    *("phase", "repetition", "set", "segment"),
)
_HEAD = [
    ("version", "<u2"),
    ("flags", "<u8"),
    *((name, "<u4") for name in ("measurement_uid", "scan_counter", "acquisition_time_stamp")),
    ("physiology_time_stamp", "<u4", 3),
    *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
    ("channel_mask", "<u8", 16),
    *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample")),
    *((name, "<u2") for name in ("encoding_space_ref", "trajectory_dimensions")),
    ("sample_time_us", "<f4"),
    *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
    ("patient_table_position", "<f4", 3),
    ("idx", [*((name, "<u2") for name in _COUNTERS), ("user", "<u2", 8)]),
    ("user_int", "<i4", 8),
    ("user_float", "<f4", 8),
]
_FLOATS = h5py.vlen_dtype(np.float32)
_ACQUISITION = np.dtype([("head", _HEAD), ("traj", _FLOATS), ("data", _FLOATS)])


def readout(values, line=0, partition=0, flags=(), points=(), **fields):
    """One acquisition of (coil, sample) values. `fields` are of its head or its counters."""
    values = np.ascontiguousarray(np.atleast_2d(values), np.complex64)
    row = np.zeros(1, _ACQUISITION)
    row["traj"][0], row["data"][0] = np.float32(points).ravel(), values.view(np.float32).ravel()
    defaults = {
        "flags": sum(1 << (flag - 1) for flag in flags),
        "active_channels": len(values),
        "number_of_samples": values.shape[1],
        "trajectory_dimensions": np.size(points) // values.shape[1],
        "center_sample": values.shape[1] // 2,
        "kspace_encode_step_1": line,
        "kspace_encode_step_2": partition,
    }
    for name, value in (defaults | fields).items():
        (row["head"]["idx"] if name in (*_COUNTERS, "user") else row["head"])[name] = value
    return row


def readouts(kspace, lines=None, **fields):
    """The lines of (coil, [z,] y, x) k-space."""
    volume = kspace if kspace.ndim == 4 else kspace[:, None]
    return [
        readout(volume[:, z, y], y, z, **fields)
        for z in range(volume.shape[1])
        for y in (range(volume.shape[2]) if lines is None else lines)
    ]


def space(name, matrix, fov=None):
    """An encodedSpace or reconSpace, from sizes in the order [z,] y, x."""

    def triple(values):
        return "".join(f"<{a}>{v}</{a}>" for a, v in zip("xyz", [*values[::-1], 1], strict=False))

    size = f"<fieldOfView_mm>{triple(fov)}</fieldOfView_mm>" if fov else ""
    return f"<{name}><matrixSize>{triple(matrix)}</matrixSize>{size}</{name}>"


def header(matrix, fov=None, encoding="", rest=""):
    return (
        f'<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{rest}'
        f"<encoding>{space('encodedSpace', matrix, fov)}{encoding}</encoding></ismrmrdHeader>"
    )


def write_ismrmrd(path, rows, xml, group="dataset"):
    with h5py.File(path, "a") as file:
        file.create_dataset(f"{group}/xml", data=[xml], dtype=h5py.string_dtype())
        file.create_dataset(f"{group}/data", data=np.concatenate(rows), maxshape=(None,))
    return str(path)


def mrd_stream(rows, xml, extras=False):
    """With `extras`, it also has a message of each kind that is not raw data."""
    messages = [struct.pack("<HI", 3, len(xml)) + xml.encode()]
    for (row,) in rows:
        parts = (row[name].tobytes() for name in ("head", "traj", "data"))
        messages.append(struct.pack("<H", 1008) + b"".join(parts))
    if extras:
        waveform = struct.pack("<H28x2H8x", 1026, 3, 2) + bytes(24)
        image = struct.pack("<H2xH12x3H12xH162xQ", 1022, 5, 2, 3, 1, 1, 4) + b"<a/>" + bytes(24)
        vector = struct.pack("<4HQ", 1030, 5, 1, 1, 3) + bytes(12)
        matrix = struct.pack("<4H2Q", 1030, 8, 1, 2, 2, 3) + bytes(96)
        messages[2:2] = [waveform, struct.pack("<HI", 5, 2) + b"hi", image, vector, matrix]
        messages[:0] = [struct.pack("<H1024s", 1, b"default.xml"), struct.pack("<HI", 2, 0)]
    return b"".join(messages) + struct.pack("<H", 4)
