import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.cli import run_ghsn
from support.ismrmrd_files import header, readout, write_ismrmrd
from support.non_cartesian import needs_finufft, spokes, summed_samples
from support.phantoms import phantom
from support.scans import random_kspace

from ghsn_cli import InputError, read_scan, reconstruct

UNITS = {"trajectory_units": "cycles-per-pixel", "matrix": 16}


def golden(count):
    return np.concatenate([spokes(1, 16, np.radians(111.246) * at) for at in range(count)])


def cut(kspace, points, count, axes="coil,shot,sample"):
    return read_scan(kspace, trajectory=points, axes=axes, spokes_per_frame=count, **UNITS)


def test_each_slice_is_cut_in_order_and_the_rest_is_dropped(caplog):
    caplog.set_level("INFO", "ghsn")
    kspace, points = random_kspace(2, 3, 23, 16), golden(23)
    scan = cut(kspace, points, 5, "slice,coil,shot,sample")
    assert scan.axes == ("slice", "time", "coil", "shot", "sample")
    assert_array_equal(scan.kspace[1, 3], kspace[1, :, 15:20])
    assert_allclose(scan.trajectory[1, 3], points[15:20])
    assert "4 frames of 5 shots, and dropped the last 3" in caplog.text
    assert "wedge" not in caplog.text


def test_a_time_axis_is_cut_anew():
    kspace, points = random_kspace(4, 6, 16), golden(24)
    scan = cut(kspace, points.reshape(4, 6, 16, 2), 8, "time,shot,sample")
    assert_array_equal(scan.kspace[:, 0], kspace.reshape(3, 8, 16))
    assert_allclose(scan.trajectory, points.reshape(3, 8, 16, 2))


@pytest.mark.parametrize("partitions_inside", [False, True])
def test_a_stack_of_stars_has_that_many_spokes_in_each_partition(partitions_inside):
    stack = np.stack([np.insert(golden(10), 0, z / 16, axis=-1) for z in range(-8, 8)])
    points = (stack.swapaxes(0, 1) if partitions_inside else stack).reshape(160, 16, 3)
    scan = cut(random_kspace(2, 160, 16), points, 5)
    found, wanted = (each.reshape(80, -1) for each in (scan.trajectory[1], stack[:, 5:]))
    assert_allclose(np.unique(found, axis=0), np.unique(wanted, axis=0))


def ismrmrd_file(path, kspace, counter):
    rows = [
        readout(kspace[:, at], 20 - at, points=each[:, ::-1], **{counter: at // 8})
        for at, each in enumerate(golden(20))
    ]
    return write_ismrmrd(path, rows, header((16, 16), None, "<trajectory>radial</trajectory>"))


def test_repetitions_of_unequal_length_are_one_run_but_cardiac_phases_are_not(tmp_path):
    kspace = random_kspace(2, 20, 16)
    scan = read_scan(ismrmrd_file(tmp_path / "a.h5", kspace, "repetition"), spokes_per_frame=6)
    assert_array_equal(scan.kspace, kspace[:, :18].reshape(2, 3, 6, 16).swapaxes(0, 1))
    with pytest.raises(InputError, match=r"phase.*not one continuous"):
        read_scan(ismrmrd_file(tmp_path / "b.h5", kspace, "phase"), spokes_per_frame=6)


def test_what_cannot_be_cut_is_refused_or_warned_of(caplog):
    with pytest.raises(InputError, match="Cartesian"):
        reconstruct(random_kspace(16, 16), spokes_per_frame=4)
    for count, cause in ((25, "only 24 shots"), (0, "spokes_per_frame"), (2.5, "spokes_per_frame")):
        with pytest.raises(InputError, match=cause):
            cut(random_kspace(2, 24, 16), golden(24), count)
    cut(random_kspace(2, 24, 16), spokes(24, 16), 8)
    assert "wedge" in caplog.text


@needs_finufft
def test_a_brightening_object_is_followed_and_the_config_repeats_the_run(tmp_path):
    truth, points = phantom((16, 16)), golden(63)
    np.save(tmp_path / "k.npy", summed_samples(truth, points) * np.repeat([1, 2, 3], 21)[:, None])
    np.save(tmp_path / "t.npy", points)
    options = "--trajectory t.npy --matrix 16 --spokes-per-frame 21 --method tv --alpha-f 1e-3"
    run_ghsn("reconstruct", "k.npy", *options.split(), "--jobs", 1, "-o", "a.h5", cwd=tmp_path)
    with h5py.File(tmp_path / "a.h5") as file:
        image = file["image"][()]
        (tmp_path / "again.yaml").write_text(file.attrs["config"])
    assert_allclose(np.abs(image.sum(axis=(1, 2))) / abs(truth.sum()), [1, 2, 3], rtol=0.05)
    run_ghsn("reconstruct", "--config", "again.yaml", "--jobs", 1, "-o", "b.npy", cwd=tmp_path)
    assert_allclose(np.load(tmp_path / "b.npy"), image, atol=1e-4 * np.abs(image).max())
