"""Several coils, from k-space alone to the image."""

from dataclasses import replace

import numpy as np
import pytest
from support.phantoms import (
    centred_fft,
    coil_maps,
    line_mask,
    phantom,
    random_values,
    relative_error,
)

from ghsn_cli import InputError, reconstruct
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.calibration.region import calibration_region
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame, centred_crop
from ghsn_cli.recon.preparation import prepare

AXES = "coil,y,x"
LIGHT = {"alpha_f": 0.3, "alpha_s": 0.1}


def coil_kspace(shape, coils=6, noise=0.0):
    kspace = centred_fft(coil_maps(shape, coils) * phantom(shape))
    return kspace + noise * random_values(np.random.default_rng(0), kspace.shape, complex)


def magnitude_error(result, image):
    return relative_error(np.abs(result.image), image)


@pytest.mark.parametrize("shape", [(31, 33), (34, 32)])
def test_odd_sizes_keep_their_place_and_sign(shape):
    kspace = coil_kspace(shape) * line_mask(shape, 2, 12)
    given = reconstruct(kspace, axes=AXES, maps=coil_maps(shape, 6), **LIGHT)
    assert relative_error(given.image, phantom(shape)) < 0.02
    assert magnitude_error(reconstruct(kspace, axes=AXES, **LIGHT), phantom(shape)) < 0.03


def test_estimated_maps_are_the_true_ones_up_to_a_phase():
    shape = (48, 41)
    frame = Frame(coil_kspace(shape, noise=0.5), np.ones(shape, bool))
    (maps,) = prepare(frame, Setup()).problem.operator.maps
    agreement = np.abs((maps.conj() * coil_maps(shape, 6)).sum(axis=0))
    assert agreement[phantom(shape) > 0].min() > 0.995


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_automatic_image_scales_with_the_data(factor):
    kspace = (coil_kspace((32, 32), noise=2) * line_mask((32, 32), 2, 12)).astype(np.complex64)
    plain, scaled = (reconstruct(gain * kspace, axes=AXES).image for gain in (1, factor))
    assert relative_error(scaled.astype(complex) / factor, plain) < 2e-3


def test_another_penalty_gives_the_same_minimiser():
    kspace = coil_kspace((16, 15), 3, noise=2) * line_mask((16, 15), 2, 6)
    options = {"axes": AXES, "maps": coil_maps((16, 15), 3), "alpha_f": 6, "alpha_s": 3}
    options |= {"tolerance": 1e-5, "iterations": 5000}
    first, other = (reconstruct(kspace, beta=beta, **options).image for beta in (None, 0.4))
    assert relative_error(other, first) < 1e-3


def test_a_dead_coil_and_an_empty_slice_give_finite_images():
    shape = (32, 32)
    kspace = np.stack([coil_kspace(shape), np.zeros((6, *shape))]) * line_mask(shape, 2, 12)
    kspace[:, 2] = 0
    noise = random_values(np.random.default_rng(0), (6, 500), complex)
    noise[2] = 0
    result = reconstruct_scan(scan_from_arrays(kspace, "slice,coil,y,x", noise=noise), Request())
    alive = np.linalg.norm(np.delete(coil_maps(shape, 6), 2, axis=0), axis=0)
    assert relative_error(np.abs(result.image[0]), alive * phantom(shape)) < 0.1
    assert not result.image[1].any()


@pytest.mark.parametrize("lines", [8, 9, 13])
def test_a_few_calibration_lines_give_usable_maps(lines):
    shape = (64, 64)
    kspace = coil_kspace(shape, 8, noise=0.5) * line_mask(shape, 2, lines)
    assert magnitude_error(reconstruct(kspace, axes=AXES, **LIGHT), phantom(shape)) < 0.04


def test_no_calibration_asks_for_maps():
    with pytest.raises(InputError, match="with maps"):
        reconstruct(coil_kspace((32, 32)) * line_mask((32, 32), 2, 0), axes=AXES)


