"""Seeded scans: sound ones get no warning; spoilt ones the right image, a warning or a refusal."""

import numpy as np
import pytest

from ghsn_cli import InputError, reconstruct
from tests.support import ismrmrd_files as mrd
from tests.support import twix_files as twix
from tests.support.phantoms import (
    centred_fft,
    coil_maps,
    coordinates,
    phantom,
    random_values,
    relative_error,
)

SEEDS = range(6)
NAVIGATOR, PHASCOR = 24, 21


class Draw:
    """A random size, object and array of coils."""

    def __init__(self, seed, noise=1.0):
        self.random, self.noise = np.random.default_rng(seed), noise
        self.shape = tuple(self.random.choice([40, 45, 48, 64], 2))
        self.maps = coil_maps(self.shape, (1, 4, 2)[seed % 3])
        self.image = phantom(self.shape) * self.phase(0.5)

    def phase(self, size=1.0):
        y, x = coordinates(self.shape)
        return np.exp(1j * size * np.tensordot(self.random.normal(size=4), [x**0, x, y, x * y], 1))

    def kspace(self, image=None):
        values = centred_fft(self.maps * (self.image if image is None else image))
        return values + self.noise * random_values(self.random, values.shape, complex)

    def contrasts(self, count):
        """Dim tissue fades sooner than bright."""
        rate = 1.2 - np.abs(self.image) / np.abs(self.image).max()
        return np.array([self.image * np.exp(-at * rate) for at in range(count)])

    def write(self, tmp_path, rows, rest=""):
        return mrd.write_ismrmrd(tmp_path / "s.mrd", rows, mrd.header(self.shape, rest=rest))


def plain(source, axes=None, **options):
    return reconstruct(source, axes=axes, method="zero-filled", **options)


def assert_right(result, image, limit=0.03):
    assert not result.warnings
    assert relative_error(np.abs(result.image), np.abs(image)) < limit


