"""With no options the image is refined; with a named cost it is that cost's minimiser."""

from functools import cache

import h5py
import numpy as np
import pytest
import yaml
from support.cli import refusal, run_ghsn
from support.kernels import numpy_only
from support.non_cartesian import needs_finufft
from support.phantoms import centred_fft, coil_maps, coordinates, phantom, relative_error

from ghsn_cli import evaluate, read_image, reconstruct, simulate
from ghsn_cli.system import threads

TRUTH = np.asarray(read_image("sample:brain-axial")).reshape(128, 2, 128, 2).mean((1, 3), "f4")
SMALL = TRUTH[32:80, 40:84]
PHASE = np.exp(1j * (coordinates(TRUTH.shape)[1] + coordinates(TRUTH.shape)[0] ** 2)).astype("c8")


def gain(scan, truth, **options):
    off, refined = (reconstruct(scan, refine=each, **options) for each in ("off", "auto"))
    assert (off.refine, refined.warnings) == (None, ())
    return evaluate(refined.image, truth).psnr - evaluate(off.image, truth).psnr


@cache
def small_scan():
    return simulate(SMALL * PHASE[:48, :44], sampling="poisson", density=0.4, noise=3, coils=3)


@pytest.mark.parametrize(
    ("image", "pattern"),
    [
        (TRUTH, {"sampling": "tsp", "density": 0.25}),
        (TRUTH * PHASE, {"sampling": "poisson", "density": 0.3}),
        (TRUTH * PHASE, {"sampling": "lines", "density": 0.35, "coils": 4}),
        (TRUTH, {"sampling": "poisson", "density": 0.3, "noise": 0}),
        pytest.param(TRUTH * PHASE, {"sampling": "radial", "shots": 40}, marks=needs_finufft),
    ],
    ids=["real", "complex", "coils", "noiseless", "radial"],
)
def test_it_gains_half_a_decibel(image, pattern):
    assert gain(simulate(image, **{"noise": 4} | pattern), image) > 0.5


def test_partial_fourier_keeps_its_smooth_phase():
    mask = np.broadcast_to(np.arange(128)[:, None] >= 48, TRUTH.shape)
    scan = simulate(TRUTH * PHASE, mask=mask, noise=4)
    assert reconstruct(scan).plan.phase == "smooth"
    assert gain(scan, TRUTH) > -0.1


@pytest.mark.parametrize("noise", [5, 15])
def test_a_full_noisy_scan_loses_nothing(noise):
    assert gain(simulate(TRUTH * PHASE, sampling="full", noise=noise), TRUTH) > 0


def test_a_volume_gains_from_patches_across_its_planes():
    volume = phantom((20, 24, 22)) * (1 + 0.2 * np.sin(9 * coordinates((20, 24, 22))[2]))
    scan = simulate(volume, axes="z,y,x", sampling="poisson", density=0.4, noise=8)
    assert gain(scan, volume) > 0.5


def test_two_map_sets_are_refined():
    seen = np.pad(TRUTH[::2, ::2], ((0, 0), (4, 4))) * coil_maps((64, 72), 6)
    folded = seen[:, 12:52].copy()
    folded[:, :12] += seen[:, 52:]
    folded[:, -12:] += seen[:, :12]
    lines = (np.arange(40) % 2 == 0) | (abs(np.arange(40) - 20) < 8)
    result = reconstruct(centred_fft(folded) * lines[:, None], axes="coil,y,x", map_sets=2)
    assert result.refine is not None
    assert relative_error(abs(result.image), np.linalg.norm(folded, axis=0)) < 0.08


def test_bounds_hold():
    image = reconstruct(simulate(SMALL, density=0.4, noise=9), bounds=(50, 110)).image
    assert (image.min(), image.max()) == (50, 110)


@pytest.mark.parametrize(
    "named", [{"method": "ghs-1"}, {"alpha_f": 2}, {"alpha_s": 1}, {"beta": 1}]
)
def test_naming_a_cost_turns_it_off_unless_asked(named):
    assert reconstruct(small_scan(), iterations=5, **named).refine is None
    assert reconstruct(small_scan(), iterations=5, refine=2, **named).refine == 2


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_scaling_the_data_scales_the_image(factor):
    plain, scaled = (reconstruct(small_scan().kspace * f, axes="coil,y,x") for f in (1, factor))
    assert scaled.refine == pytest.approx(factor * plain.refine, rel=1e-3)
    assert relative_error(scaled.image / factor, plain.image) < 1e-3


def test_neither_threads_nor_numpy_change_the_image(monkeypatch):
    image = reconstruct(small_scan()).image
    with numpy_only():
        assert relative_error(reconstruct(small_scan()).image, image) < 2e-3
    monkeypatch.setattr(threads, "LEAST_VALUES_A_THREAD", 1)
    monkeypatch.setattr("ghsn_cli.execution.batch.own_cores", lambda: 3)
    np.testing.assert_array_equal(reconstruct(small_scan()).image, image)


def test_the_stored_config_repeats_the_run(tmp_path):
    np.save(tmp_path / "k.npy", small_scan().kspace)
    said = run_ghsn("reconstruct", "k.npy", "--axes", "coil,y,x", cwd=tmp_path).stderr
    with h5py.File(tmp_path / "k-ghs-1.h5") as file:
        config, image = file.attrs["config"], file["image"][()]
        assert (file.attrs["method"], file.attrs["converged"]) == ("ghs-1", True)
    assert f"strength {yaml.safe_load(config)['refine']:.4g}" in said
    (tmp_path / "a.yaml").write_text(config)
    run_ghsn("reconstruct", "--config", "a.yaml", "-o", "a.npy", cwd=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), image)


def test_a_full_scan_without_noise_is_left_to_the_convex_cost():
    result = reconstruct(simulate(SMALL, sampling="full"))
    assert result.refine is None
    assert relative_error(result.image, SMALL) < 1e-3


@pytest.mark.parametrize("value", ["-1", "of", "nan"])
def test_a_bad_strength_is_refused(value):
    assert "--refine" in refusal("reconstruct", "k.npy", "--refine", value)
