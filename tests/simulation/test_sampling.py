import itertools
import logging
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from ghsn_cli.errors import InputError
from ghsn_cli.simulation.sampling import SAMPLINGS, make_mask, parse_density
from ghsn_cli.simulation.sampling.tour import (
    greedy_tour,
    improve_tour,
    nearest_neighbours,
    short_tour,
)
from ghsn_cli.simulation.sampling.tsp import draw_tour
from ghsn_cli.simulation.simulate import simulate

PATTERNS = ["tsp", "lines", "poisson"]
SHAPES = [(1, 1), (1, 40), (2, 3), (5, 5), (16, 16), (33, 47), (64, 12)]
DENSITIES = [0.001, 0.03, 0.18, 0.5, 0.97]


def tour_length(points):
    return np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum()


def ring_densities(mask, edges):
    radius = np.hypot(*(np.indices(mask.shape) - len(mask) // 2))
    return [
        mask[(low <= radius) & (radius < high)].mean() for low, high in itertools.pairwise(edges)
    ]


@pytest.mark.parametrize("sampling", PATTERNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_masks_hold_dc_and_the_nearest_possible_density(sampling, shape):
    for density in DENSITIES:
        mask = make_mask(shape, sampling, density)
        step = shape[1] if sampling == "lines" else 1
        assert mask.shape == shape and mask.dtype == bool
        assert mask[shape[0] // 2, shape[1] // 2]
        assert abs(mask.sum() - max(step, density * mask.size)) <= step / 2 + 1e-9


@pytest.mark.parametrize("shape", SHAPES)
def test_tsp_is_one_connected_curve(shape):
    for seed, density in enumerate(DENSITIES):
        assert ndimage.label(make_mask(shape, "tsp", density, seed), np.ones((3, 3)))[1] == 1


@pytest.mark.parametrize("sampling", PATTERNS)
def test_the_seed_decides_the_mask(sampling):
    first, again, other = (make_mask((64, 64), sampling, 0.3, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_tsp_curve_has_the_target_density():
    """It falls as |k|^-1.5. Cities drawn from the target itself would give |k|^-0.75."""
    edges = [0, 8, 30, 42, 60, 85, 120]
    masks = [make_mask((256, 256), "tsp", 0.09, seed) for seed in range(6)]
    centre, _, *outer = np.mean([ring_densities(mask, edges) for mask in masks], axis=0)
    radii = np.sqrt(np.multiply(edges[2:-1], edges[3:]))
    assert centre == 1
    assert np.polyfit(np.log(radii), np.log(outer), 1)[0] == pytest.approx(-1.5, abs=0.15)


def test_the_non_cartesian_tour_runs_through_the_mask():
    cities = draw_tour((48, 65), 0.2, np.random.default_rng(3))
    rows, columns = (np.rint(cities[:-1]).astype(int) + np.array([24, 32])).T
    assert make_mask((48, 65), "tsp", 0.2, seed=3)[rows, columns].all()
    assert np.abs(cities - np.rint(cities)).mean() > 0.2


def test_lines_are_whole_rows_denser_near_a_full_centre():
    mask = make_mask((256, 40), "lines", 0.3)
    assert np.array_equal(mask.all(axis=1), mask.any(axis=1))
    assert mask[116:140].all()
    assert mask[64:116].mean() > 1.5 * mask[:64].mean() > 0


def test_poisson_samples_keep_apart_around_a_full_centre():
    mask = make_mask((256, 256), "poisson", 0.09)
    assert mask[116:140, 116:140].all()
    inner, middle, outer = ring_densities(mask, [20, 50, 90, 128])
    assert inner > middle > outer
    # Independent draws would give dozens of touching pairs here.
    edge = np.argwhere(mask[:24])
    assert len(edge) > 150 and pdist(edge).min() >= 2


@pytest.mark.parametrize("sampling", PATTERNS)
def test_volumes_have_whole_readouts(sampling):
    mask = make_mask((20, 30, 7), sampling, 0.25)
    assert np.array_equal(mask.all(axis=2), mask.any(axis=2))
    assert mask.mean() == 0.25 and mask[10, 15].all()
    assert np.array_equal(make_mask((1, 20, 30), sampling)[0], make_mask((20, 30), sampling))


def test_full_ignores_the_density():
    assert make_mask((3, 4), "full", 0.1).all()


def test_a_density_out_of_reach_is_noted(caplog):
    with caplog.at_level(logging.INFO, "ghsn"):
        make_mask((10, 10), "lines", 0.18)
    assert "20.0%" in caplog.text


@pytest.mark.parametrize("count", [4, 5, 6, 9, 30])
def test_improving_any_tour_keeps_every_city_and_never_lengthens_it(count):
    generator = np.random.default_rng(count)
    for _ in range(50):
        points, start = generator.random((count, 2)), generator.permutation(count)
        order = improve_tour(points, start, nearest_neighbours(points))
        assert sorted(order) == list(range(count))
        assert tour_length(points[order]) <= tour_length(points[start]) + 1e-12


def test_a_tour_is_near_the_spanning_tree_bound():
    points = np.random.default_rng(0).random((1000, 2))
    bound = minimum_spanning_tree(squareform(pdist(points))).sum()
    # The best tour of uniform points is about 1.12 times the tree.
    assert tour_length(points[short_tour(points)]) < 1.2 * bound
    assert tour_length(points[greedy_tour(points)]) < 1.4 * bound


@pytest.mark.parametrize("value", [0.18, "0.18", "18%", " 18 % "])
def test_density_spellings(value):
    assert parse_density("density", value) == 0.18


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"density": 25}, "Write 0.25 or 25%"),
        ({"density": 0}, "above 0"),
        ({"density": "120%"}, "at most 1"),
        ({"density": "nan"}, "finite number"),
        ({"sampling": "poison"}, "Did you mean 'poisson'"),
        ({"seed": -1}, "seed"),
        ({"image": np.ones(8)}, "ax"),
        ({"image": np.ones((8, 0))}, "empty"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"image": np.ones((8, 8)), **arguments})


def test_the_names_load_without_numpy():
    code = (
        "import sys, ghsn_cli.simulation.sampling as s; print(*s.SAMPLINGS, 'numpy' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == [*SAMPLINGS, "False"]
