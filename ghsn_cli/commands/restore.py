"""`ghsn restore`: from a noisy or blurred image to a better one."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from ghsn_cli.commands.headings import Heading
from ghsn_cli.commands.options import CONFIG, Option, Values, command, one_of, require
from ghsn_cli.commands.running import Kind, run_command
from ghsn_cli.commands.shared_options import AXES, FORMAT, KEY, OUTPUT, PSF, SPACING
from ghsn_cli.commands.solver_options import BATCH, CHECKS, PATIENT_DETAILS, SETTINGS
from ghsn_cli.model.parsing import KSPACE_KEYS, NOISE_MODELS, parse_non_negative

if TYPE_CHECKING:
    from ghsn_cli.model.scan import Scan

HINTS = (
    PSF,
    Option(
        "noise",
        "SIGMA",
        "The noise's standard deviation, in the image's units. Default: estimated.",
        parse_non_negative,
        heading=Heading.MAIN,
    ),
    Option(
        "noise_model",
        "|".join(NOISE_MODELS),
        "With rician, the bias of a magnitude image is removed. Default: gaussian.",
        one_of(NOISE_MODELS),
        choices=NOISE_MODELS,
        heading=Heading.MAIN,
    ),
    AXES,
    KEY,
)
OPTIONS = (
    Option("input", "IMAGE...", "", role="input", many=True, positional=True),
    OUTPUT._replace(rival="output_dir"),
    CONFIG,
    *HINTS,
    SPACING,
    *(option for option in SETTINGS if option.key not in KSPACE_KEYS),
    FORMAT._replace(help=FORMAT.help.replace("h5.", "h5; without -o, the input's if possible.")),
    PATIENT_DETAILS,
    *(option for option in CHECKS if not option.role),
    *BATCH,
)


@command(OPTIONS, headings=True)
def restore(values: Values) -> None:
    """Denoise an image or, with --psf, deblur it.

    IMAGE is a NIfTI, DICOM, TIFF, PNG or array file, a DICOM folder, or - for standard input.

    \b
    Examples:
      ghsn restore noisy.nii.gz -o clean.nii.gz --noise-model rician
      ghsn restore stack.tif --axes z,y,x --psf bead.tif -o sharp.tif
      ghsn restore blurred.png --psf gaussian:1.5 -o sharp.png
    """
    sources = require(values, "input", "image", "noisy.nii.gz")
    kind = Kind(OPTIONS, HINTS, _open, "image", "restored", keeps_format=True)
    run_command(kind, sources, {"noise_model": "gaussian"} | values)


def _open(source: str, hints: Values) -> AbstractContextManager["Scan"]:
    from ghsn_cli.assembly.images.scans import ImageHints
    from ghsn_cli.formats.degraded import open_image

    return open_image(source, ImageHints(**hints))
