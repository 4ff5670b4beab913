"""Stacks of stars, and what a header's spaces and positions mean for a trajectory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.cli import run_ghsn
from support.ismrmrd_files import header, readout, space, write_ismrmrd
from support.non_cartesian import spokes, summed_samples
from support.phantoms import centred_fft, coordinates
from support.scans import read_all
from support.twix_files import block, measurement, write_twix

N = 16
POINTS = spokes(12, 2 * N)
RADIAL = "<trajectory>radial</trajectory>"
AXES = dict(zip(("read_dir", "phase_dir", "slice_dir"), np.eye(3), strict=True))


def blob(shape):
    *z, y, x = coordinates(shape)
    return np.exp(-9 * ((y - 0.1) ** 2 + x**2) - sum(2 * (each - 0.1) ** 2 for each in z))


def stack(depth):
    """The samples, (kz, shot, sample), and their points."""
    points = np.array(
        [np.insert(POINTS, 0, kz / depth, -1) for kz in np.arange(depth) - depth // 2]
    )
    return summed_samples(centred_fft(blob((depth, N, N)).T, 1).T, POINTS), points


def saved(folder, kspace, points):
    np.save(folder / "k.npy", kspace)
    np.save(folder / "t.npy", points)
    return str(folder / "k.npy"), str(folder / "t.npy")


def warnings(*arguments):
    said = run_ghsn("info", *arguments).stderr
    return " ".join(line for line in said.splitlines() if line.startswith("Warning"))


@pytest.mark.parametrize("depth", [5, 6])
@pytest.mark.parametrize(("name", "has_kz"), [("z", False), ("z", True), ("slice", True)])
def test_an_arrays_partitions_make_one_volume(tmp_path, depth, name, has_kz):
    kspace, points = stack(depth)
    path, given = saved(tmp_path, kspace.T, points * (depth, N, N) if has_kz else POINTS * N)
    scan, (frame,) = read_all(path, trajectory=given, axes=f"sample,shot,{name}")
    assert (scan.matrix, scan.series, sorted(scan.axis_order)) == ((depth, N, N), {}, [*"xyz"])
    expected = summed_samples(blob(scan.matrix), frame.trajectory.points[:, 12:15])
    assert_allclose(frame.kspace[0, :, 12:15], expected, atol=1e-5)


def test_a_stack_takes_a_matrix_a_mask_and_maps(tmp_path):
    kspace, maps = stack(4)[0], np.random.default_rng(0).random((2, 4, N, N))
    path, given = saved(tmp_path, [kspace, 1j * kspace], POINTS)
    mask = np.arange(kspace.size).reshape(kspace.shape) % 5 > 0
    hints = {"axes": "coil,z,shot,sample", "matrix": (4, N, N), "mask": mask, "maps": maps}
    _, (frame,) = read_all(path, trajectory=given, **hints)
    assert (frame.mask == mask.reshape(-1, 2 * N)).all()
    assert_allclose(frame.maps[0], maps)


@pytest.mark.parametrize(
    ("holds", "name", "warning"),
    [
        ("partitions", "slice", "--axes z,shot,sample"),
        ("partitions", "z", None),
        ("slices", "z", "--axes slice,shot,sample"),
        ("slices", "slice", None),
        ("a ball's slices", "slice", None),
        ("partial Fourier", "z", "peaks at partition 1"),
    ],
)
def test_planes_under_the_wrong_name_get_a_warning(tmp_path, holds, name, warning):
    kspace = {
        "partitions": stack(6)[0],
        "partial Fourier": stack(10)[0][4:],
        "slices": summed_samples(blob((12, N, N))[4:10], POINTS),
        "a ball's slices": summed_samples(
            1.0 * (np.linalg.norm(coordinates((6, N, N)), axis=0) < 0.8), POINTS
        ),
    }[holds]
    path, given = saved(tmp_path, kspace, POINTS * N)
    said = warnings(path, "--trajectory", given, "--axes", f"{name},shot,sample")
    assert warning in said if warning else not said


def test_a_twix_stack_loses_its_slice_oversampling(tmp_path):
    sizes = {"ucTrajectory": 2, "lBaseResolution": N, "lPhaseEncodingLines": N, "lPartitions": 6}
    sizes |= {"lImagesPerSlab": 4, "dSliceOversamplingForDialog": 0.5}
    protocol = {f"sKSpace.{name}": value for name, value in sizes.items()}
    protocol |= {f"sSliceArray.asSlice[0].d{name}FOV": 32 for name in ("Readout", "Phase")}
    kspace = stack(6)[0]
    lines = [block(kspace[z, at][None], line=at, partition=z) for z, at in np.ndindex(6, 12)]
    scan, _ = read_all(
        write_twix(tmp_path / "a.dat", measurement(protocol, lines)), trajectory=POINTS
    )
    assert (scan.matrix, scan.crop[0]) == ((6, N, N), slice(1, 5))


def write_shots(folder, kspace, points, encoded, recon, **fields):
    """(plane, shot, sample), under spaces whose voxels are 2 mm."""
    rows = [
        readout(kspace[z, at], at, z, points=points[at, :, ::-1], **fields)
        for z, at in np.ndindex(kspace.shape[:2])
    ]
    rest = RADIAL + space("reconSpace", recon, [2 * n for n in recon])
    return write_ismrmrd(folder / "s.h5", rows, header(encoded, [2 * n for n in encoded], rest))


def test_an_oversampled_stack_still_grows_to_hold_its_object(tmp_path):
    points = spokes(12, 64)
    wide = centred_fft(np.ones(6), 1)[:, None, None] * summed_samples(np.ones((48, 48)), points)
    scan, _ = read_all(write_shots(tmp_path, wide, points, (6, 32, 32), (4, 32, 32)))
    assert scan.matrix[-1] > 32
    assert (scan.image_matrix, scan.header.geometry.spacing) == ((4, 32, 32), (2, 2, 2))


@pytest.mark.parametrize(
    ("encoded", "cells"),
    [
        ((2, N, 2 * N), 1),
        ((1, 2 * N, 2 * N), 2 * N),
        ((1, 12, 2 * N), 2 * N),
        ((1, N, 2 * N), (N, 2 * N)),
        ((1, 20, 20), 20),
        ((1, 2 * N, 2 * N), N),
    ],
    ids=["depth of 2", "encoded", "y counts shots", "x alone", "a quarter more", "recon"],
)
def test_a_slice_has_the_recon_space_whichever_cells_are_counted(tmp_path, encoded, cells):
    kspace = summed_samples(blob((N, N)), POINTS)[None]
    scan, (frame,) = read_all(write_shots(tmp_path, kspace, POINTS * cells, encoded, (1, N, N)))
    assert (scan.matrix, scan.header.geometry.spacing) == ((N, N), (2, 2, 2))
    assert_allclose(frame.trajectory.points, POINTS, atol=1e-6)


@pytest.mark.parametrize("is_shifted", [False, True])
@pytest.mark.parametrize(
    ("kind", "pixels"), [("spiral", (0, 6)), ("radial", (-5, 4)), ("spiral", (1.5, 0))]
)
def test_an_off_centre_slice_is_centred_or_named(tmp_path, kind, pixels, is_shifted):
    radii = np.linspace(0, 0.5, 100)
    arms = radii * np.exp(2j * np.pi * (5 * radii + np.arange(4)[:, None] / 4))
    points = np.stack([arms.imag, arms.real], -1) if kind == "spiral" else spokes(25, 2 * N)
    centred = summed_samples(1.0 * (np.hypot(*coordinates((N, N))) < 0.7), points)
    kspace = centred if is_shifted else centred * np.exp(-2j * np.pi * points @ pixels)
    place = AXES | {"position": (2 * pixels[1], 2 * pixels[0], 9)}
    path = write_shots(tmp_path, kspace[None], points, (1, N, N), (1, N, N), **place)
    assert ("position" in warnings(path)) != is_shifted
    if is_shifted or max(pixels) > 2:  # after a small shift, the object still fits
        assert_allclose(read_all(path)[1][0].kspace[0], centred, atol=1e-4)
