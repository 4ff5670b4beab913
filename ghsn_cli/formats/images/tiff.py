"""TIFF of any depth and number of pages. It is written as 32-bit floats, a page a plane."""

import logging
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.images.picture import read_pixels
from ghsn_cli.formats.images.shades import grey_image
from ghsn_cli.formats.images.tiff_calibration import TiffHeader, calibrated
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import pieces, require_array_memory
from ghsn_cli.model.image import Image

_BROKEN = "its TIFF pages cannot be decoded"
_COLOURS = tifffile.PHOTOMETRIC
_PLAIN_COLOURS = (_COLOURS.MINISBLACK, _COLOURS.MINISWHITE, _COLOURS.RGB, _COLOURS.PALETTE)
# By the Orientation tag: the axes to reverse, after 5 to 8 have exchanged rows and columns.
_FLIPS = {2: (-2,), 3: (-3, -2), 4: (-3,), 6: (-2,), 7: (-3, -2), 8: (-3,)}


def read_image(path: Path, request: ReadRequest) -> Image:
    # tifffile is kept from OME metadata, because it would open the other files that they name.
    with _damage_raised(), tifffile.TiffFile(path, is_ome=False) as file:
        _require_last_page(file)
        stacks = [stack for stack in file.series if not stack.keyframe.is_reduced]
        if len({(stack.shape, stack.dtype) for stack in stacks}) != 1:
            raise InputError("its pages differ in size or type. Save like pages, or a single one.")
        require_array_memory((len(stacks), *stacks[0].shape), stacks[0].dtype.itemsize)
        if _needs_pillow(stacks[0].keyframe):
            _require_pillow_is_exact(stacks[0].keyframe)
            with _libtiff_silenced():
                parts = [read_pixels(path)]
        else:
            parts = [_upright(_stack_pixels(stack), stack.keyframe) for stack in stacks]
        image = grey_image(parts[0] if len(parts) == 1 else np.stack(parts), request.name)
        if request.prefer != "mask":  # its axes are matched to the k-space's by their sizes
            named = len(re.findall(r"\w+", str(request.axes or "")))
            image = calibrated(image, file, keep_shape=named == image.values.ndim)
        if _needs_pillow(stacks[0].keyframe):
            return image
        axes = (file.shaped_metadata or [{}])[0].get("ghsn_axes")
    return replace(image, axes=tuple(str(axes).split(","))) if axes else image


def write_image(path: Path, image: Image) -> None:
    """Real values as they are, and complex ones as their magnitude."""
    shape = image.values.shape
    content = (
        (np.abs(piece) if np.iscomplexobj(piece) else piece).astype(np.float32).tobytes()
        for _, piece in pieces(image.values)
    )
    # Without the whole array, tifffile cannot tell that it needs 64-bit offsets.
    big = 4 * math.prod(shape) > 2**32 - 2**25
    source = image.header
    kept = source.options if isinstance(source, TiffHeader) and source.shape == shape else {}
    _write_pages(
        path, content, image.axes or (), shape=shape, dtype=np.float32, bigtiff=big, **kept
    )


def write_mask(path: Path, mask: NDArray[np.bool_], axes: tuple[str, ...]) -> None:
    _write_pages(path, mask * np.uint8(255), axes)


def _write_pages(path: Path, values: Any, axes: tuple[str, ...], **layout: Any) -> None:
    options: dict[str, Any] = {"metadata": {"ghsn_axes": ",".join(axes)}, "ome": False} | layout
    options["metadata"] = dict(options["metadata"])  # tifffile takes keys out of it
    tifffile.imwrite(path, values, photometric="minisblack", **options)


def _require_last_page(file: tifffile.TiffFile) -> None:
    """tifffile can follow a chain of pages that leads back into itself for ever."""
    seen = set()
    for page in file.pages:
        if page.offset in seen:
            raise damaged("its pages form a loop")
        seen.add(page.offset)


def _needs_pillow(page: Any) -> bool:
    """Without imagecodecs, tifffile decodes neither LZW and JPEG nor odd depths."""
    return (
        page.compression not in tifffile.TIFF.DECOMPRESSORS
        or page.predictor == tifffile.PREDICTOR.FLOATINGPOINT
        or page.photometric not in _PLAIN_COLOURS
        or page.bitspersample not in (1, 8, 16, 32, 64, 128)
    )


def _require_pillow_is_exact(page: Any) -> None:
    """Of other types, Pillow drops the low byte, the sign, the inversion or the byte order."""
    if page.dtype is None:
        raise damaged("its pixels are of no known type")
    stored = page.parent.byteorder + page.dtype.str[1:]
    plain_grey = page.samplesperpixel == 1 and page.photometric == _COLOURS.MINISBLACK
    if stored[1:] in ("b1", "u1") or (plain_grey and stored in ("<u2", ">u2", "<i2", "<i4", "<f4")):
        return
    raise InputError(
        f"its {page.dtype} pixels are stored in a way that needs another decoder. "
        "Try 'pip install imagecodecs', or save it as grey or RGB without compression."
    )


def _upright(pixels: NDArray[Any], page: Any) -> NDArray[Any]:
    """The way up that a viewer shows it."""
    orientation = page.tags.valueof("Orientation", 1)
    turned = pixels.swapaxes(-3, -2) if orientation in (5, 6, 7, 8) else pixels
    return np.flip(turned, _FLIPS.get(orientation, ()))


def _stack_pixels(stack: Any) -> NDArray[Any]:
    """The values with channels last."""
    page = stack.keyframe
    # tifffile would fill the missing strips with zeros.
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise damaged("it has fewer strips than its size needs")
    size = stack.parent.filehandle.size
    if any(each is not None and max(each.databytecounts, default=0) > size for each in stack.pages):
        raise damaged("a strip is longer than the file")
    pixels = stack.asarray()
    if page.photometric == _COLOURS.PALETTE:
        colours = page.colormap.T
        # The table has 16 bits, which 8-bit colours fill by a factor of 256 or 257.
        if np.all((colours % 256 == 0) | (colours % 257 == 0)):
            colours = (colours >> 8).astype(np.uint8)
        return colours[pixels.astype(np.intp)]
    # tifffile marks any array of booleans as white at zero, without inverting it.
    saved_mask = pixels.dtype == bool and page.software.startswith("tifffile")
    if page.photometric == _COLOURS.MINISWHITE and pixels.dtype.kind in "bu" and not saved_mask:
        pixels = ~pixels
    has_alpha = page.samplesperpixel == 2 and any(page.extrasamples)
    if page.photometric == _COLOURS.RGB or has_alpha:
        channels = stack.axes.index("S") if "S" in stack.axes else -1
        return np.moveaxis(pixels, channels, -1)[..., :4]
    return pixels[..., None]


@contextmanager
def _libtiff_silenced() -> Iterator[None]:
    """Pillow's decoder prints its complaints from C, besides raising an error."""
    if sys.stderr is None:  # the descriptor is closed, or now belongs to some file
        yield
        return
    with os.fdopen(os.dup(2), "wb") as kept, Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(kept.fileno(), 2)


@contextmanager
def _damage_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and then gives the pages before the break."""
    faults: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with damaged_if_raising(_BROKEN):
            yield
    finally:
        logger.removeFilter(collect)
        if faults:
            raise damaged(_BROKEN) from ValueError(faults[0])
