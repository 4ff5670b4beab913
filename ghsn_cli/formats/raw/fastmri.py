"""The HDF5 files of the fastMRI data sets, and the predictions that its scoring reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.arrays.scans import named_kspace
from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.arrays import plain_hdf5
from ghsn_cli.formats.hdf5.access import find_dataset, stored_array
from ghsn_cli.formats.hdf5.file import open_hdf5
from ghsn_cli.formats.raw.ismrmrd.header import Section, parse_header, scanner_header
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import StoredArray
from ghsn_cli.model.arrays import NamedArray
from ghsn_cli.model.header import Geometry, Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import SERIES_AXES

HEADER, PREDICTION = "ismrmrd_header", "reconstruction"
TARGETS = ("reconstruction_rss", "reconstruction_esc")
CALIBRATION = "calibration_data"
_KSPACE_AXES = {
    3: ("slice", "y", "x"),
    4: ("slice", "coil", "y", "x"),
    5: ("average", "slice", "coil", "y", "x"),  # the prostate scans
}


def recognises(path: Path) -> bool:
    with open_hdf5(path) as file:
        names = set(file)
    return names == {PREDICTION} or not names.isdisjoint({HEADER, *TARGETS})


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    with open_hdf5(path) as file:
        lines = find_dataset(file, CALIBRATION)
        dataset = find_dataset(file, request.key or "kspace")
        if request.prefer == "calibration" and request.key is None and lines is not None:
            dataset = lines
        if dataset is None:
            raise InputError(f"it holds no '{request.key or 'kspace'}'. Give the file of a scan.")
        kspace = stored_array(dataset) if request.axes else _complex_array(dataset)
        axes = _KSPACE_AXES.get(len(kspace.shape))
        if request.prefer != "kspace":
            yield RawArray(kspace, axes)
            return
        text = find_dataset(file, HEADER)
        xml = None if text is None else parse_header(text)
        is_prostate = len(kspace.shape) == 5 and not request.axes
        if is_prostate and find_dataset(file, "phase_correction") is not None:
            raise InputError(
                "this is a diffusion scan: uncorrected EPI, whose averages differ in weighting. "
                "Correct it first, or insist with ⟨axes=time,slice,coil,y,x⟩."
            )
        if is_prostate and xml is not None:
            kspace = _with_square_pixels(kspace, xml)
        sizes = named_kspace(kspace, request.axes or axes, None).sizes
        matrix = tuple(sizes[name] for name in ("zyx" if sizes.get("z", 1) > 1 else "yx"))
        facts: dict[str, Any] = {"crop": _crop(file, xml, matrix), "header": _header(xml, matrix)}
        if all(sizes.get(name, 1) == 1 for name in SERIES_AXES):
            facts["series"] = {}
        columns = _sampled_columns(file, matrix[-1])
        # Columns of zeros are padding, even where a mask includes them.
        yield RawArray(
            kspace,
            None if request.axes else axes,
            mask=None if columns is None else NamedArray(columns, ("x",)),
            calibration=_complex_array(lines) if is_prostate and lines is not None else None,
            facts=facts | {"axis_order": None},
            whole_columns=True,
        )


def read_image(path: Path, request: ReadRequest) -> Image:
    if request.key is not None:
        return plain_hdf5.read_image(path, request)
    with open_hdf5(path) as file:
        if request.prefer == "mask":
            if (mask := find_dataset(file, "mask")) is None:
                raise InputError("it holds no mask. Give an undersampled scan, or a mask.")
            return Image(np.atleast_2d(stored_array(mask).whole()))
        dataset = _target(file) if request.prefer == "reference" else None
        dataset = dataset or find_dataset(file, PREDICTION) or _target(file)
        if dataset is None:
            raise InputError("this scan has no target image. Reconstruct it first.")
        values = stored_array(dataset).whole()
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    return Image(values, {2: ("y", "x"), 3: ("slice", "y", "x")}.get(values.ndim))


def write_image(path: Path, image: Image) -> None:
    """The magnitude as (slices, height, width)."""
    shape = image.values.shape
    axes = image.axes or (*map(str, range(len(shape) - 2)), "y", "x")
    array = NamedArray(image.values, axes)
    stack = {name: n for name, n in array.sizes.items() if n > 1 and name not in ("y", "x")}
    plane = array.sizes["y"], array.sizes["x"]
    if len(stack) > 1:
        raise InputError(
            "fastMRI's format holds one stack of slices, not a "
            f"{shape_text([*stack.values(), *plane])} series. Write it as h5 or NIfTI."
        )
    # Through a Python file, a full disk is an OSError. HDF5's own driver can crash on one.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        slices = file.create_dataset(PREDICTION, (max(stack.values(), default=1), *plane), "f4")
        for at in range(len(slices)):
            slices[at] = np.abs(array.read(dict.fromkeys(stack, at), ("y", "x")))


def _holds_pairs(dataset: h5py.Dataset) -> bool:
    """fastMRI's own transforms put the real and imaginary parts on a last axis."""
    return bool(dataset.ndim > 3 and dataset.shape[-1] == 2 and dataset.dtype.kind in "if")


