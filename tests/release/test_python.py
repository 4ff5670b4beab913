"""The Python calls of every release keep working, with their keywords and defaults."""

import numpy as np
import pytest
from support.phantoms import centred_fft, coil_maps, noisy_scan, phantom, relative_error

import ghsn_cli
from ghsn_cli import InputError, Result, Scores, Simulation, evaluate, reconstruct, simulate

NAMES = {"InputError", "Result", "Scores", "Simulation", "evaluate", "reconstruct", "simulate"}
NAMES |= {"BlurredImage", "ScanArrays", "read_image", "read_scan", "restore"}
SIMULATE_DEFAULTS = {
    "sampling": "tsp",
    "density": None,
    "shots": None,
    "mask": None,
    "noise": 0.0,
    "seed": 0,
    "axes": None,
    "coils": 1,
    "geometry": None,
    "same_pattern": False,
    "psf": None,
    "noise_model": "gaussian",
}
RECONSTRUCT_DEFAULTS = {
    "mask": None,
    "maps": None,
    "axes": None,
    "trajectory": None,
    "trajectory_units": None,
    "matrix": None,
    "spacing": None,
    "method": "ghs-1",
    "alpha_f": "auto",
    "alpha_s": "auto",
    "iterations": 500,
    "tolerance": 0.0003,  # released as 0.0007, which stopped up to 0.2 dB short of the minimiser
    "beta": None,
    "stencil": "centred",
    "real": None,
    "phase": "auto",
    "bounds": None,
    "precision": "single",
    "delay_correction": True,
    "plane_by_plane": False,
    **dict.fromkeys(("key", "trajectory_key", "mask_key", "maps_key", "calibration_key")),
    **dict.fromkeys(("fov", "spokes_per_frame", "calibration", "noise_scan", "sequence")),
    **dict.fromkeys(("refine", "joint", "joint_weight")),
    **dict.fromkeys(("fftshift", "virtual_coils", "map_sets"), "auto"),
    "dc_corner": False,
    "strict": False,
}
TRUTH = phantom((20, 18))
WEIGHTS = {"alpha_f": 2, "alpha_s": 0.5}


def test_the_public_names():
    assert set(ghsn_cli.__all__) >= NAMES
    assert isinstance(ghsn_cli.__version__, str)
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError):
        reconstruct(centred_fft(TRUTH), method="none")


def test_the_defaults_of_simulate():
    scan = simulate(TRUTH)
    np.testing.assert_array_equal(simulate(image=TRUTH, **SIMULATE_DEFAULTS).kspace, scan.kspace)
    assert scan.mask.mean() == pytest.approx(0.18, abs=0.02)
    assert relative_error(scan.kspace, scan.mask * centred_fft(TRUTH)) < 1e-6


def test_the_defaults_of_reconstruct():
    kspace, _ = noisy_scan(TRUTH)
    spelt_out = reconstruct(kspace=kspace, **RECONSTRUCT_DEFAULTS)
    np.testing.assert_array_equal(reconstruct(kspace, method="ghs-1").image, spelt_out.image)
    result = reconstruct(kspace)
    assert (result.method, result.image.dtype) == ("ghs-1", np.complex64)


def test_the_defaults_of_evaluate_and_what_scores_hold():
    scores = evaluate(TRUTH + 2, TRUTH)
    assert isinstance(scores, Scores)
    assert scores == evaluate(image=TRUTH + 2, reference=TRUTH, peak=None, foreground=False)
    psnr, ssim, nrmse = scores
    assert (psnr, ssim, nrmse) == (scores.psnr, scores.ssim, scores.nrmse)
    assert psnr == pytest.approx(20 * np.log10(TRUTH.max() / 2))
    assert nrmse == pytest.approx(relative_error(TRUTH + 2, TRUTH))
    spoilt = TRUTH + np.where(TRUTH > 0, 1, 9)
    assert evaluate(spoilt, TRUTH, peak=1000, foreground=True).psnr == pytest.approx(60)


@pytest.mark.parametrize("sampling", ["tsp", "lines", "poisson", "full"])
def test_what_a_simulation_holds(sampling):
    density = None if sampling == "full" else "50%"
    scan = simulate(TRUTH, sampling=sampling, density=density, noise=2, seed=1, coils=3, axes="y,x")
    assert isinstance(scan, Simulation)
    assert (scan.axes, scan.noise_level, scan.trajectory) == (("coil", "y", "x"), 2, None)
    np.testing.assert_allclose(scan.reference, TRUTH, rtol=1e-6)
    noise = (scan.kspace - centred_fft(scan.maps * TRUTH))[:, scan.mask]
    assert noise.std() == pytest.approx(2, rel=0.1)


def test_what_a_result_holds():
    result = reconstruct(simulate(TRUTH, mask=noisy_scan(TRUTH)[1], noise=2), **WEIGHTS)
    assert isinstance(result, Result)
    assert (result.image.dtype, result.axes, result.method) == (np.float32, ("y", "x"), "ghs-1")
    assert (result.alpha_f, result.alpha_s, result.converged) == (2, 0.5, True)
    for name in ("cost", "primal_residual", "dual_residual"):
        assert result.history[name].shape == (result.iterations,)
    assert relative_error(result.image, TRUTH) < 0.1


