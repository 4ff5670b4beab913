"""An object larger than the field of view, on trajectories that can see it."""

import numpy as np
import pytest
from support.non_cartesian import needs_finufft, spokes, summed_samples
from support.phantoms import coil_maps, coordinates, random_values, relative_error

from ghsn_cli import reconstruct
from ghsn_cli.formats.reading import ScanHints, open_scan

SIZE = 24


def spiral(shots, turns, length=250):
    along = np.linspace(0, 1, length)
    path = along / 2 * np.exp(2j * np.pi * (turns * along + np.arange(shots)[:, None] / shots))
    return np.stack([path.imag, path.real], axis=-1)


PATHS = {"radial": spokes(70, 2 * SIZE), "spiral": spiral(12, 2)}


def ellipse(height, width):
    """On twice the field of view. The sizes are in fields of view."""
    y, x = coordinates((2 * SIZE, 2 * SIZE))
    return np.clip(8 * (1 - np.hypot(2 * y / height, 2 * x / width)), 0, 1) * (2 + x)


def samples(image, points, noise=0.01):
    values = 2 * summed_samples(image, points)  # the scale of the field of view's own matrix
    return values + noise * random_values(np.random.default_rng(0), values.shape, complex)


def matrix_solved_on(values, points, **hints):
    hints = ScanHints(trajectory=points, matrix=(SIZE, SIZE), **hints)
    with open_scan(values, hints) as scan:
        assert scan.image_matrix == (SIZE, SIZE)
        return scan.matrix


@needs_finufft
@pytest.mark.parametrize("path", PATHS)
def test_the_image_is_the_crop_of_the_object(path):
    image, points = ellipse(1.6, 0.8), PATHS[path]
    result = reconstruct(samples(image, points), trajectory=points, matrix=SIZE)
    middle = slice(SIZE // 2, -SIZE // 2)
    assert relative_error(abs(result.image), image[middle, middle]) < 0.03


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("path", PATHS)
def test_an_object_that_fills_the_field_of_view_costs_nothing(path, noise):
    points = PATHS[path]
    assert matrix_solved_on(samples(ellipse(1, 1), points, noise), points) == (SIZE, SIZE)


@pytest.mark.parametrize("points", [spokes(70, SIZE), spiral(6, 2)])
def test_without_oversampling_nothing_outside_can_be_told(points):
    assert matrix_solved_on(samples(ellipse(1.6, 0.8), points), points) == (SIZE, SIZE)


def test_given_maps_keep_their_matrix():
    points = PATHS["radial"]
    values, maps = samples(ellipse(1.6, 0.8), points), np.ones((SIZE, SIZE))
    assert matrix_solved_on(values, points, maps=maps) == (SIZE, SIZE)


@needs_finufft
def test_the_maps_of_an_enlarged_scan_can_be_given_back():
    points, shadings = PATHS["radial"], coil_maps((2 * SIZE, 2 * SIZE), 3)
    values = np.stack([samples(ellipse(1.6, 0.8) * shading, points) for shading in shadings])
    described = {"axes": "coil,shot,sample", "trajectory": points, "matrix": SIZE}
    first = reconstruct(values, **described)
    assert first.maps.shape[-2] > SIZE
    again = reconstruct(values, maps=first.maps, **described)
    assert relative_error(abs(again.image), abs(first.image)) < 0.02