def test_a_separate_reference_scan_serves_the_maps():
    shape = (32, 32)
    scan = scan_from_arrays(coil_kspace(shape) * line_mask(shape, 2, 0), AXES)
    other_contrast = centred_fft(coil_maps(shape, 6) * (phantom(shape) > 0))
    frame = replace(scan.read_frame(()), calibration=other_contrast * line_mask(shape, 99, 16))
    result = reconstruct_scan(replace(scan, read_frame=lambda _: frame), Request(**LIGHT))
    assert magnitude_error(result, phantom(shape)) < 0.03


def test_an_object_larger_than_the_field_of_view_gets_two_sets():
    large = coil_maps((96, 64), 8) * phantom((96, 64))
    folded = large[:, 16:80].copy()
    folded[:, :16] += large[:, 80:]
    folded[:, -16:] += large[:, :16]
    mask = line_mask((64, 64), 2, 24)
    kspace = centred_fft(folded) * mask
    assert len(prepare(Frame(kspace, mask), Setup()).problem.operator.maps) == 2
    image = np.abs(reconstruct(kspace, axes=AXES, **LIGHT).image)
    assert relative_error(image[20:44], phantom((96, 64))[36:60]) < 0.03
    assert relative_error(image, np.linalg.norm(folded, axis=0)) < 0.05


def test_whitening_lowers_the_error_and_keeps_the_scale():
    shape, generator = (40, 40), np.random.default_rng(1)
    mixing = np.diag([12, 1, 1, 9, 1, 1]) @ (np.eye(6) + 0.3 * np.eye(6, k=1))
    noise = mixing @ random_values(generator, (6, 2 * 1600), complex)
    kspace = (coil_kspace(shape) + noise[:, :1600].reshape(6, *shape)) * line_mask(shape, 2, 16)
    plain, white = (
        reconstruct_scan(scan_from_arrays(kspace, AXES, noise=given), Request(**LIGHT))
        for given in (None, noise[:, 1600:])
    )
    assert magnitude_error(white, phantom(shape)) < 0.6 * magnitude_error(plain, phantom(shape))
    inside = phantom(shape) > 0
    assert np.abs(white.image)[inside].mean() == pytest.approx(phantom(shape)[inside].mean(), 0.01)


def test_many_coils_are_compressed_without_changing_the_scale():
    shape = (32, 32)
    mask = line_mask(shape, 2, 12)
    kspace = coil_kspace(shape, 32) * mask
    assert len(prepare(Frame(kspace, mask), Setup()).problem.samples) <= 16
    assert magnitude_error(reconstruct(kspace, axes=AXES, **LIGHT), phantom(shape)) < 0.02


def test_a_real_image_is_found_with_estimated_maps():
    kspace = coil_kspace((32, 32)) * line_mask((32, 32), 2, 12)
    result = reconstruct(kspace, axes=AXES, real=True, **LIGHT)
    assert relative_error(result.image, phantom((32, 32))) < 0.03


@pytest.mark.parametrize("method", ["zero-filled", "ghs-1"])
@pytest.mark.parametrize("first_column", [0, 6], ids=["full echo", "asymmetric echo"])
def test_oversampling_is_cropped_about_the_centre(method, first_column):
    image = np.pad(phantom((31, 31)), ((0, 0), (17, 16)))
    kspace = centred_fft(coil_maps(image.shape, 4) * image)
    kspace[..., :first_column] = 0
    scan = scan_from_arrays(kspace, AXES, crop=centred_crop(image.shape, (31, 31)))
    result = reconstruct_scan(scan, Request(method=method, **LIGHT))
    assert magnitude_error(result, phantom((31, 31))) < (0.08 if first_column else 0.01)


def test_the_calibration_region_is_the_full_block_around_dc():
    mask = np.zeros((20, 21), bool)
    mask[7:12, 4:] = mask[14] = True
    assert calibration_region(mask) == (slice(7, 12), slice(4, 21))
    assert calibration_region(mask, widest=8) == (slice(7, 12), slice(6, 14))
    assert not mask[calibration_region(~mask)].size
