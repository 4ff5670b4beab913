"""A series is joined when that helps, and then beats its frames solved alone."""

import logging

import cvxpy as cp
import numpy as np
import pytest
from support.cli import refusal, run_ghsn
from support.conic import fourier_matrix, grid_points, regulariser
from support.non_cartesian import needs_finufft
from support.phantoms import centred_fft, coil_maps, coordinates, phantom, relative_error
from support.stored import config_of

from ghsn_cli import InputError, evaluate, read_image, reconstruct, simulate
from ghsn_cli.system import threads

BRAIN = np.asarray(read_image("sample:brain-axial")).reshape(64, 4, 64, 4).mean((1, 3), "f4")
Y, X = coordinates(BRAIN.shape)


def beating(frames):
    """A disc that swells and brightens, on a still brain."""
    swell = np.sin(np.arange(frames) * np.pi / 4)[:, None, None]
    disc = np.clip((0.25 + 0.08 * swell - np.hypot(Y - 0.1, X)) * 30, 0, 1)
    return ((BRAIN + disc * (60 + 30 * swell)) * np.exp(1j * X)).astype("c8")


def rows_of(images, share=0.25, centre=3, noise=2.0):
    generator = np.random.default_rng(0)
    distance = abs(np.arange(64) - 32)
    keys = generator.random((len(images), 64)) * (1 + distance / 6) * (distance > centre)
    mask = (keys <= np.quantile(keys, share, axis=1, keepdims=True))[..., None]
    draws = generator.normal(0, noise / 2**0.5, (*images.shape, 2)).view(complex)[..., 0]
    return ((centred_fft(images) + draws) * mask).astype("c8")


def psnr(result, truth):
    return evaluate(result.image, truth).psnr


@pytest.mark.parametrize(
    ("axis", "pattern"),
    [
        ("time", {"sampling": "lines", "density": 0.25}),
        ("echo", {"sampling": "poisson", "density": 0.2, "coils": 3}),
        pytest.param("time", {"sampling": "radial", "shots": 11}, marks=needs_finufft),
    ],
)
def test_with_no_options_it_gains_two_decibels(axis, pattern, caplog):
    scan = simulate(truth := beating(6), axes=f"{axis},y,x", noise=2, **pattern)
    with caplog.at_level(logging.INFO, "ghsn"):
        joined = reconstruct(scan)
    assert f"Joining the frames along {axis}" in caplog.text
    assert (joined.plan.joint, joined.warnings) == (axis, ())
    assert psnr(joined, truth) > psnr(reconstruct(scan, joint="off"), truth) + 2


@pytest.mark.parametrize("coils", [1, 4])
def test_frames_with_one_pattern_lose_nothing_by_being_joined(coils):
    truth = BRAIN * np.exp(-np.arange(4)[:, None, None] * (1 + BRAIN / 100) / 8)
    pattern = {"sampling": "lines", "density": 0.4, "same_pattern": True}
    scan = simulate(truth, axes="echo,y,x", noise=1, coils=coils, **pattern)
    joined, apart = (reconstruct(scan, joint=each) for each in ("echo", "off"))
    assert psnr(joined, truth) > psnr(apart, truth)


def test_real_volumes_are_joined_within_their_bounds():
    truth = phantom((16, 20, 18)) * np.linspace(1, 0.5, 4)[:, None, None, None]
    scan = simulate(truth, axes="echo,z,y,x", sampling="poisson", density=0.2, noise=4)
    joined = reconstruct(scan, joint="echo")
    assert joined.image.min() >= 0
    assert psnr(joined, truth) > psnr(reconstruct(scan, joint="off"), truth) + 1


def test_full_frames_are_joined_only_when_asked():
    scan = simulate(truth := beating(4), axes="time,y,x", sampling="full", noise=10)
    alone, joined = reconstruct(scan), reconstruct(scan, joint="time")
    assert (alone.plan.joint, joined.plan.joint) == ("off", "time")
    assert psnr(joined, truth) > psnr(alone, truth)


