"""`read_scan` and `read_image`: from a file to arrays."""

import os
from collections.abc import Sequence
from typing import Any

from ghsn_cli.api.calling import File, public
from ghsn_cli.assembly.trajectories.units import parse_matrix, parse_units
from ghsn_cli.errors import InputError, unknown_name
from ghsn_cli.formats import reading
from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.model.loaded import ImageArray, ScanArrays
from ghsn_cli.model.parsing import (
    parse_count,
    parse_fftshift,
    parse_fov,
    parse_selection,
    parse_switch,
)
from ghsn_cli.model.scan import SERIES_AXES

_HINT_PARSERS = {
    "trajectory_units": parse_units,
    "matrix": parse_matrix,
    "dc_corner": parse_switch,
    "fov": parse_fov,
    "fftshift": parse_fftshift,
    "spokes_per_frame": parse_count,
    **dict.fromkeys(SERIES_AXES, parse_selection),
}


class UnknownKeywordError(InputError, TypeError):
    """Also a TypeError, as Python raises for a keyword that a function does not take."""


@public
def read_scan(path: File, **description: Any) -> ScanArrays:
    """Read a raw file into arrays.

    Args:
        path: A scan in any format that ghsn reads.
        **description: The keywords with which :func:`reconstruct` describes its input, from
            `mask` to `time`.

    Returns:
        A :class:`ScanArrays`, with the k-space, mask, axes and geometry.

    Raises:
        InputError: The file is unreadable, or does not fit the description.
    """
    with open_scan(path, parse_hints(description)) as scan:
        return ScanArrays.of(scan)


@public
def read_image(
    path: File, *, key: str | None = None, axes: str | Sequence[str] | None = None
) -> ImageArray:
    """Read an image in its true units, with any scaling that its file states.

    Args:
        path: An image file, a DICOM folder, or a built-in image such as "sample:brain-axial".
        key: The array to read from a file with several.
        axes: The axes of an array that does not name them, such as "slice,y,x".

    Returns:
        A NumPy array that also has `axes`, a name for each axis, and `geometry`, as in
        :class:`ScanArrays`. Each is None where the file does not say.

    Raises:
        InputError: The file is unreadable, or holds no image.
    """
    return ImageArray.of(reading.read_image(os.fspath(path), key=key, axes=axes))


def parse_hints(given: dict[str, Any]) -> ScanHints:
    valid = vars(ScanHints())
    if unknown := [name for name in given if name not in valid]:
        raise UnknownKeywordError(*unknown_name("keyword", unknown[0], valid).args)
    parsed: dict[str, Any] = {
        name: parse(name, given[name])
        for name, parse in _HINT_PARSERS.items()
        if given.get(name) is not None
    }
    return ScanHints(**given | parsed)