@pytest.mark.parametrize("noise", [0, 1, 60, 400])
@pytest.mark.parametrize("seed", SEEDS)
def test_sound_averages_give_their_plain_mean(seed, noise, tmp_path):
    draw = Draw(seed, noise)
    repeats = np.array([draw.kspace() for _ in range(3)])
    mean = np.abs(plain(repeats.mean(axis=0), "coil,y,x", fftshift="none").image)
    rows = [row for each in repeats for row in mrd.readouts(each)]
    assert_right(plain(draw.write(tmp_path, rows)), mean, 1e-5)
    assert_right(plain(repeats, "average,coil,y,x", fftshift="none"), mean, 1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_averages_lose_their_own_smooth_phase(seed, tmp_path):
    draw = Draw(seed)
    repeats = np.array([draw.kspace(draw.image * draw.phase()) for _ in range(3)])
    rows = [row for at, each in enumerate(repeats) for row in mrd.readouts(each, average=at)]
    assert_right(plain(draw.write(tmp_path, rows)), draw.image)
    assert_right(plain(repeats.transpose(2, 3, 0, 1), "y,x,average,coil"), draw.image)


def test_a_volumes_averages_lose_their_phase(tmp_path):
    image = phantom((12, 24, 24))
    kspace = centred_fft(image, 3)[None]
    rows = [*mrd.readouts(kspace), *mrd.readouts(1j * kspace, average=1)]
    path = mrd.write_ismrmrd(tmp_path / "s.mrd", rows, mrd.header(image.shape))
    assert_right(plain(path, plane_by_plane=True), image, 1e-4)


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_averages_of_different_images_get_a_warning(seed):
    draw = Draw(seed)
    repeats = np.array([draw.kspace(), draw.kspace(np.roll(draw.image, 9, axis=1))])
    assert "averages differ" in plain(repeats, "average,coil,y,x").warnings[0]


@pytest.mark.parametrize("axis", ["echo", "time"])
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_unlabelled_repeats_that_differ_are_frames(seed, axis, tmp_path):
    draw = Draw(seed)
    images = draw.contrasts(2 + seed)
    times = "".join(f"<TE>{5 + at}</TE>" for at in range(len(images) if axis == "echo" else 1))
    rows = [row for image in images for row in mrd.readouts(draw.kspace(image))]
    result = plain(draw.write(tmp_path, rows, f"<sequenceParameters>{times}</sequenceParameters>"))
    assert result.axes == (axis, "y", "x")
    assert_right(result, images, 0.06)


@pytest.mark.parametrize("bands", [2, 3])
def test_slices_that_recur_collapsed_are_refused(bands, tmp_path):
    draw = Draw(1)
    single = np.array([draw.kspace(np.roll(draw.image, 3 * at, 1)) for at in range(2 * bands)])
    collapsed = single.reshape(bands, 2, *single.shape[1:]).sum(axis=0)
    rows = [
        row
        for part in (single, collapsed)
        for at, each in enumerate(part)
        for row in mrd.readouts(each, slice=at)
    ]
    with pytest.raises(InputError, match="simultaneous multi-slice"):
        plain(draw.write(tmp_path, rows))


@pytest.mark.parametrize("suffix", [".mrd", ".dat"])
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_correction_lines_remove_the_phase_of_each_echo_in_a_train(seed, suffix, tmp_path):
    draw, train = Draw(seed), 5
    height, width = draw.shape
    x = np.linspace(-1, 1, width)
    echoes = [
        draw.kspace(draw.image * np.exp(1j * (a + b * x)))
        for a, b in draw.random.normal(0, 0.5, (train, 2))
    ]
    lines = [(height // 2, at, True) for at in range(train)]
    lines += [(y, y * train // height, False) for y in range(height)]
    if suffix == ".mrd":
        rows = [
            mrd.readout(echoes[at][:, y], y, flags=[NAVIGATOR] * flag, segment=at)
            for y, at, flag in lines
        ]
        path = draw.write(tmp_path, rows)
    else:
        centre = 0, height // 2, width // 2
        rows = [
            twix.block(echoes[at][:, y], [PHASCOR] * flag, centre, line=y, segment=at)
            for y, at, flag in lines
        ]
        path = twix.write_twix(tmp_path / "s.dat", twix.measurement({}, rows))
    assert_right(plain(path), draw.image)


@pytest.mark.parametrize("seed", SEEDS)
def test_odd_lines_with_their_own_phase_or_direction_get_a_warning(seed, tmp_path):
    draw = Draw(seed)
    ghosted, unturned = draw.kspace(), draw.kspace()
    x = np.linspace(-1, 1, draw.shape[1])
    ghosted[:, 1::2] = draw.kspace(draw.image * np.exp(1j * (0.5 + 0.1 * seed * x)))[:, 1::2]
    unturned[:, 1::2] = unturned[:, 1::2, ::-1]
    assert "differ in phase" in plain(ghosted, "coil,y,x").warnings[0]
    assert "differ in phase" in plain(ghosted, "coil,x,y").warnings[0]
    assert "differ in phase" in plain(draw.write(tmp_path, mrd.readouts(ghosted))).warnings[0]
    assert "odd and even lines" in plain(unturned, "coil,y,x").warnings[0]


@pytest.mark.parametrize("slope", [0.5, 1, 1.6, 2.5])
def test_an_object_that_fills_the_view_is_no_ghost_of_itself(slope):
    y, _ = coordinates((48, 48))
    image = phantom((96, 96))[24:72, 24:72] * np.exp(1j * slope * y)
    assert_right(plain(centred_fft(image), "y,x"), image)


@pytest.mark.parametrize("noise", [0, 3, 40])
@pytest.mark.parametrize("seed", SEEDS)
def test_changing_contrast_and_sampling_get_no_warning(seed, noise):
    draw = Draw(seed, noise)
    series = np.array([draw.kspace(image * draw.phase()) for image in draw.contrasts(4)])
    offsets = np.arange(draw.shape[0]) - draw.shape[0] // 2
    for at, frame in enumerate(series[1:]):
        frame[:, ((offsets + at) % (2 + seed % 3) > 0) & (abs(offsets) > 8)] = 0
    found = plain(series, "echo,coil,y,x").warnings
    assert not [text for text in found if "frames" in text or "lines" in text]


@pytest.mark.parametrize("missing", [slice(20, None), slice(None, 15), slice(8, 30)])
def test_a_frame_with_a_run_of_lines_missing_is_named(missing):
    draw = Draw(1)
    series = np.array([draw.kspace() for _ in range(4)])
    series[3, :, missing] = 0
    assert "the others have: time 3." in plain(series, "time,coil,y,x").warnings[0]
    assert_right(plain(series, "time,coil,y,x", time="0:3"), [draw.image] * 3)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_mirrored_echo_is_named(seed, axis):
    draw = Draw(seed)
    series = np.array([draw.kspace(draw.image * 0.8**echo) for echo in range(3)])
    series[1] = np.flip(series[1], axis)
    assert any("of the first: echo 1." in each for each in plain(series, "echo,coil,y,x").warnings)


def test_a_header_whose_fields_of_view_disagree_absurdly_is_refused(tmp_path):
    draw = Draw(0)
    xml = mrd.header(draw.shape, (1e30, 200), mrd.space("reconSpace", draw.shape, (200, 200)))
    with pytest.raises(InputError, match="field of view in y"):
        plain(mrd.write_ismrmrd(tmp_path / "s.mrd", mrd.readouts(draw.kspace()), xml))
