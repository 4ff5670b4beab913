"""From a picture's pixels to grey values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.model.image import Image

LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601
WHITE_LEVELS = {np.dtype(np.uint8): 255.0, np.dtype(np.uint16): 65535.0}


def grey_image(pixels: NDArray[Any], name: str) -> Image:
    """`pixels` ends in an axis of grey, grey and alpha, RGB, or RGBA. One bit becomes 0 or 255."""
    if pixels.dtype == bool:
        pixels = np.where(pixels, np.uint8(255), np.uint8(0))
    white_level = WHITE_LEVELS.get(pixels.dtype)
    if pixels.shape[-1] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        if alpha.min() < alpha.max() and pixels.min() == pixels.max():
            raise InputError("it is drawn in transparency alone. Save it in black and white.")
        if alpha.min() < (white_level or alpha.max()):
            warn(
                "transparency-ignored",
                f"{name} is partly transparent. Its transparency is ignored.",
            )
    grey = np.ascontiguousarray(pixels[..., 0])
    if pixels.shape[-1] > 1 and np.any(pixels != grey[..., None]):
        warn("colour-to-grey", f"{name} is in colour. It is read as 0.299 R + 0.587 G + 0.114 B.")
        grey = pixels @ LUMA_WEIGHTS
    return Image(grey, ("y", "x") if grey.ndim == 2 else None, white_level)
