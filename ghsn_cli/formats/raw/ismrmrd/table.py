"""ISMRMRD's acquisitions as a table in HDF5."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.hdf5.access import read_part
from ghsn_cli.formats.hdf5.rows import LIST, FloatLists, stored_rows
from ghsn_cli.formats.raw.ismrmrd.acquisitions import Acquisitions
from ghsn_cli.system.memory import require_memory

ROWS_AT_ONCE = 128


def table_acquisitions(table: h5py.Dataset, stream: BoundedFile) -> Acquisitions:
    """`stream` is the table's file. An unusual layout is left to the library, which is slower."""
    if table.ndim != 1 or not {"head", "data"} <= set(table.dtype.names or ()):
        raise InputError(f"{table.name} is not a table of readouts. Export the raw data again.")
    if not _holds_numbers(table.dtype["head"]):
        raise damaged("the heads of its readouts hold more than numbers")
    rows = stored_rows(table, stream)
    if rows is None:
        return Acquisitions(_read_heads(table), partial(_read_field, table))
    lists, names = FloatLists(stream), rows.dtype.names or ()

    def read(addresses: NDArray[Any], name: str) -> Iterator[NDArray[Any]]:
        if name not in names or rows.dtype[name] != LIST:
            return _read_field(table, addresses, name)
        return (lists.read(*place) for place in rows[name][addresses].tolist())

    return Acquisitions(rows["head"], read)


def _read_field(table: h5py.Dataset, addresses: NDArray[Any], name: str) -> Iterator[NDArray[Any]]:
    if name not in table.dtype.names:
        yield from np.zeros((len(addresses), 0), np.float32)
        return
    for start in range(0, len(addresses), ROWS_AT_ONCE):
        # HDF5 takes rows only in rising order.
        rising, order = np.unique(addresses[start : start + ROWS_AT_ONCE], return_inverse=True)
        stored = read_part(table, (rising,))[name]
        with damaged_if_raising(f"the '{name}' of its readouts is not numbers", TypeError):
            values = [np.asarray(stored[at], np.float32) for at in order]
        yield from values


def _read_heads(table: h5py.Dataset) -> NDArray[Any]:
    head = table.dtype["head"]
    require_memory(2 * len(table) * head.itemsize, f"listing {len(table)} readouts")
    heads = np.empty(len(table), head)
    for start in range(0, len(table), ROWS_AT_ONCE):
        # Asked for the heads alone, HDF5 still reads the samples, and then never frees them.
        heads[start : start + ROWS_AT_ONCE] = read_part(
            table, (slice(start, start + ROWS_AT_ONCE),)
        )["head"]
    return heads


def _holds_numbers(dtype: np.dtype[Any]) -> bool:
    if dtype.names is None:
        return dtype.base.kind in "biuf"
    return all(_holds_numbers(dtype[name]) for name in dtype.names)
