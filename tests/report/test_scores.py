import math
import subprocess
import sys

import numpy as np
import pytest
from skimage import metrics

from ghsn_cli.errors import InputError
from ghsn_cli.model.image import Image
from ghsn_cli.report.scores import align, evaluate, psnr


def noisy_pair(shape=(20, 23)):
    random = np.random.default_rng(0)
    reference = random.uniform(20, 200, shape)
    return reference + random.normal(0, 15, shape), reference


@pytest.mark.parametrize("peak", [None, 255])
def test_scores_agree_with_scikit_image(peak):
    image, reference = noisy_pair()
    data_range = peak or reference.max()
    expected = (
        metrics.peak_signal_noise_ratio(reference, image, data_range=data_range),
        metrics.structural_similarity(reference, image, data_range=data_range),
        metrics.normalized_root_mse(reference, image),
    )
    assert evaluate(image, reference, peak=peak) == pytest.approx(expected)
    assert psnr(image, reference, peak=peak) == pytest.approx(expected[0])


def test_ssim_of_a_volume_is_the_mean_over_planes_with_one_peak():
    image, reference = (values * [[[1]], [[0.1]], [[0.5]]] for values in noisy_pair((3, 12, 14)))
    expected = metrics.structural_similarity(
        image, reference, data_range=reference.max(), channel_axis=0
    )
    assert evaluate(image, reference).ssim == pytest.approx(expected)


def test_real_images_keep_their_sign_and_complex_ones_lose_their_phase():
    _, reference = noisy_pair()
    assert evaluate(-reference, reference).nrmse == pytest.approx(2)
    assert evaluate(1j * reference, reference) == (math.inf, pytest.approx(1), 0)
    assert evaluate(-reference, 1j * reference).nrmse == 0


def test_unsigned_integers_do_not_wrap_around():
    scores = evaluate(np.full((8, 8), 90, np.uint8), np.full((8, 8), 100, np.uint8))
    assert (scores.psnr, scores.nrmse) == pytest.approx((20, 0.1))


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1e12, 1e100])
def test_units_do_not_matter(scale):
    image, reference = noisy_pair()
    assert evaluate(scale * image, scale * reference) == pytest.approx(evaluate(image, reference))


def test_foreground_leaves_out_what_is_not_above_a_tenth_of_the_maximum():
    reference = np.full((24, 24), 10.0)
    reference[:, :10] = 100
    image = reference + 1
    image[:, 16:] = 70
    scores = evaluate(image, reference, foreground=True)
    assert (scores.psnr, scores.nrmse) == pytest.approx((40, 0.01))
    assert scores.ssim > 0.999
    assert evaluate(image, reference).ssim < 0.8
    assert psnr(image, reference, foreground=True, peak=1000) == pytest.approx(60)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (3, 8), (6, 5), (4, 2, 3)])
def test_tiny_images_have_an_ssim(shape):
    # Between flat images only the luminance term is left.
    luminance = (2 * 0.5 + 1e-4) / (1 + 0.5**2 + 1e-4)
    assert evaluate(np.full(shape, 0.5), np.ones(shape)).ssim == pytest.approx(luminance)


def test_axes_of_size_one_are_ignored():
    image, reference = noisy_pair()
    assert evaluate(image[None], reference[..., None]) == evaluate(image, reference)


@pytest.mark.parametrize(
    ("image", "reference", "options", "message"),
    [
        (np.ones((4, 5)), np.ones((5, 4)), {}, "image is 4x5 but the reference is 5x4"),
        (np.ones((1, 4)), np.ones((4, 4)), {}, "image is 1x4"),
        ([[1, np.nan]], [[1, 1]], {}, "image has 1 NaN"),
        ([[1, 1]], [[1, np.inf]], {}, "reference has 1 NaN or infinite"),
        ([[1, 1]], [[0, 0]], {"peak": 1}, "reference is zero everywhere"),
        ([[1, 1]], [[-1, -2]], {}, "Give ⟨peak⟩"),
        ([[1, 1]], [[1, 2]], {"peak": 0}, "peak must be above 0"),
        ([["a"]], [[1]], {}, "must hold numbers"),
    ],
)
def test_bad_input_is_named(image, reference, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(image, reference, **options)


def test_align_puts_named_and_like_shaped_images_in_one_order():
    _, stack = noisy_pair((3, 4, 5))
    slice_last = stack.transpose(1, 2, 0)
    images = [
        Image(slice_last),
        Image(slice_last, ("y", "x", "slice")),
        Image(stack.T[None], ("echo", "x", "y", "slice")),
        Image(stack),
    ]
    for values in align(images):
        np.testing.assert_array_equal(values, stack)


def test_psnr_needs_no_scikit_image():
    script = (
        "import sys; from ghsn_cli.report.scores import psnr; "
        "print(round(psnr([9], [10])), 'skimage' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "20 False\n"
