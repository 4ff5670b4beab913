"""What an output records of its inputs, as config keys that work from any folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ghsn_cli.formats import samples
from ghsn_cli.model.parsing import GAUSSIAN_PSF
from ghsn_cli.system.streams import STREAM, is_stream

FILE_KEYS = ("input", "mask", "maps", "trajectory", "calibration", "noise_scan", "sequence", "psf")


def names_a_file(text: str) -> bool:
    """Or else it is `-`, `sample:NAME` or `gaussian:SIGMA`."""
    return text != STREAM and not text.lower().startswith((samples.PREFIX, GAUSSIAN_PSF))


def recorded(options: Mapping[str, Any]) -> dict[str, Any]:
    """Files get absolute paths. Arrays, and options that were not given, are left out."""
    record = {}
    for key, value in options.items():
        if key in FILE_KEYS and isinstance(value, str | os.PathLike):
            name = os.fspath(value)
            is_file = names_a_file(name) and not is_stream(name)
            record[key] = str(Path(name).resolve()) if is_file else name
        elif key not in FILE_KEYS and value is not None and value is not False:
            record[key] = "none" if key == "fftshift" and not value else value
    return record
