"""From an image to the noisy, undersampled k-space that a scanner would have measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ghsn_cli.assembly.assemble import assemble
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.assembly.trajectories.fitting import COORDINATE, GivenTrajectory
from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.model.arrays import (
    FOLDED_AXES,
    READOUT_AXES,
    NamedArray,
    as_array,
    as_mask,
    fit_mask,
    name_axes,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.header import Geometry, Header
from ghsn_cli.model.parsing import parse_count, parse_non_negative, parse_switch
from ghsn_cli.model.scan import SPACE_AXES, Scan, Trajectory
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.simulation.coils import simulated_maps
from ghsn_cli.simulation.sampling import (
    DEFAULT_DENSITY,
    DEFAULT_SAMPLING,
    NON_CARTESIAN_SAMPLINGS,
    parse_density,
    parse_sampling,
)
from ghsn_cli.simulation.series import changing_axes, series_mask, series_trajectory
from ghsn_cli.system.memory import require_memory

WORKING_COPIES = 6  # arrays of the k-space's size: the maps, coil images and FFT buffers


@dataclass(frozen=True)
class Simulation:
    """A simulated scan, and the image that it came from.

    Attributes:
        kspace: Complex, shaped as `axes` says, with DC at n // 2 and zeros where unsampled.
        mask: True where sampled. It has the space axes of `kspace`, or shot and sample; if the
            frames differ, all its axes but coil.
        reference: The true image, in its own type and units.
        axes: The names of the axes of `kspace`.
        image_axes: The names of the axes of `reference`.
        noise_level: σ in the image's units, with E|n|² = σ² on each acquired sample.
        real: Whether the image is real.
        maps: The coil maps, shaped as `map_axes` says. None for one coil.
        map_axes: The names of the axes of `maps`: coil, then space.
        geometry: The voxel size and position, as in :class:`ScanArrays`, or None.
        trajectory: None if Cartesian. Its `points` are shaped (shot, sample, 2 or 3), in cycles per
            pixel along [z,] y, x, with echo and time axes if the frames differ. Its `matrix` is the
            image size.
    """

    kspace: NDArray[Any]
    mask: NDArray[np.bool_]
    reference: NDArray[Any]
    axes: tuple[str, ...]
    image_axes: tuple[str, ...]
    noise_level: float
    real: bool
    maps: NDArray[Any] | None = None
    geometry: Geometry | None = None
    trajectory: Trajectory | None = None

    @property
    def map_axes(self) -> tuple[str, ...]:
        if self.trajectory is not None:
            return ("coil", *SPACE_AXES[-len(self.trajectory.matrix) :])
        return ("coil", *(name for name in self.axes if name in SPACE_AXES))

    def to_scan(self, hints: ScanHints | None = None) -> Scan:
        """The measurements and the coil maps, with `hints` as `assemble` takes them."""
        hints, header = hints or ScanHints(), Header(self.geometry)
        raw = RawArray(
            self.kspace,
            self.axes,
            mask=fit_mask(self.mask, NamedArray(self.kspace, self.axes)),
            maps=None if self.maps is None else NamedArray(self.maps, self.map_axes),
            trajectory=GivenTrajectory.known(self.trajectory) if self.trajectory else None,
            facts={"real": self.real, "noise_level": self.noise_level, "header": header},
        )
        scan = assemble(raw, hints)
        same_axes = not hints.axes and set(scan.axis_order or ()) == set(self.image_axes)
        return replace(scan, axis_order=self.image_axes) if same_axes else scan


def simulate(
    image: ArrayLike,
    *,
    sampling: str = DEFAULT_SAMPLING,
    density: float | str | None = None,
    shots: int | None = None,
    mask: ArrayLike | None = None,
    noise: float = 0.0,
    seed: int = 0,
    axes: str | Sequence[str] | None = None,
    coils: int = 1,
    same_pattern: bool = False,
    geometry: Geometry | None = None,
) -> Simulation:
    """kspace = mask · (F (maps · image) + n). `ghsn_cli.simulate` describes the arguments."""
    sampling = parse_sampling("sampling", sampling)
    non_cartesian = sampling in NON_CARTESIAN_SAMPLINGS and mask is None
    if shots is not None and not non_cartesian:
        raise InputError(
            f"only {', '.join(NON_CARTESIAN_SAMPLINGS)} have shots. Choose one of them."
        )
    if shots is not None and density is not None and sampling == "radial":
        raise InputError("the shots of a radial scan fix its density. Give one of the two.")
    shots = None if shots is None else parse_count("shots", shots)
    density = parse_density("density", DEFAULT_DENSITY if density is None else density)
    noise = parse_non_negative("noise", noise)
    seed = parse_count("seed", seed, least=0)
    coils = parse_count("coils", coils)
    reference, names = named_image(image, axes)
    real = reference.dtype.kind != "c"
    if real and reference.min() < 0:
        warn(
            "negative-values",
            "The image has negative values, which the default bounds exclude. Reconstruct it "
            "with ⟨bounds=none⟩.",
        )

    named = NamedArray(reference, names)
    space = tuple(name for name in SPACE_AXES if name in names)
    double = reference.dtype.kind in "fc" and np.finfo(reference.dtype).bits >= 64
    dtype = np.dtype(np.complex128 if double else np.complex64)
    what = f"simulating {shape_text(reference.shape)}" + f" with {coils} coils" * (coils > 1)
    fix = "Use fewer coils." if coils > 1 else "Use a smaller image."
    require_memory(WORKING_COPIES * coils * reference.size * dtype.itemsize, what, fix)
    values = NamedArray(reference.astype(dtype), names)
    if non_cartesian and named.sizes.get("z") == 1:  # a single plane gets a 2D trajectory
        space = space[1:]
    matrix = tuple(named.sizes[name] for name in space)
    maps = None
    if coils > 1:
        values, maps = _coil_images(values, space, coils)

    trajectory = None
    frames = {} if parse_switch("same_pattern", same_pattern) else changing_axes(named.sizes)
    if non_cartesian:
        if shots is not None:
            # A shot is at most about as long as a line, unless the density asks for more.
            size = WORKING_COPIES * shots * values.values.nbytes // min(matrix[-2:])
            require_memory(size, f"simulating {shots} shots", "Use fewer shots.")
        trajectory = series_trajectory(frames, matrix, sampling, density, shots, seed)
        measured = _sample_trajectory(values, space, trajectory)
        named_mask = NamedArray(np.ones(trajectory.points.shape[-3:-1], bool), READOUT_AXES)
        # Order the trajectory's axes as the k-space's, since a file may not store their names.
        order = tuple(name for name in measured.sizes if name in trajectory.axes)
        points = NamedArray(trajectory.points, (*trajectory.axes, COORDINATE))
        trajectory = Trajectory(points.read({}, (*order, COORDINATE)), matrix, order)
    else:
        if mask is None:
            named_mask = series_mask(frames, matrix, sampling, density, seed)
        else:
            named_mask = fit_mask(as_mask(as_array(mask, "mask")), named)
        transformed = to_kspace(values.values, [values.axes.index(name) for name in space])
        measured = NamedArray(transformed, values.axes)

    kspace, sizes = measured.values, measured.sizes
    acquired = np.broadcast_to(named_mask.read({}, tuple(sizes)), kspace.shape)
    kspace[~acquired] = 0
    if noise:
        kspace[acquired] += complex_noise(int(acquired.sum()), noise, seed)
    if not np.isfinite(kspace).all():
        raise InputError(f"the k-space overflows {kspace.dtype}. Scale the image and noise down.")

    within = [name for name in sizes if name in (*SPACE_AXES, *READOUT_AXES)]
    is_shared = all(size == 1 or name in within for name, size in named_mask.sizes.items())
    sampled = NamedArray(acquired, measured.axes).read({}, within if is_shared else names).copy()
    simulation = Simulation(
        kspace, sampled, reference, tuple(sizes), names, noise, real, None, geometry, trajectory
    )
    return replace(simulation, maps=None if maps is None else maps.read({}, simulation.map_axes))


def _coil_images(
    image: NamedArray, space: tuple[str, ...], coils: int
) -> tuple[NamedArray, NamedArray]:
    """Each coil's image, with the coil axis before the space axes; and the maps."""
    names = tuple(image.sizes)
    first = min(names.index(name) for name in space)
    axes = (*names[:first], "coil", *names[first:])
    smooth = simulated_maps([image.sizes[name] for name in space], coils)
    maps = NamedArray(smooth.astype(image.values.dtype), ("coil", *space))
    return NamedArray(image.read({}, axes) * maps.read({}, axes), axes), maps


