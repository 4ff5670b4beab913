"""The data term kept as images, against the one kept as samples."""

import numpy as np
import pytest

from ghsn_cli.core.admm.fits import NormalFit, SplitFit
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.composed import PhaseConstrained
from ghsn_cli.operators.encoding import Encoding


@pytest.mark.parametrize("kind", ["complex", "real", "parts"])
def test_both_take_the_same_steps_while_the_misfit_falls_a_millionfold(kind):
    generator, shape = np.random.default_rng(0), (15, 21)

    def drawn(*lead):
        return generator.normal(size=(*lead, *shape, 2)).astype("f4").view("c8")[..., 0]

    transform = CartesianFourier(generator.random(shape) < 0.4)
    encoding = Encoding(transform, drawn(1, 3))
    if kind == "parts":
        encoding = PhaseConstrained(encoding, drawn(1), 0.5j)
    images = drawn(8, 2 if kind == "parts" else 1)
    truth, *errors = images if kind == "complex" else images.real.copy()
    path = [(truth + 0.3**n * error)[None] for n, error in enumerate(errors)]

    def follow(form):
        fit = form(encoding, encoding.forward(truth), 0.7, 30.0)
        memory, sides = fit.start(0 * path[0]), np.zeros_like(path)
        steps = zip(path, sides, strict=True)
        return np.array([fit.relax(image, memory, 1.7, side) for image, side in steps]), sides

    (costs, sides), (expected_costs, expected_sides) = follow(NormalFit), follow(SplitFit)
    assert expected_costs[-1, 0] < 1e-6 * expected_costs[0, 0]
    np.testing.assert_allclose(costs, expected_costs, rtol=2e-4)
    np.testing.assert_allclose(sides, expected_sides, atol=1e-5 * np.abs(sides).max())
