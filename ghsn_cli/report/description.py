"""What `ghsn info` reports of a scan or an image, as plain values and without patient data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.checks.centring import indices_from_middle
from ghsn_cli.calibration.coils import noise_level_of, root_sum_of_squares
from ghsn_cli.calibration.region import calibration_region
from ghsn_cli.model.arrays import READOUT_AXES, NamedArray
from ghsn_cli.model.header import Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.scan import SPACE_AXES, Frame, Scan, Trajectory
from ghsn_cli.model.shapes import Mask
from ghsn_cli.operators.fourier import last_axes, to_image

OUTERMOST_SHARE = 0.1
# How much of a volume that streams is read: for its noise, for its preview, and at a time.
NOISE_BYTES, PREVIEW_BYTES, BYTES_AT_ONCE = 32_000_000, 400_000_000, 8_000_000


@dataclass(frozen=True)
class Description:
    facts: dict[str, Any]
    pictures: dict[str, NDArray[Any]]  # planes of magnitudes, by title


class _Survey(NamedTuple):
    """What is reported of one frame, whether it was read whole or in part."""

    mask: Mask  # on the grid
    acquired: int  # samples
    reference: Mask | None
    maps: NDArray[Any] | None
    noise_level: Callable[[], float]
    preview: Callable[[], NDArray[Any]]


def describe_scan(scan: Scan, with_pictures: bool = True) -> Description:
    """The sampling and the pictures are those of the middle frame that is not empty."""
    survey = _survey(scan)
    mask, acquired = survey.mask, survey.acquired
    region = calibration_region(mask if survey.reference is None else survey.reference)
    facts = {
        "content": "scan",
        "axes": [*scan.series, *["coil"] * (scan.coils > 1), *scan.sample_axes],
        "series": dict(scan.series),
        "matrix": list(scan.matrix),
        "image_matrix": list(scan.image_matrix),
        "readouts": scan.readouts and dict(zip(READOUT_AXES, scan.readouts, strict=True)),
        "coils": scan.coils,
        "sampled_fraction": acquired / mask.size,
        "acceleration": mask.size / acquired if acquired else None,
        "calibration_region": [part.stop - part.start for part in region],
        "separate_calibration": survey.reference is not None,
        "map_sets": None if survey.maps is None else len(survey.maps),
        **_noise_facts(scan, survey),
        "voxel_size": _voxel_size(scan.header),
    }
    if not with_pictures:
        return Description(facts, {})
    # Across the readout, a volume's mask shows its pattern; along it, only lines.
    planes = [mask.any(axis=axis) for axis in range(3)] if mask.ndim > 2 else []
    pattern = np.asarray(min(planes, key=np.mean, default=mask))
    return Description(facts, {"Mask": pattern, "Zero-filled": survey.preview()})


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


def _survey(scan: Scan) -> _Survey:
    for index in indices_from_middle(scan):
        if (lines := scan.read_lines and scan.read_lines(index)) and lines.axis == 2:
            numbers = np.flatnonzero(lines.sampled)
            count = min(len(numbers), _lines_in(NOISE_BYTES, scan))
            numbers = numbers[np.arange(count) * len(numbers) // max(1, count)]
            values = lines.read(numbers)
        else:
            lines, frame = None, scan.read_frame(index)
            values = frame.kspace
        if values.any():
            break
    return _survey_lines(scan, lines, numbers, values) if lines else _survey_frame(scan, frame)


def _survey_frame(scan: Scan, frame: Frame) -> _Survey:
    path = frame.trajectory
    gridded = frame if path is None else _nearest_neighbour_gridding(frame, path)

    def noise_level() -> float:
        grid = np.ix_(*map(_coordinates, frame.mask.shape))
        if path is not None:
            grid = tuple(np.moveaxis(path.points, -1, 0))
        return _peripheral_noise_level(frame.kspace, frame.mask, grid)

    return _Survey(
        gridded.mask,
        int(frame.mask.sum()),
        None if gridded.calibration is None else np.asarray(gridded.calibration.any(axis=0)),
        gridded.maps,
        noise_level,
        lambda: _preview(scan, gridded),
    )


def _survey_lines(
    scan: Scan, lines: Lines, numbers: NDArray[np.intp], values: NDArray[Any]
) -> _Survey:
    """`values` are those of the lines with these `numbers`, which are spread over k-space."""
    mask, reference = lines.sampled[..., None] & lines.along, lines.reference
    z, y, x = map(_coordinates, scan.matrix)
    rows, columns = np.unravel_index(numbers[:, None], lines.sampled.shape)
    held = np.broadcast_to(lines.along, values.shape[1:])
    return _Survey(
        mask,
        int(np.count_nonzero(mask)),
        None if reference is None else reference.sampled[..., None] & reference.along,
        lines.maps,
        lambda: _peripheral_noise_level(values, held, (z[rows], y[columns], x)),
        lambda: _central_preview(scan, lines),
    )


def _lines_in(size: int, scan: Scan) -> int:
    return max(1, size // (np.dtype(np.complex64).itemsize * scan.coils * scan.matrix[-1]))


def _coordinates(size: int) -> NDArray[np.float32]:
    return np.linspace(-1, 1, size, dtype=np.float32)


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


def _noise_facts(scan: Scan, survey: _Survey) -> dict[str, Any]:
    samples = None if scan.noise is None else scan.noise.shape[-1]
    if scan.noise_level is not None:
        level, source = scan.noise_level, "stated"
    elif (measured := noise_level_of(scan.noise)) is not None:
        level, source = measured, "noise scan"
    else:
        level, source = survey.noise_level(), "estimated"
    return {"noise_level": level, "noise_source": source, "noise_samples": samples}


def _peripheral_noise_level(
    kspace: NDArray[Any], mask: Mask, grid: tuple[NDArray[Any], ...]
) -> float:
    """An upper bound on σ: the Rayleigh median of the outermost samples, taken as pure noise."""
    if not mask.any():
        return 0.0
    radius = np.broadcast_to(sum(along**2 for along in grid), mask.shape)
    outer = mask & (radius >= np.quantile(radius[mask], 1 - OUTERMOST_SHARE))
    medians = np.median(np.abs(kspace[:, outer]), axis=1).astype(np.float64)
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


def _central_preview(scan: Scan, lines: Lines) -> NDArray[Any]:
    """The same from the most central lines. The middle plane's k-space is their sum along z."""
    (depth, height, width), numbers = scan.matrix, np.flatnonzero(lines.sampled)
    radius = np.hypot(numbers // height - depth // 2, numbers % height - height // 2)
    numbers = np.sort(numbers[np.argsort(radius)[: _lines_in(PREVIEW_BYTES, scan)]])
    plane = np.zeros((scan.coils, height, width), np.complex64)
    for start in range(0, len(numbers), step := _lines_in(BYTES_AT_ONCE, scan)):
        some = numbers[start : start + step]
        for row, values in zip(some % height, lines.read(some).swapaxes(0, 1), strict=True):
            plane[:, row] += values
    images = to_image(plane / math.sqrt(depth), last_axes(2))
    return root_sum_of_squares(images[(slice(None), *(scan.crop or ())[1:])])
