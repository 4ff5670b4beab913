"""Write ghsn's own HDF5 files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.trajectories.fitting import COORDINATE
from ghsn_cli.assembly.trajectories.units import PER_PIXEL
from ghsn_cli.errors import printable
from ghsn_cli.formats.native.geometry import geometry_attributes
from ghsn_cli.formats.stored_array import pieces
from ghsn_cli.model.arrays import (
    NamedArray,
    Sliceable,
    fit_mask,
)
from ghsn_cli.model.header import Header
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.model.scan import SPACE_AXES, Trajectory
from ghsn_cli.version import __version__

if TYPE_CHECKING:
    from ghsn_cli.simulation.blur import BlurredImage
    from ghsn_cli.simulation.simulate import Simulation

FORMAT_VERSION = 1
LARGEST_PLAIN_ATTRIBUTE = 64_000  # bytes; more needs the file structures of HDF5 1.8


def write_result(path: Path, result: ResultRecord, config: Mapping[str, Any]) -> None:
    attributes = {
        "method": result.method,
        "alpha_f": result.alpha_f or 0.0,
        "alpha_s": result.alpha_s or 0.0,
        "iterations": result.iterations,
        "refine": result.refine or 0.0,
        "converged": result.converged,
        "residual_to_noise": result.residual_to_noise,
        "warnings": "\n".join(map(printable, result.warnings)),
        "white_level": result.white_level,
        **geometry_attributes(result.header.geometry),
    }
    with _create(path, config, attributes) as file:
        _add_array(file, "image", result.image, result.axes)
        history = file.create_group("history")
        for name, values in result.history.items():
            values = np.atleast_1d(values)
            _add_array(history, name, values, _history_axes(values.ndim, result.axes))


def write_simulation(
    path: Path, simulation: "Simulation", config: Mapping[str, Any], white_level: float | None
) -> None:
    mask = fit_mask(simulation.mask, NamedArray(simulation.kspace, simulation.axes))
    attributes = {
        "real": simulation.real,
        "noise_level": simulation.noise_level,
        "white_level": white_level,
        **geometry_attributes(simulation.geometry),
    }
    with _create(path, config, attributes) as file:
        _add_array(file, "kspace", simulation.kspace, simulation.axes)
        if simulation.trajectory is None:
            _add_array(file, "mask", mask.values, tuple(mask.sizes))
        else:
            _add_trajectory(file, simulation.trajectory)
        _add_array(file, "reference", simulation.reference, simulation.image_axes)
        if simulation.maps is not None:
            _add_array(file, "maps", simulation.maps, simulation.map_axes)


def write_blurred(path: Path, blurred: "BlurredImage", config: Mapping[str, Any]) -> None:
    image = blurred.source
    attributes = {
        "noise_level": blurred.noise_level,
        "noise_model": blurred.noise_model,
        "white_level": image.white_level,
        **geometry_attributes(image.header.geometry),
    }
    with _create(path, config, attributes) as file:
        _add_array(file, "image", image.values, image.axes or ())
        _add_array(file, "reference", blurred.reference, image.axes or ())
        _add_array(file, "psf", blurred.psf, SPACE_AXES[-blurred.psf.ndim :])


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    with _create(path, {}, {}) as file:
        _add_trajectory(file, trajectory)


def write_mask(path: Path, mask: NDArray[np.bool_], axes: tuple[str, ...]) -> None:
    with _create(path, {}, {}) as file:
        _add_array(file, "mask", mask, axes)


def write_maps(path: Path, maps: NDArray[Any], axes: tuple[str, ...], header: Header) -> None:
    with _create(path, {}, {}) as file:
        _add_array(file, "maps", maps, axes)


def _history_axes(count: int, image_axes: tuple[str, ...]) -> tuple[str, ...]:
    series = tuple(name for name in image_axes if name not in SPACE_AXES)
    leading = series if len(series) == count - 1 else ("frame",) * (count - 1)
    return (*leading, "iteration")


@contextmanager
def _create(
    path: Path, config: Mapping[str, Any], attributes: Mapping[str, Any]
) -> Iterator[h5py.File]:
    import yaml

    text = yaml.safe_dump(_plain(config), sort_keys=False, allow_unicode=True)
    large = any(np.asarray(value).nbytes > LARGEST_PLAIN_ATTRIBUTE for value in attributes.values())
    # Through a Python file, a full disk is an OSError that says so.
    with (
        path.open("w+b") as stream,
        h5py.File(stream, "w", libver="v108" if large else None) as file,
    ):
        file.attrs.update(ghsn_format=FORMAT_VERSION, ghsn_version=__version__, config=text)
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})
        yield file


def _plain(value: Any) -> Any:
    """Paths and NumPy's numbers as values that any YAML reader loads."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value


def _add_trajectory(file: h5py.File, trajectory: Trajectory) -> None:
    _add_array(file, "trajectory", trajectory.points, (*trajectory.axes, COORDINATE))
    file["trajectory"].attrs.update(units=PER_PIXEL, matrix=trajectory.matrix)


def _add_array(group: h5py.Group, name: str, values: Sliceable, axes: tuple[str, ...]) -> None:
    dataset = group.create_dataset(name, values.shape, values.dtype)
    dataset.attrs["axes"] = ",".join(axes)
    for run, piece in pieces(values):
        dataset[run] = piece
