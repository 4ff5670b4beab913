"""Only some slices, echoes and times."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.batches import QUICK, save_stack
from support.cli import refusal, run_ghsn
from support.phantoms import noisy_scan, phantom

from ghsn_cli import InputError, read_scan, reconstruct
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.assembly.assemble import assemble
from ghsn_cli.assembly.given.selection import selected
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.model.header import Geometry, Header
from ghsn_cli.recon.series.windows import windows_of

AXES = "slice,echo,time,y,x"
SCALES = np.arange(1, 73).reshape(6, 3, 4, 1, 1)
KSPACE = (SCALES * noisy_scan(phantom((12, 14)))[0]).astype(np.complex64)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("given", "index"),
    [
        ({"slice": 0}, np.s_[0]),
        ({"slice": np.int64(4), "time": "1:3"}, np.s_[4, :, 1:3]),
        ({"slice": "5, 2"}, np.s_[[2, 5]]),
        ({"slice": [3]}, np.s_[3:4]),
        ({"slice": range(0, 6, 2), "echo": "2"}, np.s_[::2, 2]),
        ({"slice": slice(4, None), "time": np.array([0, 3])}, np.s_[4:, :, [0, 3]]),
        ({"slice": 1, "echo": 1, "time": 1}, np.s_[1, 1, 1]),
    ],
)
def test_it_indexes_as_numpy_does(given, index):
    whole = reconstruct(KSPACE, axes=AXES, method="zero-filled").image
    np.save("scan.npy", KSPACE)
    read = read_scan("scan.npy", axes=AXES)
    for part in (
        reconstruct("scan.npy", axes=AXES, method="zero-filled", **given),
        reconstruct(read, method="zero-filled", **given),
    ):
        np.testing.assert_array_equal(part.image, whole[index])
        assert len(part.axes) == part.image.ndim
    assert read_scan("scan.npy", axes=AXES, **given).mask.shape == whole[index].shape


def test_the_rest_is_not_read():
    class Watched(np.ndarray):
        def __getitem__(self, index):
            read.append(index[0])
            return np.asarray(self)[index]

    read, hints = [], ScanHints(axes="slice,y,x", slice=1)
    scan = assemble(RawArray(KSPACE[:, 0, 0].view(Watched)), hints)
    selected(scan, hints.selections).read_frame(())
    assert read == [1]


def test_a_fault_is_named_by_its_place_in_the_file_and_only_if_chosen():
    kspace = np.load(save_stack("a.npy", 5))
    kspace[[2, 4], 3, 3] = np.nan
    np.save("a.npy", kspace)
    run_ghsn("reconstruct", "a.npy", *QUICK, "--slice", "0,3", "-o", "a.h5")
    assert "slice 4" in refusal("reconstruct", "a.npy", *QUICK, "--slice", "3:", "-o", "a.h5")


@pytest.mark.parametrize("indices", ["0", "1:12", "2,5"])
def test_the_stored_config_repeats_it(indices):
    save_stack("a.npy", 12)
    run_ghsn("reconstruct", "a.npy", *QUICK, "--slice", indices, "-o", "a.h5", "--jobs", 1)
    with h5py.File("a.h5") as file:
        Path("again.yaml").write_text(file.attrs["config"])
        run_ghsn("reconstruct", "--config", "again.yaml", "-o", "again.npy", "--jobs", 1)
        np.testing.assert_array_equal(np.load("again.npy"), file["image"])


def test_what_describes_the_frames_follows():
    centres, directions = np.arange(18.0).reshape(6, 3), np.tile(np.eye(3), (6, 1, 1))
    scan = replace(
        scan_from_arrays(KSPACE, AXES),
        header=Header(Geometry((3, 1, 1), centres, directions), {"EchoTime": [2, 4, 6]}),
        time_counters={"phase": (0, 1, 0, 1), "set": (0, 0, 1, 1)},
        read_lines=lambda index: index,
    )
    part = selected(scan, {"slice": "1,4", "echo": 2, "time": "2:"})
    np.testing.assert_array_equal(part.header.geometry.centres, centres[[1, 4]])
    assert len(part.header.geometry.directions) == 2
    assert part.header.acquisition == {"EchoTime": [6]}
    assert part.time_counters == {"phase": (0, 1)}
    assert part.read_lines((1, 0)) == (4, 2, 2)


@pytest.mark.parametrize(("times", "wraps"), [("0:4", True), ("0:3", False)])
def test_only_a_whole_cine_wraps_round(times, wraps):
    cine = replace(scan_from_arrays(KSPACE[0, 0], "time,y,x"), time_counters={"phase": range(4)})
    part = selected(cine, {"time": times})
    assert windows_of(part, list(part.frame_indices()), "time")[0].wraps == wraps


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--slice 3", "--slice 3 is out of range. The scan has 3 slices: 0 to 2"),
        ("--slice 1:4", "out of range"),
        ("--slice 2:2", "empty range"),
        ("--slice -1", "index from 0"),
        ("--slice 1-2", "such as 3, 0:10 or 2,5"),
        ("--echo 0", "no echo axis, only slice"),
    ],
)
def test_refusals(options, words):
    save_stack("a.npy")
    assert words in refusal("reconstruct", "a.npy", *QUICK, *options.split())


def test_a_volume_has_no_slices_to_choose():
    with pytest.raises(InputError, match=r'3D volume.*method="zero-filled"'):
        reconstruct(KSPACE[:, 0, 0], axes="z,y,x", fftshift="none", slice=1)


@pytest.mark.parametrize("given", [[], True, 1.5, [-1], range(3, 0, -1)])
def test_python_refuses_what_is_no_index(given):
    with pytest.raises(InputError, match="slice must be"):
        reconstruct(KSPACE, axes=AXES, slice=given)
