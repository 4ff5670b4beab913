"""`reconstruct` and `restore`: from measurements to a result."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ghsn_cli.api.calling import File, public, with_keywords
from ghsn_cli.api.reading import parse_hints
from ghsn_cli.api.result import Result
from ghsn_cli.assembly.given.selection import selected
from ghsn_cli.assembly.given.spacing import with_spacing
from ghsn_cli.assembly.images.scans import ImageHints
from ghsn_cli.errors import InputError
from ghsn_cli.execution.batch import run_here
from ghsn_cli.formats.degraded import open_image
from ghsn_cli.formats.provenance import recorded
from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.model.loaded import ScanArrays
from ghsn_cli.model.parsing import (
    NOISE_MODELS,
    SETTING_PARSERS,
    parse_choice,
    parse_count,
    parse_non_negative,
    parse_spacing,
    parse_switch,
)
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Scan, Trajectory
from ghsn_cli.simulation.blur import BlurredImage
from ghsn_cli.simulation.simulate import Simulation


@public
def reconstruct(
    kspace: File | ArrayLike | Simulation | ScanArrays,
    *,
    mask: File | ArrayLike | None = None,
    maps: File | ArrayLike | None = None,
    axes: str | Sequence[str] | None = None,
    key: str | None = None,
    dc_corner: bool = False,
    trajectory: File | ArrayLike | Trajectory | None = None,
    trajectory_key: str | None = None,
    trajectory_units: str | None = None,
    matrix: int | str | Sequence[int] | None = None,
    fov: float | str | Sequence[float] | None = None,
    spokes_per_frame: int | None = None,
    mask_key: str | None = None,
    maps_key: str | None = None,
    calibration: File | ArrayLike | None = None,
    calibration_key: str | None = None,
    noise_scan: File | ArrayLike | None = None,
    sequence: File | None = None,
    fftshift: str | Sequence[str] = "auto",
    slice: int | str | Sequence[int] | None = None,
    echo: int | str | Sequence[int] | None = None,
    time: int | str | Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    method: str | None = None,
    alpha_f: float | str = "auto",
    alpha_s: float | str = "auto",
    refine: float | str | None = None,
    joint: str | None = None,
    joint_weight: float | str | None = None,
    iterations: int = Request.iterations,
    tolerance: float | None = None,
    beta: float | None = None,
    stencil: str = Request.stencil,
    real: bool | None = None,
    phase: str = Request.phase,
    bounds: tuple[float | None, float | None] | str | None = None,
    precision: str = Request.precision,
    delay_correction: bool = Request.delay_correction,
    plane_by_plane: bool = Request.plane_by_plane,
    virtual_coils: int | str = Request.virtual_coils,
    map_sets: int | str = Request.map_sets,
    strict: bool = False,
    jobs: int | None = None,
) -> Result:
    """Reconstruct an image from undersampled k-space.

    For the samples y, it finds the image g and a vector field u that minimise::

        ‖A g − y‖² + α_f Σ‖D g − u‖₂ + α_s Σ‖sym(E u)‖_S(p)

    A applies the coil maps and the sampled Fourier transform, D is the gradient, E the Jacobian,
    and S(p) the Schatten norm. The sums run over pixels. Unless `method`, a weight or `beta` is
    given, g is then refined with a low-rank patch prior.

    Reference: Ghulyani, Skariah and Arigovindan, "Generalized Hessian-Schatten Norm Regularization
    for Image Reconstruction".

    Args:
        kspace: A raw file; a complex array with DC at n // 2, shaped as `axes` says; a
            :class:`Simulation`; or a :class:`ScanArrays`.
        mask: A file or an array, true where sampled. It is shaped like `kspace` or some of its
            axes, such as (y, x). By default, zeros are unsampled.
        maps: Coil sensitivity maps, as a file or an array laid out like `kspace`, such as
            (coil, y, x). By default they are estimated.
        axes: The axes of `kspace`, such as "coil,y,x", from z, y, x, coil, slice, echo, time,
            average and part (real and imaginary). With a trajectory, shot and sample replace z, y
            and x. Needed for an array with more than two.
        key: The array to read from a file with several.
        dc_corner: `kspace` and `mask` have DC at index 0.
        trajectory: The k-space positions, as a file or an array shaped (shot, sample, 2 or 3), in
            the order [z,] y, x. It may also have the echo and time axes of `kspace`.
        trajectory_key: As `key`, for `trajectory`.
        trajectory_units: "cycles-per-pixel" (k-space ends at ±0.5), "radians" (±π),
            "cycles-per-fov" (±n/2) or "cycles-per-metre". By default they are inferred.
        matrix: The image size in pixels, ([z,] y, x), for a trajectory. One number serves all axes.
        fov: The field of view in mm, given like `matrix`. Needed for cycles per metre.
        spokes_per_frame: Cut a continuous scan into time frames of this many shots.
        mask_key: As `key`, for `mask`.
        maps_key: As `key`, for `maps`.
        calibration: Reference k-space to estimate the maps from, as a file or an array with the
            axes of `kspace`. It may be smaller in space, and may lack echo and time.
        calibration_key: As `key`, for `calibration`.
        noise_scan: Noise samples for prewhitening, in the data's units, as a file or an array
            shaped (coil, sample).
        sequence: The Pulseq .seq file that made the scan. By default, a matching one beside it.
        fftshift: The axes along which to shift the image by half its field of view, such as "y,x";
            "none"; or "auto".
        slice: Read only these slices, counted from 0: 3, "0:10", range(10) or [2, 5]. A single
            index drops its axis from the image.
        echo: As `slice`, for echoes.
        time: As `slice`, for time frames.
        spacing: The voxel size in mm along each of the image's space axes, in their order.
        method: "ghs-1" (p = 1), "ghs-2" (p = 2, which is TGV), "ghs-2g" (the same without bounds),
            "hs", "tv2", "tv" or "zero-filled". By default "ghs-1", then refinement.
        alpha_f: The first-order weight α_f in the data's units, or "auto".
        alpha_s: The second-order weight α_s in the data's units, or "auto".
        refine: The refinement's strength in the data's units, "auto" or "off". By default "auto",
            or "off" if `method`, a weight or `beta` is given.
        joint: Solve the frames along "time" or "echo" together; "auto"; or "off". Its default
            follows the rule of `refine`.
        joint_weight: The weight of the locally low-rank term that `joint` adds to a `method`, in
            the data's units. By default "auto".
        iterations: The most ADMM iterations, refinement aside.
        tolerance: Stop when the relative residuals are below this; 0 runs every iteration.
            By default 0.0003, or looser before an automatic refinement.
        beta: Run the paper's ADMM, with this fixed penalty.
        stencil: The finite differences in E: "centred", or the paper's "forward".
        real: Solve for a real image. By default it is complex, unless it is known to be real, as
            in a simulation.
        phase: A complex image's phase is "free" or assumed "smooth"; "auto" chooses.
        bounds: The range of a real image in its own units: (low, high) with None for an open end,
            "LO:HI" or "none". By default (0, None).
        precision: "single" or "double", for the solver and the result.
        delay_correction: Estimate and correct a radial scan's gradient delays.
        plane_by_plane: Solve a 3D scan as 2D planes across its fully sampled readout.
        virtual_coils: The number of coils to compress to, "all" or "auto".
        map_sets: The number of sets of ESPIRiT maps: 1, 2 for an object larger than the field of
            view, or "auto".
        strict: Raise :class:`InputError` in place of any warning.
        jobs: The number of cores to use, each with a worker process. By default the frames are
            solved one after another in this process.

    Returns:
        A :class:`Result`, whose `image` is in the data's units.

    Raises:
        InputError: The data or a keyword is not valid.
    """
    if isinstance(kspace, BlurredImage):
        raise InputError("this is a blurred image, not k-space. Give it to restore.")
    given = dict(locals())
    request = Request.from_config({name: given[name] for name in SETTING_PARSERS})
    hints = parse_hints({name: given[name] for name in vars(ScanHints())})
    described = [
        name
        for name, value in vars(hints).items()
        if value is not None and value is not False and name not in hints.selections
    ]
    if isinstance(kspace, ScanArrays) and described:
        raise InputError(f"the scan is already read. Give {described[0]} to read_scan.")

    def opening() -> AbstractContextManager[Scan]:
        if isinstance(kspace, ScanArrays):
            return nullcontext(selected(kspace.to_scan(), hints.selections))
        return open_scan(kspace, hints)

    return _run(opening, request, {"input": kspace} | vars(hints), spacing, strict, jobs)


@public
def restore(
    image: File | ArrayLike | BlurredImage,
    psf: File | ArrayLike | None = None,
    *,
    axes: str | Sequence[str] | None = None,
    key: str | None = None,
    noise: float | None = None,
    noise_model: str = "gaussian",
    spacing: Sequence[float] | None = None,
    strict: bool = False,
    jobs: int | None = None,
    **settings: Any,
) -> Result:
    """Denoise an image or, with `psf`, deblur it.

    For the given image y and the point spread function h, it minimises over g and u::

        ‖crop(h ∗ g) − y‖² + α_f Σ‖D g − u‖₂ + α_s Σ‖sym(E u)‖_S(p)

    The regulariser and the refinement are those of :func:`reconstruct`. g extends beyond y by the
    reach of h, so that nothing wraps round; the result is cropped to y.

    Args:
        image: A file; a real or complex array, shaped (y, x) or as `axes` says; or a
            :class:`BlurredImage`, which brings its own `psf` and `noise`.
        psf: A real array or its file, shaped ([z,] y, x) with its centre at n // 2; or
            "gaussian:SIGMA" in pixels. It is scaled to sum to 1. By default there is no blur.
        axes: The image's axes, such as "z,y,x", from z, y, x, slice, echo and time. Needed for an
            array with more than two.
        key: The array to read from a file with several.
        noise: The noise's standard deviation in the image's units. By default it is estimated.
        noise_model: "gaussian", or "rician" to remove the bias of a magnitude image.
        spacing: The voxel size in mm along each of the image's space axes, in their order.
        strict: Raise :class:`InputError` in place of any warning.
        jobs: The number of cores to use, each with a worker process. By default the frames are
            solved one after another in this process.
        **settings: The solver's keywords of :func:`reconstruct`: `method`, `alpha_f`, `alpha_s`,
            `refine`, `joint`, `joint_weight`, `iterations`, `tolerance`, `beta`, `stencil`, `real`,
            `phase`, `bounds` and `precision`.

    Returns:
        A :class:`Result`, whose `image` has the input's shape and units.

    Raises:
        InputError: The image or a keyword is not valid.
    """
    level = None if noise is None else parse_non_negative("noise", noise)
    hints = ImageHints(
        axes, key, psf, level, parse_choice("noise_model", noise_model, NOISE_MODELS)
    )

    opening = partial(open_image, image, hints)
    source = {"input": image} | vars(hints)
    return _run(opening, Request.from_config(settings), source, spacing, strict, jobs)


def _run(
    opening: Any,
    request: Request,
    source: dict[str, Any],
    spacing: Sequence[float] | None,
    strict: bool,
    jobs: int | None,
) -> Result:
    @contextmanager
    def spaced() -> Iterator[Scan]:
        with opening() as scan:
            yield scan if spacing is None else with_spacing(scan, spacing)

    source["spacing"] = spacing = None if spacing is None else parse_spacing("spacing", spacing)
    fields = {"source": recorded(source), "strict": parse_switch("strict", strict)}
    jobs = None if jobs is None else parse_count("jobs", jobs)
    result = run_here(spaced, request, jobs, extras=frozenset({"maps", "pictures"}), **fields)
    return Result(**vars(result.worded(with_keywords)))
