"""Pulseq scans, simulated by a direct sum along their sequence's k, give the phantom back."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest
from support.ismrmrd_files import header, readout, write_ismrmrd
from support.phantoms import centred_fft, coordinates, relative_error
from support.pulseq_scans import FOV, Sequence
from support.shared import shared_file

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
    assert scan.geometry.centres[:, 2] == pytest.approx([10, 0, -10], abs=1e-2)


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
    assert swapped.directions[0, 1:] == pytest.approx(np.array([read, normal]))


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


LAYER = IMAGE * (np.arange(16) == 8)[:, None]


@pytest.mark.parametrize("gain", [None, lambda at: 0.85**at * np.exp(1j * at**2)])
def test_phase_encoding_that_the_scanner_turned_off(tmp_path, gain):
    path = gradient_echo().scan(tmp_path, LAYER, gain)
    with pytest.raises(InputError, match=r"no phase encoding.*axes"):
        read_scan(path)
    assert read_scan(path, axes="coil,y,x").kspace.shape[-2:] == (16, 16)


def test_a_thin_layer_is_an_image(tmp_path):
    layer = LAYER + 0.5 * (np.roll(LAYER, 1, 0) + np.roll(LAYER, -1, 0))
    assert_kspace(gradient_echo().scan(tmp_path, layer), layer)


def test_real_calibrations_are_told_from_a_thin_layer():
    assert read_scan(shared_file("pulseq/epi-thin-layer.dat")).kspace.any()
    for name in ("epi", "one-coil"):
        with pytest.raises(InputError, match="no phase encoding"):
            read_scan(shared_file(f"pulseq/{name}-no-phase-encoding.dat"))


def test_air_lies_above_the_water(tmp_path):
    """A bottle on the table, in a sagittal slice: its level surface faces the front."""
    import pydicom

    scan, sequence = map(shared_file, ("raw/siemens-vb-pulseq.dat", "pulseq/siemens-vb-pulseq.seq"))
    reconstruct(scan, sequence=sequence, method="zero-filled").save(tmp_path / "a.dcm")
    image = pydicom.dcmread(tmp_path / "a.dcm")
    assert image.ImageOrientationPatient[:3] == pytest.approx([0, 1, 0], abs=1e-3)
    rows = image.pixel_array[100:160]
    water = rows > 0.4 * rows.max(axis=1, keepdims=True)
    assert np.ptp(water.argmax(axis=1)) <= 1 < np.ptp(water[:, ::-1].argmax(axis=1))


@pytest.mark.parametrize("planes", [[0], range(-1, 1)])
def test_siemens_images_run_along_the_stated_directions(tmp_path, planes):
    """The gradients run against them, and the Fourier sign mirrors each encoded axis back."""
    sequence = Sequence((FOV,) * 3)
    for z in planes:
        gradient_echo(range(-2, 2), sequence, z=z)
    path = sequence.scan(tmp_path, blobs((2, 4, 16)))
    with open_raw(Path(path), ReadRequest(str(path))) as raw:
        stated = raw.image["directions"][0]
    assert read_scan(path).geometry.directions[0] == pytest.approx(stated)


def edit_sequence(folder, pattern, replacement):
    text, count = re.subn(pattern, replacement, (folder / "scan.seq").read_text())
    assert count
    (folder / "scan.seq").write_text(text)


@pytest.mark.parametrize(("first", "later"), [(90, 180), (90, 60), (120, 160)])
def test_echo_trains_of_undefined_use(tmp_path, first, later):
    sequence = Sequence()
    for shot in range(4):
        sequence.excite(angle=np.radians(first))
        for y in (None, shot, shot - 4, shot + 4, shot - 8):  # the first echo is not read
            sequence.move((12, 0, 0))
            sequence.refocus(np.radians(later))
            if y is not None:
                sequence.row(y)
    path = sequence.scan(tmp_path, IMAGE)
    edit_sequence(tmp_path, r"(?m) [er]$", " u")
    assert_kspace(path, IMAGE)


@pytest.mark.parametrize("degrees", [20, 120])
def test_gradient_echoes_of_undefined_use(tmp_path, degrees):
    sequence = Sequence()
    for y in LINES:
        sequence.excite(angle=np.radians(degrees))
        sequence.row(y)
    path = sequence.scan(tmp_path, IMAGE)
    edit_sequence(tmp_path, r"(?m) e$", " u")
    assert_kspace(path, IMAGE)


@pytest.mark.parametrize(
    "extension",
    [
        "RF_SHIMS 1\n1 2 1 0 1 3.14",
        "LABELSET 1\n1 1 OFF",
        "DELAYS 1\n1 0 1e+06 0.5 TR",
        "NOT_YET_INVENTED 1\n1 a b",
    ],
)
def test_extensions_that_move_no_sample(tmp_path, extension):
    path = gradient_echo(LIN=0).scan(tmp_path, IMAGE)
    edit_sequence(tmp_path, r"LABELSET 1\n.*", extension)
    assert_kspace(path, IMAGE)


def test_rotations_turn_the_gradients(tmp_path):
    """A quarter turn about z takes x to y, and y to −x."""
    turned = Sequence()
    for y in LINES:
        turned.excite()
        turned.line((-y, -8), (0, 1), 16)
    path = turned.scan(tmp_path, IMAGE)
    right = read_scan(path)
    gradient_echo(LIN=0).sequence.write(str(tmp_path / "scan.seq"), check_timing=False)
    edit_sequence(tmp_path, r"LABELSET 1\n.*", "ROTATIONS 1\n1 0.707107 0 0 0.707107")
    edit_sequence(tmp_path, r"(?m)^( *(?:\d+ +){7})0$(?=[^\[]*\[RF\])", r"\g<1>1")
    found = read_scan(path)
    assert relative_error(found.kspace, right.kspace) < 1e-3
    assert found.geometry.directions == pytest.approx(right.geometry.directions)


def test_runs_with_readouts_in_the_first_and_last_only(tmp_path):
    sequence = Sequence()
    sequence.listen(NOISE=1, ONCE=1)
    sequence.listen(ONCE=0)
    gradient_echo(LINES, sequence, NOISE=0)
    sequence.listen(NOISE=1, ONCE=2)
    order = [0, *list(range(1, 18)) * 3, 18]
    path = sequence.scan(tmp_path, IMAGE, lambda at: 1 + (at - 1) // 17, order)
    with open_raw(Path(path), ReadRequest(str(path))) as raw:
        assert raw.sequence.labels["ONCE"].tolist() == [1, *[0] * 51, 2]
    assert_kspace(path, np.multiply.outer([1, 2, 3], IMAGE), "time")


def test_runs_that_nothing_confirms_get_a_warning(tmp_path, caplog):
    path = gradient_echo().scan(tmp_path, IMAGE, lambda at: 1 + at // 16, [*range(16)] * 2)
    assert_kspace(path, np.multiply.outer([1, 2], IMAGE), "time")
    assert "taken as 2 runs" in caplog.text
    caplog.clear()


def test_repetitions_within_each_slice_and_the_stated_thickness(tmp_path):
    sequence = Sequence((FOV, FOV, 0.022))
    sequence.sequence.set_definition("SliceThickness", 0.002)
    for offset in np.repeat([0, 0.01, 0.02], 2):
        for y in LINES:
            sequence.excite(offset)
            sequence.row(y)
    path = sequence.scan(tmp_path, IMAGE, lambda at: 1 + at // 16)
    scan = assert_kspace(path, np.multiply.outer([[1, 2], [3, 4], [5, 6]], IMAGE), "slice time")
    assert scan.geometry.spacing[0] == pytest.approx(2)


STEPS = np.arange(16)
SPOILING = np.radians(117) * STEPS * (STEPS + 1) / 2 % (2 * np.pi)


@pytest.mark.parametrize(
    ("pulse", "receiver", "shift"),
    [
        (SPOILING, 0 * STEPS, 0),
        (np.pi * (STEPS % 2), 0 * STEPS, 0),
        (SPOILING, np.pi * (STEPS % 2), 0),
        (SPOILING, SPOILING, 0),
        (SPOILING, (SPOILING + np.pi / 2 * STEPS) % (2 * np.pi), 4),  # moves the field of view
    ],
)
def test_rf_phase_that_the_receiver_does_not_follow(tmp_path, pulse, receiver, shift):
    sequence = Sequence()
    for y, sent, received in zip(LINES, pulse, receiver, strict=True):
        sequence.excite(phase=sent)
        sequence.row(y, phase=received)
    path = sequence.scan(tmp_path, IMAGE, lambda at: np.exp(1j * (pulse - receiver)[at]))
    assert_kspace(path, np.roll(IMAGE, shift, 0))


def test_a_real_rf_spoiled_scan_does_not_smear():
    kspace = np.squeeze(read_scan(shared_file("pulseq/rf-spoiled.dat")).kspace)
    rows = np.sort(np.sum(np.abs(np.fft.ifft2(kspace)) ** 2, axis=1))
    assert rows[:32].mean() < 0.01 * rows.mean()


def test_echo_times_come_from_the_sequence():
    with open_scan(shared_file("pulseq/bipolar-3-echoes.dat")) as scan:
        assert scan.header.acquisition["EchoTime"] == pytest.approx([4, 9, 15], abs=0.1)


@pytest.mark.parametrize("vendor", ["SIEMENS", "Other"])
def test_a_converted_scan_takes_its_sequence_too(tmp_path, vendor):
    twix = gradient_echo(np.random.default_rng(0).permutation(LINES)).scan(tmp_path, IMAGE)
    axes = {"slice_dir": (0, 0, 1), "phase_dir": (0, 1, 0), "read_dir": (1, 0, 0)}
    with open_raw(Path(twix), ReadRequest(str(twix))) as raw:
        stored = [readout(values, **axes) for values in raw.samples(raw.image)]
    system = f"<systemVendor>{vendor}</systemVendor>"
    xml = header(
        (4, 6), rest=f"<acquisitionSystemInformation>{system}</acquisitionSystemInformation>"
    )
    converted = write_ismrmrd(str(Path(twix).with_suffix(".h5")), stored, xml)
    directions = assert_kspace(converted, IMAGE).geometry.directions[0]
    assert directions == pytest.approx(np.array(list(axes.values())))
