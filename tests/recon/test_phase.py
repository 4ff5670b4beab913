import numpy as np
import pytest
from support.phantoms import centred_fft, coordinates, phantom, random_values, relative_error

from ghsn_cli import InputError, reconstruct

SHAPE = (64, 64)
Y, X = coordinates(SHAPE)
SMOOTH = np.exp(1j * (1.5 * X + Y**2))
ROUGH = np.exp(2j * (np.sin(17 * X) * np.sin(13 * Y) > 0))


def partial_fourier(phase):
    image = phantom(SHAPE) * phase
    kspace = centred_fft(image) + 2 * random_values(np.random.default_rng(0), SHAPE, complex)
    kspace[:22] = 0
    return kspace, image


def test_smooth_phase_fills_in_partial_fourier():
    kspace, image = partial_fourier(SMOOTH)
    free, smooth = (
        relative_error(reconstruct(kspace, alpha_f=3, alpha_s=1, phase=phase).image, image)
        for phase in ("free", "smooth")
    )
    assert smooth < 0.85 * free


@pytest.mark.parametrize(("phase", "expected"), [(SMOOTH, "smooth"), (ROUGH, "free")])
@pytest.mark.parametrize("undersampled", [False, True])
def test_auto_uses_smooth_phase_only_where_it_holds(phase, expected, undersampled):
    kspace, _ = partial_fourier(phase)
    if undersampled:
        kspace *= (np.random.default_rng(1).random(SHAPE) < 0.6) | (X**2 + Y**2 < 0.05)
    result = reconstruct(kspace)
    assert result.plan.phase == expected
    np.testing.assert_array_equal(
        reconstruct(kspace, **result.plan.to_config()).image, result.image
    )


def test_one_sided_kspace_gets_smooth_phase_whatever_the_weights():
    kspace, _ = partial_fourier(SMOOTH)
    chosen = reconstruct(kspace, method="ghs-1")
    again = reconstruct(kspace, alpha_f=chosen.alpha_f, alpha_s=chosen.alpha_s)
    np.testing.assert_array_equal(again.image, chosen.image)
    for weight in (1e-3, 1, 300):
        assert reconstruct(kspace, alpha_f=weight, alpha_s=weight).plan.phase == "smooth"


def test_given_weights_leave_the_phase_of_two_sided_kspace_free():
    kspace = centred_fft(phantom(SHAPE) * SMOOTH)
    assert reconstruct(kspace, alpha_f=3, alpha_s=1).plan.phase == "free"


def test_a_real_image_has_no_phase_to_smooth():
    with pytest.raises(InputError, match="real=False"):
        reconstruct(partial_fourier(1)[0], real=True, phase="smooth")
