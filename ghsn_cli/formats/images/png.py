"""PNG: read at its full depth, and written as the magnitude, with planes side by side."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.images.picture import open_picture, read_pixels
from ghsn_cli.formats.images.shades import grey_image
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import pieces
from ghsn_cli.model.image import Image


def read_image(path: Path, request: ReadRequest) -> Image:
    with open_picture(path) as picture:
        layout = picture.tile[0][3]
        picture.verify()  # decoding alone skips the checksums
    # Pillow keeps only the high byte of 16-bit channels, unless told of another layout.
    if layout in ("RGB;16B", "RGBA;16B"):
        high, low = _decode_as(path, layout), _decode_as(path, layout.replace("16B", "16L"))
        pixels = high << 8 | low
    elif layout == "LA;16B":
        both = _decode_as(path, "RGBA")
        pixels = both[..., ::2] << 8 | both[..., 1::2]
    else:
        pixels = read_pixels(path)
    return grey_image(pixels, request.name)


def write_image(path: Path, image: Image) -> None:
    depth = np.uint16 if (image.white_level or 0) > 255 else np.uint8
    _write_pixels(path, tiled(grey_levels(image, depth), image.axes))


def grey_levels(image: Image, depth: type[np.uint8 | np.uint16]) -> NDArray[Any]:
    """White is the image's white level, or else its largest magnitude."""
    white = image.white_level or max(
        float(_magnitude(piece).max()) for _, piece in pieces(image.values)
    )
    pixels = np.empty(image.values.shape, depth)
    for run, piece in pieces(image.values):
        brightness = np.minimum(_magnitude(piece) / (white or 1), 1)
        pixels[run] = np.rint(brightness * np.iinfo(depth).max)
    return pixels


def write_mask(path: Path, mask: NDArray[np.bool_], axes: tuple[str, ...]) -> None:
    if mask.ndim > 2:
        raise InputError(f"a PNG cannot hold a {shape_text(mask.shape)} mask. Save it as .npy.")
    _write_pixels(path, mask * np.uint8(255))


def _decode_as(path: Path, layout: str) -> NDArray[Any]:
    with open_picture(path) as picture:
        picture.tile = [tile._replace(args=layout) for tile in picture.tile]
        return np.array(picture, np.uint16)


def _magnitude(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.nan_to_num(np.abs(values).astype(np.float64), posinf=0)


def tiled(pixels: NDArray[Any], axes: tuple[str, ...] | None) -> NDArray[Any]:
    """The y, x planes in reading order, on a grid that is as near square as their count allows."""
    if axes:
        pixels = np.moveaxis(pixels, sorted(map(axes.index, "yx")), (-2, -1))
    height, width = pixels.shape[-2:]
    planes = pixels.reshape(-1, height, width)
    columns = math.ceil(math.sqrt(len(planes)))
    planes = np.pad(planes, [(0, -len(planes) % columns), (0, 0), (0, 0)])
    return planes.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)


def _write_pixels(path: Path, pixels: NDArray[Any]) -> None:
    import imageio.v3 as imageio

    path.write_bytes(imageio.imwrite("<bytes>", pixels, extension=".png", plugin="pillow"))
