"""Scans with a trajectory: the transform, the optimum, coil maps, weights and gradient delays."""

import logging
import os
import sys

import numpy as np
import pytest
from support.conic import assert_optimal, fourier_matrix
from support.phantoms import coil_maps, phantom, random_values, relative_error

from ghsn_cli import InputError, reconstruct, simulate
from ghsn_cli.calibration.gradient_delays import delayed, estimate_delays
from ghsn_cli.calibration.region import calibration_blocks
from ghsn_cli.model.scan import Frame, Trajectory
from ghsn_cli.operators import nufft
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.operators.fourier import to_kspace
from ghsn_cli.operators.nufft import Nufft
from ghsn_cli.recon.plan.validation import _held_out
from ghsn_cli.system.threads import using_threads

SIZE = 40
DELAYS = np.array([[0.6, 0.1], [0.1, -0.3]])  # in grid cells


def spokes(count, turn=np.pi, delays=None):
    angles = turn * np.arange(count) / count
    directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
    cells = directions * (np.arange(2 * SIZE) - SIZE)[:, None] / 2
    return (cells if delays is None else cells + directions @ delays) / SIZE


def measured(points, coils, noise=1.0):
    """By the direct sum, shaped (coil, shot, sample)."""
    images = coil_maps((SIZE, SIZE), coils) * phantom((SIZE, SIZE))
    samples = images.reshape(coils, -1) @ fourier_matrix(points.reshape(-1, 2), (SIZE, SIZE)).T
    samples += noise * random_values(np.random.default_rng(0), samples.shape, complex)
    return samples.reshape(coils, *points.shape[:2])


def solve(samples, points, matrix=(SIZE, SIZE), **options):
    geometry = {"trajectory": points, "trajectory_units": "cycles-per-pixel", "matrix": matrix}
    return reconstruct(samples, axes="coil,shot,sample", **geometry, **options)


def error_of(result):
    return relative_error(np.abs(result.image), phantom((SIZE, SIZE)))


@pytest.mark.parametrize("shape", [(8, 8), (9, 12), (15, 7), (5, 6, 7), (4, 9, 6)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 3e-4), (np.complex128, 1e-9)])
def test_the_encoding_is_the_direct_sum(shape, dtype, tolerance):
    generator = np.random.default_rng(0)
    points = generator.uniform(-0.5, 0.5, (90, len(shape)))
    maps, image = (random_values(generator, size, dtype) for size in [(1, 3, *shape), (1, *shape)])
    matrix = np.vstack([fourier_matrix(points, shape) * coil.ravel() for coil in maps[0]])
    encoding = Encoding(Nufft(points, shape), maps)
    samples = random_values(generator, (3, 90), dtype)
    assert relative_error(encoding.forward(image).ravel(), matrix @ image.ravel()) < tolerance
    adjoint = matrix.conj().T @ samples.ravel()
    assert relative_error(encoding.adjoint(samples).ravel(), adjoint) < tolerance
    weights = np.tile(encoding.transform.density_compensation, 3)
    normal = matrix.conj().T @ (weights * (matrix @ image.ravel()))
    assert relative_error(encoding.normal(image).ravel(), normal) < tolerance


def test_threads_that_share_the_coils_change_nothing():
    generator = np.random.default_rng(0)
    transform = Nufft(generator.uniform(-0.5, 0.5, (3000, 2)), (330, 330))
    images = random_values(generator, (5, 330, 330), np.complex64)
    alone = transform.adjoint(transform.forward(images))
    with using_threads(2):
        assert np.array_equal(transform.adjoint(transform.forward(images)), alone)


@pytest.mark.parametrize("shape", [(8, 8), (9, 12), (1, 7, 6), (5, 6, 7)])
def test_the_density_compensation_is_pipe_and_menons(shape):
    points = np.random.default_rng(0).uniform(-1, 1, (300, len(shape))) ** 3 / 2
    rows = fourier_matrix(points, shape)
    overlaps, weights = np.abs(rows @ rows.conj().T) ** 2, np.ones(len(points))
    for _ in range(nufft.DENSITY_STEPS):
        weights /= overlaps @ weights
    assert np.allclose(Nufft(points, shape).density_compensation, weights, rtol=0.02)


def test_short_of_memory_nuffts_give_the_same_product(monkeypatch):
    generator, shape = np.random.default_rng(0), (28, 30, 32)
    points = generator.uniform(-0.5, 0.5, (2000, 3))
    image = random_values(generator, (2, *shape), np.complex64)
    roomy = Nufft(points, shape).normal(image)
    monkeypatch.setattr(nufft, "available_memory", lambda: 1e6)
    transform = Nufft(points, shape)
    assert transform.normal_spectrum(single_precision=True) is None
    assert relative_error(transform.normal(image), roomy) < 1e-3


