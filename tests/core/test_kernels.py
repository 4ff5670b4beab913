"""Each compiled kernel against its NumPy twin, on seeded random cases."""

import numpy as np
import pytest
from support.kernels import each_instruction_set, numpy_only  # noqa: F401
from support.phantoms import centred_fft, coil_maps, phantom, random_values, relative_error

from ghsn_cli import reconstruct
from ghsn_cli.core import kernels
from ghsn_cli.core.admm.fits import SplitFit
from ghsn_cli.core.admm.linear_step import LinearStep
from ghsn_cli.core.admm.sweep import CompiledSweep, Sweep
from ghsn_cli.core.differences import Operator, component
from ghsn_cli.core.eigen import leading_eigenpairs
from ghsn_cli.core.methods import METHODS
from ghsn_cli.core.pixelwise import collect, expand, size_and_step
from ghsn_cli.core.proximal import NuclearNorm
from ghsn_cli.core.regularisers import Penalties, Regulariser, Term
from ghsn_cli.operators.cartesian import CartesianFourier
from ghsn_cli.operators.encoding import Encoding
from ghsn_cli.system import threads

pytestmark = pytest.mark.skipif(kernels.compiled is None, reason="the kernels are not built")

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
# The last two cross the kernels' stretches of 256 pixels.
SHAPES = [(1, 1), (1, 2), (2, 1), (2, 2), (7, 33), (1, 1, 1), (2, 1, 3), (3, 5, 37)]
SHAPES += [(3, 257), (2, 2, 515)]
REGULARISED = [method for method in METHODS.values() if method.weights]


def scattered(generator, shape, dtype):
    """Random values that are contiguous along no axis."""
    return random_values(generator, (*shape[::-1], 2), dtype)[..., 0].T


def assert_close(found, expected, dtype, input_size=1):
    """To rounding, which follows the inputs where the answer cancels to zero."""
    scale = max(np.abs(expected).max(initial=0), input_size)
    assert np.abs(np.subtract(found, expected)).max(initial=0) <= 200 * np.finfo(dtype).eps * scale


