"""Pulseq scans, simulated by a direct sum along their sequence's k, give the phantom back."""

import logging
from pathlib import Path

import numpy as np
import pytest
from support.ismrmrd_files import readout, write_ismrmrd
from support.phantoms import centred_fft, coordinates, relative_error
from support.pulseq_scans import FOV, Sequence
from support.shared import shared_file
from support.tiny_files import XML

from ghsn_cli.api import read_scan, reconstruct
from ghsn_cli.errors import InputError
from ghsn_cli.formats.raw.twix.reading import open_raw
from ghsn_cli.formats.reading import open_scan
from ghsn_cli.formats.request import ReadRequest

LINES = range(-8, 8)


def blobs(shape):
    """Smooth, so that the corners of k-space hold little, and with no symmetry."""
    places = np.stack(coordinates(shape), axis=-1)
    centres = np.array([[0.1, -0.25, 0.15], [-0.2, 0.3, -0.3], [0, 0.3, 0.35]])[:, -len(shape) :]
    return sum(
        np.exp(-np.sum((places - at) ** 2, -1) / 0.05) / n for n, at in enumerate(centres, 1)
    )


IMAGE = blobs((16, 16))


@pytest.fixture(autouse=True)
def no_warning(caplog):
    yield
    assert not [each for each in caplog.get_records("call") if each.levelno >= logging.WARNING]


def assert_kspace(path, image, axes="", dimensions=2, error=2e-3):
    scan = read_scan(path)
    assert scan.trajectory is None
    assert [axis for axis in scan.axes if axis not in ("coil", *"zyx")] == axes.split()
    assert relative_error(np.squeeze(scan.kspace), centred_fft(image, dimensions)) < error
    return scan


def assert_image(path, image):
    found = np.abs(np.asarray(reconstruct(path, iterations=30).image))
    assert found.shape == image.shape
    assert np.corrcoef(found.ravel(), image.ravel())[0, 1] > 0.99


def gradient_echo(lines=LINES, sequence=None, **options):
    sequence = sequence or Sequence()
    for y in lines:
        sequence.excite()
        sequence.row(y, **options)
    return sequence


@pytest.mark.parametrize("options", [{}, {"offset": 0.5}, {"way": -1, "offset": 0.5}])
def test_lines_in_any_order_keep_the_phase(tmp_path, options):
    order = np.random.default_rng(0).permutation(LINES)
    scan = assert_kspace(gradient_echo(order, **options).scan(tmp_path, IMAGE), IMAGE)
    assert scan.geometry.spacing == pytest.approx((5, 12.5, 12.5))


def test_lines_half_a_cell_off(tmp_path):
    assert_kspace(gradient_echo(np.add(LINES, 0.5)).scan(tmp_path, IMAGE), IMAGE)


def test_turbo_spin_echo(tmp_path):
    sequence = Sequence()
    for shot in range(4):
        sequence.excite()
        for y in (shot, shot - 4, shot + 4, shot - 8):
            sequence.refocus()
            sequence.row(y)
    assert_kspace(sequence.scan(tmp_path, IMAGE), IMAGE)


def test_interleaved_slices_go_in_spatial_order(tmp_path):
    sequence, offsets = Sequence(), (0, 0.01, -0.01)
    for y in LINES:
        for offset in offsets:
            sequence.excite(offset)
            sequence.row(y)
    path = sequence.scan(tmp_path, IMAGE, lambda at: (2, 3, 1)[at % 3])
    scan = assert_kspace(path, np.multiply.outer([1, 2, 3], IMAGE), "slice")
    assert scan.geometry.centres[:, 2] == pytest.approx([-10, 0, 10], abs=1e-2)


