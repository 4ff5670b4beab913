"""HDF5 from any other program: one bare array, picked by its key where there is a choice."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.formats.arrays.keys import choose_array, usual_keys
from ghsn_cli.formats.hdf5.access import declared_axes, find_dataset, list_arrays, stored_array
from ghsn_cli.formats.hdf5.file import open_hdf5
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.unconverted import MRD_2, SCAN_ARCHIVE, unconverted
from ghsn_cli.model.arrays import AXIS_NAMES
from ghsn_cli.model.image import Image


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    with open_hdf5(path) as file:
        _refuse_unconverted(file, path, request)
        usual = next((k for k in usual_keys(request) if find_dataset(file, k) is not None), None)
        shapes = list_arrays(file) if usual is None else {usual: ()}
        array = choose_array(shapes, partial(_load, file), request)
        yield replace(array, beside_mask="mask" in list(file))


def read_image(path: Path, request: ReadRequest) -> Image:
    with open_raw(path, request) as array:
        return array.to_image()


def _refuse_unconverted(file: h5py.File, path: Path, request: ReadRequest) -> None:
    names = set(file) if request.key is None else set()
    if "__yardl_types__" in names or ("Mrd" in names and find_dataset(file, "Mrd/header")):
        raise unconverted(MRD_2)
    if names >= {"Data", "Header"} and (
        path.name.startswith("ScanArchive") or find_dataset(file, "Header/DownloadMetaData.xml")
    ):
        raise unconverted(SCAN_ARCHIVE)


def _load(file: h5py.File, key: str) -> RawArray:
    """Other programs use an `axes` attribute too, with names of their own."""
    values, axes = stored_array(dataset := find_dataset(file, key)), declared_axes(dataset)
    return RawArray(values, axes if axes and set(axes) <= {*AXIS_NAMES, "set"} else None)
