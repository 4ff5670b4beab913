import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.ismrmrd_files import header, readout, readouts, space, write_ismrmrd
from support.non_cartesian import spokes
from support.scans import random_kspace, read_all

from ghsn_cli.errors import InputError

POINTS = spokes(6, 16)
STORED = POINTS[..., ::-1]  # kx, ky
SAMPLES = random_kspace(2, 6, 16)
RADIAL = "<trajectory>radial</trajectory>"
PLAIN = header((16, 16), (5, 32, 32), RADIAL)


@pytest.fixture
def read(tmp_path):
    def write_and_read(rows, xml=PLAIN, **hints):
        return read_all(write_ismrmrd(tmp_path / "scan.h5", rows, xml), **hints)

    return write_and_read


def shots(points=STORED, samples=SAMPLES, **fields):
    return [readout(samples[:, at], at, points=path, **fields) for at, path in enumerate(points)]


@pytest.mark.parametrize("third", [None, 0, 0.7], ids=["two columns", "kz of zero", "weights"])
@pytest.mark.parametrize("period", [1, 2 * np.pi, 16])
def test_any_units_and_columns_give_the_same_points(read, period, third):
    stored = STORED * period if third is None else np.insert(STORED * period, 2, third, axis=-1)
    stray = readout(np.ones((2, 1)), points=[[1, 1, 1]])
    scan, (frame,) = read([stray, *shots(stored)])
    assert (scan.matrix, scan.readouts) == ((16, 16), (6, 16))
    assert scan.header.geometry.spacing == (5, 2, 2)
    assert_array_equal(frame.kspace, SAMPLES)
    assert_allclose(frame.trajectory.points, POINTS, atol=1e-6)


def test_the_recon_space_gives_the_matrix_but_does_not_interpolate(read):
    xml = header((6, 32), (5, 32, 64), RADIAL + space("reconSpace", (32, 32), (5, 32, 32)))
    scan, _ = read(shots(), xml)
    assert (scan.matrix, scan.header.geometry.spacing) == ((16, 16), (5, 2, 2))


def test_a_header_that_does_not_say_leaves_it_to_the_readouts(read):
    assert read(shots(), header((16, 16)))[0].readouts == (6, 16)


def test_discards_and_uneven_frames_are_not_acquired(read):
    rows = shots() + shots(-STORED[:4], repetition=1, discard_pre=3)
    _, (first, second) = read(rows)
    assert first.mask.all()
    assert second.mask.sum() == 4 * 13
    assert_array_equal(second.kspace[:, second.mask], SAMPLES[:, :4, 3:].reshape(2, -1))
    assert_allclose(
        second.trajectory.points[second.mask], -POINTS[:4, 3:].reshape(-1, 2), atol=1e-6
    )


@pytest.mark.parametrize("has_kz", [True, False])
def test_a_stack_takes_kz_from_its_trajectory_or_its_counter(read, has_kz):
    heights, rows = (np.arange(4) - 2) / 4, []
    for step, height in enumerate(heights):
        stored = np.insert(STORED, 2, height if has_kz else 0.7, axis=-1)
        rows += shots(stored, partition=step)
    scan, (frame,) = read(rows, header((4, 16, 16), encoding=RADIAL))
    assert scan.matrix == (4, 16, 16)
    assert_allclose(frame.trajectory.points[..., 0], np.tile(heights.repeat(6), (16, 1)).T)
    assert_allclose(frame.trajectory.points[6:12, :, 1:], POINTS, atol=1e-6)


def test_a_given_trajectory_serves_readouts_without_one(read, tmp_path):
    np.save(tmp_path / "points.npy", POINTS)
    scan, (frame,) = read(readouts(SAMPLES), trajectory=str(tmp_path / "points.npy"))
    assert scan.matrix == (16, 16)
    assert_array_equal(frame.trajectory.points, POINTS)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (shots(STORED * np.nan), "trajectory of a readout has 32 NaN"),
        (shots(STORED * 1000), "⟨trajectory_units⟩"),
        (shots() + shots(partition=1), "have steps in z"),
    ],
)
def test_refusals(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)
