"""Options that more than one command takes."""

from typing import Any

from ghsn_cli.assembly.trajectories.units import UNITS, parse_matrix, parse_units
from ghsn_cli.commands.headings import Heading
from ghsn_cli.commands.options import Option, switch, under
from ghsn_cli.formats.registry import OUTPUT_FORMATS, output_format
from ghsn_cli.model.parsing import (
    parse_count,
    parse_fftshift,
    parse_fov,
    parse_selection,
    parse_spacing,
    parse_text,
)
from ghsn_cli.system.streams import STREAM


def parse_axes(name: str, value: Any) -> str:
    """`coil,y,x`, which a config may also give as a list."""
    return parse_text(name, ",".join(map(str, value)) if isinstance(value, list) else value)


def _array_key(key: str, flag: str) -> Option:
    return Option(key, "NAME", f"As --key, for {flag}.")


AXES = Option(
    "axes",
    "NAMES",
    "The axes of an array that does not name them, such as slice,y,x or y,x,coil. Default: y,x.",
    parse_axes,
    heading=Heading.MAIN,
)
KEY = Option(
    "key",
    "NAME",
    "The array to read from a file with several. Default: found by its name.",
    heading=Heading.INPUT,
)
_SAMPLES = under(
    Heading.INPUT,
    Option("mask", "FILE", "The sampling mask. Default: wherever k-space is not 0.", role="input"),
    _array_key("mask_key", "--mask"),
    switch("dc_corner", "K-space and its mask have DC at index 0, not at n // 2."),
    Option(
        "fftshift",
        "auto|none|AXES",
        "Shift the image by half its field of view along these axes. Default: auto.",
        parse_fftshift,
        choices=("auto", "none", "y", "x", "y,x"),
    ),
    Option(
        "sequence",
        "FILE",
        "The Pulseq .seq file that made the scan. Default: a matching one beside it.",
        role="input",
    ),
)
_NON_CARTESIAN = under(
    Heading.NON_CARTESIAN,
    Option(
        "trajectory",
        "FILE",
        "Each sample's k-space position, as [z,] y, x. Default: the scan's own.",
        role="input",
    ),
    _array_key("trajectory_key", "--trajectory"),
    Option(
        "trajectory_units",
        "UNITS",
        f"One of {', '.join(UNITS)}. Default: inferred.",
        parse_units,
    ),
    Option(
        "matrix",
        "[Zx]YxX",
        "The image size in pixels. Default: from the file or the trajectory.",
        parse_matrix,
    ),
    Option(
        "fov",
        "MM",
        "The field of view in mm, such as 220x180. Needed for cycles-per-metre.",
        parse_fov,
    ),
    Option(
        "spokes_per_frame",
        "N",
        "Cut a continuous scan into time frames of N spokes or interleaves.",
        parse_count,
    ),
)
_COILS = under(
    Heading.COILS,
    Option(
        "maps",
        "FILE",
        "Coil sensitivity maps, laid out like the k-space. Default: estimated.",
        role="input",
    ),
    _array_key("maps_key", "--maps"),
    Option(
        "calibration",
        "FILE",
        "Reference k-space to estimate the maps from. Default: the scan's own.",
        role="input",
    ),
    _array_key("calibration_key", "--calibration"),
    Option(
        "noise_scan",
        "FILE",
        "Noise samples for prewhitening. Default: the scan's own, if any.",
        role="input",
    ),
)
# What a foreign file does not say of itself: the fields of `ScanHints`.
HINTS = (AXES, KEY, *_SAMPLES, *_NON_CARTESIAN, *_COILS)
SELECTION = under(
    Heading.INPUT,
    Option(
        "slice",
        "INDICES",
        "Read only these slices, counted from 0: 3, 0:10 or 2,5. Default: all.",
        parse_selection,
    ),
    Option("echo", "INDICES", "As --slice, for echoes.", parse_selection),
    Option("time", "INDICES", "As --slice, for time frames.", parse_selection),
)
SPACING = Option(
    "spacing",
    "MM",
    "The voxel size along the image's space axes, in their order, such as 3x1x1. "
    "Default: the file's.",
    parse_spacing,
    heading=Heading.INPUT,
)
PSF = Option(
    "psf",
    "FILE|gaussian:SIGMA",
    "Deblur with this point spread function, centred at n // 2. SIGMA is in pixels. "
    "Default: denoise only.",
    role="input",
    heading=Heading.MAIN,
)
OUTPUT = Option(
    "output",
    "FILE",
    "Where to write. The extension picks the format; - is standard output. May be repeated.",
    role="output",
    many=True,
    short="-o",
    heading=Heading.MAIN,
)
FORMAT = Option(
    "format",
    "NAME",
    f"The output format where no extension gives it: {', '.join(OUTPUT_FORMATS)}. Default: h5.",
    lambda name, value: output_format(STREAM, parse_text(name, value)),
    choices=OUTPUT_FORMATS,
    heading=Heading.OUTPUT,
)
