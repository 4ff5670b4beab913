"""Python takes the command's path: the same checks, the same image and the same files."""

from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
import yaml
from support.cli import run_ghsn
from support.non_cartesian import needs_finufft
from support.phantoms import centred_fft, coil_maps, coordinates, line_mask, phantom, relative_error
from support.shared import shared_file
from support.stored import config_of
from support.twix_files import blocks, measurement, write_twix

import ghsn_cli
from ghsn_cli import InputError, read_image, read_scan, reconstruct, simulate
from ghsn_cli.api.calling import with_keywords
from ghsn_cli.formats.registry import WRITERS

TRUTH = phantom((32, 32))
QUICK = {"alpha_f": 0.3, "alpha_s": 0.1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def twix(tmp_path):
    kspace = centred_fft(np.pad(coil_maps(TRUTH.shape, 4) * TRUTH, ((0, 0), (0, 0), (16, 16))))
    protocol = {"sKSpace.lBaseResolution": 32, "sKSpace.lPhaseEncodingLines": 32}
    protocol["tPatientName"] = '"Private"'
    write_twix(tmp_path / "meas.dat", measurement(protocol, blocks(kspace)))
    return tmp_path / "meas.dat"


@pytest.mark.parametrize("name", ["brain-8ch.cfl", "head-1ch-v5.mat", "siemens-gre.dat"])
def test_a_real_file_gives_the_commands_array(name):
    path = shared_file(f"raw/{name}")
    run_ghsn("reconstruct", path, "-o", "a.npy")
    np.testing.assert_array_equal(reconstruct(path).image, np.load("a.npy"), strict=True)


def test_a_file_and_its_arrays_give_the_commands_array(twix):
    run_ghsn("reconstruct", twix, "-o", "a.npy")
    scan = read_scan(twix)
    assert (scan.axes, scan.kspace.shape) == (("coil", "y", "x"), (4, 32, 64))
    assert scan.mask.all()
    for source in (twix, str(twix), scan):
        np.testing.assert_array_equal(reconstruct(source).image, np.load("a.npy"), strict=True)
    with pytest.raises(InputError, match="Give axes to read_scan"):
        reconstruct(scan, axes="y,x")


def read_with(part):
    """A scan from `read_scan` that has this part."""
    if part == "trajectory":
        points = np.moveaxis(np.mgrid[-16:16, -16:16], 0, -1)
        return read_scan(saved(centred_fft(TRUTH)), trajectory=points, axes="shot,sample")
    maps = coil_maps(TRUTH.shape, 4)
    kspace, noise = centred_fft(maps * TRUTH), np.random.default_rng(0).normal(size=(4, 200))
    given = {"maps": maps, "calibration": kspace, "noise_scan": noise.view(complex)}
    given = {name: values for name, values in given.items() if name.startswith(part)}
    return read_scan(saved(kspace), axes="coil,y,x", **given)


def saved(kspace):
    np.save("k.npy", kspace)
    return "k.npy"


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("part", ["kspace", "trajectory", "calibration", "noise"])
def test_a_value_that_is_not_finite_is_refused_as_in_a_file(part, bad):
    scan = read_with(part)
    getattr(scan, part).flat[5] = bad
    with pytest.raises(InputError, match=f"the {part.replace('ks', 'k-s')}.* has 1 NaN or inf"):
        reconstruct(scan, **QUICK)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_maps_that_are_not_finite_are_treated_as_in_a_file(bad):
    scan = read_with("maps")
    scan.maps.flat[5] = bad
    found = reconstruct(scan, **QUICK)
    wanted = reconstruct("k.npy", axes="coil,y,x", maps=scan.maps, **QUICK)
    np.testing.assert_allclose(found.image, wanted.image, atol=1e-5, equal_nan=False)
    assert "taken as 0" in found.warnings[0] and not np.isfinite(scan.maps.flat[5])
    scan.maps[...] = np.nan
    with pytest.raises(InputError, match="zero or NaN everywhere"):
        reconstruct(scan, **QUICK)


@pytest.mark.parametrize("kind", [InputError, TypeError])
def test_an_unknown_keyword_is_answered_with_the_valid_ones(kind, twix):
    with pytest.raises(kind, match=r"keyword 'masks'. Did you mean 'mask'.*axes, key"):
        read_scan(twix, masks=1)


@pytest.mark.parametrize("format", WRITERS)
def test_a_result_is_saved_in_every_format(format, twix):
    result, name = reconstruct(twix, **QUICK), "a" + WRITERS[format].extensions[0]
    result.save(name, format=format)
    found, wanted = np.abs(read_image(name)), np.abs(result.image)
    assert relative_error(found / found.max(), wanted / wanted.max()) < 5e-3
    assert all(b"Private" not in path.read_bytes() for path in twix.parent.glob("a.*"))


def test_patient_details_are_saved_when_asked(twix):
    reconstruct(twix, **QUICK).save("a.dcm", patient_details=True)
    assert pydicom.dcmread("a.dcm").PatientName == "Private"


def test_a_saved_result_repeats_and_spares_its_input():
    np.save("k.npy", centred_fft(TRUTH * coil_maps(TRUTH.shape, 3)))
    result = reconstruct("k.npy", axes="coil,y,x")
    result.save("a.h5")
    with h5py.File("a.h5") as file, open("a.yaml", "w") as config:  # noqa: PTH123
        config.write(file.attrs["config"])
        assert yaml.safe_load(file.attrs["config"])["input"].endswith("/k.npy")
    run_ghsn("reconstruct", "--config", "a.yaml", "-o", "b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), result.image)
    with pytest.raises(InputError, match="also an input"):
        result.save("k.npy")


@pytest.mark.parametrize("options", ["", "--real --bounds=-5:300 --stencil forward --method hs"])
def test_the_stored_config_repeats_every_choice(options):
    kspace = centred_fft(TRUTH * np.exp(0.5j * coordinates(TRUTH.shape)[1]))
    kspace[:11] = 0
    np.save("k.npy", kspace)
    run_ghsn("reconstruct", "k.npy", "-o", "a.npy", "-o", "a.h5", *options.split())
    config = config_of(Path("a.h5"))
    assert ("smooth" in config.read_text()) == (not options)
    run_ghsn("reconstruct", "--config", config, "-o", "b.npy")
    assert relative_error(np.load("b.npy"), np.load("a.npy")) < 1e-5


def test_a_plain_fft_is_refused_by_keyword():
    kspace = np.fft.fft2(TRUTH, norm="ortho")
    with pytest.raises(InputError, match="Add dc_corner=True"):
        reconstruct(kspace)
    assert relative_error(reconstruct(kspace, dc_corner=True, **QUICK).image, TRUTH) < 0.01


def test_warnings_are_kept_and_name_keywords():
    result = reconstruct(centred_fft(TRUTH), real=True, method="ghs-2g", bounds="0:9", **QUICK)
    assert result.warnings == ("ghs-2g takes no bounds, so they are ignored.",)
    assert with_keywords(
        "Add ⟨axes=y,x⟩ or ⟨real=False⟩, ⟨matrix=64⟩ and ⟨mask=FILE⟩ to a--b."
    ) == ('Add axes="y,x" or real=False, matrix=64 and mask to a--b.')


def test_a_simulation_takes_a_mask_and_maps():
    scan = simulate(TRUTH, sampling="full", coils=3)
    mask = line_mask(TRUTH.shape, 2, 8)
    masked = reconstruct(scan.kspace * mask, axes=scan.axes, maps=2 * scan.maps, real=True, **QUICK)
    found = reconstruct(scan, mask=mask, maps=2 * scan.maps, **QUICK)
    np.testing.assert_array_equal(found.image, masked.image)
    with pytest.raises(InputError, match="axes"):
        reconstruct(scan, axes="y,x")


@needs_finufft
def test_a_simulations_own_trajectory_is_taken():
    scan = simulate(TRUTH, sampling="radial", shots=20)
    found = reconstruct(scan.kspace, trajectory=scan.trajectory, real=True, **QUICK)
    np.testing.assert_array_equal(found.image, reconstruct(scan, **QUICK).image)


def test_an_image_is_an_array_that_knows_its_file():
    image = ghsn_cli.read_image("sample:brain-axial")
    assert (image.shape, image.axes, image.geometry) == ((256, 256), ("y", "x"), None)
    assert type(image / 2) is np.ndarray
    assert image[0].axes is None
