"""Reference lines, noise samples, masks and maps from other files."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support import ismrmrd_files as ismrmrd
from support import twix_files as twix
from support.bart import save_cfl
from support.cli import refusal, run_ghsn
from support.phantoms import centred_fft, coil_maps, line_mask, phantom, relative_error
from support.scans import random_kspace, read_all
from support.stored import save_hdf5
from support.tiny_files import PROTOCOL

import ghsn_cli
from ghsn_cli.errors import InputError

SHAPE = (32, 28)
MAPS, IMAGE, MASK = coil_maps(SHAPE, 6), phantom(SHAPE), line_mask(SHAPE, 2, 0)
FULL = np.complex64(centred_fft(MAPS * IMAGE))
LINES = FULL[:, 9:24]
PADDED = np.pad(LINES, [(0, 0), (9, 8), (0, 0)])
NOISE = random_kspace(6, 200) * np.arange(1, 7)[:, None]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", FULL * MASK)


def read(**hints):
    return read_all("k.npy", **{"axes": "coil,y,x"} | hints)


def scanner_file(name, kspace, lines, more=(), fov=(5, 64, 56), **fields):
    limits = "<kspace_encoding_step_1><center>16</center></kspace_encoding_step_1>"
    xml = ismrmrd.header(SHAPE, fov[1:], f"<encodingLimits>{limits}</encodingLimits>")
    return ismrmrd.write_ismrmrd(name, [*more, *ismrmrd.readouts(kspace, lines, **fields)], xml)


def test_a_scan_without_a_centre_is_unfolded_by_its_reference():
    savemat("lines.mat", {"first": LINES, "second": LINES[::-1]})
    options = "reconstruct", "k.npy", "--axes", "coil,y,x", "--calibration", "lines.mat"
    assert "--calibration-key" in refusal(*options)
    run_ghsn(*options, "--calibration-key", "first", "--jobs", "1", "-o", "out.npy")
    assert relative_error(abs(np.load("out.npy")), IMAGE) < 0.05
    result = ghsn_cli.reconstruct(FULL * MASK, axes="coil,y,x", calibration=PADDED)
    assert relative_error(abs(result.image), IMAGE) < 0.05


def test_the_reference_is_centred_whatever_holds_it():
    save_cfl("lines.cfl", LINES.transpose(1, 2, 0)[:, :, None])
    image = scanner_file("image.h5", FULL, range(9, 24))
    separate = scanner_file("separate.h5", FULL, range(9, 24), flags=[20])
    for source in (LINES, PADDED, "lines.cfl", image, separate):
        assert_array_equal(read(calibration=source)[1][0].calibration, PADDED)
    scan = scanner_file("scan.h5", FULL, range(0, 32, 2))
    assert_array_equal(read_all(scan, calibration=image)[1][0].calibration, PADDED)


def test_times_share_a_reference_and_slices_do_not():
    np.save("k.npy", np.tile(FULL * MASK, (2, 2, 1, 1, 1)))
    _, frames = read(axes="time,slice,coil,y,x", calibration=np.array([LINES, 2 * LINES]))
    assert_array_equal([frame.calibration for frame in frames], [PADDED, 2 * PADDED] * 2)
    with pytest.raises(InputError, match="calibration is 6x15x28 but"):
        read(axes="time,slice,coil,y,x", calibration=LINES)


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"calibration": LINES[:5]}, "calibration is 5x15x28 but"),
        ({"calibration": LINES.T}, "in that order"),
        ({"calibration": abs(LINES)}, "is real"),
        ({"calibration": 0 * LINES}, "zero everywhere"),
        ({"calibration": np.nan * LINES}, "NaN"),
        ({"calibration": LINES, "maps": MAPS}, "not both"),
        ({"calibration_key": "a"}, "Add ⟨calibration=FILE⟩"),
        ({"noise_scan": NOISE[:5]}, "an axis of 6 coils"),
        ({"noise_scan": NOISE[:, :9]}, "at least 24"),
    ],
)
def test_what_cannot_serve_is_refused(hints, cause):
    with pytest.raises(InputError, match=cause):
        read(**hints)


def test_a_reference_of_another_field_of_view_is_refused():
    wider = scanner_file("wider.h5", FULL, range(9, 24), fov=(5, 80, 56))
    with pytest.raises(InputError, match="80x56 mm but the scan 64x56"):
        read_all(scanner_file("scan.h5", FULL, range(0, 32, 2)), calibration=wider)


def test_noise_is_found_by_its_coils_and_signal_is_noticed(caplog):
    save_cfl("noise.cfl", NOISE.T[:, None, None])
    for source in (NOISE, NOISE.T, NOISE.reshape(6, 10, 20), "noise.cfl"):
        assert_allclose(read(noise_scan=source)[0].noise, NOISE, 1e-6)
    assert not caplog.text
    read(noise_scan=FULL)
    assert "peaks of signal" in caplog.text


@pytest.mark.parametrize("flags", [[19], []])
def test_noise_is_scaled_to_the_bandwidth_and_the_averages(flags):
    noise = ismrmrd.readout(NOISE, flags=flags, sample_time_us=8)
    source = scanner_file("noise.h5", FULL, [], [noise])
    scan = scanner_file("scan.h5", FULL, None, sample_time_us=2)
    assert_allclose(read_all(scan, noise_scan=source)[0].noise, 2 * NOISE, 1e-6)
    np.save("k.npy", [FULL] * 4)
    assert_allclose(read(axes="average,coil,y,x", noise_scan=source)[0].noise, NOISE / 2, 1e-6)


def test_a_twix_file_of_noise_alone_serves():
    blocks = [twix.block(np.complex64(NOISE), [twix.NOISE])]
    twix.write_twix(Path("noise.dat"), twix.measurement(PROTOCOL, blocks))
    assert_allclose(read(noise_scan="noise.dat")[0].noise, NOISE, 1e-6)


def test_keys_pick_the_mask_and_the_maps():
    np.save("k.npy", FULL)
    np.savez("all.npz", a=MASK, b=~MASK, c=MAPS, d=2 * MAPS)
    for role in ("mask", "maps"):
        with pytest.raises(InputError, match=f"Pick one with ⟨{role}_key⟩"):
            read(**{role: "all.npz"})
    _, (frame,) = read(mask="all.npz", mask_key="a", maps="all.npz", maps_key="c")
    assert_array_equal(frame.mask, MASK)
    assert_allclose(frame.maps[0], MAPS, 1e-6)


@pytest.mark.parametrize(("width", "phase_fov"), [(28, 56), (21, 56)])
def test_fastmri_prostate_has_averages_a_reference_and_square_pixels(width, phase_fov):
    kept = slice(14 - width // 2, 14 - width // 2 + width)
    averages = [[FULL * ((np.arange(28) + at) % 2)] * 2 for at in range(3)]
    arrays = {"kspace": np.array(averages)[..., kept], "calibration_data": [FULL[..., 8:20]] * 2}
    xml = ismrmrd.header((width, 32), (phase_fov, 64))
    save_hdf5("p.h5", ismrmrd_header=xml, **arrays)
    scan, frames = read_all("p.h5")
    assert (scan.series, scan.matrix) == ({"slice": 2}, SHAPE)
    assert_allclose(frames[1].kspace[..., kept], FULL[..., kept], 1e-6)
    assert_array_equal(frames[1].calibration[..., 8:20], FULL[..., 8:20])
    save_hdf5("dwi.h5", ismrmrd_header=xml, phase_correction=FULL, **arrays)
    with pytest.raises(InputError, match="diffusion"):
        read_all("dwi.h5")
