"""The compiled normal operator, against its twin and a direct sum."""

from functools import reduce
from unittest import mock

import numpy as np
import pytest
from support.kernels import each_instruction_set, numpy_only  # noqa: F401

from ghsn_cli.core import kernels, normal
from ghsn_cli.core.fft_plans import pruned
from ghsn_cli.core.normal import NormalOperator
from ghsn_cli.system import threads

# The matrix, and the grid of the weights: 1 where they are constant.
CASES = [
    ((16, 24), (16, 24)),
    ((30, 21), (30, 21)),
    ((23, 26), (23, 26)),
    ((61, 2), (61, 2)),
    ((154, 9), (154, 1)),
    ((11, 110), (1, 110)),
    ((67, 6), (67, 6)),  # too large a prime, so it is padded
    ((5, 134), (1, 134)),
    ((71, 67, 3), (71, 67, 1)),
    ((40, 3), (83, 1)),
    ((1, 9), (67, 1)),
    ((5, 6), (1, 1)),
    ((1, 45), (1, 45)),
    ((9, 13), (18, 27)),
    ((6, 10, 19), (6, 10, 1)),
    ((9, 5, 12), (1, 5, 12)),
    ((7, 9, 8), (7, 1, 8)),
    ((3, 14, 17), (1, 14, 1)),
    ((4, 9, 10), (4, 9, 10)),
    ((3, 5, 9), (6, 10, 20)),
]


def drawn(shape, seed):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


def direct(weights, maps, image):
    grid = np.maximum(weights.shape, image.shape[1:])
    matrices = [
        np.exp(-2j * np.pi * np.outer(range(length), range(size)) / length) / np.sqrt(length)
        for length, size in zip(grid, image.shape[1:], strict=True)
    ]

    def through(values, matrices):
        return reduce(lambda done, matrix: np.tensordot(done, matrix, (1, 1)), matrices, values)

    seen = image if maps is None else (maps * image[:, None]).sum(axis=0)
    back = through(weights * through(seen, matrices), [each.conj().T for each in matrices])
    return back if maps is None else (maps.conj() * back).sum(axis=1)


@pytest.mark.parametrize("sets", [0, 1, 2])
@pytest.mark.parametrize(("matrix", "grid"), CASES)
def test_it_is_the_direct_sum(matrix, grid, sets):
    weights, image = drawn(grid, 0).real, drawn((sets or 2, *matrix), 1)
    maps = drawn((sets, 3, *matrix), 2) if sets else None
    if sets == 2 and matrix[-1] > 8:
        maps[..., :8] = 0  # a strip that no coil sees
    expected = direct(weights, maps, image)
    weights = np.broadcast_to(weights, np.maximum(grid, matrix))
    with mock.patch.object(kernels.vectors, "normal", wraps=kernels.vectors.normal) as kernel:
        found = NormalOperator(weights, matrix, maps)(image)
    assert kernel.called == (max(grid) > 1)
    with numpy_only():
        twin = NormalOperator(weights, matrix, maps)(image)
    for each in (found, twin):
        assert each.dtype == np.complex64
        np.testing.assert_allclose(each, expected, atol=3e-6 * np.abs(expected).max())


def lattice(matrix, steps, shift, offset, cut):
    """Along the first two axes, with a full centre and without the first `cut` lines."""
    y, z = np.ogrid[: matrix[0], : matrix[1]]
    mask = ((y + offset) % steps[0] == 0) & ((z + shift * (y // steps[0])) % steps[1] == 0)
    mask |= (abs(y - matrix[0] // 2) < 2) & ((abs(z - matrix[1] // 2) < 2) | (steps[1] == 1))
    mask[:cut] = False
    return np.fft.ifftshift(np.broadcast_to(mask[..., None], matrix))


@pytest.mark.parametrize(("offset", "cut"), [(0, 0), (1, 0), (2, 9)])
@pytest.mark.parametrize("matrix", [(48, 24, 3), (60, 16, 9), (45, 21, 2), (67, 12, 2)])
@pytest.mark.parametrize(
    ("steps", "shift"),
    [*(((r, 1), 0) for r in range(2, 7)), ((1, 2), 0), ((2, 2), 0), ((2, 2), 1), ((1, 3), 1)],
)
def test_regular_sampling_is_the_direct_sum(matrix, steps, shift, offset, cut):
    mask = lattice(matrix, steps, shift, offset, cut)
    maps, image = drawn((2, 3, *matrix), 0), drawn((2, *matrix), 1)
    expected = direct(mask, maps, image)
    found = NormalOperator(mask, matrix, maps)(image)
    np.testing.assert_allclose(found, expected, atol=3e-6 * np.abs(expected).max())


@pytest.mark.parametrize("step", [3, 4, 5])
def test_regular_lines_take_one_pass(step):
    weights = (np.arange(240) % step == 1).astype(np.float32)
    assert (pruned(weights[None, :, None]).depths == 1).all()


@pytest.mark.parametrize("grid", [(12, 1, 1), (12, 10, 1), (12, 10, 20)])
def test_threads_and_blocks_of_coils_change_nothing(grid, monkeypatch):
    matrix = (12, 10, 20)
    operator = NormalOperator(drawn(grid, 0).real, matrix, drawn((2, 5, *matrix), 1))
    image = drawn((2, *matrix), 2)
    alone = operator(image)
    monkeypatch.setattr(threads, "LEAST_VALUES_A_THREAD", 1)
    with threads.using_threads(3):
        np.testing.assert_array_equal(operator(image), alone)
    monkeypatch.setattr(normal, "SPECTRA_AT_ONCE", 2000)
    np.testing.assert_allclose(operator(image), alone, atol=1e-6 * np.abs(alone).max())
    in_blocks = operator(image)
    with threads.using_threads(3):
        np.testing.assert_array_equal(operator(image), in_blocks)