def test_bipolar_echoes_and_repetitions_from_timing(tmp_path):
    sequence = Sequence()
    for y in [*LINES, *LINES]:
        sequence.excite()
        sequence.row(y)
        sequence.row(y, way=-1)
    path = sequence.scan(tmp_path, IMAGE, lambda at: 1 + at % 2 * 2 + at // 32)
    assert_kspace(path, np.multiply.outer([[1, 2], [3, 4]], IMAGE), "echo time", error=0.02)


@pytest.mark.parametrize(("label", "axis"), [("ECO", "echo"), ("SLC", "slice"), ("REP", "time")])
def test_labels_tell_images_apart(tmp_path, label, axis):
    sequence = Sequence()
    for y in LINES:
        for value in (1, 0):
            gradient_echo([y], sequence, **{label: value})
    path = sequence.scan(tmp_path, IMAGE, lambda at: 2 - at % 2)
    assert_kspace(path, np.multiply.outer([1, 2], IMAGE), axis)


def test_a_line_taken_again_at_once_is_averaged(tmp_path):
    path = gradient_echo(np.repeat(LINES, 2)).scan(tmp_path, IMAGE, lambda at: 0.5 + at % 2)
    assert_kspace(path, IMAGE)


def test_noise_and_dummy_scans_are_no_image_data(tmp_path):
    sequence = Sequence()
    sequence.listen()
    gradient_echo([0, 0, 0, *LINES], sequence)
    assert_kspace(sequence.scan(tmp_path, IMAGE, lambda at: 1 + 4 * (at < 4)), IMAGE)


def test_volume(tmp_path):
    sequence, volume = Sequence((FOV,) * 3), blobs((6, 8, 16))
    for y in range(-4, 4):
        for z in range(-3, 3):
            sequence.excite()
            sequence.row(y, z + 0.5)
    assert_kspace(sequence.scan(tmp_path, volume), volume, dimensions=3)


def test_swapped_axes_and_no_stated_field_of_view(tmp_path):
    path = gradient_echo(sequence=Sequence(None, "zxy")).scan(tmp_path, IMAGE)
    swapped = assert_kspace(path, IMAGE).geometry
    plain = read_scan(gradient_echo().scan(tmp_path, IMAGE)).geometry
    assert swapped.spacing[1:] == pytest.approx((12.5, 12.5), rel=1e-3)
    normal, _, read = plain.directions[0]  # Siemens' images are mirrored along encoded axes
    assert swapped.directions[0, 1:] == pytest.approx(np.array([read, -normal]))


def test_readout_oversampling_is_cropped(tmp_path):
    sequence = Sequence()
    for y in LINES:
        sequence.excite()
        sequence.line((-8, y), (0.5,), 32)
    assert_image(sequence.scan(tmp_path, IMAGE), IMAGE)


@pytest.mark.parametrize("ramps", [False, True])
def test_epi_with_unlabelled_navigators(tmp_path, ramps):
    sequence = Sequence()
    sequence.excite()
    for at, y in enumerate([0, 0, 0, *LINES]):
        sequence.row(y, size=16 - 2 * ramps, way=(-1) ** at, offset=0.5, ramps=ramps)
    assert_image(sequence.scan(tmp_path, IMAGE, lambda at: 1 + 4 * (at < 3)), IMAGE)


def test_many_lines_in_one_adc_event(tmp_path):
    sequence = Sequence()
    sequence.excite()
    across = np.arange(-8.0, 8)
    corners = [(x, y) for y in LINES for x in np.pad(across, 1, "edge")[:: (-1) ** (y % 2)]]
    sequence.path(np.array(corners))
    path = sequence.scan(tmp_path, IMAGE)
    assert read_scan(path).trajectory is None
    assert_image(path, IMAGE)


@pytest.mark.parametrize("fov", [(FOV, FOV, 0.005), None])
def test_spiral(tmp_path, fov):
    sequence, along = Sequence(fov), np.linspace(0, 1, 200)
    for turn in (0, 0.5):
        sequence.excite()
        points = 7.9 * along * np.exp(2j * np.pi * (7.9 / 2 * along + turn))
        sequence.path(np.column_stack([points.real, points.imag]))
    assert_image(sequence.scan(tmp_path, IMAGE), IMAGE)


@pytest.mark.parametrize("planes", [[0], range(-2, 2)])
def test_spokes_and_their_stack(tmp_path, planes):
    sequence = Sequence((FOV,) * 3)
    image = blobs((4, 16, 16)) if len(planes) > 1 else IMAGE
    for z in planes:
        for angle in np.arange(20) * np.pi / 20:
            way = np.array([np.cos(angle), np.sin(angle)])
            sequence.excite()
            sequence.line((*(-8 * way), z), way, 16)
    assert_image(sequence.scan(tmp_path, image), image)


def test_half_spokes_through_a_volume(tmp_path):
    sequence, volume, count = Sequence((FOV,) * 3), blobs((8, 8, 8)), 150
    for at, z in enumerate(np.linspace(-1, 1, count)):
        across = np.sqrt(1 - z**2) * np.exp(2.39996j * at)
        sequence.excite()
        sequence.line((0, 0, 0), np.array([across.real, across.imag, z]) / 2, 9)
    found = np.abs(reconstruct(sequence.scan(tmp_path, volume), iterations=30, tolerance=0).image)
    assert np.corrcoef(found.ravel(), volume.ravel())[0, 1] > 0.9


def test_scans_that_are_no_image_are_named(tmp_path):
    spectrum = Sequence()
    spectrum.excite()
    spectrum.listen()
    kinds = {
        "spectra": spectrum,
        "only noise": gradient_echo([0], NOISE=1),
        "only navigators": gradient_echo([0, 0], NAV=1),
        "no phase encoding": gradient_echo([0] * 4),
    }
    for words, sequence in kinds.items():
        with pytest.raises(InputError, match=words):
            read_scan(sequence.scan(tmp_path, IMAGE))


def test_phase_encoding_that_the_scanner_turned_off(tmp_path):
    with pytest.raises(InputError, match="no phase encoding"):
        read_scan(gradient_echo().scan(tmp_path, IMAGE * (np.arange(16) == 8)[:, None]))


def test_nifti_and_dicom_lie_where_the_scanners_own_image_does(tmp_path):
    import nibabel
    import pydicom
    from scipy.ndimage import map_coordinates

    def affine(image):
        """From column, row and slice to LPS."""
        along, down = np.reshape(image.ImageOrientationPatient, (2, 3))
        axes = along * image.PixelSpacing[1], down * image.PixelSpacing[0], np.cross(along, down)
        return np.vstack([np.column_stack([*axes, image.ImagePositionPatient]), [0, 0, 0, 1]])

    theirs = pydicom.dcmread(shared_file("pulseq/siemens-vb-pulseq.ima"))
    sequence = shared_file("pulseq/siemens-vb-pulseq.seq")
    result = reconstruct(shared_file("raw/siemens-vb-pulseq.dat"), sequence=sequence, iterations=5)
    for name in ("ours.nii", "ours.dcm"):
        result.save(tmp_path / name)
    nifti, dicom = nibabel.load(tmp_path / "ours.nii"), pydicom.dcmread(tmp_path / "ours.dcm")
    pixels = np.indices((theirs.Columns, theirs.Rows, 1)).reshape(3, -1).T
    for values, to_patient in (
        (np.abs(nifti.dataobj)[..., 0], np.diag([-1, -1, 1, 1]) @ nifti.affine),
        (dicom.pixel_array.T.astype(float), affine(dicom)),
    ):
        at = nibabel.affines.apply_affine(np.linalg.inv(to_patient) @ affine(theirs), pixels).T
        assert np.abs(at[2]).max() < 1e-2
        scores = [
            np.corrcoef(
                map_coordinates(values, at[:2] + np.array(shift)[:, None], order=1),
                theirs.pixel_array.T.ravel(),
            )[0, 1]
            for shift in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))
        ]
        assert scores[0] == max(scores) > 0.99


def test_echo_times_come_from_the_sequence():
    with open_scan(shared_file("pulseq/bipolar-3-echoes.dat")) as scan:
        assert scan.header.acquisition["EchoTime"] == pytest.approx([4, 9, 15], abs=0.1)


def test_a_converted_scan_takes_its_sequence_too(tmp_path):
    twix = gradient_echo(np.random.default_rng(0).permutation(LINES)).scan(tmp_path, IMAGE)
    with open_raw(Path(twix), ReadRequest(str(twix))) as raw:
        stored = [readout(values) for values in raw.samples(raw.image)]
    converted = write_ismrmrd(str(Path(twix).with_suffix(".h5")), stored, XML)
    assert_kspace(converted, IMAGE)
