"""Pictures that Pillow decodes: JPEG, BMP, GIF, WebP and Netpbm, and most PNG."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ImageOps, ImageSequence

from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.images.shades import grey_image
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.formats.stored_array import require_array_memory
from ghsn_cli.model.image import Image

# Pillow knows many more, and runs other programs for some of them.
DECODERS = ("PNG", "JPEG", "BMP", "GIF", "PPM", "TIFF", "WEBP")
BYTES_PER_PIXEL = 8  # Pillow's four, and as many again while they are converted


def read_image(path: Path, request: ReadRequest) -> Image:
    return grey_image(read_pixels(path), request.name)


def read_pixels(path: Path) -> NDArray[Any]:
    """([page,] y, x, channel), the way up that a viewer shows it."""
    with open_picture(path) as picture:
        count = getattr(picture, "n_frames", 1)
        require_array_memory((count, picture.height, picture.width), BYTES_PER_PIXEL)
        pages = [_page_pixels(page, count > 1) for page in ImageSequence.Iterator(picture)]
    if len({page.shape for page in pages}) > 1:
        raise InputError("its pages differ in size. Save pages of one size, or a single page.")
    return pages[0] if len(pages) == 1 else np.stack(pages)


@contextmanager
def open_picture(path: Path) -> Iterator[Any]:
    # The memory that is available sets the limit, not Pillow's fixed count of pixels.
    limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
    try:
        with PIL.Image.open(path, formats=DECODERS) as picture:
            require_array_memory((picture.height, picture.width), BYTES_PER_PIXEL)
            yield picture
    except PIL.UnidentifiedImageError:
        raise InputError(
            "this is not a picture, or its header is damaged. Save it again."
        ) from None
    except (OSError, SyntaxError, ValueError):  # Pillow's; an InputError passes through
        with damaged_if_raising("the picture cannot be decoded"):
            raise
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = limit


def _page_pixels(page: Any, one_of_many: bool) -> NDArray[Any]:
    # Pillow widens 16-bit PNG and Netpbm to 32 bits; only a TIFF can really be that deep.
    widened = page.mode == "I" and page.format != "TIFF"
    require_array_memory((page.height, page.width), BYTES_PER_PIXEL)
    stored_white = _netpbm_white(page)
    page = ImageOps.exif_transpose(page)
    deep = page.mode.startswith(("I", "F"))
    # The frames of an animation can differ in mode.
    if not deep and (one_of_many or page.mode not in ("1", "L", "LA", "RGB", "RGBA")):
        page = page.convert("RGBA")
    pixels = np.atleast_3d(np.array(page))
    pixels = pixels.astype(np.uint16 if widened else pixels.dtype.newbyteorder("="), copy=False)
    if stored_white and stored_white < (white := np.iinfo(pixels.dtype).max):
        return np.rint(pixels * (stored_white / white)).astype(pixels.dtype)
    return pixels


def _netpbm_white(page: Any) -> int | None:
    """The header's largest value, such as 4095, which Pillow stretches to the type's own."""
    stretched = page.format == "PPM" and page.mode != "1" and page.tile[0][0].startswith("ppm")
    return page.tile[0][3][-1] if stretched else None
