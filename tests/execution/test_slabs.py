"""A volume that is solved in slabs, against the same volume solved whole."""

import re

import numpy as np
import pytest
from scipy import ndimage
from support.cli import run_ghsn
from support.phantoms import (
    centred_fft,
    coil_maps,
    coordinates,
    line_mask,
    phantom,
    random_values,
    relative_error,
)

from ghsn_cli import InputError, reconstruct
from ghsn_cli.execution import batch, hybrid, pipeline, slabs
from ghsn_cli.model.slabs import slabs_of
from ghsn_cli.system import memory

SHAPE, AXES = (20, 28, 48), "coil,z,y,x"
Z, Y, X = coordinates(SHAPE)
TRUTH = ndimage.gaussian_filter(phantom(SHAPE), 0.6) * np.exp(1j * (1.5 * X + Y**2))
INSIDE = abs(TRUTH) > 60


def scan_of(truth=TRUTH, coils=6, noise=1.0):
    kspace = centred_fft(coil_maps(truth.shape, coils) * truth, 3)
    kspace += noise * random_values(np.random.default_rng(0), kspace.shape, complex)
    return (kspace * line_mask(truth.shape, 2, 12)).astype("c8")


def with_memory(monkeypatch, size):
    for module in (batch, pipeline, slabs, memory):
        monkeypatch.setattr(module, "available_memory", lambda: size)


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "LARGE", 1000)
    monkeypatch.setattr(slabs, "THICKNESSES", (12,))


@pytest.fixture
def cuts(monkeypatch):
    """The slabs that each run has considered last."""
    found = []
    monkeypatch.setattr(slabs, "slabs_of", lambda *a: found.append(slabs_of(*a)) or found[-1])
    return found


@pytest.mark.parametrize(("size", "thickness"), [(48, 8), (50, 16), (17, 8), (256, 32)])
def test_the_shares_of_the_slabs_sum_to_one(size, thickness):
    total = np.zeros(size)
    for slab in slabs_of(2, size, thickness):
        np.add.at(total, slab.planes, slab.shares)
    np.testing.assert_allclose(total, 1)


def test_a_memory_cap_forces_slabs_that_leave_no_seam(monkeypatch, cuts):
    whole = reconstruct(scan_of(), axes=AXES).image
    assert not cuts
    with_memory(monkeypatch, 8e6)
    result = reconstruct(scan_of(), axes=AXES)
    assert len(cuts[-1]) >= 3 and result.warnings == ()
    error = abs(result.image) - abs(TRUTH)
    assert error[INSIDE].std() < 1.05 * (abs(whole) - abs(TRUTH))[INSIDE].std()
    # The reference coil's phase is smooth, so any step in the phase against the truth is a seam.
    turn = result.image * TRUTH.conj()
    both, own = INSIDE[..., 1:] & INSIDE[..., :-1], whole * TRUTH.conj()
    edges = [slab.last - 1 for slab in cuts[-1][:-1] if both[..., slab.last - 1].sum() > 30]
    others = [x for x in range(47) if both[..., x].sum() > 30 and x not in edges]
    phase_steps = np.angle(
        turn[..., 1:] * turn[..., :-1].conj() * own[..., 1:].conj() * own[..., :-1]
    )
    for steps in (np.diff(error), phase_steps):
        sizes = {x: np.sqrt(np.mean(steps[..., x][both[..., x]] ** 2)) for x in edges + others}
        assert max(sizes[x] for x in edges) < 1.1 * max(sizes[x] for x in others)
    assert abs(np.angle(result.image * whole.conj())[INSIDE]).max() < 0.05


def test_a_refusal_gives_advice_that_works(monkeypatch):
    kspace = scan_of(np.tile(TRUTH[..., ::3], (3, 2, 1)), coils=2)
    with_memory(monkeypatch, 5e6)
    with pytest.raises(InputError, match="plane_by_plane=True") as raised:
        reconstruct(kspace, axes=AXES)
    assert re.search(r"slabs of 60x56x16 with 2 coils needs", str(raised.value))
    assert reconstruct(kspace, axes=AXES, plane_by_plane=True, method="tv", alpha_f=1).image.any()


def test_the_image_depends_neither_on_the_jobs_nor_on_where_lines_wait(
    small_slabs, tmp_path, monkeypatch
):
    np.save(tmp_path / "k.npy", scan_of())
    run = "reconstruct", "k.npy", "--axes", AXES, "-o"
    run_ghsn(*run, "a.npy", "--jobs", 1, cwd=tmp_path)
    monkeypatch.setattr(hybrid, "MOST_BYTES_IN_MEMORY", 0)
    run_ghsn(*run, "b.npy", "--jobs", 2, cwd=tmp_path)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))


def test_the_config_repeats_the_image_and_the_maps_are_the_whole_volumes(request):
    noise = (
        random_values(np.random.default_rng(1), (12, 999), "c8") * np.arange(1, 13)[:, None] / 30
    )
    kspace = scan_of(coils=12, noise=0.3)
    whole = reconstruct(kspace, noise_scan=noise, axes=AXES)
    request.getfixturevalue("small_slabs")
    result = reconstruct(kspace, noise_scan=noise, axes=AXES)
    again = reconstruct(kspace, noise_scan=noise, **result.config)
    np.testing.assert_array_equal(again.image, result.image)
    assert relative_error(result.maps[:, INSIDE], whole.maps[:, INSIDE]) < 0.01
    assert relative_error(result.image[INSIDE], whole.image[INSIDE]) < 0.02


@pytest.mark.parametrize("kind", ["read along z", "asymmetric echo", "one coil", "maps", "echoes"])
def test_other_volumes_are_as_good_in_slabs_as_whole(kind, request, cuts):
    kspace, truth, options = scan_of(), abs(TRUTH), {"axes": AXES}
    if kind == "read along z":
        kspace[:, [3, 17]] = 0
        kspace, truth = kspace.swapaxes(1, 3).copy(), truth.swapaxes(0, 2)
    elif kind == "asymmetric echo":
        kspace[..., :14] = kspace[:, [3, 17]] = 0
    elif kind == "one coil":
        kspace = scan_of(coils=1)
    elif kind == "maps":
        options["maps"] = coil_maps(SHAPE, 6) * (2 + X)
        truth = truth / (2 + X)
    else:
        kspace, truth = np.stack([kspace, 0.5 * kspace]), np.stack([truth, 0.5 * truth])
        options["axes"] = f"echo,{AXES}"
    whole = relative_error(abs(reconstruct(kspace, **options).image), truth)
    request.getfixturevalue("small_slabs")
    assert relative_error(abs(reconstruct(kspace, **options).image), truth) < 1.15 * whole
    assert len(cuts[-1]) == 4


def test_zero_filling_is_the_same_in_slabs(request):
    whole = reconstruct(scan_of(), axes=AXES, method="zero-filled").image
    request.getfixturevalue("small_slabs")
    assert (
        relative_error(reconstruct(scan_of(), axes=AXES, method="zero-filled").image, whole) < 1e-5
    )
