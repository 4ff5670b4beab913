"""`ghsn simulate`: from an image to a noisy, undersampled scan, or to a blurred image."""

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
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.registry import WRITERS, output_format
from ghsn_cli.model.parsing import NOISE_MODELS, parse_count, parse_non_negative
from ghsn_cli.simulation.request import KEYS, simulate_image, with_defaults
from ghsn_cli.simulation.sampling import (
    DEFAULT_DENSITY,
    DEFAULT_SAMPLING,
    NON_CARTESIAN_SAMPLINGS,
    SAMPLINGS,
    parse_density,
    parse_sampling,
)

SCAN_FORMATS = [name for name, entry in WRITERS.items() if "scan" in entry.writes]

# These are stored in the scan, so that it can be made again.
RECORDED = (
    Option("input", "IMAGE", "", role="input", positional=True),
    Option(
        "sampling",
        "NAME",
        "; ".join(
            f"{name}: {it.summary}" for name, it in (SAMPLINGS | NON_CARTESIAN_SAMPLINGS).items()
        )
        + f". Default: {DEFAULT_SAMPLING}.",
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
    Option("seed", "N", "Fixes the mask and the noise. Default: 0.", partial(parse_count, least=0)),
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
    options = with_defaults(pick(values, KEYS))
    _check_pattern_outputs(values, options)

    from ghsn_cli.formats.degraded import read_psf, write_blurred
    from ghsn_cli.formats.output_checks import check_outputs
    from ghsn_cli.formats.provenance import recorded
    from ghsn_cli.formats.reading import read_image, read_mask, source_name
    from ghsn_cli.formats.writing import write_simulation
    from ghsn_cli.simulation.blur import BlurredImage
    from ghsn_cli.simulation.series import changing_axes

    file_format, content = values.get("format"), "result" if "psf" in options else "scan"
    patterns = {f"{kind}_target": values.get(f"save_{kind}") for kind in ("mask", "trajectory")}
    check_outputs(targets, input_files(OPTIONS, values), file_format, content=content, **patterns)

    image = read_image(source, **pick(values, ("key", "axes")), prefer="reference")
    stored = pick(values, ("input", "axes", "key")) | options
    config = recorded(pick(stored, (option.key for option in RECORDED)))
    for key, read in pick({"mask": read_mask, "psf": read_psf}, values).items():
        options[key] = read(values[key])
    if reason := _reason_to_share_pattern(values):
        options["same_pattern"] = True
    with blamed(" with ".join(map(source_name, pick(values, ("input", "mask", "psf")).values()))):
        simulated = simulate_image(image, **options)
    if isinstance(simulated, BlurredImage):
        write_blurred(simulated, targets, file_format, config)
        what = f"{shape_text(simulated.image.shape)}: an image with a "
        what += f"{shape_text(simulated.psf.shape)} PSF, {simulated.noise_model.capitalize()}"
        note("simulated", f"Simulated {what} noise {simulated.noise_level:g}.")
        return
    sizes = dict(zip(simulated.image_axes, simulated.reference.shape, strict=True))
    if "mask" not in options and changing_axes(sizes):
        config["same_pattern"] = options.get("same_pattern", False)  # unlike a config of ghsn 0.1
        if reason:
            note("same-pattern", f"All frames share one pattern, {reason}.")
    write_simulation(simulated, targets, file_format, config, image.white_level, **patterns)
    extent = f"{simulated.mask.mean():.1%} of k-space"
    if simulated.trajectory is not None:
        share = simulated.mask.size / math.prod(simulated.trajectory.matrix)
        extent = f"{len(simulated.mask)} shots, {share:.1%} as many samples as pixels"
    pattern = values.get("mask") or options["sampling"]
    what = f"{shape_text(simulated.kspace.shape)}: {extent} ({pattern})"
    note("simulated", f"Simulated {what}, noise {simulated.noise_level:g}.")


def _reason_to_share_pattern(values: Values) -> str | None:
    """Why a series keeps one pattern unasked, as it always did in ghsn 0.1."""
    if "same_pattern" in values:
        return None
    if "config" in values and {"sampling", "noise", "seed", "coils"} <= values.keys():
        return "as in a config that ghsn 0.1 stored. For one each, add --no-same-pattern"
    if "save_mask" in values and output_format(values["save_mask"], values.get("format")) == "png":
        return "since a PNG holds one mask. For one each, give --save-mask a .npy file"
    return None


def _check_pattern_outputs(values: Values, options: Values) -> None:
    if "psf" in options and pick(values, ("save_mask", "save_trajectory")):
        raise InputError("--psf makes no k-space. Leave out --save-mask and --save-trajectory.")
    if options.get("sampling") not in NON_CARTESIAN_SAMPLINGS:
        if "save_trajectory" in values:
            raise InputError("a Cartesian scan has no trajectory. Use --save-mask.")
        return
    if "save_mask" in values:
        raise InputError(f"a {options['sampling']} scan has no mask. Use --save-trajectory.")
    formats = {output_format(target, values.get("format")) for target in values["output"]}
    if "h5" not in formats and "save_trajectory" not in values:
        text = "only .h5 keeps the trajectory with the samples. Add ⟨save_trajectory⟩."
        warn("trajectory-not-saved", text)