def random_terms(generator, method, shape, dtype):
    bounds = (-0.5, generator.choice([1, np.inf])) if np.dtype(dtype).kind == "f" else None
    weights, spacing = generator.uniform(0.2, 3, 2), tuple(generator.uniform(1, 2, len(shape)))
    stencil = generator.choice(["centred", "forward"])
    regulariser = Regulariser(method, *weights.tolist(), spacing, stencil, bounds)
    penalties = Penalties(*generator.uniform(0.3, 2, 4).tolist())
    terms = regulariser.terms(penalties, generator.choice(["coupled", "separable"]))
    return terms, (1 + method.has_field * len(shape), generator.integers(1, 3), *shape)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_sweep_and_the_division(shape, dtype):
    generator = np.random.default_rng(shape)
    for method in REGULARISED * 2:
        terms, layout = random_terms(generator, method, shape, dtype)
        slow, fast = Sweep(terms), CompiledSweep(terms)
        unknowns = scattered(generator, layout, dtype)
        applied = slow.apply(unknowns)
        assert_close(fast.apply(unknowns), applied, dtype)

        expected = random_values(generator, applied.shape, dtype)
        targets = expected.copy()
        sums = slow.update(unknowns, expected, 1.7)
        assert_close(fast.update(unknowns, targets, 1.7), sums, dtype)
        assert_close(targets, expected, dtype)

        right_sides = np.empty((2, *layout), dtype)
        slow.gather(targets, right_sides[0])
        fast.gather(np.asfortranarray(targets), right_sides[1])
        assert_close(*right_sides, dtype)

        step = LinearStep(terms, 0.3, shape, dtype)
        spectrum = np.ascontiguousarray(step.to_spectrum(right_sides[0]))
        quotient = spectrum.copy()
        step.divide(spectrum)
        with numpy_only():
            step.divide(quotient)
        assert_close(spectrum, quotient, dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_nuclear_norm_of_degenerate_matrices(size, dtype, scale):
    """Zero, diagonal and low-rank matrices, and equal singular values, against an SVD."""
    generator = np.random.default_rng(0)
    singular = scale * generator.choice([0, 1e-6, 0.5, 1, 1 + 1e-6, 3], (600, 1, size))
    turns = np.linalg.qr(
        random_values(generator, (600, size, size), np.result_type(dtype, float))
    ).Q
    turns[::4] = np.eye(size)
    matrices = turns * singular * generator.choice([-1, 1], singular.shape) @ turns.swapaxes(1, 2)
    left, values, right = np.linalg.svd(matrices)
    shrunk = left * np.maximum(values - scale, 0)[:, None] @ right

    def channels(stack):
        above = np.sqrt(2) * stack[(..., *np.triu_indices(size, 1))]
        return np.hstack([stack.diagonal(0, 1, 2), above]).T[:, None, None].astype(dtype, order="C")

    # With v = 0 and ρ = 1, the target r becomes r + prox(−r).
    targets = -channels(matrices)
    operator = Operator.from_stencils([component(0, 2)] * len(targets))
    sweep = CompiledSweep([Term(operator, NuclearNorm(), scale, 1.0)])
    sweep.update(np.zeros_like(targets[:1]), targets, 1.0)
    assert_close(targets + channels(matrices), channels(shrunk), dtype, scale)


@pytest.mark.parametrize("dtype", DTYPES[2:])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_coil_products_and_distances(shape, dtype):
    generator = np.random.default_rng(shape)
    sizes = [(2, 5, *shape), (2, *shape), (3, *shape), (2, *shape)]
    maps, image, coil_images, start = (scattered(generator, size, dtype) for size in sizes)

    def run():
        total = start.copy()
        collect(maps, range(1, 4), coil_images, total)
        lengths = size_and_step(image, start) + size_and_step(image.real, start.imag)
        return expand(maps, range(2, 5), image), total, lengths

    with numpy_only():
        expected = run()
    for found, wanted in zip(run(), expected, strict=True):
        assert_close(found, wanted, dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_split_data_term(shape, dtype):
    generator, paired = np.random.default_rng(shape), np.result_type(dtype, np.complex64)
    mask = generator.random(shape) < 0.6
    encoding = Encoding(CartesianFourier(mask), scattered(generator, (2, 3, *shape), paired))
    samples = scattered(generator, (3, mask.sum()), paired)
    fit = SplitFit(encoding, samples, 0.7, 9.0, generator.random(mask.sum()))
    start, image = random_values(generator, (2, 2, *shape), dtype)

    def run():
        memory, right_side = fit.start(start[None]), start[None].copy()
        return (
            [fit.relax(image[None], memory, 1.7, right_side) for _ in range(2)],
            right_side,
            *memory,
        )

    with numpy_only():
        expected = run()
    for found, wanted in zip(run(), expected, strict=True):
        assert_close(found, wanted, dtype)


@pytest.mark.parametrize("coils", [2, 3, 8, 16])
@pytest.mark.parametrize("pixels", [1, 2, 77])
def test_eigenpairs(coils, pixels):
    generator = np.random.default_rng(coils)
    vectors = np.linalg.qr(random_values(generator, (pixels, coils, coils), complex)).Q
    values = generator.uniform(0, 0.25, (pixels, coils))
    values[:, 0], values[:, 1] = 1, generator.uniform(0.7, 0.95, pixels)
    matrices = vectors * values[:, None] @ vectors.conj().swapaxes(1, 2)
    matrices = matrices.astype(np.complex64).transpose(1, 2, 0)
    found = leading_eigenpairs(matrices)
    with numpy_only():
        twin = leading_eigenpairs(matrices)
    for each_values, each_vectors in (found, twin):
        np.testing.assert_allclose(each_values.T, values[:, :2], atol=1e-4)
        overlaps = np.einsum("knp,pnk->pk", each_vectors.conj(), vectors[..., :2])
        np.testing.assert_allclose(np.abs(overlaps), 1, atol=1e-4)


def test_a_matrix_of_low_rank_gets_no_false_eigenvalue():
    vectors = random_values(np.random.default_rng(0), (4, 50), np.complex64)
    vectors /= np.linalg.norm(vectors, axis=0)
    vectors[:, 0] = 0
    values, _ = leading_eigenpairs(vectors[:, None] * vectors.conj())
    np.testing.assert_allclose(values, [np.arange(50) > 0, np.zeros(50)], atol=1e-4)


@pytest.mark.parametrize("shape", [(30, 27), (12, 14, 13)], ids=str)
def test_a_whole_solve_agrees_and_threads_change_no_bit(shape, monkeypatch):
    kspace = centred_fft(coil_maps(shape, 3) * phantom(shape), len(shape))
    options = {"alpha_f": 3, "alpha_s": 2, "iterations": 10, "tolerance": 0, "phase": "smooth"}
    options["axes"] = ["coil", *"zyx"[-len(shape) :]]
    image = reconstruct(kspace, **options).image
    with numpy_only():
        assert relative_error(reconstruct(kspace, **options).image, image) < 1e-4
    monkeypatch.setattr(threads, "LEAST_VALUES_A_THREAD", 1)
    monkeypatch.setattr("ghsn_cli.execution.batch.own_cores", lambda: 3)
    np.testing.assert_array_equal(reconstruct(kspace, **options).image, image)


def test_arrays_that_do_not_match_are_refused():
    values, taps = np.zeros((1, 1, 4, 4), np.float32), np.array([[0, 0, 0, 0, 1, 1.0]])
    for arguments in [
        (values, values.astype(float), taps, 0, 4),
        (values, values[..., :3].copy(), taps, 0, 4),
        (values, values.copy(), taps + np.array([0, 1, 0, 0, 0, 0]), 0, 4),
        (values, values.copy(), taps, 0, 5),
        (values.astype(">f4"), values.copy(), taps, 0, 4),
    ]:
        with pytest.raises(ValueError, match=r"arrays|tap|range"):
            kernels.compiled.convolve(*arguments)
