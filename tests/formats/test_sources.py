"""Files, arrays in memory and simulations become scans by one path."""

from collections import Counter

import h5py
import numpy as np
import pytest
from support.stored import random_complex, save_hdf5

from ghsn_cli.assembly.assemble import assemble
from ghsn_cli.assembly.raw.arrays import RawArray
from ghsn_cli.commands.failures import explain
from ghsn_cli.errors import InputError
from ghsn_cli.formats.arrays import npy
from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.formats.stored_array import StoredArray
from ghsn_cli.formats.writing import write_simulation
from ghsn_cli.simulation.simulate import simulate

IMAGE = np.pad(np.ones((12, 10)), ((10, 10), (11, 11)))
CENTRED = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(IMAGE)))
ROWS = np.indices(IMAGE.shape)[0] % 3 > 0


def first_frame(source, **hints):
    with open_scan(source, ScanHints(**hints)) as scan:
        return scan.read_frame((0,) * len(scan.series))


def test_an_array_gets_the_refusal_of_its_file_without_the_name(tmp_path):
    plain, path = np.fft.fft2(IMAGE), tmp_path / "a.npy"
    np.save(path, plain)
    with pytest.raises(InputError, match="⟨dc_corner=True⟩") as of_array:
        first_frame(plain)
    with pytest.raises(InputError) as of_file:
        first_frame(path)
    assert str(of_file.value) == f"{path}: {of_array.value}"
    np.testing.assert_allclose(first_frame(plain, dc_corner=True).kspace[0], CENTRED, atol=1e-9)


def test_fastmri_gets_the_checks_of_any_array(tmp_path):
    kspace = np.fft.ifftshift(CENTRED)[None]
    path = save_hdf5(tmp_path / "a.h5", kspace=kspace, reconstruction_esc=IMAGE[None])
    with pytest.raises(InputError, match="⟨dc_corner=True⟩"):
        first_frame(path)
    np.testing.assert_allclose(first_frame(path, dc_corner=True).kspace[0], CENTRED)


def test_a_mask_and_maps_may_be_arrays_or_paths_and_nothing_given_is_changed(tmp_path):
    kspace, maps = np.array([CENTRED, 2 * CENTRED]), random_complex(2, *IMAGE.shape)
    np.save(tmp_path / "mask.npy", ROWS)
    np.save(tmp_path / "maps.npy", maps)
    for mask, given in ((ROWS.tolist(), tmp_path / "maps.npy"), (tmp_path / "mask.npy", maps)):
        frame = first_frame(kspace, axes="coil,y,x", mask=mask, maps=given)
        np.testing.assert_array_equal(frame.kspace, kspace * ROWS)
        np.testing.assert_array_equal(frame.maps[0], maps)
    np.testing.assert_array_equal(kspace[0], CENTRED)


@pytest.mark.parametrize(
    "hints", [{"mask": ROWS}, {"maps": random_complex(2, 32, 32)}, {"axes": "coil,x,y"}], ids=list
)
def test_a_simulation_takes_hints_as_its_file_does(hints, tmp_path):
    simulation, path = simulate(IMAGE, sampling="lines", density=0.5, coils=2), tmp_path / "a.h5"
    write_simulation(simulation, [str(path)], None, {}, None)
    plain, given, stored = (
        np.concatenate([frame.kspace, frame.maps[0], frame.mask[None]])
        for frame in (
            first_frame(simulation),
            first_frame(simulation, **hints),
            first_frame(path, **hints),
        )
    )
    np.testing.assert_array_equal(given, stored)
    assert not np.array_equal(given, plain)


def test_a_simulations_trajectory_needs_no_units_and_can_be_replaced():
    simulation = simulate(IMAGE, sampling="radial", shots=9)
    own = simulation.trajectory
    frame = first_frame(simulation.kspace, trajectory=own)
    assert frame.trajectory.matrix == IMAGE.shape
    np.testing.assert_array_equal(frame.trajectory.points, own.points)
    mirrored = first_frame(simulation, trajectory=-own.points, matrix=IMAGE.shape)
    np.testing.assert_array_equal(mirrored.trajectory.points, -own.points)


def test_what_the_user_replaces_is_not_read_from_the_file(tmp_path):
    simulation, path = simulate(IMAGE, sampling="radial", shots=9, coils=2), tmp_path / "a.h5"
    write_simulation(simulation, [str(path)], None, {}, None)
    with h5py.File(path, "r+") as file:
        file["trajectory"][0] = np.nan
        del file["maps"]
        file["maps"] = h5py.ExternalLink("maps.h5", "/maps")
    frame = first_frame(path, trajectory=simulation.trajectory, maps=simulation.maps)
    np.testing.assert_array_equal(frame.maps[0], simulation.maps)


@pytest.mark.parametrize("hint", ["key", "trajectory_key", "trajectory_units"])
def test_a_hint_that_cannot_apply_is_refused_by_name(hint):
    with pytest.raises(InputError, match=f"⟨{hint}"):
        first_frame(simulate(IMAGE), **{hint: "radians"})


@pytest.mark.parametrize("empty", [[], [2]])
def test_the_checks_cost_no_second_read_and_a_frame_is_handed_over_once(empty):
    kspace, reads = np.array([CENTRED] * 5), Counter()
    kspace[empty] = 0

    def read(index):
        reads[index[0]] += 1
        return kspace[index]

    raw = RawArray(StoredArray(kspace.shape, kspace.dtype, read), ("slice", "y", "x"))
    scan = assemble(raw, ScanHints(mask=ROWS))
    for at in (2, 0, 1, 3, 4):
        np.testing.assert_array_equal(scan.read_frame((at,)).kspace[0], kspace[at] * ROWS)
    assert list(reads.values()) == [1] * 5
    scan.read_frame((2,))
    assert reads[2] == 2


@pytest.mark.parametrize(
    ("name", "slip"),
    [("mapped_array", NameError), ("npy_format", AttributeError), ("read_header", TypeError)],
)
def test_a_bug_in_a_reader_is_not_blamed_on_the_file(name, slip, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", CENTRED)
    if slip is NameError:
        monkeypatch.delattr(npy, name)
    else:
        monkeypatch.setattr(npy, name, None)
    with pytest.raises(slip) as raised:
        first_frame(tmp_path / "a.npy")
    code, line = explain(raised.value)
    assert code == 1
    assert "damaged" not in line


def test_a_type_error_inside_a_library_is_the_files_fault(tmp_path):
    header = b"{[]: 1}\n"  # NumPy's parser cannot hash the key
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\1\0" + bytes([len(header), 0]) + header)
    with pytest.raises(InputError, match="damaged") as raised:
        first_frame(tmp_path / "a.npy")
    assert isinstance(raised.value.__cause__.__cause__, TypeError)
    assert explain(raised.value)[0] == 2
