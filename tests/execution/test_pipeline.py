import imageio.v3 as imageio
import numpy as np
import pytest
from support.phantoms import centred_fft, noisy_scan, phantom, relative_error
from support.shared import shared_file

import ghsn_cli
from ghsn_cli import InputError, evaluate, reconstruct, simulate

# PSNR of an independent NumPy trial: zero-filled, GHS-2 and GHS-1, at 18% and then 9%.
TRIAL_PSNR = {
    "abdomen-fat": (25.87, 30.48, 30.55, 23.07, 27.83, 27.92),
    "abdomen": (29.76, 36.74, 36.92, 26.87, 33.23, 33.37),
    "brain-axial": (27.10, 36.88, 37.19, 23.73, 33.07, 33.32),
    "brain-coronal": (27.38, 37.61, 37.98, 24.64, 34.00, 34.26),
    "head-sagittal": (28.08, 36.10, 36.22, 25.12, 32.20, 32.35),
    "shoulder": (28.91, 35.24, 35.52, 25.59, 33.16, 33.43),
}
FIXED = {"alpha_f": 2, "alpha_s": 0.5}


@pytest.mark.parametrize("name", TRIAL_PSNR)
def test_default_settings_match_the_trial_within_60_iterations(name):
    image = imageio.imread(shared_file(f"images/{name}.png"))
    expected = iter(TRIAL_PSNR[name])
    for mask in ("tsp-18", "tsp-09"):
        scan = simulate(image, mask=imageio.imread(shared_file(f"masks/{mask}.png")), noise=5)
        for method in ("zero-filled", "ghs-2", "ghs-1"):
            result = reconstruct(scan, method=method, **FIXED)
            assert result.converged and result.iterations <= 60
            assert evaluate(result.image, image).psnr > next(expected) - 0.1


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scaling_data_and_weights_scales_only_the_image(real, factor):
    kspace, _ = noisy_scan(phantom((24, 21)))
    plain = reconstruct(kspace, real=real, **FIXED)
    weights = {name: factor * value for name, value in FIXED.items()}
    scaled = reconstruct((factor * kspace).astype(np.complex64), real=real, **weights)
    assert scaled.iterations == plain.iterations
    assert relative_error(scaled.image.astype(complex) / factor, plain.image) < 1e-5


@pytest.mark.parametrize("shape", [(31, 33), (34, 32), (16, 9), (2, 3)])
@pytest.mark.parametrize("method", ["zero-filled", "ghs-1"])
def test_a_full_scan_comes_back_unshifted(shape, method):
    image = phantom(shape) + 10
    result = reconstruct(centred_fft(image), method=method, alpha_f=1e-3, alpha_s=1e-3)
    assert relative_error(result.image, image) < 1e-3


@pytest.mark.parametrize(
    ("real", "precision", "dtype"),
    [
        (True, "single", np.float32),
        (True, "double", np.float64),
        (False, "single", np.complex64),
        (False, "double", np.complex128),
    ],
)
def test_the_image_has_the_precision_asked_for(real, precision, dtype):
    kspace, _ = noisy_scan(phantom((12, 12)))
    assert reconstruct(kspace, real=real, precision=precision, **FIXED).image.dtype == dtype


def test_it_says_whether_it_converged():
    kspace, _ = noisy_scan(phantom((16, 16)))
    done = reconstruct(kspace, **FIXED)
    assert done.converged and done.history["primal_residual"][-1] < 1e-3
    cut_short = reconstruct(kspace, iterations=3, **FIXED)
    assert (cut_short.converged, cut_short.iterations) == (False, 3)
    assert reconstruct(kspace, iterations=200, tolerance=0, **FIXED).iterations == 200


def test_bounds_hold_exactly_and_can_be_lifted():
    kspace, _ = noisy_scan(phantom((16, 16)) - 30, density=0.8)
    bounded = reconstruct(kspace, real=True, bounds="-5:90", **FIXED).image
    assert (bounded.min(), bounded.max()) == (-5, 90)
    assert reconstruct(kspace, real=True, **FIXED).image.min() == 0
    assert reconstruct(kspace, real=True, bounds="none", **FIXED).image.min() < -20
    with pytest.raises(InputError, match="real=True"):
        reconstruct(kspace, bounds="0:1")


@pytest.mark.parametrize("weights", [(0, 0), (0, 1), (1, 0), (1e9, 1), (1, 1e9), (1e9, 1e9)])
def test_extreme_weights_give_a_finite_image_with_the_right_mean(weights):
    image = phantom((16, 16))
    kspace, _ = noisy_scan(image)
    result = reconstruct(kspace, alpha_f=weights[0], alpha_s=weights[1])
    assert result.image.mean().real == pytest.approx(image.mean(), rel=0.02)


def test_frames_keep_the_order_of_the_input_axes():
    images = np.stack([phantom((12, 10)) * gain for gain in (1, 2, 3)])
    kspace = centred_fft(images).transpose(2, 0, 1)
    result = reconstruct(kspace, axes="x,slice,y", method="zero-filled")
    assert result.axes == ("x", "slice", "y")
    assert relative_error(result.image, images.transpose(2, 0, 1)) < 1e-6


def test_every_public_name_can_be_imported():
    for name in ghsn_cli.__all__:
        assert getattr(ghsn_cli, name).__name__ == name
