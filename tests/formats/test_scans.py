"""Scans from npy and HDF5, written by NumPy and h5py themselves or by ghsn."""

import os
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import yaml
from support.stored import random_complex, read_frames, save_hdf5

from ghsn_cli.errors import InputError
from ghsn_cli.formats.reading import ScanHints, open_scan, read_image, read_mask
from ghsn_cli.formats.writing import write_simulation
from ghsn_cli.simulation.simulate import simulate


def save(path, array):
    if path.suffix == ".npy":
        np.save(path, array)
    else:
        save_hdf5(path, data=array)
    return path


@pytest.fixture
def simulation():
    generator = np.random.default_rng(0)
    image = generator.integers(256, size=(3, 6, 7), dtype=np.uint8)
    return simulate(image, axes="slice,y,x", mask=generator.random((6, 7)) < 0.5, noise=2)


@pytest.fixture
def scan_file(tmp_path, simulation):
    path = tmp_path / "scan.h5"
    write_simulation(simulation, [str(path)], None, {"input": tmp_path, "seed": np.int64(4)}, 255)
    return path


@pytest.mark.parametrize("extension", [".npy", ".h5"])
@pytest.mark.parametrize("dtype", ["<c8", ">c16", ">f4", ">i2", "u1"])
@pytest.mark.parametrize("order", "CF")
def test_any_storage_gives_the_same_frames(tmp_path, extension, dtype, order):
    values = np.arange(60).reshape(4, 5, 3) * (1 + 2j if "c" in dtype else 1)
    path = save(tmp_path / f"k{extension}", values.astype(dtype, order=order))
    frames = read_frames(path, axes="y,x,slice")
    assert len(frames) == 3
    for number, frame in enumerate(frames):
        np.testing.assert_array_equal(frame.kspace[0], values[..., number])
        np.testing.assert_array_equal(frame.mask, values[..., number] != 0)


@pytest.mark.parametrize("extension", [".npy", ".h5"])
def test_frames_are_read_one_at_a_time(tmp_path, extension):
    values = np.ones((200, 32, 32), np.complex64)
    path = save(tmp_path / f"k{extension}", values)
    read_frames(path, axes="slice,y,x")  # imports are not the reader's memory
    tracemalloc.start()
    with open_scan(str(path), ScanHints(axes="slice,y,x")) as scan:
        scan.read_frame((199,))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10


def test_a_simulated_scan_has_the_documented_layout(scan_file, simulation, tmp_path):
    with h5py.File(scan_file) as file:
        axes = {name: dataset.attrs["axes"] for name, dataset in file.items()}
        assert axes == {"kspace": "slice,y,x", "mask": "y,x", "reference": "slice,y,x"}
        assert file.attrs["ghsn_format"] == 1
        assert yaml.safe_load(file.attrs["config"]) == {"input": str(tmp_path), "seed": 4}
        np.testing.assert_array_equal(file["kspace"], simulation.kspace)


def test_a_simulated_scan_reads_back(scan_file, simulation):
    with open_scan(str(scan_file), ScanHints()) as scan:
        assert (scan.real, scan.noise_level, scan.white_level) == (True, 2, 255)
        np.testing.assert_array_equal(scan.read_frame((2,)).kspace[0], simulation.kspace[2])
    reference = read_image(str(scan_file), prefer="reference")
    np.testing.assert_array_equal(reference.values, simulation.reference)
    np.testing.assert_array_equal(read_mask(str(scan_file)), simulation.mask)


def test_a_scan_is_not_scored_as_its_own_result(scan_file):
    with pytest.raises(InputError, match="reconstruct it first"):
        read_image(str(scan_file))


def test_a_scan_needs_nothing_of_its_reference(scan_file):
    with h5py.File(scan_file, "r+") as file:
        del file["reference"]
        file["reference"] = h5py.ExternalLink("absent.h5", "/x")
    assert len(read_frames(scan_file)) == 3


def test_a_given_mask_drops_samples_but_adds_none(scan_file, simulation, tmp_path):
    given = np.tri(6, 7, dtype=bool)
    mask = str(save(tmp_path / "mask.npy", given))
    np.testing.assert_array_equal(
        read_frames(scan_file, mask=mask)[0].mask, given & simulation.mask
    )


def test_a_mask_follows_renamed_axes(scan_file, simulation):
    np.testing.assert_array_equal(
        read_frames(scan_file, axes="time,x,y")[0].mask, simulation.mask.T
    )


def test_a_mask_of_another_shape_names_both_files(scan_file, tmp_path):
    mask = str(save(tmp_path / "mask.npy", np.ones((2, 2))))
    with pytest.raises(InputError, match=r"scan\.h5 with .*mask\.npy: the mask is 2x2"):
        read_frames(scan_file, mask=mask)


@pytest.mark.parametrize("name", ["m.png", "m.npy", "m.h5", "m.TIF"])
def test_a_saved_mask_reads_back(simulation, tmp_path, name):
    write_simulation(simulation, [str(tmp_path / "k.npy")], None, {}, None, str(tmp_path / name))
    np.testing.assert_array_equal(read_mask(str(tmp_path / name)), simulation.mask)
    np.testing.assert_array_equal(np.load(tmp_path / "k.npy"), simulation.kspace)


def test_several_arrays_need_a_key(tmp_path):
    values = random_complex(4, 5)
    path = save_hdf5(tmp_path / "k.h5", **{"a": 2 * values, "raw/b": values, "note": "text"})
    with pytest.raises(InputError, match=r"⟨key⟩: a \(4x5\), raw/b \(4x5\)\."):
        read_frames(path)
    np.testing.assert_array_equal(read_frames(path, key="/raw/b")[0].kspace[0], values)


def test_real_and_imaginary_fields_are_complex(tmp_path):
    values = random_complex(4, 5)
    path = save_hdf5(tmp_path / "k.h5", k=values.view([("real", "f4"), ("imag", "f4")]))
    np.testing.assert_array_equal(read_frames(path)[0].kspace[0], values)


def test_content_outranks_the_extension(scan_file):
    assert len(read_frames(scan_file.rename(scan_file.with_suffix(".NPY")))) == 3


@pytest.mark.parametrize("extension", [".npy", ".h5"])
def test_a_pipe_is_told_by_its_first_bytes(tmp_path, monkeypatch, extension):
    values = random_complex(4, 5)
    reader, writer = os.pipe()
    os.write(writer, save(tmp_path / f"k{extension}", values).read_bytes())
    os.close(writer)
    with os.fdopen(reader) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        np.testing.assert_array_equal(read_frames("-")[0].kspace[0], values)


def test_an_open_scan_is_neither_locked_nor_changed(scan_file):
    before = scan_file.read_bytes()
    lock = "import fcntl, sys; fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with open_scan(str(scan_file), ScanHints()), h5py.File(scan_file, locking=False):
        subprocess.run([sys.executable, "-c", lock, scan_file], check=True)
    assert scan_file.read_bytes() == before
