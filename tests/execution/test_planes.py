import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support.phantoms import centred_fft, coil_maps, phantom, relative_error
from support.stored import random_complex

from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.assembly.assemble import assemble
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.errors import InputError
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.execution.hybrid import HybridStore
from ghsn_cli.execution.planes import split_into_planes
from ghsn_cli.model.header import Geometry, Header
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import Frame, Scan

SHAPE = (11, 14, 13)
PLANES = Request(method="zero-filled", plane_by_plane=True)


def lines_along(axis, shape=SHAPE, density=0.6):
    across = [1 if at == axis else size for at, size in enumerate(shape)]
    return np.broadcast_to(np.random.default_rng(0).random(across) < density, shape)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_axes_crop_and_geometry_are_those_of_the_volume(axis):
    kspace = random_complex(2, *SHAPE) * lines_along(axis)
    crop, header = (slice(1, 9), slice(None), slice(3, 10)), Header(Geometry((3, 2, 1)))
    scan = scan_from_arrays(kspace.transpose(3, 0, 1, 2), "x,echo,z,y", crop=crop, header=header)
    result = reconstruct_scan(scan, PLANES)
    space = (1, 2, 3)
    whole = np.fft.fftshift(
        np.fft.ifftn(np.fft.ifftshift(kspace, space), None, space, "ortho"), space
    )
    np.testing.assert_allclose(result.image, whole[(..., *crop)].transpose(3, 0, 1, 2), atol=1e-5)
    assert (result.axes, result.header) == (("x", "echo", "z", "y"), header)


def test_given_maps_carry_over():
    truth, maps = phantom(SHAPE), coil_maps(SHAPE, 4)
    mask = np.broadcast_to((np.arange(SHAPE[1]) % 2 == 1)[:, None], SHAPE)
    raw = RawArray(centred_fft(maps * truth, 3) * mask, ("coil", "z", "y", "x"), mask, maps)
    scan = assemble(raw, ScanHints())
    settings = Request(alpha_f=1e-2, alpha_s=1e-2, iterations=100, plane_by_plane=True)
    assert relative_error(reconstruct_scan(scan, settings).image, truth) < 0.05


def test_calibration_and_noise_carry_over_and_x_is_preferred():
    images, lines = random_complex(2, *SHAPE), lines_along(2)
    kspace = centred_fft(images, 3)
    frame = Frame(kspace, np.ones(SHAPE, bool), calibration=kspace * lines)
    planes = split_into_planes(
        Scan(SHAPE, 2, lambda index: frame, noise_level=3), HybridStore(None)
    )
    plane = planes.read_frame((4,))
    np.testing.assert_allclose(plane.kspace, centred_fft(images[..., 4]), atol=1e-5)
    np.testing.assert_allclose(plane.calibration, plane.kspace * lines[..., 0], atol=1e-5)
    assert (planes.series, planes.noise_level) == ({"x": 13}, 3)


def test_it_takes_less_memory_than_a_second_volume(monkeypatch):
    monkeypatch.setattr("ghsn_cli.execution.hybrid.BYTES_AT_ONCE", 50_000)
    shape = (32, 32, 32)
    mask = lines_along(2, shape, 0.3)
    frame = Frame(random_complex(8, *shape) * mask, mask)
    tracemalloc.start()
    try:
        split_into_planes(Scan(shape, 8, lambda index: frame), HybridStore(None)).read_frame((0,))
        assert tracemalloc.get_traced_memory()[1] < 0.6 * frame.kspace.nbytes
    finally:
        tracemalloc.stop()


def test_what_cannot_be_cut_is_refused_by_name():
    kspace = random_complex(*SHAPE)
    gappy = kspace * lines_along(0) * lines_along(2)
    with pytest.raises(InputError, match="⟨plane_by_plane=True⟩ needs a fully sampled axis"):
        reconstruct_scan(scan_from_arrays(gappy, "z,y,x"), PLANES)
    with pytest.raises(InputError, match="every volume to be fully sampled along x"):
        reconstruct_scan(scan_from_arrays(np.array([gappy, kspace]), "time,z,y,x"), PLANES)
    with pytest.raises(InputError, match="⟨plane_by_plane=True⟩ needs a Cartesian scan"):
        reconstruct_scan(replace(scan_from_arrays(kspace, "z,y,x"), readouts=(5, 9)), PLANES)


def test_a_slice_ignores_it_with_a_note(caplog):
    caplog.set_level(logging.INFO, "ghsn")
    result = reconstruct_scan(scan_from_arrays(random_complex(5, 6)), PLANES)
    assert (result.axes, result.image.shape, len(result.plans)) == (("y", "x"), (5, 6), 1)
    assert "⟨plane_by_plane=True⟩ is ignored" in caplog.text
