"""NIfTI-1 and NIfTI-2, plain or gzipped.

A file's i, j and k are columns, rows from the bottom up, and planes: viewers draw j upwards.
"""

import gzip
import io
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.bounded_reading import MOST_COMPRESSION
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.images.planes import Layout, Planes, depth_axis
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import require_array_memory
from ghsn_cli.model.header import StoredHeader
from ghsn_cli.model.image import Image
from ghsn_cli.model.placement import DIRECTION_TOLERANCE, Placement
from ghsn_cli.system.memory import require_memory, size_text

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])  # and back
MILLIMETRES = {1: 1000.0, 3: 0.001}  # by the code of the unit: metres and microns
SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
NIFTI1_LONGEST_AXIS = 32767
ORDER_NOTE = b"ghsn planes "  # an extension: which of the image's planes each k holds


@dataclass(frozen=True, eq=False)
class NiftiHeader(StoredHeader):
    block: bytes = b""  # the file's header, without its extensions
    order: tuple[int, ...] = ()  # which of the image's planes each k holds


def write_image(path: Path, image: Image) -> None:
    import nibabel

    planes, source = Planes(image), image.header
    echoes, times, count, rows, columns = planes.layout.shape
    dtype = np.dtype(np.float64 if image.values.dtype in (np.float64, np.complex128) else "f4")
    if isinstance(source, NiftiHeader) and planes.as_read:
        header, order = _header_like(source.block), list(source.order)
        dtype = image.values.dtype if image.values.dtype.kind == "c" else dtype
    else:
        shape = (columns, rows, count, *(size for size in (times, echoes) if size > 1))
        fits = max(shape) <= NIFTI1_LONGEST_AXIS
        header = nibabel.Nifti1Header() if fits else nibabel.Nifti2Header()
        header.set_data_shape(shape)
        order = _set_position(header, planes.placement, rows)
        if isinstance(source, StoredHeader) and len(source.seconds) == times > 1:
            _set_time_step(header, source.time_step)
    header.set_data_dtype(dtype)
    header.set_slope_inter(1, 0)
    header["descrip"] = planes.layout.note
    if order != sorted(order):
        note = ORDER_NOTE + ",".join(map(str, order)).encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", note))
    with _open(path, "wb", path.name.lower().endswith(".gz")) as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for echo, time, k in np.ndindex(echoes, times, count):
            plane = planes.read(echo, time, order[k], keep_phase=dtype.kind == "c")[::-1]
            stream.write(plane.astype(header.get_data_dtype()).tobytes())


def _header_like(block: bytes) -> Any:
    """With the same shape, forms, units and timing, and no free text, which can name a patient."""
    import nibabel

    kind: Any = nibabel.Nifti1Header if block[344:347] == b"n+1" else nibabel.Nifti2Header
    header = kind(block, check=False).as_byteswapped("=")
    header["vox_offset"] = 0
    for name in {"aux_file", "db_name"} & set(header):
        header[name] = b""
    return header


def _set_time_step(header: Any, step: float | None) -> None:
    if step is None:
        warn(
            "times-uneven",
            "The times are not evenly spaced, and NIfTI holds only one step, so the file gives "
            "none. DICOM (.dcm) keeps each image's time.",
        )
        return
    header["pixdim"][4] = step
    header.set_xyzt_units(header.get_xyzt_units()[0], "sec")


def _set_position(header: Any, placement: Placement, rows: int) -> list[int]:
    """Fill in the spacing, the qform and the sform. Returns the order to store the planes in."""
    stack = placement.stacked()
    if stack is None:
        warn(
            "slices-not-a-stack",
            "The slices are not an evenly spaced parallel stack, which is all that NIfTI can "
            "place. The file says that their position is unknown; DICOM (.dcm) keeps it.",
        )
    if stack is None or not placement.known:
        header["pixdim"][1:4] = placement.spacing[::-1]
        header.set_xyzt_units("unknown" if placement.spacing == (1, 1, 1) else "mm")
        return list(range(len(placement.origins)))
    order, step = stack
    down, right = placement.directions[0, 1:] * np.array(placement.spacing[1:])[:, None]
    affine = np.eye(4)
    affine[:3] = np.transpose([right, -down, step, placement.origins[order[0]] + (rows - 1) * down])
    header.set_xyzt_units("mm")
    header.set_sform(LPS_TO_RAS @ affine, "scanner")
    shear = np.abs(placement.directions[0, 1:] @ step).max() / np.linalg.norm(step)
    header.set_qform(LPS_TO_RAS @ affine, "scanner" if shear < DIRECTION_TOLERANCE else "unknown")
    return order.tolist()


