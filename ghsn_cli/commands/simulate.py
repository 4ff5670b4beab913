"""`ghsn simulate`: from an image to a noisy, undersampled scan, or to a blurred image."""

import logging
import math
from functools import partial

from ghsn_cli.commands.options import (
    CONFIG,
    Option,
    Values,
    blamed,
    command,
    input_files,
    one_of,
    pick,
    require,
    switch,
)
from ghsn_cli.commands.shared_options import AXES, FORMAT, KEY, OUTPUT, PSF
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.registry import WRITERS, output_format
from ghsn_cli.model.parsing import NOISE_MODELS, parse_count, parse_non_negative
from ghsn_cli.simulation.sampling import (
    DEFAULT_DENSITY,
    NON_CARTESIAN_SAMPLINGS,
    SAMPLINGS,
    parse_density,
    parse_sampling,
)

PATTERN_DEFAULTS = {"sampling": "tsp", "density": DEFAULT_DENSITY}
PATTERN_KEYS = (*PATTERN_DEFAULTS, "shots")
DEFAULTS = {"noise": 0.0, "seed": 0, "coils": 1}
SCAN_FORMATS = [name for name, entry in WRITERS.items() if "scan" in entry.writes]
SCAN_KEYS = (*PATTERN_KEYS, "mask", "coils", "same_pattern", "save_mask", "save_trajectory")

# These are stored in the scan, so that it can be made again.
RECORDED = (
    Option("input", "IMAGE", "", role="input", positional=True),
    Option(
        "sampling",
        "NAME",
        "; ".join(
            f"{name}: {it.summary}" for name, it in (SAMPLINGS | NON_CARTESIAN_SAMPLINGS).items()
        )
        + f". Default: {PATTERN_DEFAULTS['sampling']}.",
        parse_sampling,
        choices=(*SAMPLINGS, *NON_CARTESIAN_SAMPLINGS),
    ),
    Option(
        "density",
        "FRACTION",
        f"The fraction of k-space to sample; 18% also works. Default: {DEFAULT_DENSITY}.",
        parse_density,
    ),
    Option(
        "shots",
        "N",
        "Spokes, interleaves or tsp-curve pieces. Default: from --density; 16 spirals.",
        parse_count,
    ),
    Option(
        "mask", "FILE", "Use this mask, with DC at n // 2, in place of --sampling.", role="input"
    ),
    PSF._replace(help="Make a blurred image for restore, not a scan. gaussian:0 adds only noise."),
    Option(
        "noise",
        "SIGMA",
        "Standard deviation of the noise, in the image's units. Default: 0.",
        parse_non_negative,
    ),
    Option(
        "noise_model",
        "|".join(NOISE_MODELS),
        "With --psf: rician gives a magnitude image. Default: gaussian.",
        one_of(NOISE_MODELS),
        choices=NOISE_MODELS,
    ),
    Option(
        "seed",
        "N",
        f"Fixes the mask and the noise. Default: {DEFAULTS['seed']}.",
        partial(parse_count, least=0),
    ),
    Option(
        "coils",
        "N",
        "Receive coils, with smooth maps whose root-sum-of-squares is 1. Default: 1.",
        parse_count,
    ),
    switch(
        "same_pattern",
        "Sample all times and echoes alike. Default: each has its own mask or trajectory.",
        "no-same-pattern",
    ),
    AXES,
    KEY,
)
OPTIONS = (
    OUTPUT,
    *RECORDED,
    Option("save_mask", "FILE", "Write the mask as well.", role="output"),
    Option("save_trajectory", "FILE", "Write the trajectory as well.", role="output"),
    FORMAT._replace(
        help=f"The output format where no extension gives it: {', '.join(SCAN_FORMATS)} or, "
        "with --psf, any image format. Default: h5."
    ),
    CONFIG,
)

logger = logging.getLogger("ghsn")


