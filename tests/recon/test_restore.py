"""Denoising and deblurring."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import ndimage, signal
from support.cli import refusal, run_ghsn
from support.conic import SCHATTEN, conic_optimum
from support.phantoms import centred_fft, phantom, relative_error

from ghsn_cli import InputError, evaluate, read_image, reconstruct, restore
from ghsn_cli.assembly.images.noise import noise_in
from ghsn_cli.operators.blur import surroundings

WHOLE, PART = np.asarray(read_image("sample:brain-axial"), float), np.s_[60:188, 64:192]
TRUTH = WHOLE[PART]
LOPSIDED = np.array([[0, 1, 0, 0], [1, 5, 3, 2], [0, 2, 0, 1]]) / 15


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(image, level, seed=0):
    return (image + np.random.default_rng(seed).normal(0, level, image.shape)).astype("f4")


def gain(result, degraded, truth=TRUTH):
    return evaluate(result.image, truth).psnr - evaluate(degraded, truth).psnr


@pytest.mark.parametrize("method", SCHATTEN)
def test_every_method_reaches_the_conic_optimum(method):
    shape = (5, 4)
    image = noisy(ndimage.convolve(phantom(shape), LOPSIDED), 3).astype(float)
    matrix, crop = surroundings(shape, LOPSIDED.shape)
    points = np.eye(np.prod(matrix)).reshape(-1, *matrix)
    blur = np.array([ndimage.convolve(each, LOPSIDED)[crop].ravel() for each in points]).T
    cost = {"method": method, "alpha_f": 5.0, "alpha_s": 3.0, "real": True}
    bounds = None if method == "ghs-2g" else (0, 500)
    least, minimiser = conic_optimum(blur, image.ravel(), matrix, bounds=bounds, **cost)
    tight = {"precision": "double", "tolerance": 1e-7, "iterations": 30_000}
    result = restore(image, LOPSIDED, bounds=bounds, noise=3, **cost, **tight)
    assert result.history["cost"][-1] == pytest.approx(least, rel=1e-4)
    assert relative_error(result.image, minimiser[crop]) < 2e-3


@pytest.mark.parametrize("options", [{}, {"method": "hs"}])
@pytest.mark.parametrize("factor", [1, 1e-9])
def test_it_denoises(options, factor):
    image = noisy(TRUTH, 12) * factor
    result = restore(image, **options)
    assert result.warnings == ()
    assert gain(result, image, TRUTH * factor) > 5


@pytest.mark.parametrize("options", [{}, {"method": "ghs-1"}])
def test_a_crop_is_deblurred_up_to_its_edges(options):
    middle = np.s_[20:100, 30:110]
    blurred = noisy(ndimage.gaussian_filter(TRUTH, 1.5), 2)[middle]
    result = restore(blurred, "gaussian:1.5", **options)
    assert gain(result, blurred, TRUTH[middle]) > 3
    rim = np.pad(np.zeros((74, 74), bool), 3, constant_values=True)
    after, before = (np.std((each - TRUTH[middle])[rim]) for each in (result.image, blurred))
    assert after < before


def test_a_lopsided_psf_of_any_scale_shifts_nothing(caplog):
    blurred = noisy(signal.convolve(WHOLE, np.pad(LOPSIDED, ((0, 0), (0, 1))), "same")[PART], 0.5)
    with caplog.at_level("INFO", "ghsn"):
        assert gain(restore(blurred, 7 * LOPSIDED), blurred) > 8
    assert "sums to 7" in caplog.text


def test_a_psf_that_peaks_off_its_centre_gets_a_note(caplog):
    point = np.pad([[1.0]], ((2, 6), (4, 4)))
    with caplog.at_level("INFO", "ghsn"):
        restore(TRUTH[:20, :20], LOPSIDED, method="zero-filled")
        assert "peaks" not in caplog.text
        restore(TRUTH[:20, :20], point, method="zero-filled")
    assert "peaks at (2, 4), but its centre is taken as (4, 4)" in caplog.text


def test_volumes_series_and_complex_images_keep_their_axes():
    truth = phantom((12, 20, 24)).transpose(2, 1, 0)
    blurred = noisy(ndimage.gaussian_filter(truth, 1), 1)
    assert gain(restore(blurred, "gaussian:1", axes="x,y,z"), blurred, truth) > 2
    series = np.stack([TRUTH[:48, :40]] * 3, axis=-1)
    for joint in ("auto", "time"):
        assert (
            gain(
                restore(noisy(series, 12), axes="y,x,time", joint=joint), noisy(series, 12), series
            )
            > 4
        )
    image = noisy(TRUTH, 10) * 0.6 + 0.8j * noisy(TRUTH, 10, 1)
    assert relative_error(restore(image).image, TRUTH * (0.6 + 0.8j)) < 0.7 * relative_error(
        image, TRUTH * (0.6 + 0.8j)
    )


def test_a_masked_image_is_denoised():
    image, truth = (np.pad(each[:64, :64], 50) for each in (noisy(TRUTH + 50, 12), TRUTH + 50))
    assert gain(restore(image), image, truth) > 4


@pytest.mark.parametrize("band", [0.25, 0.33])
def test_a_zero_filled_image_is_denoised(band):
    kept = np.abs(np.fft.fftfreq(256)) <= band
    image, truth = (
        np.fft.ifft2(np.fft.fft2(each) * np.outer(kept, kept)).real
        for each in (noisy(WHOLE, 20), WHOLE)
    )
    assert gain(restore(image), image, truth) > 4


def test_the_baseline_is_the_image_itself():
    np.testing.assert_allclose(restore(TRUTH, "gaussian:2", method="zero-filled").image, TRUTH)


def test_a_clean_image_is_not_taken_for_interpolated_noise():
    assert noise_in(WHOLE) < 2


def test_negative_values_survive():
    assert restore(noisy(TRUTH - 100, 5)).image.min() < -60


@pytest.mark.parametrize("level", [2, 12, 30])
@pytest.mark.parametrize("blur", [0, 1.5])
def test_the_noise_level_is_found_beside_a_masked_region(level, blur):
    image = np.pad(noisy(ndimage.gaussian_filter(phantom((128, 128)), blur), level), 40)
    assert noise_in(image) == pytest.approx(level, rel=0.15)


def test_rician_bias_is_removed():
    truth = np.pad(np.full((40, 40), 100.0), 16, constant_values=15)
    magnitude = np.hypot(noisy(truth, 10), noisy(0 * truth, 10, 1))
    plain, corrected = (
        restore(magnitude, noise_model=each).image[:12].mean() for each in ("gaussian", "rician")
    )
    assert plain > 18
    assert corrected == pytest.approx(15, abs=1)


def test_the_transform_of_a_noisy_real_image_is_denoised_too():
    image = noisy(TRUTH, 12)
    for options in ({}, {"method": "ghs-1"}):
        assert gain(reconstruct(centred_fft(image), real=True, **options), image) > 5


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((3, 3)), "zero everywhere"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.ones((3, 3, 3)), "2 axes of space"),
        (np.ones((3, 200)), "larger than the image"),
    ],
)
def test_a_bad_psf_is_refused_by_name(psf, cause):
    np.save("a.npy", TRUTH)
    np.save("psf.npy", psf)
    said = refusal("restore", "a.npy", "--psf", "psf.npy")
    assert "psf.npy" in said
    assert cause in said
    with pytest.raises(InputError, match=cause):
        restore(TRUTH, psf)


def test_the_stored_config_and_a_batch_repeat_the_command():
    np.save("a.npy", image := noisy(TRUTH[:40, :40], 5))
    run_ghsn("restore", "a.npy", "--psf", "gaussian:1")
    with h5py.File("a-ghs-1.h5") as file:
        Path("a.yaml").write_text(file.attrs["config"])
        np.testing.assert_array_equal(
            stored := file["image"][()], restore(image, "gaussian:1").image
        )
    run_ghsn("restore", "--config", "a.yaml", "--output-dir", "out", "--format", "npy")
    np.testing.assert_array_equal(np.load("out/a-ghs-1.npy"), stored)


def test_reconstruct_points_to_it():
    np.save("a.npy", TRUTH)
    assert "ghsn restore" in refusal("reconstruct", "a.npy")
    assert "ghsn restore" in refusal("reconstruct", "sample:brain-axial")
