"""The default unfolds regular lines at a scanner's matrix, and says so when it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from support.phantoms import centred_fft, coil_maps, line_mask, phantom, random_values

from ghsn_cli import evaluate, read_image, reconstruct, simulate
from ghsn_cli.recon import refinement

COILS = {"axes": "coil,y,x"}


def brain(size):
    return ndimage.zoom(np.asarray(read_image("sample:brain-axial"), "f4"), size / 256).clip(0)


def scan_of(truth, coils, step, noise, seed=0):
    kspace = centred_fft(coil_maps(truth.shape, coils) * truth)
    kspace += noise / 2**0.5 * random_values(np.random.default_rng(seed), kspace.shape, complex)
    return (kspace * line_mask(truth.shape, step, 24)).astype("c8")


def psnr(image, truth):
    return evaluate(abs(image), truth, foreground=True).psnr


@pytest.mark.parametrize(("size", "coils", "step"), [(224, 8, 4), (160, 12, 6), (128, 4, 2)])
def test_the_default_is_as_good_as_a_fully_converged_run(size, coils, step, monkeypatch):
    kspace = scan_of(truth := brain(size), coils, step, 2)
    default = reconstruct(kspace, **COILS)
    assert (default.converged, default.warnings) == (True, ())
    monkeypatch.setattr(refinement, "SCHEDULE", replace(refinement.SCHEDULE, fall=30))
    converged = reconstruct(kspace, tolerance=1e-3, **COILS)
    assert psnr(default.image, truth) > psnr(converged.image, truth) - 0.3


def test_a_harder_scan_gets_more_iterations(monkeypatch):
    levels, shrunk = [], refinement.Groups.shrunk
    monkeypatch.setattr(refinement.Groups, "shrunk", lambda *a: levels.append(0) or shrunk(*a))
    counts = []
    for step in (2, 4):
        reconstruct(scan_of(brain(192), 8, step, 2), **COILS)
        counts.append(len(levels) - sum(counts))
    assert counts[0] + 3 <= counts[1]


def test_a_refinement_that_runs_out_of_iterations_warns(monkeypatch):
    monkeypatch.setattr(refinement, "SLOWEST", 1)
    monkeypatch.setattr(refinement, "SCHEDULE", replace(refinement.SCHEDULE, fall=4, settled=0.02))
    result = reconstruct(scan_of(brain(128), 8, 6, 2), **COILS)
    assert not result.converged and "still changing" in result.warnings[0]


@pytest.mark.parametrize("method", [None, "ghs-1"])
@pytest.mark.parametrize(("signal", "gain"), [(0.1, 1), (0.01, 1), (1, 0.01), (1, 100), (10, 1)])
def test_a_slice_is_as_good_among_others_as_alone(signal, gain, method):
    truth = brain(64)
    odd = gain * scan_of(signal * truth, 6, 2, 1, seed=1)
    stack = np.stack([odd, scan_of(truth, 6, 2, 1), scan_of(truth.T, 6, 2, 1)])
    among = reconstruct(stack, axes="slice,coil,y,x", method=method).image[0]
    alone = reconstruct(odd, method=method, **COILS).image
    assert psnr(among, gain * signal * truth) > psnr(alone, gain * signal * truth) - 0.3


def test_the_stored_config_repeats_slices_of_different_strengths():
    stack = np.stack([scan_of(level * brain(48), 4, 2, level**2) for level in (1, 2, 3)])
    first = reconstruct(stack, axes="slice,coil,y,x")
    assert first.config["refine"] == sorted(set(first.config["refine"]))
    np.testing.assert_array_equal(reconstruct(stack, **first.config).image, first.image)


def test_echoes_that_are_solved_apart_keep_their_decay():
    truth, decay = phantom((64, 64)), np.exp(-0.5 * np.arange(4))
    echoes = np.stack([scan_of(each * truth, 6, 2, 2, seed) for seed, each in enumerate(decay)])
    result = reconstruct(echoes, axes="echo,coil,y,x", joint="off")
    means = abs(result.image)[:, truth > 100].mean(axis=1)
    assert len(result.plans) == 1 and means / means[0] == pytest.approx(decay, rel=0.01)


@pytest.mark.parametrize("coils", [1, 4])
def test_the_units_of_a_trajectory_do_not_change_the_image(coils):
    pytest.importorskip("finufft")
    scan = simulate(truth := brain(96), sampling="radial", shots=24, coils=coils, noise=5)
    points, scores = scan.trajectory.points, []
    for units, factor in (("cycles-per-pixel", 1), ("radians", 2 * np.pi), ("cycles-per-fov", 96)):
        described = {"trajectory": (factor * points).astype("f4"), "trajectory_units": units}
        scores.append(
            psnr(reconstruct(scan.kspace, axes=scan.axes, matrix=96, **described).image, truth)
        )
    assert np.ptp(scores) < 0.02


@pytest.mark.parametrize("filtered", [False, True])
def test_a_noisy_or_filtered_scan_gets_nearly_its_best_strength(filtered):
    truth, taper = brain(128), np.outer(*[np.hanning(128) if filtered else np.ones(128)] * 2)
    kspace = scan_of(truth, 6, 3 if filtered else 2, 12) * taper.astype("f4")
    truth = abs(np.fft.ifft2(np.fft.fft2(truth) * np.fft.ifftshift(taper)))
    default = reconstruct(kspace, **COILS)
    others = [reconstruct(kspace, refine=f * default.refine, **COILS) for f in (0.7, 1.4, 2)]
    assert psnr(default.image, truth) > max(psnr(each.image, truth) for each in others) - 0.3
