"""The sections of a .seq file, and the tables in them."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged

MOST_BYTES = 128 << 20
CORE = "VERSION", "DEFINITIONS", "BLOCKS", "RF", "GRADIENTS", "TRAP", "ADC", "DELAYS", "SHAPES"

Sections = dict[str, str]  # by titles such as "BLOCKS" and "extension LABELSET 1"


def read_sections(path: Path) -> Sections:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is over {MOST_BYTES >> 20} MB, too large for a sequence.")
    text = re.sub(r"(?m)^#.*\n|#.*", "", path.read_text("ascii", "ignore"))
    parts = re.split(r"(?m)^(\[[A-Z]+\]|extension[ \t]+\w+[ \t]+\d{1,9})[ \t]*$", text)
    titles = [" ".join(title.strip("[]").split()) for title in parts[1::2]]
    sections = dict(zip(titles, parts[2::2], strict=True))
    if not {"VERSION", "BLOCKS"} <= sections.keys():
        raise InputError("this is not a Pulseq sequence in text form. Give its .seq file.")
    return sections


def without_extensions(sections: Sections) -> str:
    """The text of the file as pypulseq can read it: it refuses any extension that it lacks."""
    blocks = re.sub(r"(?m)^([ \t]*(?:\S+[ \t]+){7})\S+", r"\g<1>0", sections["BLOCKS"])
    bodies = {name: (sections | {"BLOCKS": blocks}).get(name, "").strip() for name in CORE}
    if re.search(r"minor\s+[23]\b", bodies["VERSION"]) and bodies["SHAPES"]:
        # pypulseq fails on the shapes of formats 1.2 and 1.3, so they alone are given as 1.4.
        shapes = re.sub(
            r"(?i)(num_samples\s+(\d+))([-+.e\d\s]+)", _as_new_shape, bodies.pop("SHAPES")
        )
        bodies["VERSION"] = (
            f"major 1\nminor 4\nrevision 1\n\n[SHAPES]\n{shapes}[VERSION]\n{bodies['VERSION']}"
        )
    return "".join(f"[{name}]\n{body}\n\n" for name, body in bodies.items() if body)


def _as_new_shape(shape: re.Match[str]) -> str:
    """Old shapes are always compressed. From 1.4 on, one with a value for each sample is not."""
    from pypulseq.decompress_shape import decompress_shape

    values, count = np.array(shape[3].split(), float), int(shape[2])
    if len(values) == count:
        packed = SimpleNamespace(num_samples=count, data=values)
        values = decompress_shape(packed, force_decompression=True)
    return "\n".join([shape[1], *map(str, values.tolist()), "\n"])


def columns(sections: Sections, name: str, count: int) -> NDArray[Any]:
    """The first of a table's."""
    if not (text := sections.get(name, "")).strip():
        return np.zeros((0, count))
    try:
        table = np.loadtxt(text.splitlines(), usecols=range(count), ndmin=2)
    except ValueError as error:
        raise damaged(f"a line of [{name}] is not whole") from error
    if not np.isfinite(table).all():
        raise damaged(f"a number in [{name}] is not finite")
    return table
