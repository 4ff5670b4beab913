"""Siemens twix, on files written here and on real ones."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import twix_files as twix
from support.phantoms import centred_fft, phantom
from support.scans import plain_image, random_kspace, read_all
from support.shared import shared_file
from support.twix_files import block, blocks, measurement, write_twix

from ghsn_cli.errors import InputError

KSPACE = random_kspace(2, 12, 24)
PROTOCOL = {
    "tSequenceFileName": r'"%SiemensSeq%\gre"',
    "sKSpace.lBaseResolution": 12,
    "sKSpace.lPhaseEncodingLines": 12,
    "sSliceArray.asSlice[0].dReadoutFOV": 24,
    "sSliceArray.asSlice[0].dPhaseFOV": 24,
    "sSliceArray.asSlice[0].dThickness": 12,
    "sRXSPEC.alDwellTime[0]": 20000,
    "alTE[0]": 2500,
    "alTE[1]": 5000,
}
PULSEQ = {"tSequenceFileName": r'"%CustomerSeq%\pulseq"'}


@pytest.fixture
def read(tmp_path):
    def write_and_read(readouts, changes=None, earlier=()):
        last = measurement(PROTOCOL | (changes or {}), readouts)
        return read_all(write_twix(tmp_path / "meas.dat", *earlier, last))

    return write_and_read


def test_noise_comes_from_an_earlier_measurement_and_nothing_is_printed(read, capfd):
    noise = random_kspace(2, 50, seed=1)
    adjustment = measurement({"tProtocolName": '"AdjCoilSens"'}, [block(noise, [twix.NOISE])])
    others = [block(np.ones((1, 5)), [flag]) for flag in (twix.FEEDBACK, twix.SYNC)]
    scan, (frame,) = read(others + blocks(KSPACE), earlier=[adjustment])
    assert_array_equal(frame.kspace, KSPACE)
    assert_allclose(scan.noise, noise / 2)  # 5 µs a sample, against the data's 20
    assert scan.image_matrix == (12, 12)
    assert capfd.readouterr() == ("", "")


def test_partial_fourier_with_asymmetric_bipolar_echoes(read):
    part, centre = KSPACE[:, 3:, 4:], (0, 3, 8)
    second = blocks(part[..., ::-1], centre=centre, echo=1, flags=[twix.REFLECT])
    scan, frames = read(blocks(part, centre=centre) + second)
    for frame in frames:
        assert_array_equal(frame.kspace, np.pad(part, [(0, 0), (3, 0), (4, 0)]))
    assert scan.header.acquisition["EchoTime"] == [2.5, 5]


@pytest.mark.parametrize("declared", [{}, {"sKSpace.dPhaseOversamplingForDialog": 0.5}])
def test_a_slab_with_phase_and_slice_oversampling(read, declared):
    image = phantom((4, 12, 12))
    kspace = centred_fft(np.pad(image, [(1, 1), (3, 3), (6, 6)]), 3)[None]
    changes = {
        "sKSpace.lPhaseEncodingLines": 18,
        "sKSpace.lPartitions": 6,
        "sKSpace.lImagesPerSlab": 4,
        "sKSpace.dSliceOversamplingForDialog": 0.5,
    }
    scan, (frame,) = read(blocks(kspace), changes | declared)
    assert_allclose(plain_image(scan, frame), abs(image), atol=1e-3)
    assert scan.header.geometry.spacing == (3, 2, 2)


def test_interleaved_slices_are_sorted_and_placed(read):
    axial, readouts = (0.5**0.5, 0, 0, 0.5**0.5), []
    for at, height in enumerate((-5, 5, 0)):
        readouts += blocks(KSPACE + height, slice=at, position=(1, 2, height), turn=axial)
    scan, frames = read(readouts)
    assert_array_equal([frame.kspace for frame in frames], [KSPACE - 5, KSPACE, KSPACE + 5])
    assert_array_equal(scan.header.geometry.centres, [(1, 2, -5), (1, 2, 0), (1, 2, 5)])
    assert_allclose(scan.header.geometry.directions[0], np.diag([1, -1, 1])[::-1], atol=1e-6)


@pytest.mark.parametrize(("mode", "separate"), [("0x2", False), ("0x4", True)])
def test_reference_lines(read, mode, separate):
    readouts = blocks(KSPACE, range(0, 12, 2)) + blocks(KSPACE, [5, 7], flags=[twix.REFERENCE])
    _, (frame,) = read(readouts, {"sPat.ucRefScanMode": mode})
    assert frame.mask[5].all() != separate
    assert_array_equal((frame.calibration if separate else frame.kspace)[:, 5], KSPACE[:, 5])


def test_pulseq_takes_its_size_from_the_readouts(read):
    image = phantom((30, 32))
    scan, (frame,) = read(blocks(centred_fft(image)[None], centre=(0, 0, 16)), PULSEQ)
    assert_allclose(plain_image(scan, frame), abs(image), atol=1e-3)
    assert frame.mask.all()


ROWS = blocks(KSPACE)
REFUSED = {
    "unknown gradient shape": (ROWS, {"alRegridMode[0]": 8}),
    "multi-slice": (ROWS, {"sSliceAcceleration.lMultiBandFactor": 2}),
    "spectroscopy": (ROWS, {"tSequenceFileName": r'"%SiemensSeq%\csi_se"'}),
    "non-Cartesian.*radial": (ROWS, {"sKSpace.ucTrajectory": 2}),
    "Pulseq.*little but noise": (ROWS, PULSEQ),
    "no line counters.*⟨sequence⟩": (ROWS[:1] * 4, PULSEQ),
    "no image readouts": ([], {}),
    "protocol cannot be read": (ROWS, {"alTE[999999999]": 1}),
    "incomplete": (
        [*ROWS, (1 << twix.SYNC).to_bytes(8, "little").rjust(48, b"\0") + bytes(144)],
        {},
    ),
    "of memory": (ROWS, {"sKSpace.lBaseResolution": 600_000}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(InputError, match=f"meas.dat: .*{message}"):
        read(*REFUSED[message])


@pytest.mark.parametrize("share", [0.001, 0.3, 0.7, 0.95])
def test_a_truncated_file_is_refused(tmp_path, share):
    path = Path(write_twix(tmp_path / "cut.dat", measurement(PROTOCOL, ROWS)))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"cut\.dat.*truncated"):
        read_all(path)


@pytest.mark.parametrize(
    ("name", "size"),
    [("gre", 160), ("asymmetric-echo", 256), ("vb-pulseq", 256), ("ve-pulseq", 256)],
)
def test_real_files_agree_with_twixtools(name, size):
    import twixtools

    path = shared_file(f"raw/siemens-{name}.dat")
    scan, (frame,) = read_all(path)
    theirs = twixtools.read_twix(str(path), verbose=False, parse_pmu=False)[-1]
    lines = np.stack([readout.data for readout in theirs["mdb"] if readout.is_image_scan()], 1)
    assert_array_equal(frame.kspace[..., -lines.shape[-1] :], lines)
    assert scan.image_matrix == (size, size)
    if "pulseq" not in name:
        phase, read, normal = theirs["geometry"][0].prs_to_pcs().T
        assert_allclose(scan.header.geometry.directions[0], [normal, phase, read], atol=1e-5)
