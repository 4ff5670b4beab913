"""Small scans, results and files for the tests of the formats."""

import h5py
import numpy as np

from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.model.plan import Plan
from ghsn_cli.model.result import ResultRecord


def random_complex(*shape):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return (real + 1j * imaginary).astype(np.complex64)


def make_result(image, axes=("y", "x"), white_level=None):
    plans = (Plan("tv2", alpha_s=0.5),)
    return ResultRecord(image, axes, plans, 3, True, {"cost": np.array([3.0, 2, 1])}, white_level)


def save_hdf5(path, attributes=None, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes or {})
        file.update(arrays)
    return path


def config_of(result):
    """A file beside the result, with the config that it stores."""
    with h5py.File(result) as file:
        (path := result.with_suffix(".yaml")).write_text(file.attrs["config"])
    return path


def read_frames(path, **hints):
    with open_scan(str(path), ScanHints(**hints)) as scan:
        return [scan.read_frame(index) for index in scan.frame_indices()]