def test_calibration_transforms_the_samples_only_a_few_times(monkeypatch):
    points, calls, execute = spokes(64), [], Nufft._execute
    monkeypatch.setattr(Nufft, "_execute", lambda *given: calls.append(1) or execute(*given))
    trajectory, mask = Trajectory(points, (SIZE, SIZE)), np.ones(points.shape[:2], bool)
    frame = Frame(measured(points, 2, noise=0).astype(np.complex64), mask, trajectory=trajectory)
    (block,), _, _ = calibration_blocks([iter([frame])])
    kspace = to_kspace(coil_maps((SIZE, SIZE), 2) * phantom((SIZE, SIZE)), (1, 2))[:, 8:32, 8:32]
    unit = np.abs(kspace).max() / np.abs(block.values).max()
    assert relative_error(unit * block.values, kspace) < 0.02
    assert len(calls) < 10


@pytest.mark.parametrize(("coils", "real"), [(1, True), (2, False)])
def test_density_weights_leave_the_cost_unchanged(coils, real):
    shape, generator = (6, 5), np.random.default_rng(1)
    points = generator.uniform(-1, 1, (4, 9, 2)) ** 3 / 2  # crowded at the centre
    maps = coil_maps(shape, coils)
    matrix = np.vstack([fourier_matrix(points.reshape(-1, 2), shape) * m.ravel() for m in maps])
    samples = matrix @ phantom(shape).ravel() + 5 * random_values(generator, len(matrix), complex)
    problem = {"method": "ghs-1", "real": real, "alpha_f": 5.0, "alpha_s": 3.0}
    problem["bounds"] = (0, 150) if real else None
    tight = {"precision": "double", "tolerance": 1e-7, "iterations": 20_000}
    result = solve(samples.reshape(coils, 4, 9), points, shape, maps=maps, **problem, **tight)
    assert_optimal(result, matrix, samples, **problem)


def test_the_bound_covers_the_largest_eigenvalue():
    points = spokes(13).reshape(-1, 2)
    transform = Nufft(points, (SIZE, SIZE))
    weighted = np.sqrt(transform.density_compensation)[:, None] * fourier_matrix(
        points, (SIZE, SIZE)
    )
    assert 1 <= transform.max_eigenvalue / np.linalg.norm(weighted, 2) ** 2 < 1.15


def test_a_radial_scan_needs_neither_maps_nor_weights():
    points = spokes(21)
    samples = measured(points, 4)
    result = solve(samples, points)
    assert result.converged
    assert result.iterations < 100
    assert error_of(result) < 0.6 * error_of(solve(samples, points, method="zero-filled"))


def test_whole_spokes_are_held_out():
    shots = np.repeat(np.arange(20), 2 * SIZE)
    transform = Nufft(spokes(20).reshape(-1, 2), (SIZE, SIZE), shots)
    held = _held_out(transform.pattern(real=False)).reshape(20, -1)
    assert held.all(axis=1).sum() == held.any(axis=1).sum() > 0


@pytest.mark.parametrize("delays", [DELAYS, np.array([[-2.4, 0.2], [0.2, -1.8]])])
@pytest.mark.parametrize(("count", "turn", "coils"), [(21, np.pi, 1), (15, 2 * np.pi, 4)])
def test_gradient_delays_are_found(count, turn, coils, delays):
    played = spokes(count, turn, delays)
    frame = Frame(
        measured(played, coils),
        np.ones(played.shape[:2], bool),
        trajectory=Trajectory(spokes(count, turn), (SIZE, SIZE)),
    )
    found = delayed(frame, estimate_delays(frame)).trajectory
    assert np.abs(found.points - played).max() * SIZE < 0.03


def test_an_exact_trajectory_is_left_alone():
    nominal = Trajectory(spokes(21), (SIZE, SIZE))
    frame = Frame(
        measured(nominal.points, 2, noise=5), np.ones((21, 2 * SIZE), bool), trajectory=nominal
    )
    assert estimate_delays(frame) is None


def test_correcting_delays_is_reported_and_can_be_turned_off(caplog):
    samples, weights = measured(spokes(31, delays=DELAYS), 1), {"alpha_f": 6, "alpha_s": 2}
    with caplog.at_level(logging.INFO, "ghsn"):
        corrected = solve(samples, spokes(31), **weights)
    assert "gradient delays" in caplog.text
    uncorrected = solve(samples, spokes(31), delay_correction=False, **weights)
    assert error_of(corrected) < 0.5 * error_of(uncorrected)


def test_without_finufft_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(InputError, match=r"pip install .finufft"):
        solve(measured(spokes(9), 1), spokes(9))


def test_more_threads_than_cores_print_nothing(monkeypatch, capfd):
    monkeypatch.setattr("ghsn_cli.operators.nufft.threads_for", lambda _: os.cpu_count() + 1)
    Nufft(np.zeros((4, 2)), (8, 8)).forward(np.ones((1, 8, 8)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("size", "count"), [(96, 24), (64, 9), (48, 80)])
def test_the_bound_lies_just_above_the_largest_eigenvalue(size, count):
    from scipy.sparse.linalg import LinearOperator, eigsh

    points = simulate(np.ones((size, size)), sampling="radial", shots=count).trajectory.points
    transform, pixels = Nufft(points.reshape(-1, 2), (size, size)), size**2
    normal = LinearOperator(
        (pixels, pixels),
        lambda v: transform.normal(v.reshape(1, size, size)).ravel(),
        dtype=complex,
    )
    (largest,) = eigsh(normal, 1, tol=1e-3, return_eigenvectors=False)
    assert largest < transform.max_eigenvalue < 1.1 * largest
