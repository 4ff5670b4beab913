"""What `ghsn info` reports of a scan or an image, as plain values and without patient data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.checks.centring import indices_from_middle
from ghsn_cli.calibration.coils import noise_level_of, root_sum_of_squares
from ghsn_cli.calibration.region import calibration_region
from ghsn_cli.model.arrays import READOUT_AXES, NamedArray
from ghsn_cli.model.header import Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.scan import SPACE_AXES, Frame, Scan, Trajectory
from ghsn_cli.operators.fourier import last_axes, to_image

OUTERMOST_SHARE = 0.1


@dataclass(frozen=True)
class Description:
    facts: dict[str, Any]
    pictures: dict[str, NDArray[Any]]  # planes of magnitudes, by title


def describe_scan(scan: Scan) -> Description:
    """The sampling and the pictures are those of the middle frame that is not empty."""
    for index in indices_from_middle(scan):
        frame = scan.read_frame(index)
        if frame.kspace.any():
            break
    acquired, noise = int(frame.mask.sum()), _noise_facts(scan, frame)
    within = scan.space_axes if frame.trajectory is None else READOUT_AXES
    if frame.trajectory is not None:
        frame = _nearest_neighbour_gridding(frame, frame.trajectory)
    reference = frame.mask if frame.calibration is None else frame.calibration.any(axis=0)
    region = calibration_region(np.asarray(reference))
    facts = {
        "content": "scan",
        "axes": [*scan.series, *["coil"] * (scan.coils > 1), *within],
        "series": dict(scan.series),
        "matrix": list(scan.matrix),
        "image_matrix": list(scan.image_matrix),
        "readouts": scan.readouts and dict(zip(READOUT_AXES, scan.readouts, strict=True)),
        "coils": scan.coils,
        "sampled_fraction": acquired / frame.mask.size,
        "acceleration": frame.mask.size / acquired if acquired else None,
        "calibration_region": [part.stop - part.start for part in region],
        "separate_calibration": frame.calibration is not None,
        "map_sets": None if frame.maps is None else len(frame.maps),
        **noise,
        "voxel_size": _voxel_size(scan.header),
    }
    # Across the readout, a volume's mask shows its pattern; along it, only lines.
    planes = [frame.mask.any(axis=axis) for axis in range(3)] if frame.mask.ndim > 2 else []
    mask = min(planes, key=np.mean, default=frame.mask)
    return Description(facts, {"Mask": np.asarray(mask), "Zero-filled": _preview(scan, frame)})


def describe_image(image: Image) -> Description:
    values = image.values
    is_complex = values.dtype.kind == "c"
    shown = np.abs(values) if is_complex else values
    facts: dict[str, Any] = {
        "content": "mask" if values.dtype.kind == "b" else "image",
        "axes": image.axes and list(image.axes),
        "shape": list(values.shape),
        "type": values.dtype.name,
        "magnitude_range" if is_complex else "range": [float(shown.min()), float(shown.max())],
        "voxel_size": _voxel_size(image.header),
    }
    if values.dtype.kind == "b":
        facts["sampled_fraction"] = float(values.mean())
    unnamed: tuple[None, ...] = (None,) * (values.ndim - 2)
    named = NamedArray(shown, image.axes or (*unnamed, "y", "x"))
    plane = named.read({name: size // 2 for name, size in named.sizes.items()}, ("y", "x"))
    return Description(facts, {str(facts["content"]).capitalize(): plane})


def _nearest_neighbour_gridding(frame: Frame, trajectory: Trajectory) -> Frame:
    """The mean of the samples nearest to each point of the grid: rough, but needs no NUFFT."""
    matrix = np.array(trajectory.matrix)
    nearest = np.rint(trajectory.points[frame.mask] * matrix).astype(np.intp) + matrix // 2
    cells = np.ravel_multi_index(tuple(nearest.T), trajectory.matrix, mode="wrap")
    counts = np.bincount(cells, minlength=matrix.prod())
    kspace = np.zeros((len(frame.kspace), len(counts)), frame.kspace.dtype)
    for grid, samples in zip(kspace, frame.kspace, strict=True):
        np.add.at(grid, cells, samples[frame.mask] / counts[cells])
    return Frame(kspace.reshape(-1, *matrix), counts.reshape(matrix) > 0, frame.maps)


def _noise_facts(scan: Scan, frame: Frame) -> dict[str, Any]:
    samples = None if scan.noise is None else scan.noise.shape[-1]
    if scan.noise_level is not None:
        level, source = scan.noise_level, "stated"
    elif (measured := noise_level_of(scan.noise)) is not None:
        level, source = measured, "noise scan"
    else:
        level, source = _peripheral_noise_level(frame), "estimated"
    return {"noise_level": level, "noise_source": source, "noise_samples": samples}


def _peripheral_noise_level(frame: Frame) -> float:
    """An upper bound on σ: the Rayleigh median of the outermost samples, taken as pure noise."""
    if not frame.mask.any():
        return 0.0
    grid = np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in frame.mask.shape))
    if frame.trajectory is not None:
        grid = tuple(np.moveaxis(frame.trajectory.points, -1, 0))
    radius = np.broadcast_to(sum(along**2 for along in grid), frame.mask.shape)
    outer = frame.mask & (radius >= np.quantile(radius[frame.mask], 1 - OUTERMOST_SHARE))
    medians = np.median(np.abs(frame.kspace[:, outer]), axis=1).astype(np.float64)
    return math.sqrt(np.mean(medians**2) / math.log(2))


def _voxel_size(header: Header) -> dict[str, float] | None:
    if header.geometry is None:
        return None
    return dict(zip(SPACE_AXES, map(float, header.geometry.spacing), strict=True))


def _preview(scan: Scan, frame: Frame) -> NDArray[Any]:
    """The root-sum-of-squares of the zero-filled coils; of a volume, its middle plane."""
    planes = []
    for coil in frame.kspace:
        image = to_image(coil, last_axes(coil.ndim))[scan.crop or ()]
        planes.append(np.abs(image[len(image) // 2] if image.ndim > 2 else image))
    return root_sum_of_squares(np.stack(planes))
