"""`simulate`: from an image to a scan, or to a blurred image."""

from collections.abc import Sequence
from dataclasses import replace
from inspect import signature
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ghsn_cli.api.calling import File, public
from ghsn_cli.formats.degraded import as_image, read_psf
from ghsn_cli.model.arrays import as_array
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.image import Image
from ghsn_cli.simulation.blur import BlurredImage
from ghsn_cli.simulation.request import KEYS, simulate_image, with_defaults
from ghsn_cli.simulation.simulate import Simulation, named_image


@overload
def simulate(
    image: ArrayLike,
    *,
    sampling: str = ...,
    density: float | str | None = ...,
    shots: int | None = ...,
    mask: ArrayLike | None = ...,
    noise: float = ...,
    seed: int = ...,
    axes: str | Sequence[str] | None = ...,
    coils: int = ...,
    same_pattern: bool = ...,
    geometry: Geometry | None = ...,
    psf: None = ...,
) -> Simulation: ...
@overload
def simulate(
    image: ArrayLike,
    *,
    psf: File | ArrayLike,
    noise: float = ...,
    noise_model: str = ...,
    seed: int = ...,
    axes: str | Sequence[str] | None = ...,
    geometry: Geometry | None = ...,
) -> BlurredImage: ...
@public
def simulate(
    image: ArrayLike,
    *,
    sampling: str = "tsp",
    density: float | str | None = None,
    shots: int | None = None,
    mask: ArrayLike | None = None,
    noise: float = 0.0,
    seed: int = 0,
    axes: str | Sequence[str] | None = None,
    coils: int = 1,
    same_pattern: bool = False,
    geometry: Geometry | None = None,
    psf: File | ArrayLike | None = None,
    noise_model: str = "gaussian",
) -> Simulation | BlurredImage:
    """Simulate an undersampled, noisy scan of an image or, with `psf`, a blurred image.

    With the centred, orthonormal Fourier transform F and the noise n::

        kspace = mask · (F (maps · image) + n)        blurred = psf ∗ image + n

    Args:
        image: Real or complex, shaped (y, x) or as `axes` says. The k-space is in double precision
            only if the image is.
        sampling: "tsp" (a travelling-salesman curve), "lines", "poisson" or "full"; or the
            non-Cartesian "radial", "spiral" or "tsp-curve".
        density: The number of samples over the number of pixels; 0.18 by default.
        shots: The number of spokes, interleaves or pieces of "tsp-curve". For "radial", give this
            or `density`.
        mask: True where sampled, shaped like the image or its space axes, with DC at n // 2. It
            replaces `sampling` and `density`.
        noise: σ in the image's units, with E|n|² = σ² on each sample of each coil.
        seed: Fixes the sampling pattern and the noise.
        axes: The image's axes, such as "slice,y,x", from z, y, x, slice, echo and time. Needed for
            more than two. Unnamed axes of size 1 are dropped.
        coils: The number of receive coils. Several get smooth maps with a root-sum-of-squares of 1,
            and an axis before the space axes.
        same_pattern: Sample all times and echoes alike. Slices always share their pattern.
        geometry: The voxel size and position in mm, from :func:`read_image` or :func:`read_scan`.
        psf: A point spread function, as :func:`restore` takes it. The image is mirrored at its
            edges, and "gaussian:0" only adds noise. It excludes the keywords of sampling and coils.
        noise_model: With `psf`, "gaussian" or "rician": the magnitude after adding noise of σ to
            both the real and the imaginary part.

    Returns:
        A :class:`Simulation` for :func:`reconstruct` or, with `psf`, a :class:`BlurredImage` for
        :func:`restore`.

    Raises:
        InputError: The image or a keyword is not valid.
    """
    arguments, defaults = dict(locals()), signature(simulate).parameters
    given = [key for key in KEYS if not np.array_equal(arguments[key], defaults[key].default)]
    options = with_defaults({key: arguments[key] for key in given})
    if psf is None:
        source = Image(as_array(image, "image"))
    else:
        source, options["psf"] = as_image(image, "image"), read_psf(psf)
    values, names = named_image(source.values, axes or source.axes)
    header = replace(source.header, geometry=geometry or source.header.geometry)
    return simulate_image(replace(source, values=values, axes=names, header=header), **options)
