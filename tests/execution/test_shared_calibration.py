"""A slice is calibrated once, and its frames share what does not depend on them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.non_cartesian import needs_finufft, spokes, summed_samples
from support.phantoms import (
    centred_fft,
    coil_maps,
    coordinates,
    line_mask,
    phantom,
    random_values,
    relative_error,
)

from ghsn_cli import reconstruct
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.calibration import setup, slices
from ghsn_cli.execution import slice_frames
from ghsn_cli.execution.batch import reconstruct_scan
from ghsn_cli.model.request import Request
from ghsn_cli.operators.nufft import Nufft

SHAPE = (40, 36)
Y, X = coordinates(SHAPE)
LIGHT = {"alpha_f": 0.6, "alpha_s": 0.2}


def echoes(count, coils=6):
    """They decay unevenly, so that each would pick another reference coil."""
    images = np.array([phantom(SHAPE) * np.exp(n * (0.5j - 0.4 - 0.4 * Y)) for n in range(count)])
    kspace = centred_fft(images[:, None] * coil_maps(SHAPE, coils))
    return images, kspace + 0.2 * random_values(np.random.default_rng(0), kspace.shape, complex)


def counting(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


@pytest.mark.parametrize(("axis", "coils", "step"), [("echo", 6, 1), ("time", 12, 2)])
def test_the_phase_between_frames_is_within_a_degree(axis, coils, step):
    images, kspace = echoes(4, coils)
    found = reconstruct(kspace * line_mask(SHAPE, step, 16), axes=f"{axis},coil,y,x", **LIGHT).image
    error = np.angle(found * found[0].conj() * images.conj() * images[0], deg=True)
    assert np.abs(error[1:, abs(images[-1]) > 10]).mean(axis=1).max() < 1


@pytest.mark.parametrize(("slices_count", "echo_count"), [(3, 1), (3, 2), (1, 3), (2, 3)])
def test_each_frame_is_checked_and_read_once_and_each_slice_calibrated_once(
    slices_count, echo_count, monkeypatch
):
    scan = scan_from_arrays(np.array([echoes(echo_count)[1]] * slices_count), "slice,echo,coil,y,x")
    reads, calibrations = Counter(), counting(monkeypatch, slices, "coarse_maps")
    counted = replace(scan, read_frame=lambda at: reads.update([at]) or scan.read_frame(at))
    reconstruct_scan(counted, Request(method="tv"))
    assert reads == dict.fromkeys(scan.frame_indices(), 2)
    assert len(calibrations) == slices_count


def test_a_series_too_long_to_keep_gives_the_same_image(monkeypatch):
    _, kspace = echoes(3)
    kept = reconstruct(kspace, axes="time,coil,y,x", **LIGHT).image
    monkeypatch.setattr(slice_frames, "MOST_BYTES_KEPT", 0)
    np.testing.assert_array_equal(reconstruct(kspace, axes="time,coil,y,x", **LIGHT).image, kept)


def test_frames_that_fill_each_others_gaps_take_maps_from_their_mean():
    lines = (np.arange(SHAPE[0]) + np.arange(2)[:, None]) % 2 == 0
    kspace = echoes(1)[1] * lines[:, None, :, None]
    found = reconstruct(kspace, axes="time,coil,y,x", **LIGHT).image
    assert relative_error(abs(found), np.array([phantom(SHAPE)] * 2)) < 0.03


def test_the_maps_turn_the_image_into_the_coils_images():
    images, kspace = echoes(2, coils=12)
    result = reconstruct(kspace.transpose(3, 2, 1, 0), axes="x,y,coil,echo", **LIGHT)
    assert result.map_axes == ("coil", "x", "y")
    coil_images = (result.maps[..., None] * result.image).transpose(3, 0, 2, 1)
    assert relative_error(coil_images, images[:, None] * coil_maps(SHAPE, 12)) < 0.02


@needs_finufft
def test_frames_with_one_trajectory_share_its_plans_and_delays(monkeypatch):
    points = spokes(30, 48)
    samples = summed_samples(np.array([phantom((24, 24))] * 4), points)
    made = counting(monkeypatch, Nufft, "__init__")
    delays = counting(monkeypatch, setup, "estimate_delays")
    reconstruct(samples, axes="slice,shot,sample", trajectory=points, matrix=24, **LIGHT)
    whole = [call[2] for call in made if len(call[1]) == 30 * 48]
    assert whole == [(24, 24), (24, 48), (24, 48)]  # the others find the density and AᴴWA
    assert len(delays) == 1
