import numpy as np
import pytest

import ghsn_cli
from ghsn_cli.errors import InputError
from ghsn_cli.simulation.sampling import make_mask
from ghsn_cli.simulation.simulate import simulate


def random_image(*shape):
    return np.random.default_rng(0).random(shape)


def dft_matrix(size):
    offsets = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(offsets, offsets) / size) / np.sqrt(size)


@pytest.mark.parametrize("shape", [(16, 16), (15, 22)])
def test_kspace_is_the_masked_centred_dft(shape):
    image = random_image(*shape)
    result = simulate(image, density=0.4, seed=2)
    assert np.array_equal(result.mask, make_mask(shape, "tsp", 0.4, seed=2))
    expected = result.mask * (dft_matrix(shape[0]) @ image @ dft_matrix(shape[1]))
    np.testing.assert_allclose(result.kspace, expected, atol=1e-12)
    assert np.array_equal(result.reference, image)
    assert not np.shares_memory(result.reference, image)


def test_noise_has_the_stated_power_on_acquired_samples_only():
    result = simulate(np.zeros((256, 256)), sampling="lines", density=0.5, noise=5)
    noise = result.kspace[result.mask]
    assert [noise.real.var(), noise.imag.var()] == pytest.approx([12.5, 12.5], rel=0.03)
    assert abs(np.mean(noise.real * noise.imag)) < 0.3
    assert not result.kspace[~result.mask].any()


def test_a_saved_mask_and_the_seed_repeat_the_scan():
    image = random_image(24, 24)
    first = simulate(image, noise=1, seed=4)
    assert np.array_equal(
        simulate(image, mask=first.mask * 255, noise=1, seed=4).kspace, first.kspace
    )
    assert not np.array_equal(simulate(image, mask=first.mask, noise=1).kspace, first.kspace)


@pytest.mark.parametrize(
    ("given", "expected", "real"),
    [
        ("uint8", "complex64", True),
        ("int64", "complex64", True),
        ("float32", "complex64", True),
        ("float64", "complex128", True),
        ("complex64", "complex64", False),
        ("complex128", "complex128", False),
    ],
)
def test_types_follow_the_image(given, expected, real):
    result = simulate(np.ones((8, 8), given), noise=1)
    assert (result.kspace.dtype, result.real, result.reference.dtype) == (expected, real, given)


def test_slices_share_a_mask_in_any_axis_order():
    image = random_image(12, 3, 1, 10)
    result = simulate(image, sampling="lines", density=0.5, axes="x,slice,y")
    assert result.axes == result.image_axes == ("x", "slice", "y")
    assert result.mask.shape == (12, 10)
    alone = simulate(image[:, 2, 0].T, sampling="lines", density=0.5)
    frame = result.to_scan().read_frame((2,))
    assert np.array_equal(frame.mask, alone.mask)
    np.testing.assert_allclose(frame.kspace[0], alone.kspace, atol=1e-12)


def test_a_given_mask_may_differ_between_slices():
    mask = random_image(2, 6, 8) > 0.5
    scan = simulate(random_image(2, 6, 8), mask=mask, noise=2, axes="slice,y,x").to_scan()
    assert np.array_equal(scan.read_frame((1,)).mask, mask[1])
    assert (scan.real, scan.noise_level) == (True, 2)


def test_a_volume_is_transformed_along_z():
    image = random_image(5, 6, 7)
    expected = np.einsum("az,by,cx,zyx->abc", *map(dft_matrix, image.shape), image)
    result = simulate(image, sampling="full", axes="z,y,x")
    np.testing.assert_allclose(result.kspace, expected, atol=1e-12)


def test_negative_values_are_noted(caplog):
    simulate(-random_image(8, 8))
    assert "⟨bounds=none⟩" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": np.full((8, 8), np.nan)}, "64 NaN"),
        ({"image": "brain.png"}, "must hold numbers"),
        ({"image": [[1, 2], [3]]}, "equal length"),
        ({"image": np.ones((0, 8))}, "empty"),
        ({"image": np.ones((3, 8, 8))}, "⟨axes⟩"),
        ({"image": np.ones((3, 8, 8)), "axes": "coil,y,x"}, "no coil axis"),
        ({"image": np.full((8, 8), 3e38, np.float32)}, "overflows"),
        ({"axes": "slice,x"}, "both y and x"),
        ({"mask": np.ones((8, 9))}, "8x9"),
        ({"mask": np.zeros((8, 8))}, "zero everywhere"),
        ({"noise": -1}, "negative"),
        ({"density": 18}, "0.18"),
        ({"seed": 1.5}, "whole number"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"image": np.ones((8, 8)), **arguments})


def test_python_ignores_a_pattern_beside_a_mask_as_the_command_does(caplog):
    mask = np.eye(16, dtype=bool)
    scan = ghsn_cli.simulate(np.ones((16, 16)), mask=mask, density=0.5)
    np.testing.assert_array_equal(scan.mask, mask)
    assert "ignoring density" in caplog.text
