"""Read ghsn's own HDF5 files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.assembly.trajectories.fitting import COORDINATE, GivenTrajectory
from ghsn_cli.assembly.trajectories.units import parse_matrix, parse_units
from ghsn_cli.errors import InputError
from ghsn_cli.formats.arrays import plain_hdf5
from ghsn_cli.formats.hdf5.access import declared_axes, find_attribute, find_dataset, stored_array
from ghsn_cli.formats.hdf5.file import open_hdf5
from ghsn_cli.formats.native.geometry import read_header
from ghsn_cli.formats.native.writing import FORMAT_VERSION
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.arrays import NamedArray, name_axes
from ghsn_cli.model.image import Image
from ghsn_cli.model.parsing import (
    NOISE_MODELS,
    parse_choice,
    parse_count,
    parse_non_negative,
    parse_positive,
    parse_switch,
)
from ghsn_cli.version import __version__

# Root attributes that are fields of `Scan`.
_SCAN_FACTS = {
    "real": parse_switch,
    "noise_level": parse_non_negative,
    "white_level": parse_positive,
}
# Where each kind of image may be, and what to say if it is not.
_IMAGE_KEYS = {
    "image": (["image"], "If it is a scan, reconstruct it first."),
    "reference": (["reference", "image"], "Give a simulated scan, a result or an image."),
    "mask": (["mask"], "Give a scan, or a mask saved with ⟨save_mask⟩."),
}


class StoredBlur(NamedTuple):
    psf: Image
    noise: float | None
    noise_model: str


def recognises(path: Path) -> bool:
    with open_hdf5(path) as file:
        if (stored := _attribute(file, "ghsn_format")) is None:
            return False
        version = parse_count("ghsn_format", stored)
        if version > FORMAT_VERSION:
            raise InputError(
                f"the file has ghsn_format {version}, but ghsn {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade ghsn."
            )
    return True


@contextmanager
def open_raw(path: Path, request: ReadRequest) -> Iterator[RawArray]:
    if request.prefer == "calibration":
        request = replace(request, key=request.key or "kspace")
    if request.prefer in ("maps", "calibration", "noise"):
        with plain_hdf5.open_raw(path, request) as array:
            yield array
        return
    with open_hdf5(path) as file:
        if request.prefer == "kspace":
            yield _read_scan(file, request)
        elif (dataset := find_dataset(file, key := request.key or "trajectory")) is not None:
            yield RawArray(stored_array(dataset), facts=_trajectory_facts(dataset, request))
        else:
            raise InputError(f"the file has no /{key}. Give a non-Cartesian scan.")


def _read_scan(file: h5py.File, request: ReadRequest) -> RawArray:
    if request.key is not None and request.key.strip("/") != "kspace":
        raise InputError("a ghsn scan keeps its k-space in /kspace. Leave out ⟨key⟩.")
    if (kspace := find_dataset(file, "kspace")) is None:
        if find_dataset(file, "psf") is not None:
            raise InputError(
                "this is an image, not k-space. Deblur or denoise it with 'ghsn restore'."
            )
        raise InputError("the file has no /kspace. Give a scan, not a result or a mask.")
    parts: dict[str, Any] = {}
    if (mask := find_dataset(file, "mask")) is not None:
        values, axes = stored_array(mask).whole(), declared_axes(mask)
        parts["mask"] = NamedArray(values, name_axes(values.shape, axes)) if axes else values
    if not request.has_maps and (maps := find_dataset(file, "maps")) is not None:
        parts["maps"] = RawArray(stored_array(maps), declared_axes(maps)).as_maps()
    if not request.coordinates and (points := find_dataset(file, "trajectory")) is not None:
        values = stored_array(points).whole()
        parts["trajectory"] = GivenTrajectory.of(values, **_trajectory_facts(points, request))
    if (noise := find_dataset(file, "noise")) is not None:
        values = np.atleast_2d(stored_array(noise).whole())
        parts["noise"] = values.T if declared_axes(noise) == ("sample", "coil") else values
    facts = {name: fact for name in _SCAN_FACTS if (fact := _fact(file, name)) is not None}
    facts["header"] = read_header(file)
    return RawArray(stored_array(kspace), declared_axes(kspace), facts=facts, **parts)


def read_image(path: Path, request: ReadRequest) -> Image:
    if request.key is not None:
        image = plain_hdf5.read_image(path, request)
        if request.key.strip("/") not in ("image", "reference"):
            return image
        with open_hdf5(path) as file:
            return _with_facts(image, file)
    keys, fix = _IMAGE_KEYS[request.prefer]
    with open_hdf5(path) as file:
        for key in keys:
            if (dataset := find_dataset(file, key)) is not None:
                return _with_facts(
                    Image(stored_array(dataset).whole(), declared_axes(dataset)), file
                )
    raise InputError(f"the file has no /{keys[0]}. {fix}")


def read_blur(path: Path) -> StoredBlur | None:
    """How a simulated image was blurred; None if the file is not one."""
    with open_hdf5(path) as file:
        if (dataset := find_dataset(file, "psf")) is None:
            return None
        psf = Image(stored_array(dataset).whole(), declared_axes(dataset))
        model = parse_choice(
            "noise_model", _attribute(file, "noise_model") or "gaussian", NOISE_MODELS
        )
        return StoredBlur(psf, _fact(file, "noise_level"), model)


def result_facts(file: h5py.File) -> dict[str, Any]:
    """How the image was reconstructed; nothing if the file is not a result."""
    names = ("method", "alpha_f", "alpha_s", "iterations", "converged")
    facts = {name: _attribute(file, name) for name in names}
    if None in facts.values():
        return {}
    refine = _attribute(file, "refine")
    return facts | ({"refine": refine} if refine else {})


def _attribute(node: h5py.HLObject, name: str) -> Any:
    """MATLAB and C write a single value as an array of one."""
    return np.squeeze(np.array(find_attribute(node, name), object)).tolist()


def _fact(file: h5py.File, name: str) -> Any:
    value = _attribute(file, name)
    return None if value is None else _SCAN_FACTS[name](name, value)


def _with_facts(image: Image, file: h5py.File) -> Image:
    return replace(image, white_level=_fact(file, "white_level"), header=read_header(file))


def _trajectory_facts(dataset: h5py.Dataset, request: ReadRequest) -> dict[str, Any]:
    facts: dict[str, Any] = {
        name: parse(f"the trajectory's {name}", value)
        for name, parse in (("units", parse_units), ("matrix", parse_matrix))
        if (value := _attribute(dataset, name)) is not None
    }
    if not request.axes and (axes := declared_axes(dataset)):
        leading = [name for name in axes if name != COORDINATE]
        facts["axes"] = name_axes(dataset.shape[: len(leading)], leading)
    return facts
