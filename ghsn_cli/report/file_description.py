"""Find out what a file holds, and describe it."""

from dataclasses import replace
from typing import Any

from ghsn_cli.assembly.arrays.axis_roles import suggested_axes
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.assembly.checks.centring import is_image, representative_frame
from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import blamed_file
from ghsn_cli.formats.hdf5.access import find_dataset
from ghsn_cli.formats.hdf5.file import open_hdf5
from ghsn_cli.formats.local_file import LocalFile, open_file
from ghsn_cli.formats.native.reading import read_blur, result_facts
from ghsn_cli.formats.reading import ScanHints, open_array, open_scan, read_image, read_mask
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.arrays import UnnamedAxesError, name_axes
from ghsn_cli.model.image import Image
from ghsn_cli.report.description import Description, describe_image, describe_scan

_FORMAT_TITLES = {
    "h5": "ghsn HDF5",
    "fastmri": "fastMRI",
    "cfl": "BART cfl",
    "nifti": "NIfTI",
    "dicom": "DICOM",
    "png": "PNG",
    "tiff": "TIFF",
}


def describe_file(source: str, hints: ScanHints, with_pictures: bool = True) -> Description:
    with open_file(source) as file:
        if hints.trajectory is not None:
            description = _as_scan(file, hints, with_pictures)
        elif file.format.name in ("h5", "fastmri"):
            description = _describe_by_keys(file, hints, with_pictures)
        elif "array" in file.format.reads:
            description = _describe_array(file, hints, with_pictures)
        elif "scan" in file.format.reads:
            description = _as_scan(file, hints, with_pictures)
        else:
            description = _as_image(file, hints)
    title = _FORMAT_TITLES.get(file.format.name, file.format.name)
    return replace(description, facts={"file": file.name, "format": title} | description.facts)


def _as_scan(file: LocalFile, hints: ScanHints, with_pictures: bool) -> Description:
    with open_scan(file, hints) as scan:
        return describe_scan(scan, with_pictures)


def _as_image(file: LocalFile, hints: ScanHints) -> Description:
    return describe_image(read_image(file, key=hints.key, axes=hints.axes))


def _describe_by_keys(file: LocalFile, hints: ScanHints, with_pictures: bool) -> Description:
    with blamed_file(file.name), open_hdf5(file.path) as content:
        keys = ("kspace", "mask", "trajectory", "maps")
        held = [key for key in keys if find_dataset(content, key) is not None]
        facts = result_facts(content) if file.format.name == "h5" else {}
        blur = read_blur(file.path) if file.format.name == "h5" else None
    key = held[0] if held and hints.key is None else (hints.key or "").strip("/")
    if key == "kspace":
        return _as_scan(file, hints, with_pictures)
    if key in ("trajectory", "maps"):
        values = read_image(file, key=key)
        return Description(describe_image(values).facts | {"content": key}, {})
    if key == "mask":
        return describe_image(Image(read_mask(file)))
    if blur and key in ("", "image"):
        facts = {"content": "simulated image", "psf_shape": list(blur.psf.values.shape)}
        facts |= {"noise_level": blur.noise, "noise_model": blur.noise_model}
    return _with_facts(_as_image(file, hints), {"content": "result", **facts} if facts else {})


def _describe_array(file: LocalFile, hints: ScanHints, with_pictures: bool) -> Description:
    """The file does not say whether it is k-space, so its values must."""
    request = ReadRequest(file.name, hints.axes, hints.key, prefer="kspace")
    try:
        with blamed_file(file.name), open_array(file, request) as array:
            try:
                names = name_axes(array.values.shape, hints.axes or array.axes)
            except UnnamedAxesError:
                array.tell_note()
                return _describe_unnamed(array)
            *_, samples = representative_frame(
                scan_from_arrays(array.values, hints.axes or array.axes)
            )
    except InputError as no_scan:
        try:
            return _as_image(file, hints)
        except InputError:
            raise no_scan from no_scan.__cause__
    if samples is not None and (
        is_image(samples) or (not samples.imag.any() and samples.real.min() >= 0)
    ):
        return _as_image(file, hints)
    return _with_facts(
        _as_scan(file, hints, with_pictures), {"axes": [name for name in names if name]}
    )


def _describe_unnamed(array: RawArray) -> Description:
    shape = array.values.shape
    facts = {"content": "array", "shape": list(shape), "type": array.values.dtype.name}
    return Description(facts | {"axes": None, "likely_axes": suggested_axes(array.values)}, {})


def _with_facts(description: Description, facts: dict[str, Any]) -> Description:
    return replace(description, facts=description.facts | facts)