def read_image(path: Path, request: ReadRequest) -> Image:
    with path.open("rb") as start:
        zipped = start.read(2) == b"\x1f\x8b"
    broken = "its NIfTI header or its compressed data cannot be read"
    with _open(path, "rb", zipped) as stream, damaged_if_raising(broken):
        header = _read_header(stream)
        capacity = path.stat().st_size * (MOST_COMPRESSION if zipped else 1)
        values = _read_values(stream, header, capacity)
        stream.read(1)  # gzip checks its sum at the end
    shape = values.shape
    layout = Layout.from_note(header["descrip"].item().decode("latin-1"))
    order = np.arange(shape[2])
    if layout and layout.shape[2:] == shape[2:] and layout.count == math.prod(shape[:3]):
        order = _stored_order(header, shape[2])
    else:
        layout = Layout.from_shape(shape, depth_axis(request.axes, "z"))
    places = np.argsort(order)
    geometry = layout.geometry(_placement(header, places, rows=shape[3]))
    white = 255.0 if values.dtype == np.uint8 else None
    kept = NiftiHeader(geometry, sizes=layout.sizes, block=header.binaryblock, order=tuple(order))
    step = float(header["pixdim"][4]) * SECONDS.get(int(header["xyzt_units"]) & 56, 0)
    if 0 < step < math.inf:
        kept = replace(kept, seconds=tuple(at * step for at in range(layout.size("time"))))
    return layout.image(values[:, :, places, ::-1], kept, white)


def _open(path: Path, mode: str, zipped: bool) -> Any:
    return gzip.GzipFile(path, mode, compresslevel=1, mtime=0) if zipped else path.open(mode)


def _read_header(stream: Any) -> Any:
    import nibabel

    start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    if start[344:347] == b"n+1":
        kind: Any = nibabel.Nifti1Header
    elif start[4:7] == b"n+2":
        kind = nibabel.Nifti2Header
    else:
        raise InputError(
            "this is not a single-file NIfTI, or it is truncated. "
            "Unpack any other gzipped file; convert a .hdr and .img pair to .nii."
        )
    offset = float(kind(start[: kind.sizeof_hdr], check=False)["vox_offset"])
    require_memory(3 * offset, "its header", "The file may be damaged.")
    start += stream.read(max(0, int(offset) - len(start)))
    # Unchecked, because nibabel's checks print and guess. What matters is checked here.
    return kind.from_fileobj(io.BytesIO(start[: max(int(offset), kind.sizeof_hdr)]), check=False)


def _read_values(stream: Any, header: Any, capacity: int) -> NDArray[Any]:
    """Shaped (dimension 5, dimension 4, k, j, i), and scaled."""
    shape, stored = [int(size) for size in header.get_data_shape()], header.get_data_dtype()
    if stored.kind not in "iufc":
        raise InputError("it holds colours or bits, not numbers. Save it as a grey image.")
    if len(shape) < 2 or min(shape) < 1 or math.prod(shape[5:]) > 1:
        raise InputError(f"its shape is {shape_text(shape)}. An image has two to five axes.")
    slope, intercept = header.get_slope_inter()
    scaled = slope is not None and (slope, intercept) != (1, 0)
    dtype = np.result_type(stored, np.float32) if scaled else stored.newbyteorder("=")
    count = math.prod(shape)
    require_array_memory(shape, 2 * dtype.itemsize if scaled else dtype.itemsize)
    size = count * stored.itemsize
    offset = max(header.get_data_offset(), header.single_vox_offset)
    stream.seek(offset)
    data = stream.read(size) if offset + size <= capacity else b""
    if len(data) < size:
        raise InputError(
            f"the file is truncated: a {shape_text(shape)} image takes {size_text(size)}. "
            "Copy it again."
        )
    values = np.frombuffer(data, stored).astype(dtype, copy=False)
    if scaled:
        values = values * slope + intercept
    return values.reshape([*shape, 1, 1, 1][4::-1])


def _stored_order(header: Any, count: int) -> NDArray[Any]:
    for extension in header.extensions:
        content = extension.get_content() if extension.get_code() == 6 else b""  # a comment
        if content.startswith(ORDER_NOTE):
            order = [int(number) for number in re.findall(rb"\d+", content)]
            if sorted(order) == list(range(count)):
                return np.array(order)
    return np.arange(count)


def _placement(header: Any, places: NDArray[Any], rows: int) -> Placement:
    """Of the planes whose k are `places`. The sform comes before the qform, as in nibabel."""
    unit = MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1.0)
    if header["pixdim"][0] != -1:  # the standard reads 0 as 1
        header["pixdim"][0] = 1
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    affine = LPS_TO_RAS @ header.get_best_affine() * unit
    right, up, step, corner = affine[:3].T
    steps = np.array([step, -up, right])
    lengths = np.linalg.norm(steps, axis=1)
    known = bool(header["sform_code"] or header["qform_code"])
    known = known and bool(np.isfinite(affine).all() and lengths.all())
    z, y, x = (length if 0 < length < math.inf else 1.0 for length in lengths.tolist())
    directions = np.tile(steps / [[z], [y], [x]], (len(places), 1, 1))
    origins = corner + (rows - 1) * up + places[:, None] * step
    return Placement(origins, directions, (z, y, x), known)