def test_unrelated_frames_stay_apart_with_a_note(caplog):
    names = "abdomen", "brain-axial", "head-sagittal", "shoulder", "brain-coronal"
    frames = np.array([np.asarray(read_image(f"sample:{name}"))[::4, ::4] for name in names])
    frames = frames * np.exp(1j * np.arange(5)[:, None, None] * X)
    with caplog.at_level(logging.INFO, "ghsn"):
        assert reconstruct(rows_of(frames, 0.4), axes="time,y,x").plan.joint == "off"
    assert "Solving each frame alone" in caplog.text


def through_coils(truth, rows, seed=0):
    kspace = centred_fft(truth[:, None] * coil_maps(BRAIN.shape, 4))
    noise = np.random.default_rng(seed).normal(0, 1.5, (*kspace.shape, 2)).view(complex)[..., 0]
    return ((kspace + noise) * rows[:, None, :, None]).astype("c8")


@pytest.mark.parametrize(
    ("frames", "step", "seed"), [(6, 6, 0), (12, 4, 1), (13, 4, 2), (12, 6, 3)]
)
def test_interleaved_frames_are_joined_whatever_their_number_and_noise(frames, step, seed):
    at = np.arange(64) - 32
    rows = (abs(at) <= 3) | ((at + np.arange(frames)[:, None]) % step == 0)
    kspace = through_coils(truth := beating(frames), rows, seed)
    default, apart = (reconstruct(kspace, axes="time,coil,y,x", joint=j) for j in ("auto", "off"))
    assert (default.plan.joint, default.warnings) == ("time", ())
    assert psnr(default, truth) > psnr(apart, truth) + 1


def test_shared_regular_lines_are_unfolded():
    at = np.arange(64) - 32
    kspace = through_coils(truth := beating(6), np.tile((abs(at) <= 6) | (at % 3 == 0), (6, 1)))
    default, apart = (reconstruct(kspace, axes="time,coil,y,x", joint=j) for j in ("auto", "off"))
    assert psnr(default, truth) > max(33, psnr(apart, truth) - 0.3)


def test_joined_echoes_fill_in_partial_fourier():
    at, echoes = np.arange(64) - 32, np.arange(6)[:, None, None]
    truth = BRAIN * np.exp(echoes * (0.5j * X - (1 + BRAIN / 100) / 16))
    rows = ((abs(at) <= 5) | ((at + echoes[:, 0]) % 2 == 0)) & (at >= -8)
    kspace = through_coils(truth, rows)
    joined, apart = (reconstruct(kspace, axes="echo,coil,y,x", joint=j) for j in ("echo", "off"))
    assert psnr(joined, truth) > psnr(apart, truth)


def test_a_named_method_keeps_frames_apart():
    assert reconstruct(rows_of(beating(4)), axes="time,y,x", method="hs").plan.joint == "off"


def test_frames_that_skip_the_centre_come_out_right():
    truth = beating(8)
    kspace = centred_fft(truth) * (np.arange(64) % 4 == np.arange(8)[:, None] % 4)[..., None]
    result = reconstruct(kspace, axes="time,y,x")
    assert result.warnings == ()
    assert max(map(relative_error, result.image, truth)) < 0.2
    assert (
        max(map(relative_error, reconstruct(kspace, axes="time,y,x", joint="off").image, truth))
        > 0.5
    )


def test_a_change_stays_in_its_frame():
    truth, spot = beating(8), (3, slice(20, 24), slice(40, 44))
    planted = truth.copy()
    planted[spot] *= 1.6
    plain, found = (reconstruct(rows_of(each), axes="time,y,x") for each in (truth, planted))
    shares = (abs(found.image) - abs(plain.image))[:, 20:24, 40:44].sum((1, 2))
    shares /= 0.6 * abs(truth[spot]).sum()
    assert shares[3] > 0.6
    assert abs(np.delete(shares, 3)).max() < 0.1


