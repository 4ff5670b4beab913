"""Find and read the arrays of any kind of HDF5 file, without being led into another file."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.bounded_reading import MOST_COMPRESSION
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.hdf5.file import BROKEN
from ghsn_cli.formats.hdf5.types import require_sound_type
from ghsn_cli.formats.stored_array import StoredArray, require_held
from ghsn_cli.system.memory import growth_limited, require_memory

MAX_SOFT_LINKS = 16
MOST_EXPANSION = 4 * MOST_COMPRESSION  # chunks that were never written take no room at all
BYTES_PER_CHUNK = 8000  # of the library's bookkeeping during a read
SPARE_BYTES = 200_000_000
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


@damaged_if_raising(BROKEN)
def find_dataset(file: h5py.File, key: str) -> h5py.Dataset | None:
    """The dataset at `key`, or None. Links are followed by hand, and only within the file."""
    node, names, soft_links = file, key.split("/"), 0
    while names:
        name = names.pop(0)
        if name in ("", "."):
            continue
        if not isinstance(node, h5py.Group) or not node.id.links.exists(name.encode()):
            return None
        link = node.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            node = node[name]
        elif isinstance(link, h5py.SoftLink):
            soft_links += 1
            if soft_links > MAX_SOFT_LINKS:
                raise InputError(f"'{key}' is a loop of links. Name the array itself with ⟨key⟩.")
            node = file if link.path.startswith("/") else node
            names[:0] = link.path.split("/")
        else:
            raise _stored_elsewhere(key)
    if not isinstance(node, h5py.Dataset):
        return None
    if node.is_virtual or node.external:
        raise _stored_elsewhere(key)
    return node


@damaged_if_raising(BROKEN)
def list_arrays(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The shapes of the numeric datasets with two or more axes, by key."""
    shapes, virtual = {}, []

    def visit(key: str | bytes, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or isinstance(key, bytes):  # not UTF-8
            return
        if node.is_virtual:  # it would open its sources to learn its shape
            virtual.append(key)
        elif _is_array(node):
            shapes[key] = node.shape

    file.visititems(visit)  # follows hard links only
    if virtual and not shapes:
        raise _stored_elsewhere(virtual[0])
    return shapes


@damaged_if_raising(BROKEN)
def list_references(
    file: h5py.File, most: int
) -> list[tuple[str, tuple[int, ...], list[h5py.Dataset | None]]]:
    """MATLAB's cells: each one's key and shape, and those of its elements that are arrays."""
    found = []

    def is_here(node: Any) -> bool:
        return isinstance(node, h5py.Dataset) and not (node.is_virtual or node.external)

    def visit(key: str | bytes, node: Any) -> None:
        if isinstance(key, bytes) or key.startswith("#") or not is_here(node):
            return
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference and 0 < (node.size or 0) <= most:
            require_readable(node)
            targets = [file[each] if each else None for each in np.ravel(read_part(node, ()))]
            arrays = [each if is_here(each) and _is_array(each) else None for each in targets]
            found.append((key, node.shape, arrays))

    file.visititems(visit)
    return found


def _is_array(node: h5py.Dataset) -> bool:
    return node.ndim >= 2 and bool(node.dtype.kind in "biufc" or _complex_fields(node.dtype))


def stored_array(dataset: h5py.Dataset) -> StoredArray:
    """The dataset's values, with pairs of real and imaginary parts as complex numbers."""
    require_readable(dataset)
    fields = _complex_fields(dataset.dtype)
    if fields is None:
        return StoredArray(dataset.shape, dataset.dtype, partial(read_part, dataset))
    real, imaginary = fields
    dtype = np.result_type(dataset.dtype[real], dataset.dtype[imaginary], np.complex64)

    def read(index: Any) -> NDArray[Any]:
        pairs = read_part(dataset, index)
        values = np.empty(pairs.shape, dtype)
        values.real, values.imag = pairs[real], pairs[imaginary]
        return values

    return StoredArray(dataset.shape, dtype, read)


@damaged_if_raising(BROKEN)
def require_readable(dataset: h5py.Dataset) -> None:
    """Refuse what the file cannot hold, and chunks that memory cannot."""
    require_sound_type(dataset.id.get_type())
    if dataset.shape is None:
        raise InputError(f"{dataset.name} is empty. Save the file again.")
    require_held(dataset.shape, dataset.dtype, dataset.file.id.get_filesize(), MOST_EXPANSION)
    if dataset.chunks:
        chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
        require_memory(2 * chunk_bytes, f"a chunk of {dataset.name}", "Save it in smaller chunks.")
    if dataset.size and not dataset.id.get_storage_size():
        raise damaged(f"{dataset.name} is declared, but its values were never written")


@damaged_if_raising(BROKEN)
def find_attribute(node: h5py.HLObject, name: str) -> Any:
    """As plain numbers, text and lists of them, or None. MATLAB and C write text as bytes."""
    if name not in node.attrs:
        return None
    stored = node.attrs.get_id(name)
    require_sound_type(stored.get_type())
    with _lengths_limited(node, stored.dtype):
        values = np.asarray(node.attrs[name])
    return (np.char.decode(values, "utf-8") if values.dtype.kind == "S" else values).tolist()


def declared_axes(dataset: h5py.Dataset) -> tuple[str, ...] | None:
    """The names in the `axes` attribute, whether it is one text or a list."""
    if (words := find_attribute(dataset, "axes")) is None:
        return None
    text = ",".join(map(str, np.ravel(words).tolist()))
    return tuple(text.lower().replace(",", " ").split())


def read_part(dataset: h5py.Dataset, index: tuple[Any, ...]) -> NDArray[Any]:
    """The values as they are stored."""
    if dataset.chunks:
        axes = zip(
            dataset.shape, dataset.chunks, (*index, *[slice(None)] * dataset.ndim), strict=False
        )
        count = math.prod(
            -(-len(range(size)[part]) // chunk)
            for size, chunk, part in axes
            if isinstance(part, slice)
        )
        what = f"reading {count:,} chunks of {dataset.name}"
        require_memory(count * BYTES_PER_CHUNK, what, "Save it in larger chunks.")
    with (
        damaged_if_raising(f"the values of {dataset.name} cannot be read or unpacked"),
        _lengths_limited(dataset, dataset.dtype),
    ):
        return dataset[index]


def _lengths_limited(node: h5py.HLObject, dtype: np.dtype[Any]) -> AbstractContextManager[None]:
    """HDF5 fills as much memory as a text or a list declares, up to 16 GB, before checking it."""
    if not dtype.hasobject:
        return nullcontext()
    return growth_limited(SPARE_BYTES + 8 * node.file.id.get_filesize())


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    if any(dtype[name].kind not in "iuf" for name in names.values()):
        return None
    for real, imaginary in _COMPLEX_FIELDS:
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def _stored_elsewhere(key: str) -> InputError:
    return InputError(
        f"'{key}' points to data in another file, which ghsn does not follow. "
        "Give that file, or copy the array into this one."
    )
