"""What is given is kept, and a plan can differ between slices and serve any operator."""

import numpy as np
import pytest
from support.cli import run_ghsn
from support.phantoms import (
    centred_fft,
    coil_maps,
    noisy_scan,
    phantom,
    random_values,
    relative_error,
)
from support.stored import config_of

from ghsn_cli import InputError, read_image, reconstruct, simulate
from ghsn_cli.model.header import Geometry
from ghsn_cli.model.plan import Plan
from ghsn_cli.operators.linear import LinearOperator
from ghsn_cli.recon.problem import Problem
from ghsn_cli.recon.solving import solve_frame

TRUTH = phantom((32, 32))
KSPACE, _ = noisy_scan(TRUTH)


def test_a_tolerance_that_equals_the_default_is_used():
    given, unasked = reconstruct(KSPACE, tolerance=0.0003), reconstruct(KSPACE)
    assert given.config["tolerance"] == 0.0003 < unasked.config["tolerance"]
    assert given.history["dual_residual"][-1] < 0.0003


@pytest.mark.parametrize("method", [None, "ghs-1"])
def test_bounds_hold_with_unequal_noise_in_the_coils(method):
    levels = np.array([0.2, 1, 3, 8])[:, None]
    noise = levels * random_values(np.random.default_rng(0), (4, 2048), complex)
    kspace = centred_fft(np.abs(coil_maps(TRUTH.shape, 4)) * TRUTH)
    kspace += noise[:, :1024].reshape(kspace.shape)
    options = {"axes": "coil,y,x", "real": True, "method": method, "map_sets": 1}
    image = reconstruct(kspace, noise_scan=noise[:, 1024:], bounds="0:100", **options).image
    assert image.min() >= 0 and image.max() <= 100
    assert np.median(image[TRUTH > 120]) == pytest.approx(100, abs=1)


def test_spacing_keeps_the_orientation_and_the_thickness_and_is_stored(tmp_path):
    directions = np.array([[[0, 1, 0], [0, 0, -1], [-1, 0, 0]]], float)
    scan = simulate(TRUTH, geometry=Geometry((5, 1, 1), np.ones((1, 3)), directions))
    result = reconstruct(scan, spacing=(2, 3))
    result.save(tmp_path / "a.h5")
    geometry = read_image(tmp_path / "a.h5").geometry
    assert tuple(geometry.spacing) == (5, 2, 3) and result.config["spacing"] == [2, 3]
    np.testing.assert_array_equal(geometry.directions, directions)
    np.save(tmp_path / "k.npy", scan.kspace)
    config = config_of(tmp_path / "a.h5")
    run_ghsn("reconstruct", "k.npy", "--config", config, "-o", "b.h5", cwd=tmp_path)
    assert tuple(read_image(tmp_path / "b.h5").geometry.spacing)[1:] == (2, 3)


def test_each_slice_can_have_a_plan_of_its_own():
    slices, options = np.stack([KSPACE] * 2), {"alpha_f": 3, "alpha_s": 1}
    result = reconstruct(slices, axes="slice,y,x", refine=[2, 8], **options)
    assert result.config["refine"] == [2, 8]
    for image, strength in zip(result.image, (2, 8), strict=True):
        np.testing.assert_array_equal(image, reconstruct(KSPACE, refine=strength, **options).image)
    with pytest.raises(InputError, match="3 values, for 2 slices"):
        reconstruct(slices, axes="slice,y,x", refine=[1, 2, 3])


class RandomProjections(LinearOperator):
    matrix = TRUTH.shape
    rows = random_values(np.random.default_rng(0), (400, TRUTH.size), "c8") / 70

    def forward(self, image):
        return (self.rows @ image.ravel())[None]

    def adjoint(self, samples):
        return (samples[0] @ self.rows.conj()).reshape(1, *self.matrix)


@pytest.mark.parametrize("strength", [None, 0.002])
def test_the_solver_and_the_refinement_need_only_an_operator(strength):
    operator, truth = RandomProjections(), (TRUTH / 255).astype("f4")
    problem = Problem(operator, operator.forward(truth), False, (1.0, 1.0))
    image = solve_frame(problem, Plan(alpha_f=1e-3, alpha_s=1e-3, refine=strength)).image
    assert (
        relative_error(image[0], truth) < 0.12 < 0.7 < relative_error(problem.zero_filled[0], truth)
    )