def test_the_solver_keywords():
    options = {"beta": 1, "stencil": "forward", "precision": "double", "real": True}
    result = reconstruct(
        centred_fft(TRUTH), method="tgv", iterations=7, tolerance=0, bounds=(0, 90), **options
    )
    assert (result.method, result.iterations, result.image.dtype) == ("ghs-2", 7, np.float64)
    assert result.image.max() <= 90


@pytest.mark.parametrize("phase", ["auto", "free", "smooth"])
def test_bare_coils_with_their_mask_and_maps(phase):
    maps, mask = coil_maps(TRUTH.shape, 3), noisy_scan(TRUTH)[1]
    kspace = mask * centred_fft(maps * TRUTH)
    result = reconstruct(kspace, mask=mask, maps=maps, axes="coil,y,x", phase=phase, **WEIGHTS)
    assert relative_error(result.image, TRUTH) < 0.05


@pytest.mark.parametrize("plane_by_plane", [False, True])
def test_a_volume(plane_by_plane):
    truth = phantom((6, 10, 8))
    options = {"axes": ["z", "y", "x"], "spacing": (2, 1, 1), "plane_by_plane": plane_by_plane}
    result = reconstruct(centred_fft(truth, 3), **options, **WEIGHTS)
    assert relative_error(result.image, truth) < 0.1


@pytest.mark.parametrize("sampling", ["radial", "spiral", "tsp-curve"])
def test_off_the_grid(sampling):
    pytest.importorskip("finufft")
    scan = simulate(TRUTH, sampling=sampling, density=0.8, shots=None)
    bare = reconstruct(
        scan.kspace,
        axes=scan.axes,
        trajectory=scan.trajectory.points,
        trajectory_units="cycles-per-pixel",
        matrix=TRUTH.shape,
        delay_correction=False,
        real=True,
        **WEIGHTS,
    )
    assert relative_error(bare.image, TRUTH) < 0.2
    assert simulate(TRUTH, sampling=sampling, shots=4).kspace.shape[0] == 4


def test_what_a_refined_result_with_coils_holds(tmp_path):
    kspace = simulate(phantom((32, 32)), sampling="full", noise=2, coils=4).kspace
    np.save(tmp_path / "scan.npy", kspace)
    result = reconstruct(tmp_path / "scan.npy", axes="coil,y,x")
    assert result.refine > 0 and 0.1 < result.residual_to_noise < 2
    assert (result.maps.shape, result.map_axes) == (kspace.shape, ("coil", "y", "x"))
    assert tuple(result.warnings) == ()
    config = dict(result.config)
    np.testing.assert_array_equal(reconstruct(config.pop("input"), **config).image, result.image)
    result.save(tmp_path / "image", format="npy", patient_details=False)
    np.testing.assert_array_equal(np.load(tmp_path / "image"), result.image)
    assert reconstruct(kspace, axes="coil,y,x", refine="off").refine is None


def test_warnings_are_strings_that_are_logged_too(caplog):
    kspace, _ = noisy_scan(TRUTH)
    (warning,) = reconstruct(kspace, method="ghs-2g", real=True, bounds="0:9", **WEIGHTS).warnings
    assert isinstance(warning, str) and "bounds" in warning
    assert ("ghsn", 30, warning) in caplog.record_tuples
    with pytest.raises(InputError, match="bounds"):
        reconstruct(kspace, method="ghs-2g", real=True, bounds="0:9", strict=True)


def test_a_joined_series():
    scan = simulate(np.stack([TRUTH] * 4), axes="time,y,x", sampling="lines", density=0.6)
    result = reconstruct(scan, joint="time", joint_weight=1, **WEIGHTS)
    assert (result.config["joint"], result.config["joint_weight"]) == ("time", 1)
    assert relative_error(result.image, scan.reference) < 0.1


def test_what_a_read_scan_and_a_read_image_hold(tmp_path):
    kspace, mask = noisy_scan(TRUTH)
    np.save(tmp_path / "scan.npy", kspace)
    scan = ghsn_cli.read_scan(path=tmp_path / "scan.npy", axes="y,x")
    assert isinstance(scan, ghsn_cli.ScanArrays) and scan.axes == ("coil", "y", "x")
    np.testing.assert_allclose(scan.kspace[0], kspace, rtol=1e-6)
    np.testing.assert_array_equal(scan.mask, mask)
    assert {scan.trajectory, scan.maps, scan.calibration, scan.noise, scan.geometry} == {None}
    before = reconstruct(scan, method="zero-filled").image
    scan.kspace[...] *= 2
    np.testing.assert_allclose(reconstruct(scan, method="zero-filled").image, 2 * before)
    image = ghsn_cli.read_image(path="sample:shoulder", key=None, axes=None)
    assert (image.shape, image.axes, image.geometry) == ((256, 256), ("y", "x"), None)


def test_a_blurred_image_and_its_restoration():
    blurred = simulate(TRUTH, psf="gaussian:0.7", noise=1, noise_model="gaussian")
    assert isinstance(blurred, ghsn_cli.BlurredImage)
    assert (blurred.noise_level, blurred.noise_model) == (1, "gaussian")
    described = {"axes": "y,x", "key": None, "noise": 1, "noise_model": "gaussian"}
    result = ghsn_cli.restore(
        image=blurred.image, psf=blurred.psf, spacing=(1, 1), strict=False, **described, refine=1
    )
    before, after = (relative_error(each.image, blurred.reference) for each in (blurred, result))
    assert after < 0.7 * before
