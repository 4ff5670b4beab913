"""Read an image to restore and its point spread function, and write a simulated one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from ghsn_cli.assembly.images.scans import ImageHints, scan_of_image
from ghsn_cli.diagnostics import note, warn
from ghsn_cli.formats.faults import blamed_file
from ghsn_cli.formats.local_file import LocalFile, open_file, source_name
from ghsn_cli.formats.native.reading import StoredBlur, read_blur
from ghsn_cli.formats.output_checks import check_files, format_for
from ghsn_cli.formats.reading import read_image
from ghsn_cli.formats.writing import writer_for
from ghsn_cli.model.arrays import as_array
from ghsn_cli.model.header import StoredHeader
from ghsn_cli.model.image import Image
from ghsn_cli.model.parsing import GAUSSIAN_PSF, parse_non_negative
from ghsn_cli.model.scan import Scan
from ghsn_cli.simulation.blur import BlurredImage
from ghsn_cli.system.staging import Writer, write_together


@contextmanager
def open_image(source: Any, hints: ImageHints) -> Iterator[Scan]:
    """The image in a file, an array or a `BlurredImage`, as a scan."""
    if isinstance(source, str | os.PathLike):
        with open_file(source) as file:
            image = read_image(file, key=hints.key, axes=hints.axes, refuse_scans=True)
            known = _stored_blur(file) if (hints.key or "image").strip("/") == "image" else None
    else:
        image, known = as_image(source, "image"), None
    if isinstance(source, BlurredImage):
        known = StoredBlur(source.named_psf, source.noise_level, source.noise_model)
    names = [source_name(each) for each in (source, hints.psf) if isinstance(each, str)]
    hints = replace(hints, psf=read_psf(hints.psf))
    hints = hints if known is None else _completed(hints, known)
    with blamed_file(" with ".join(names)):
        scan = scan_of_image(
            image, hints.psf, replace(hints, axes=None) if names and image.axes else hints
        )
    for loss in image.header.losses if isinstance(image.header, StoredHeader) else ():
        warn("header-loss", loss)
    yield scan


def read_psf(source: Any) -> Image | float | None:
    """A Gaussian's σ, the PSF that a simulated image stores, or the image in a file or an array."""
    if isinstance(source, str) and source.lower().startswith(GAUSSIAN_PSF):
        return parse_non_negative("the SIGMA of ⟨psf⟩", source[len(GAUSSIAN_PSF) :])
    if isinstance(source, str | os.PathLike):
        with open_file(source) as file:
            return known.psf if (known := _stored_blur(file)) else read_image(file)
    return None if source is None else as_image(source, "PSF")


def as_image(source: Any, what: str) -> Image:
    """An array, with the axes and geometry of its file where it knows them."""
    return getattr(source, "source", None) or Image(as_array(source, what))


def _stored_blur(file: LocalFile) -> StoredBlur | None:
    """The PSF and the noise of an image that `simulate` blurred. None for any other file."""
    with blamed_file(file.name):
        return read_blur(file.path) if file.format.name == "h5" else None


def write_blurred(
    blurred: BlurredImage, targets: Sequence[str], format: str | None, config: Mapping[str, Any]
) -> None:
    """Only ghsn's own HDF5 keeps the true image and the PSF as well."""
    image = replace(blurred.source, header=replace(blurred.source.header, patient={}))
    outputs: list[tuple[str, Writer]] = []
    for target in targets:
        entry = format_for(target, format, "result")
        if "provenance" in entry.writes:
            write: Writer = partial(entry.module.write_blurred, blurred=blurred, config=config)
        else:
            write = partial(entry.module.write_image, image=image)
        if entry.name in ("png", "gif"):
            note(
                "grey-levels",
                f"{target} holds grey levels of the magnitude. A .tif keeps the values.",
            )
        outputs.append((target, writer_for(target, write)))
    write_together(outputs, check_files(targets, (), format))


def _completed(hints: ImageHints, known: StoredBlur) -> ImageHints:
    """What the user left out, from the simulation."""
    if hints.psf is None and known.psf.values.size > 1:
        note("simulated-psf", "Using the simulation's PSF. To denoise only, give ⟨psf=gaussian:0⟩.")
        hints = replace(hints, psf=known.psf)
    if hints.noise is None and known.noise is not None:
        note("simulated-noise", f"Using the simulation's noise level, {known.noise:g}.")
        hints = replace(hints, noise=known.noise)
    if known.noise_model == "rician" and hints.noise_model != "rician":
        note(
            "simulated-rician",
            "The simulated noise is Rician. To remove its bias, give ⟨noise_model=rician⟩.",
        )
    return hints