def test_a_long_series_shows_no_seam_and_leaves_an_empty_frame_empty(monkeypatch):
    monkeypatch.setattr("ghsn_cli.recon.series.windows.LONGEST", 8)
    kspace = rows_of(truth := beating(14))
    kspace[1] = 0
    image = reconstruct(kspace, axes="time,y,x", joint="time").image
    assert not image[1].any()
    errors = np.delete(list(map(relative_error, image, truth)), 1)
    assert errors.max() < 0.08
    assert abs(np.diff(np.log(errors))).max() < np.log(1.5)


def test_the_stored_config_repeats_the_run_on_any_number_of_cores(tmp_path, monkeypatch):
    np.save(tmp_path / "k.npy", kspace := np.array([rows_of(beating(4))] * 2))
    run = "reconstruct", "k.npy", "--axes", "slice,time,y,x", "-o"
    assert (
        "joined along time"
        in run_ghsn(*run, "a.npy", "-o", "a.h5", "--jobs", 1, cwd=tmp_path).stderr
    )
    run_ghsn(*run, "b.npy", "--jobs", 2, "--config", config_of(tmp_path / "a.h5"), cwd=tmp_path)
    np.testing.assert_array_equal(image := np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))
    monkeypatch.setattr(threads, "LEAST_VALUES_A_THREAD", 1)
    monkeypatch.setattr("ghsn_cli.execution.batch.own_cores", lambda: 3)
    np.testing.assert_array_equal(reconstruct(kspace, axes="slice,time,y,x").image, image)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"joint": "echo"}, "no echo axis"),
        ({"joint_weight": 1}, "needs an axis"),
        ({"joint": "time", "phase": "smooth"}, "each frame alone"),
    ],
)
def test_what_cannot_be_joined_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(rows_of(beating(3)), axes="time,y,x", **options)


def test_an_unknown_axis_is_refused():
    assert "time" in refusal("reconstruct", "k.npy", "--joint", "tiem")


@pytest.mark.parametrize(
    ("method", "real", "shape"), [("ghs-1", True, (9, 3)), ("tv", False, (5, 4))]
)
def test_the_convex_cost_reaches_the_conic_optimum(method, real, shape):
    generator, maps = np.random.default_rng(0), coil_maps(shape, 2)
    truth = phantom(shape) * generator.uniform(0.5, 1, (3, 1, 1)) + generator.random((3, *shape))
    masks = generator.random((3, *shape)) < 0.6
    kspace = centred_fft(truth[:, None] * maps) * masks[:, None]
    weights = {"method": method, "alpha_f": 5.0, "alpha_s": 3.0}

    frames = cp.Variable((3, truth[0].size), complex=not real)
    cost, pixels = 0, np.indices(shape).reshape(2, -1).T
    for frame, mask, samples in zip(frames, masks, kspace, strict=False):
        fourier = fourier_matrix(grid_points(mask), shape)
        for coil, own in zip(maps, samples, strict=True):
            cost += cp.sum_squares((fourier * coil.ravel()) @ frame - own[mask])
        cost += regulariser(frame, shape, **weights)
    for offset in (0, 4):
        block = ((pixels + offset) // 8) @ [10, 1]
        cost += sum(20 * cp.normNuc(frames[:, block == each]) for each in np.unique(block))
    least = cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL)

    given = {"mask": masks, "maps": maps, "real": real, "bounds": "none", **weights}
    tight = {"precision": "double", "tolerance": 1e-7, "iterations": 20_000}
    result = reconstruct(
        kspace, axes="time,coil,y,x", joint="time", joint_weight=20, **given, **tight
    )
    assert result.history["cost"][0, -1] == pytest.approx(least, rel=1e-4)
    assert relative_error(result.image.reshape(3, -1), frames.value) < 1e-3