def _sample_trajectory(
    images: NamedArray, space: tuple[str, ...], trajectory: Trajectory
) -> NamedArray:
    """The samples, with shot and sample where the first space axis was."""
    from ghsn_cli.operators.nufft import Nufft

    frames = trajectory.axes[:-2]
    others = [*frames, *(name for name in images.sizes if name not in (*SPACE_AXES, *frames))]
    stack = images.read({}, (*others, *space))
    by_frame = []
    for index in np.ndindex(*stack.shape[: len(frames)]):
        transform = Nufft(trajectory.points[index].reshape(-1, len(space)), trajectory.matrix)
        by_frame.append(transform.forward(stack[index].reshape(-1, *trajectory.matrix)))
    samples = np.reshape(by_frame, (*stack.shape[: len(others)], *trajectory.points.shape[-3:-1]))
    parts = (READOUT_AXES if name in SPACE_AXES else (name,) for name in images.sizes)
    axes = tuple(dict.fromkeys(name for part in parts for name in part))
    return NamedArray(NamedArray(samples, (*others, *READOUT_AXES)).read({}, axes), axes)


def named_image(
    image: ArrayLike, axes: str | Sequence[str] | None
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """A checked copy of the image, and a name for each axis that it keeps."""
    values = as_array(image, "image").copy()
    require_numbers(values, "image")
    require_finite(values, "image")
    named = NamedArray(values, name_axes(values.shape, axes))
    names = tuple(named.sizes)
    if "y" not in names or "x" not in names:
        raise InputError("⟨axes⟩ must name both y and x.")
    if "coil" in names:
        raise InputError("an image has no coil axis. Combine the coils, or name that axis slice.")
    if folded := set(names) & set(FOLDED_AXES):
        raise InputError(f"only k-space has an axis named {min(folded)}. Correct ⟨axes⟩.")
    return named.read({}, names), names


def complex_noise(count: int, level: float, seed: int) -> NDArray[np.complex128]:
    # A child of the seed, so that the noise is independent of the mask.
    generator = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    return generator.normal(scale=level / np.sqrt(2), size=2 * count).view(np.complex128)