@command(OPTIONS)
def simulate(values: Values) -> None:
    """Simulate an undersampled, noisy scan of an image, or with --psf a blurred image.

    IMAGE is a PNG, TIFF, NIfTI, DICOM, NumPy, MATLAB, BART or HDF5 file, real or complex; - for
    standard input; or a built-in sample such as sample:brain-axial.

    \b
    Examples:
      ghsn simulate sample:brain-axial -o scan.h5 --density 0.18 --noise 5
      ghsn simulate knee.png -o scan.h5 --sampling lines --density 0.3 --save-mask mask.png
      ghsn simulate sample:shoulder -o scan.h5 --coils 8 --sampling poisson
      ghsn simulate sample:brain-axial -o scan.h5 --coils 8 --sampling radial --shots 48
      ghsn simulate stack.npy --axes slice,y,x --mask mask.png -o scan.h5
      ghsn simulate sample:shoulder --psf gaussian:1.5 --noise 3 -o blurred.h5
    """
    source = require(values, "input", "image", "sample:brain-axial")
    targets = require(values, "output", "output", "-o scan.h5")
    if "psf" in values:
        _blur(source, targets, {"noise": 0.0, "noise_model": "gaussian", "seed": 0} | values)
        return
    if "noise_model" in values:
        raise InputError("--noise-model is for an image. Add --psf: gaussian:0 does not blur.")

    from ghsn_cli.formats.output_checks import check_outputs
    from ghsn_cli.formats.provenance import recorded
    from ghsn_cli.formats.reading import read_image, read_mask, source_name
    from ghsn_cli.formats.writing import write_simulation
    from ghsn_cli.model.arrays import name_axes
    from ghsn_cli.simulation import simulate as simulation
    from ghsn_cli.simulation.series import changing_axes

    reason = _reason_to_share(values)
    values = _with_defaults(values)
    _check_pattern_outputs(values)
    file_format = values.get("format")
    patterns = {f"{kind}_target": values.get(f"save_{kind}") for kind in ("mask", "trajectory")}
    check_outputs(targets, input_files(OPTIONS, values), file_format, content="scan", **patterns)

    image = read_image(source, **pick(values, ("key", "axes")), prefer="reference")
    mask = read_mask(values["mask"]) if "mask" in values else None
    choices = pick(values, (*PATTERN_KEYS, *DEFAULTS))
    with blamed(" with ".join(map(source_name, pick(values, ("input", "mask")).values()))):
        shape = image.values.shape
        sizes = dict(zip(name_axes(shape, image.axes), shape, strict=True))
        if mask is None and changing_axes({name: n for name, n in sizes.items() if name}):
            if reason and "same_pattern" not in values:
                logger.info("All frames share one pattern, %s.", reason)
            choices["same_pattern"] = values.get("same_pattern", bool(reason))
        scan = simulation.simulate(
            image.values, axes=image.axes, mask=mask, geometry=image.header.geometry, **choices
        )
    config = recorded(pick(values, (option.key for option in RECORDED)))
    config |= pick(choices, ["same_pattern"])  # even if off
    write_simulation(scan, targets, file_format, config, image.white_level, **patterns)
    extent = f"{scan.mask.mean():.1%} of k-space"
    if scan.trajectory is not None:
        share = scan.mask.size / math.prod(scan.trajectory.matrix)
        extent = f"{len(scan.mask)} shots, {share:.1%} as many samples as pixels"
    logger.info(
        "Simulated %s: %s (%s), noise %g.",
        shape_text(scan.kspace.shape),
        extent,
        values.get("mask") or values["sampling"],
        scan.noise_level,
    )


def _blur(source: str, targets: list[str], values: Values) -> None:
    if flags := [each.flag for each in OPTIONS if each.key in pick(values, SCAN_KEYS)]:
        raise InputError(f"--psf makes an image, not k-space. Leave out {' and '.join(flags)}.")

    from ghsn_cli.formats.degraded import read_psf, write_blurred
    from ghsn_cli.formats.output_checks import check_outputs
    from ghsn_cli.formats.provenance import recorded
    from ghsn_cli.formats.reading import read_image, source_name
    from ghsn_cli.simulation.blur import simulate_blur

    check_outputs(targets, input_files(OPTIONS, values), values.get("format"))
    image = read_image(source, **pick(values, ("key", "axes")), prefer="reference")
    psf = read_psf(values["psf"])
    with blamed(f"{source_name(source)} with {source_name(values['psf'])}"):
        blurred = simulate_blur(image, psf, **pick(values, ("noise", "noise_model", "seed")))
    config = recorded(pick(values, (option.key for option in RECORDED)))
    write_blurred(blurred, targets, values.get("format"), config)
    logger.info(
        "Simulated %s: an image with a %s PSF, %s noise %g.",
        shape_text(blurred.image.shape),
        shape_text(blurred.psf.shape),
        blurred.noise_model.capitalize(),
        blurred.noise_level,
    )


def _reason_to_share(values: Values) -> str | None:
    """Why a series keeps one pattern unasked, as it always did in ghsn 0.1."""
    if "config" in values and {"sampling", *DEFAULTS} <= values.keys():
        return "as in a config that ghsn 0.1 stored. For one each, add --no-same-pattern"
    if "save_mask" in values and output_format(values["save_mask"], values.get("format")) == "png":
        return "since a PNG holds one mask. For one each, give --save-mask a .npy file"
    return None


def _with_defaults(values: Values) -> Values:
    if values.get("sampling") == "radial" and "shots" in values and "mask" not in values:
        return DEFAULTS | values  # the spokes fix the density
    if "mask" not in values:
        return PATTERN_DEFAULTS | DEFAULTS | values
    if unused := pick(values, PATTERN_KEYS):
        logger.warning("ignoring %s, because a mask is given.", " and ".join(unused))
    return DEFAULTS | {key: value for key, value in values.items() if key not in unused}


def _check_pattern_outputs(values: Values) -> None:
    if values.get("sampling") not in NON_CARTESIAN_SAMPLINGS:
        if "save_trajectory" in values:
            raise InputError("a Cartesian scan has no trajectory. Use --save-mask.")
        return
    if "save_mask" in values:
        raise InputError(f"a {values['sampling']} scan has no mask. Use --save-trajectory.")
    formats = {output_format(target, values.get("format")) for target in values["output"]}
    if "h5" not in formats and "save_trajectory" not in values:
        logger.warning("only .h5 keeps the trajectory with the samples. Add --save-trajectory.")
