"""Which of `simulate`'s options go together, and their defaults, for the command and for Python.

Nothing heavy is imported until an image is simulated, so that `--help` can state the defaults.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.simulation.sampling import DEFAULT_DENSITY, DEFAULT_SAMPLING

if TYPE_CHECKING:
    from ghsn_cli.model.image import Image
    from ghsn_cli.simulation.blur import BlurredImage
    from ghsn_cli.simulation.simulate import Simulation

PATTERN_KEYS = ("sampling", "density", "shots")
SCAN_KEYS = (*PATTERN_KEYS, "mask", "coils", "same_pattern")
KEYS = (*SCAN_KEYS, "psf", "noise", "noise_model", "seed")


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that apply: to a blurred image if `psf` is given, otherwise to a scan."""
    options = {"noise": 0.0, "seed": 0, **given}
    if "psf" in given:
        if unused := [f"⟨{key}⟩" for key in SCAN_KEYS if key in given]:
            verb = "does" if len(unused) == 1 else "do"
            raise InputError(f"{' and '.join(unused)} {verb} not go with ⟨psf⟩, which only blurs.")
        return {"noise_model": "gaussian"} | options
    if "noise_model" in given:
        raise InputError("⟨noise_model⟩ is for an image. Add ⟨psf⟩: gaussian:0 does not blur.")
    options.setdefault("coils", 1)
    if "mask" in given:
        if unused := [key for key in PATTERN_KEYS if key in given]:
            warn("pattern-ignored", f"ignoring {' and '.join(unused)}, because a mask is given.")
        return {key: value for key, value in options.items() if key not in unused}
    if given.get("sampling") == "radial" and "shots" in given:
        return options  # the spokes fix the density
    return {"sampling": DEFAULT_SAMPLING, "density": DEFAULT_DENSITY} | options


def simulate_image(image: "Image", **options: Any) -> "Simulation | BlurredImage":
    """Apply the options from `with_defaults`, once any mask or PSF has been read."""
    from ghsn_cli.model.kspace_likeness import warn_if_kspace
    from ghsn_cli.simulation.blur import simulate_blur
    from ghsn_cli.simulation.simulate import simulate

    warn_if_kspace(image.values, image.axes)
    if "psf" in options:
        return simulate_blur(image, **options)
    return simulate(image.values, axes=image.axes, geometry=image.header.geometry, **options)
