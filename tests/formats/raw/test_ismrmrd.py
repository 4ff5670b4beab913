"""ISMRMRD: where each readout goes, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.ismrmrd_files import header, readout, readouts, space, write_ismrmrd
from support.phantoms import centred_fft, phantom
from support.scans import plain_image, random_kspace, read_all

from ghsn_cli.errors import InputError

KSPACE = random_kspace(2, 16, 24)
PLAIN = header((16, 24))
AXIAL = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


@pytest.fixture
def read(tmp_path):
    def write_and_read(rows, xml=PLAIN, **hints):
        return read_all(write_ismrmrd(tmp_path / "scan.h5", rows, xml), **hints)

    return write_and_read


def centre_line(line):
    step = f"<kspace_encoding_step_1><center>{line}</center></kspace_encoding_step_1>"
    return f"<encodingLimits>{step}</encodingLimits>"


def calibration_mode(mode):
    return f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"


def test_noise_and_dummy_readouts_of_another_length(read):
    noise = random_kspace(2, 100, seed=1)
    others = [readout(np.ones((2, 7)), 8, flags=[flag]) for flag in (23, 24, *range(26, 32))]
    rows = [readout(noise, flags=[19], sample_time_us=2), *others]
    scan, (frame,) = read(rows + readouts(KSPACE, sample_time_us=8))
    assert_array_equal(frame.kspace, KSPACE)
    assert_allclose(scan.noise, noise / 2)  # a quarter of the bandwidth


def test_partial_fourier_and_an_asymmetric_echo_with_discards(read):
    padded = np.pad(KSPACE[:, 4:, 5:], [(0, 0), (0, 0), (2, 1)], constant_values=99)
    rows = readouts(padded, center_sample=9, discard_pre=2, discard_post=1)
    _, (frame,) = read(rows, header((16, 24), encoding=centre_line(4)))
    sampled = np.zeros((16, 24), bool)
    sampled[4:, 5:] = True
    assert_array_equal(frame.mask, sampled)
    assert_array_equal(frame.kspace, KSPACE * sampled)


@pytest.mark.parametrize(("start", "centre"), [(0, 12), (0, 11), (5, 7), (5, 11)])
def test_reversed_echoes_with_the_centre_counted_from_either_end(read, start, centre):
    part = KSPACE[..., start:]
    backward = part[..., ::-1]
    rows = readouts(part, range(0, 16, 2), center_sample=12 - start)
    rows += readouts(backward, range(1, 16, 2), flags=[22], center_sample=centre)
    _, (frame,) = read(rows)
    assert_array_equal(frame.kspace[..., start:], part)
    assert not frame.mask[:, :start].any()


def test_a_reversed_echo_discards_in_the_stored_order(read):
    stored = np.pad(KSPACE[..., ::-1], [(0, 0), (0, 0), (3, 1)], constant_values=99)
    rows = readouts(stored, flags=[22], discard_pre=3, discard_post=1, center_sample=13)
    assert_array_equal(read(rows)[1][0].kspace, KSPACE)


def test_the_line_at_plus_half_the_size_does_not_grow_the_grid(read):
    rows = readouts(np.roll(KSPACE, -1, axis=1))
    _, (frame,) = read(rows, header((16, 24), encoding=centre_line(7)))
    assert_array_equal(frame.kspace, KSPACE)


def test_oversampling_is_cropped(read):
    image = phantom((15, 12))
    kspace = centred_fft(np.pad(image, [(3, 2), (6, 6)]))[None]
    xml = header((20, 24), (40, 72), space("reconSpace", (15, 12), (30, 36)))
    scan, (frame,) = read(readouts(kspace), xml)
    assert_allclose(plain_image(scan, frame), abs(image), atol=1e-3)
    assert scan.header.geometry.spacing == (1, 2, 3)


def test_a_finer_recon_space_pads_kspace(read):
    xml = header((16, 24), (60, 48), space("reconSpace", (24, 12), (48, 24)))
    scan, (frame,) = read(readouts(KSPACE), xml)
    assert (scan.matrix, scan.image_matrix) == ((30, 24), (24, 12))
    assert_array_equal(frame.kspace[:, 7:23], KSPACE)
    assert frame.mask.sum() == 16 * 24


def test_series_are_kept_apart_with_slices_in_spatial_order(read):
    kspace, heights = random_kspace(3, 2, 2, 1, 4, 6), (10, -10, 0)
    rows = []
    for at, echo, time in np.ndindex(3, 2, 2):
        counters = {"slice": at, "contrast": echo, "repetition": time}
        rows += readouts(kspace[at, echo, time], position=(0, 0, heights[at]), **counters, **AXIAL)
    scan, frames = read(rows, header((4, 6), (4, 6)))
    assert scan.series == {"slice": 3, "echo": 2, "time": 2}
    assert_array_equal([frame.kspace for frame in frames], kspace[[1, 2, 0]].reshape(12, 1, 4, 6))
    assert_array_equal(scan.header.geometry.centres[:, 2], [-10, 0, 10])


@pytest.mark.parametrize("counter", ["phase", "set"])
def test_phases_and_sets_are_not_averaged(read, counter):
    scan, frames = read(readouts(KSPACE) + readouts(-KSPACE, **{counter: 1}))
    assert scan.series == {"time": 2}
    assert_array_equal(frames[1].kspace, -KSPACE)


def test_averages_and_segments_are_combined(read):
    rows = readouts(KSPACE, range(8)) + readouts(KSPACE, range(8, 16), segment=1)
    rows += [*readouts(3 * KSPACE, average=1), readout(np.ones((2, 9)), flags=[19])]
    scan, (frame,) = read(rows)
    assert_allclose(frame.kspace, 2 * KSPACE, rtol=1e-6)
    assert_allclose(scan.noise, np.sqrt(0.5), rtol=1e-6)


def test_an_unfinished_repetition_is_left_out(read):
    scan, _ = read(readouts(KSPACE) + readouts(KSPACE, slice=1) + readouts(KSPACE, repetition=1))
    assert scan.series == {"slice": 2}


@pytest.mark.parametrize("mode", ["", calibration_mode("embedded")])
def test_embedded_calibration_is_image_data(read, mode):
    rows = readouts(KSPACE, range(0, 16, 2)) + readouts(KSPACE, [7, 9], flags=[20])
    _, (frame,) = read(rows, header((16, 24), encoding=mode))
    assert frame.mask[6:11].all()
    assert frame.calibration is None


@pytest.mark.parametrize("mode", ["", calibration_mode("separate")])
def test_a_separate_reference_is_not_image_data(read, mode):
    reference = 5 * KSPACE[:, 5:11, 6:18]
    rows = readouts(reference, flags=[20]) + readouts(KSPACE, range(0, 16, 2))
    _, (frame,) = read(rows, header((16, 24), encoding=mode))
    assert_array_equal(frame.kspace[:, ::2], KSPACE[:, ::2])
    assert not frame.mask[1::2].any()
    assert_array_equal(frame.calibration, np.pad(reference, [(0, 0), (5, 5), (6, 6)]))


def test_interleaved_repetitions_stay_apart(read):
    rows = readouts(KSPACE, range(0, 16, 2)) + readouts(KSPACE, range(1, 16, 2), repetition=1)
    _, frames = read(rows)
    assert frames[1].mask.mean() == 0.5
    assert_array_equal(frames[0].kspace + frames[1].kspace, KSPACE)


def test_a_mask_undersamples_the_file(read, tmp_path):
    mask = np.random.default_rng(0).random((16, 24)) < 0.5
    np.save(tmp_path / "mask.npy", mask)
    _, (frame,) = read(readouts(KSPACE), mask=str(tmp_path / "mask.npy"))
    assert_array_equal(frame.kspace, KSPACE * mask)
    assert_array_equal(frame.mask, mask)


def test_given_maps_reach_the_frame(read, tmp_path):
    maps = random_kspace(2, 16, 24, seed=3)
    np.save(tmp_path / "maps.npy", maps)
    _, (frame,) = read(readouts(KSPACE), maps=str(tmp_path / "maps.npy"))
    assert_array_equal(frame.maps, maps[None])


def test_parameters_and_patient(read):
    rest = (
        "<subjectInformation><patientName>Phantom</patientName>"
        "<patientBirthdate>2001-02-03</patientBirthdate></subjectInformation>"
        "<sequenceParameters><TR>9</TR><TE>2</TE><TE>4.5</TE></sequenceParameters>"
    )
    scan, _ = read(readouts(KSPACE), header((16, 24), rest=rest))
    assert scan.header.acquisition == {"RepetitionTime": 9, "EchoTime": [2, 4.5]}
    assert scan.header.patient == {"PatientName": "Phantom", "PatientBirthDate": "20010203"}


def test_key_picks_the_group(tmp_path):
    write_ismrmrd(tmp_path / "two.h5", readouts(KSPACE), PLAIN, "first")
    path = write_ismrmrd(tmp_path / "two.h5", readouts(-KSPACE), PLAIN, "second")
    assert_array_equal(read_all(path, key="second")[1][0].kspace, -KSPACE)
    with pytest.raises(InputError, match="⟨key⟩: first, second"):
        read_all(path)


MULTIBAND = "<multiband><multiband_factor>2</multiband_factor></multiband>"
ROWS = readouts(KSPACE)
REFUSED = {
    "Add ⟨trajectory": (ROWS, header((16, 24), encoding="<trajectory>radial</trajectory>")),
    "multi-slice": (
        ROWS,
        header((16, 24), encoding=f"<parallelImaging>{MULTIBAND}</parallelImaging>"),
    ),
    "spectroscopy": (ROWS[:1], header((1, 24))),
    "no image readouts": (readouts(KSPACE, flags=[19]), PLAIN),
    "1 and 2 coils": (ROWS + readouts(KSPACE[:1]), PLAIN),
    "far outside": ([*ROWS, readout(KSPACE[:, 0], 60000)], PLAIN),
    "does not hold the 20 samples": (readouts(KSPACE, number_of_samples=20), PLAIN),
    "NaN": (readouts(KSPACE * np.nan), PLAIN),
    "of memory": (ROWS, header((600_000, 600_000))),
    "XML header cannot be read": (ROWS, PLAIN[:80]),
    "declares entities": (ROWS, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    "lacks the encoding": (ROWS, "<ismrmrdHeader/>"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(InputError, match=f"scan.h5: .*{message}"):
        read(*REFUSED[message])


def test_half_a_file_is_refused(tmp_path):
    path = Path(write_ismrmrd(tmp_path / "half.h5", ROWS, PLAIN))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"half\.h5.*truncated"):
        read_all(path)
