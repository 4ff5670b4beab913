"""ISMRMRD (MRD) files: an XML header and a table of readouts, in one HDF5 group."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from ghsn_cli.assembly.raw.readouts import RawReadouts
from ghsn_cli.errors import InputError
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.hdf5.access import find_dataset, require_readable, stored_array
from ghsn_cli.formats.hdf5.file import BROKEN, open_hdf5
from ghsn_cli.formats.raw.ismrmrd.acquisitions import read_readouts
from ghsn_cli.formats.raw.ismrmrd.header import parse_header
from ghsn_cli.formats.raw.ismrmrd.table import table_acquisitions
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.image import Image

USUAL_GROUP = "dataset"


def recognises(path: Path) -> bool:
    with open_hdf5(path) as file:
        return bool(_groups(file))


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawReadouts]:
    with open_hdf5(path) as file, BoundedFile(path) as stream:
        group = _choose_group(file, request.key)
        text, table = find_dataset(file, f"{group}/xml"), find_dataset(file, f"{group}/data")
        if text is None or table is None:
            raise InputError(
                f"the group '{group}' needs both an 'xml' header and readouts under 'data'. "
                "Export the raw data again."
            )
        if (table.size or 0) > path.stat().st_size:
            raise InputError("it declares more readouts than it holds. Export the scan again.")
        require_readable(table)
        yield read_readouts(table_acquisitions(table, stream), parse_header(text), request)


def read_image(path: Path, request: ReadRequest) -> Image:
    """The array at the key, such as an image series, or else the generator's true phantom."""
    with open_hdf5(path) as file:
        key = request.key or ""
        dataset = find_dataset(file, key)
        if dataset is None and request.prefer != "mask":
            dataset = find_dataset(file, f"{_choose_group(file, request.key)}/phantom")
        if dataset is None:
            raise InputError(
                "this is a scan, not an image. Reconstruct it first, or name an array in it "
                "with ⟨key⟩, such as dataset/image_0/data."
            )
        values = stored_array(dataset).whole().squeeze()
        return Image(values, ("y", "x") if values.ndim == 2 else None)


@damaged_if_raising(BROKEN)
def _groups(file: h5py.File) -> list[str]:
    """The groups with a header beside their data, or with a table of readouts."""
    names = []
    for name in file:
        if isinstance(name, str) and isinstance(file.get(name, getlink=True), h5py.HardLink):
            group = file[name]
            if not isinstance(group, h5py.Group):
                continue
            members = set(group)
            is_local = isinstance(group.get("data", getlink=True), h5py.HardLink)
            has_table = is_local and "head" in (_field_names(group["data"]))
            if has_table or ("xml" in members and ("data" in members or name == USUAL_GROUP)):
                names.append(name)
    return names


def _field_names(node: h5py.Dataset | h5py.Group) -> tuple[str, ...]:
    return (node.dtype.names or ()) if isinstance(node, h5py.Dataset) else ()


def _choose_group(file: h5py.File, key: str | None) -> str:
    groups = _groups(file)
    if key is None and len(groups) == 1:
        return groups[0]
    if (wanted := (key or USUAL_GROUP).strip("/")) in groups:
        return wanted
    raise InputError(f"no scan is named '{wanted}'. Pick one with ⟨key⟩: {', '.join(groups[:12])}.")
