"""Signal, sign and phase reach the result."""

import numpy as np
import pytest
from support.phantoms import centred_fft, coil_maps, line_mask, phantom, random_values

from ghsn_cli import reconstruct, restore

SHAPE = (64, 64)
QUICK = {"alpha_f": 0.2, "alpha_s": 0.1, "iterations": 20, "tolerance": 0}


def measured(image):
    kspace = centred_fft(image * coil_maps(SHAPE, 6))
    return kspace + 0.3 * random_values(np.random.default_rng(0), kspace.shape, "D")


@pytest.mark.parametrize(("width", "level"), [(16, -2.0), (30, -0.6)])
def test_a_difference_image_keeps_a_patch_that_is_within_the_noise(width, level):
    image = np.random.default_rng(0).standard_normal(SHAPE)
    image[:20, :20] += 2
    image[32 : 32 + width, 32 : 32 + width] += level
    patch = restore(image).image[35 : 29 + width, 35 : 29 + width]
    assert patch.mean() == pytest.approx(level, rel=0.2)


def test_noise_about_an_empty_background_is_no_negative_signal():
    image = phantom(SHAPE) + 10 * np.random.default_rng(0).standard_normal(SHAPE)
    assert restore(image, **QUICK).image.min() == 0


@pytest.mark.parametrize("first_line", [0, 20])
def test_a_full_scan_keeps_signal_whose_echo_misses_the_calibration_block(first_line):
    image = np.zeros(SHAPE, complex)
    image[30:54, 20:44] = 100
    bump = np.outer(np.hanning(13), np.hanning(13))
    image[2:15, 2:15] = 30 * bump * np.exp(2j * np.pi * 0.38 * np.arange(13))[:, None]
    kspace = measured(image)
    kspace[:, :first_line] = 0
    found = abs(reconstruct(kspace, axes="coil,y,x", **QUICK).image)
    assert found[8, 8] == pytest.approx(30, rel=0.1)
    assert (found == 0).mean() > 0.2


@pytest.mark.parametrize("step", [1, 2])
def test_zero_filled_echoes_keep_their_phase_on_request(step):
    image = phantom(SHAPE)
    kspace = np.stack([measured(image * np.exp(1j * turn)) for turn in (0, 1)])
    kspace *= line_mask(SHAPE, step, 24)
    options = {"axes": "echo,coil,y,x", "method": "zero-filled"}
    plain, phased = reconstruct(kspace, **options), reconstruct(kspace, real=False, **options)
    assert np.angle(np.vdot(*phased.image)) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(abs(phased.image), plain.image, rtol=1e-4)
    assert (plain.config.get("real"), phased.config["real"]) == (None, False)


def test_zero_filled_without_a_centre_says_that_it_has_no_phase():
    kspace = measured(phantom(SHAPE))
    kspace[:, 1::2] = 0
    result = reconstruct(kspace, axes="coil,y,x", method="zero-filled", real=False)
    assert any("only a magnitude" in warning for warning in result.warnings)
