"""Maps in any units and in the saved layout, and the options that overrule the calibration."""

from dataclasses import replace

import numpy as np
import pytest
from support.phantoms import (
    centred_fft,
    coil_maps,
    line_mask,
    phantom,
    random_values,
    relative_error,
)

from ghsn_cli import InputError, reconstruct
from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.assembly.given.maps import with_maps
from ghsn_cli.execution.footprint import solving_bytes
from ghsn_cli.formats import native
from ghsn_cli.formats.arrays import cfl, npy
from ghsn_cli.model.request import Request
from ghsn_cli.model.scan import centred_crop

SHAPE, AXES = (32, 28), "coil,y,x"
LIGHT = {"alpha_f": 0.3, "alpha_s": 0.1}
MAPS = coil_maps(SHAPE, 4)


def scan_of(maps, noise=0.0):
    kspace = centred_fft(maps * phantom(SHAPE))
    kspace += noise * random_values(np.random.default_rng(0), kspace.shape, complex)
    return kspace * line_mask(SHAPE, 2, 12)


@pytest.mark.parametrize(("scale", "method"), [(1e-3, "ghs-1"), (3e20, "tv"), (7, "zero-filled")])
def test_the_scale_of_the_maps_changes_only_that_of_the_image(scale, method):
    plain, scaled = (
        reconstruct(scan_of(MAPS, 2), axes=AXES, maps=MAPS * each, method=method)
        for each in (1, scale)
    )
    assert relative_error(scaled.image.astype(complex) * scale, plain.image) < 2e-3
    assert relative_error(scaled.maps.astype(complex) / scale, MAPS) < 1e-5
    assert scaled.warnings == plain.warnings == ()


def test_weights_and_bounds_keep_meaning_the_stated_cost():
    """With maps and weights s times as large, the image g / s has the cost that g had."""
    options = {"axes": AXES, "real": True}
    plain, scaled = (
        reconstruct(
            scan_of(MAPS, 2),
            maps=MAPS * s,
            alpha_f=9 * s,
            alpha_s=4 * s,
            bounds=(0, 90 / s),
            **options,
        )
        for s in (1, 1e-3)
    )
    assert plain.image.max() == pytest.approx(90)
    assert relative_error(scaled.image * 1e-3, plain.image) < 1e-4
    assert scaled.history["cost"][-1] == pytest.approx(plain.history["cost"][-1], rel=1e-4)


@pytest.mark.parametrize(("axes", "sets"), [("x,y,slice,coil", 1), ("coil,slice,y,x", 2)])
def test_saved_maps_give_the_same_image_from_any_layout(tmp_path, axes, sets):
    """There are as many slices as coils, so shapes alone do not tell the layouts apart."""
    kspace = np.stack([scan_of(np.roll(MAPS, at, 0)) for at in range(4)])
    kspace = kspace.transpose([["slice", "coil", "y", "x"].index(n) for n in axes.split(",")])
    first = reconstruct(kspace, axes=axes, map_sets=sets, **LIGHT)
    assert ("set" in first.map_axes) == (sets == 2)
    for name, module in {"s.npy": npy, "s.h5": native, "s.cfl": cfl}.items():
        module.write_maps(tmp_path / name, first.maps, first.map_axes, first.header)
        again = reconstruct(kspace, axes=axes, maps=tmp_path / name, **LIGHT)
        assert relative_error(again.image, first.image) < 0.005


def test_two_saved_sets_are_not_taken_for_two_times():
    kspace, options = np.stack([scan_of(MAPS)] * 2), {"axes": "time,coil,y,x", **LIGHT}
    first = reconstruct(kspace, map_sets=2, **options)
    assert (
        relative_error(reconstruct(kspace, maps=first.maps, **options).image, first.image) < 0.005
    )


def test_maps_may_lack_the_oversampling_of_either_axis():
    scan = scan_from_arrays(scan_of(MAPS), AXES, crop=centred_crop(SHAPE, (20, 14)))
    given = with_maps(scan, MAPS[:, 6:26], {"y": 32, "x": 28, "coil": 4}).read_frame(()).maps
    assert np.array_equal(given[0], np.pad(MAPS[:, 6:26], ((0, 0), (6, 6), (0, 0))))


@pytest.mark.parametrize(
    ("coils", "wanted", "kept"), [(6, 1, 1), (6, 4, 4), (6, 9, 6), (18, "all", 18)]
)
def test_virtual_coils_are_as_many_as_asked(coils, wanted, kept):
    kspace = scan_of(coil_maps(SHAPE, coils), 1)
    result = reconstruct(kspace, axes=AXES, virtual_coils=wanted, **LIGHT)
    assert np.linalg.matrix_rank(result.maps.reshape(coils, -1), 1e-4) == kept
    assert kept == 1 or relative_error(np.abs(result.image), phantom(SHAPE)) < 0.04


def test_map_sets_applies_to_given_maps():
    both = np.stack([MAPS, MAPS[::-1]])
    image = reconstruct(scan_of(MAPS), axes=AXES, maps=both, map_sets=1, **LIGHT).image
    assert relative_error(image, phantom(SHAPE)) < 0.02
    with pytest.raises(InputError, match="one set"):
        reconstruct(scan_of(MAPS), axes=AXES, maps=MAPS, map_sets=2)


def test_the_memory_estimate_follows_both_options():
    scan = replace(scan_from_arrays(scan_of(MAPS), AXES), coils=32)
    few, usual, every = (solving_bytes(scan, Request(virtual_coils=n)) for n in (4, "auto", "all"))
    assert few < usual < every
    assert usual < solving_bytes(scan, Request(map_sets=2))
