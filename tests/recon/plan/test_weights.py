import math
from dataclasses import replace

import numpy as np
import pytest
from support.phantoms import line_mask, phantom, relative_error

from ghsn_cli import evaluate, reconstruct, simulate
from ghsn_cli.calibration.setup import Setup
from ghsn_cli.core.methods import METHODS
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.recon.plan.search import search_weight
from ghsn_cli.recon.plan.validation import HoldOut, choose_validation
from ghsn_cli.recon.preparation import prepare

IMAGE = phantom((64, 64))


def problem_of(scan):
    return prepare(scan.to_scan().read_frame(()), Setup(real=True)).problem


@pytest.mark.parametrize("best", [1e-3, 0.6, 1.0, 1.7, 300.0])
def test_the_search_finds_a_minimum_on_either_side(best):
    found = search_weight(lambda weight: math.log(weight / best) ** 2, 1.0)
    assert (found.weight, found.on_edge) == (pytest.approx(best), False)


def test_the_search_flags_an_edge_but_not_a_plateau():
    assert search_weight(lambda weight: weight, 1, limits=(0.1, 10)) == (pytest.approx(0.1), True)
    assert search_weight(lambda weight: -weight, 1, most_trials=4).on_edge
    plateau = search_weight(lambda weight: -min(weight, 3), 1)
    assert plateau.weight >= 3 and not plateau.on_edge


@pytest.mark.parametrize("method", [name for name in METHODS if METHODS[name].weights])
@pytest.mark.parametrize(("sampling", "noise"), [("poisson", 20), ("full", 10)])
def test_auto_beats_weights_several_times_off(method, sampling, noise):
    scan = simulate(IMAGE, sampling=sampling, density=0.4, noise=noise)
    auto = reconstruct(scan.kspace, real=True, method=method)
    for factor in (1 / 6, 6):
        weights = {name: factor * getattr(auto, name) for name in METHODS[method].weights}
        other = reconstruct(scan, method=method, **weights)
        assert evaluate(auto.image, IMAGE).psnr > evaluate(other.image, IMAGE).psnr


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("real", [True, False])
def test_auto_scales_with_the_data(factor, real):
    kspace = simulate(IMAGE, sampling="poisson", density=0.4, noise=5).kspace
    plain, scaled = (reconstruct(gain * kspace, real=real) for gain in (1, factor))
    assert scaled.alpha_s == pytest.approx(factor * plain.alpha_s, rel=1e-3)
    assert relative_error(scaled.image.astype(complex) / factor, plain.image) < 1e-4


def test_the_stored_weights_repeat_the_image_exactly():
    scan = simulate(IMAGE, sampling="lines", density=0.5, noise=5)
    first = reconstruct(scan)
    assert reconstruct(scan).plan == first.plan
    again = reconstruct(scan, **first.plan.to_config())
    np.testing.assert_array_equal(again.image, first.image)


@pytest.mark.parametrize(("given", "free"), [("alpha_f", "alpha_s"), ("alpha_s", "alpha_f")])
def test_giving_one_weight_leaves_the_other_automatic(given, free):
    quiet, noisy = (
        reconstruct(simulate(IMAGE, sampling="full", noise=noise), **{given: 50})
        for noise in (1, 20)
    )
    assert getattr(quiet, given) == getattr(noisy, given) == 50
    assert getattr(noisy, free) > 5 * getattr(quiet, free)


def test_the_noise_level_is_found_in_a_full_scan():
    scan = replace(simulate(IMAGE, sampling="full", noise=20), noise_level=None)
    assert reconstruct(scan).plan.noise_level == pytest.approx(20, rel=0.12)


@pytest.mark.parametrize("transposed", [False, True])
def test_whole_lines_are_held_out_with_their_mirror_images(transposed):
    mask = simulate(IMAGE, sampling="lines", density=0.7).mask
    problem = problem_of(simulate(IMAGE, mask=mask.T if transposed else mask))
    kept = choose_validation(problem, 1.0).training.operator.transform.mask
    held = mask & ~(kept.T if transposed else kept)
    rows = np.flatnonzero(held.any(axis=1))
    assert len(rows) > 3 and held[rows].all()
    assert not (mask & ~held)[(64 - rows) % 64].any()


def test_partial_fourier_counts_as_fully_sampled():
    mask = np.zeros((32, 32), bool)
    mask[8:, 5:] = True
    assert CartesianFourier(mask).pattern(real=False).density.min() == 1


@pytest.mark.parametrize("size", [24, 32, 64, 128])
def test_every_second_line_never_counts_as_fully_sampled(size):
    scan = simulate(phantom((size, size)), mask=line_mask((size, size), 2, size // 3))
    assert isinstance(choose_validation(problem_of(scan), 1.0), HoldOut)
