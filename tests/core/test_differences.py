import numpy as np
import pytest
from support.conic import difference_matrices
from support.phantoms import random_values

from ghsn_cli.core.admm.linear_step import LinearStep
from ghsn_cli.core.differences import Operator, gradient
from ghsn_cli.core.methods import METHODS, STENCILS
from ghsn_cli.core.regularisers import Penalties, Regulariser

REGULARISED = [method for method in METHODS.values() if method.weights]
SHAPES = [(6, 8), (5, 7), (1, 4), (2, 1), (3, 4, 5)]


def split(method, shape, stencil="centred", splitting="separable"):
    regulariser = Regulariser(method, 2, 0.5, (1.5, 1, 0.5)[: len(shape)], stencil, (0, 1))
    terms = regulariser.terms(Penalties(0.3, 0.7, 1.1), splitting)
    return terms, (1 + len(shape) * method.has_field, 2, *shape)


@pytest.mark.parametrize("method", REGULARISED, ids=lambda method: method.name)
@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_every_operator_has_its_adjoint(method, stencil, dtype):
    generator = np.random.default_rng(0)
    for shape in SHAPES:
        terms, unknowns_shape = split(method, shape, stencil)
        for term in terms:
            unknowns = random_values(generator, unknowns_shape, dtype)
            applied = term.operator.apply(unknowns)
            channels = random_values(generator, applied.shape, dtype)
            back = np.zeros_like(unknowns)
            term.operator.add_adjoint(channels, 1, back)
            assert np.vdot(channels, applied) == pytest.approx(np.vdot(back, unknowns))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gradient_is_the_periodic_forward_difference(shape):
    spacing = (2, 1, 0.5)[: len(shape)]
    image = random_values(np.random.default_rng(0), shape, float)
    slopes = Operator.from_stencils(gradient(spacing)).apply(image[None, None])
    for slope, matrix in zip(slopes, difference_matrices(shape, spacing), strict=True):
        np.testing.assert_allclose(slope.ravel(), matrix @ image.ravel(), atol=1e-12)


@pytest.mark.parametrize("method", REGULARISED, ids=lambda method: method.name)
@pytest.mark.parametrize("splitting", ["separable", "coupled"])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_the_linear_step_inverts_the_normal_operator(method, splitting, dtype):
    for shape in SHAPES:
        terms, unknowns_shape = split(method, shape, splitting=splitting)
        unknowns = random_values(np.random.default_rng(0), unknowns_shape, dtype)
        right_side = np.zeros_like(unknowns)
        right_side[0] = 0.4 * unknowns[0]
        for term in terms:
            term.operator.add_adjoint(term.operator.apply(unknowns), term.penalty, right_side)
        step = LinearStep(terms, 0.4, shape, dtype)
        solved = step.to_values(step.divide(step.to_spectrum(right_side)))
        np.testing.assert_allclose(solved, unknowns, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "coupled"), [("ghs-1", False), ("ghs-2", False), ("ghs-2g", True)]
)
def test_only_the_published_ghs_2g_needs_a_system_at_each_frequency(name, coupled):
    terms, _ = split(METHODS[name], (6, 8), splitting=METHODS[name].splitting)
    assert LinearStep(terms, 1.0, (6, 8), np.float32).coupled == coupled
