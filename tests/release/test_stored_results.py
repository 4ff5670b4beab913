"""The `config` of a result that a release wrote gives its image again."""

import json

import h5py
import numpy as np
import pytest
from support.cli import CHECKOUT, run_ghsn
from support.phantoms import relative_error

from ghsn_cli import read_image

STORED = CHECKOUT / "tests/stored"


def stored_and_repeated(result, scan, folder, release="0.1.0"):
    with h5py.File(STORED / f"release-{release}" / f"{result}-result.h5") as file:
        stored, axes = file["image"][()], file["image"].attrs["axes"]
        (folder / "config.yaml").write_text(file.attrs["config"])
    piped = (STORED / f"release-{release}" / f"{scan}-scan.h5").read_bytes()
    arguments = ("--config", "config.yaml", "-o", "new.h5", "--jobs", 1)
    run_ghsn("restore" if scan == "blurred" else "reconstruct", *arguments, stdin=piped, cwd=folder)
    with h5py.File(folder / "new.h5") as file:
        image = file["image"]
        assert (image.shape, image.dtype, image.attrs["axes"]) == (stored.shape, stored.dtype, axes)
        return stored, image[()]


@pytest.mark.parametrize(
    ("result", "scan"),
    [
        ("smooth-phase", "partial-fourier"),
        ("free-phase", "partial-fourier"),
        ("time", "time"),
        ("volume", "volume"),
    ],
)
def test_a_converged_result(result, scan, tmp_path):
    """The other assumption about the phase moves these images by over 2%."""
    stored, repeated = stored_and_repeated(result, scan, tmp_path)
    assert relative_error(repeated, stored) < 3e-3


def test_the_published_iteration_takes_the_same_steps(tmp_path):
    stored, repeated = stored_and_repeated("beta", "plane", tmp_path)
    assert relative_error(repeated, stored) < 1e-4


def test_a_result_with_estimated_maps(tmp_path):
    """Better maps may move the background and the phase reference, but hardly the object."""
    stored, repeated = np.abs(stored_and_repeated("estimated-maps", "estimated-maps", tmp_path))
    foreground = stored > 0.1 * stored.max()
    assert relative_error(repeated[foreground], stored[foreground]) < 0.01


@pytest.mark.parametrize(
    ("result", "scan", "limit"),
    [
        ("joined-convex", "time", 3e-3),
        ("restored-convex", "blurred", 3e-3),
        # A refined image may get better, so it need only stay near.
        ("refined", "coils", 0.02),
        ("slices", "slices", 0.02),
        ("joined", "time", 0.02),
        ("restored", "blurred", 0.02),
    ],
)
def test_a_result_of_the_second_release(result, scan, limit, tmp_path):
    stored, repeated = stored_and_repeated(result, scan, tmp_path, "0.2.0")
    assert relative_error(abs(repeated), abs(stored)) < limit
    path = STORED / f"release-0.2.0/{result}-result.h5"
    np.testing.assert_array_equal(read_image(path), stored)
    facts = json.loads(run_ghsn("info", path, "--format", "json").stdout)
    with h5py.File(path) as old, h5py.File(tmp_path / "new.h5") as new:
        assert facts.get("refine", 0) == old.attrs["refine"] == new.attrs["refine"]
        assert set(new.attrs) >= set(old.attrs) and set(new["history"]) >= set(old["history"])
