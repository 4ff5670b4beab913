"""MATLAB's `.mat`, versions 4 to 7.3. Arrays have the shape that MATLAB shows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.arrays.keys import choose_key, chosen_array, is_grid, usual_keys
from ghsn_cli.formats.arrays.matlab_variables import (
    HEADER_BYTES,
    MOST_CELL_ELEMENTS,
    stacked_shape,
    version_4_arrays,
    version_5_arrays,
)
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.hdf5.access import (
    find_attribute,
    find_dataset,
    list_arrays,
    list_references,
    stored_array,
)
from ghsn_cli.formats.hdf5.file import open_hdf5
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import StoredArray

# How the header ends: the version and a mark, in either byte order.
_VERSION_5 = {b"\0\1IM": "<", b"\1\0MI": ">"}
_VERSION_7_3 = (b"\0\2IM", b"\2\0MI")
_NUMBER_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    """A struct's field has the key `name.field`, and a cell's element `name{1}`."""
    with BoundedFile(path) as stream:
        header = stream.read(HEADER_BYTES)
        if header[-4:] not in _VERSION_7_3:
            arrays = _older_arrays(stream, header, request)
            yield _choose(
                {key: each.shape for key, each in arrays.items()}, arrays.__getitem__, request
            )
            return
    with open_hdf5(path) as file:
        places = {
            key.replace("/", "."): (key, shape[::-1])
            for key, shape in list_arrays(file).items()
            if not key.startswith("#") and _holds_numbers(find_dataset(file, key))
        }
        shapes = {key: shape for key, (_, shape) in places.items()}
        cells = {} if shapes.keys() & usual_keys(request) else dict(_cell_arrays(file))

        def load(key: str) -> StoredArray:
            return cells.get(key) or _transposed(stored_array(find_dataset(file, places[key][0])))

        yield _choose(shapes | {key: each.shape for key, each in cells.items()}, load, request)


def _choose(
    shapes: dict[str, tuple[int, ...]], load: Callable[[str], StoredArray], request: ReadRequest
) -> RawArray:
    """Cells are offered, whole where they stack, if asked for or if nothing else could serve."""
    cell_of = {key: key.partition("{")[0] for key in shapes if "{" in key}
    cells = set(cell_of.values())
    offered = {
        key: shape for key, shape in shapes.items() if key not in cell_of and key not in cells
    }
    if cells and (
        request.key is not None
        or cells & set(usual_keys(request))
        or not any(
            is_grid(shape) and (request.prefer != "kspace" or load(key).dtype.kind == "c")
            for key, shape in offered.items()
        )
    ):
        offered = {
            key: shape
            for key, shape in shapes.items()
            if key == request.key or cell_of.get(key) not in shapes
        }
    key = choose_key(offered, lambda key: RawArray(load(key)), request)
    is_stack = key in cells and shapes[key] != shapes[f"{key}{{1}}"]
    if is_stack and request.prefer == "kspace" and not request.axes:
        raise InputError(
            f"'{key}' is a cell, whose arrays stack to {shape_text(shapes[key])}. Name those axes "
            f"with ⟨axes⟩, the cell's last, such as y,x,coil. Or pick one with ⟨key='{key}{{1}}'⟩."
        )
    return chosen_array(key, RawArray(load(key)), offered, request)


def _cell_arrays(file: h5py.File) -> Iterator[tuple[str, StoredArray]]:
    for name, cell, datasets in list_references(file, MOST_CELL_ELEMENTS):
        key = name.replace("/", ".")
        found = {
            f"{key}{{{number}}}": _transposed(stored_array(dataset))
            for number, dataset in enumerate(datasets, start=1)
            if dataset is not None and _holds_numbers(dataset)
        }
        yield from found.items()
        if shape := stacked_shape(cell[::-1], [each.shape for each in found.values()]):
            yield key, _stacked(list(found.values()), shape)


def _stacked(arrays: list[StoredArray], shape: tuple[int, ...]) -> StoredArray:
    own = len(arrays[0].shape)
    numbers = np.arange(len(arrays)).reshape(shape[own:], order="F")

    def read(index: Any) -> NDArray[Any]:
        wanted = np.asarray(numbers[index[own:]])
        parts = np.stack([arrays[number][index[:own]] for number in wanted.flat], axis=-1)
        return parts.reshape(parts.shape[:-1] + wanted.shape)

    return StoredArray(shape, np.result_type(*{each.dtype for each in arrays}), read)


def _holds_numbers(dataset: Any) -> bool:
    """Text is stored as integers too."""
    return str(find_attribute(dataset, "MATLAB_class") or "double") in _NUMBER_CLASSES


def _transposed(array: StoredArray) -> StoredArray:
    def read(index: Any) -> NDArray[Any]:
        whole_axes = [slice(None)] * (len(array.shape) - len(index))
        return array.read((*index, *whole_axes)[::-1]).T

    return StoredArray(array.shape[::-1], array.dtype, read)


def _older_arrays(
    stream: BoundedFile, header: bytes, request: ReadRequest
) -> dict[str, StoredArray]:
    if header[-4:] not in _VERSION_5:
        return dict(version_4_arrays(stream))  # which has no header
    order = _VERSION_5[header[-4:]]
    arrays = dict(version_5_arrays(stream, order, with_structs=False))
    if arrays.keys() & usual_keys(request):
        return arrays
    return dict(version_5_arrays(stream, order, with_structs=True))