def _complex_array(dataset: h5py.Dataset) -> StoredArray:
    stored = stored_array(dataset)
    if not _holds_pairs(dataset):
        return stored
    dtype = np.result_type(stored.dtype, np.complex64)

    def read(index: Any) -> NDArray[Any]:
        return stored[index].astype(np.finfo(dtype).dtype, order="C").view(dtype)[..., 0]

    return StoredArray(stored.shape[:-1], dtype, read)


def _with_square_pixels(kspace: StoredArray, xml: Section) -> StoredArray:
    """Unlike the others, prostate scans come without the zero padding that their target has."""
    *others, height, width = kspace.shape
    padded = width
    for encoding in xml.sections("encoding")[:1]:
        _, phase, read = encoding.space("encodedSpace")
        if read.millimetres and width < height * phase.millimetres / read.millimetres <= 2 * width:
            padded = round(height * phase.millimetres / read.millimetres)
    before = padded // 2 - width // 2

    def read_padded(index: Any) -> NDArray[Any]:
        part = kspace[index[: len(others) + 1]]
        part = np.pad(part, [(0, 0)] * (part.ndim - 1) + [(before, padded - width - before)])
        return part[(..., *index[len(others) + 1 :])]

    return (
        kspace
        if padded == width
        else StoredArray((*others, height, padded), kspace.dtype, read_padded)
    )


def _sampled_columns(file: h5py.File, width: int) -> np.ndarray | None:
    dataset = find_dataset(file, "mask")
    if dataset is None:
        return None
    values = stored_array(dataset).whole()
    if values.size != width:
        raise InputError(
            f"its mask is {shape_text(values.shape)}, but must hold one value for each of the "
            f"{width} columns. Save it again."
        )
    return values.ravel()


def _target(file: h5py.File) -> h5py.Dataset | None:
    """Single-coil files hold both targets, and are scored against the emulated coil's."""
    kspace = find_dataset(file, "kspace")
    names = (
        TARGETS[::-1] if kspace is not None and kspace.ndim - _holds_pairs(kspace) == 3 else TARGETS
    )
    return next((found for name in names if (found := find_dataset(file, name)) is not None), None)


def _crop(file: h5py.File, xml: Section | None, matrix: tuple[int, ...]) -> tuple[slice, ...]:
    """fastMRI starts at (n − m) // 2, which for odd m is one pixel before the centred crop."""
    wanted = list(matrix)
    if (target := _target(file)) is not None and target.ndim >= 2:
        wanted[-2:] = target.shape[-2:]
    elif xml is not None and (encodings := xml.sections("encoding")):
        _, phase, read = encodings[0].space("reconSpace")
        # Its scripts cut a square from a scan that is narrower than the header says.
        wanted[-2:] = [matrix[-1]] * 2 if phase.size > matrix[-1] else [read.size, phase.size]
    sizes = [(size, min(size, kept or size)) for size, kept in zip(matrix, wanted, strict=True)]
    return tuple(slice((size - kept) // 2, (size - kept) // 2 + kept) for size, kept in sizes)


def _header(xml: Section | None, matrix: tuple[int, ...]) -> Header:
    """The readout runs along the height. The files do not say where the slices lie."""
    if xml is None:
        return Header()
    header = scanner_header(xml)
    for encoding in xml.sections("encoding")[:1]:
        _, phase, read = encoding.space("encodedSpace")
        thickness = encoding.space("reconSpace")[0].millimetres
        spacing = thickness, read.millimetres / matrix[-2], phase.millimetres / matrix[-1]
        if all(spacing):
            return replace(header, geometry=Geometry(spacing))
    return header
