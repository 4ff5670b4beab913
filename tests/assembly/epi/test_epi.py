"""EPI and bipolar echoes, simulated by a direct sum along the readout."""

import logging

import numpy as np
import pytest
from scipy.integrate import quad
from support import ismrmrd_files as mrd
from support import twix_files as twix
from support.phantoms import centred_fft, coil_maps, coordinates, phantom, relative_error
from support.scans import read_all
from support.shared import shared_file

N, WIDTH = 32, 64
CELLS = np.arange(WIDTH) - WIDTH // 2
Y, X = coordinates((N, N))
COILS = coil_maps((N, N), 6) * phantom((N, N)) * (X**2 + Y**2 < 0.8) * np.exp(0.4j * (X + Y))
UP, FLAT, DELAY, SAMPLING = 100, 200, 24, 352
PHASCOR = 21


def line(y, turned, phase, places=CELLS, coils=COILS):
    """As stored. `places` rise; each direction has half of the constant and of the delay."""
    sign = 1 if turned else -1
    k = (-places if turned and places is not CELLS else places[::-sign]) - sign * phase[1] / 2
    along_y = np.exp(-2j * np.pi * (y - N // 2) * (np.arange(N) - N // 2) / N)
    along_x = np.exp(-2j * np.pi * np.outer(np.arange(N) - N // 2, k) / WIDTH)
    return along_y @ coils @ along_x * np.exp(0.5j * sign * phase[0]) / np.sqrt(N * WIDTH)


def error(kspace, lines=slice(None), coils=COILS):
    truth = centred_fft(np.pad(coils, [(0, 0), (0, 0), (N // 2, N // 2)]))
    return relative_error(kspace[:, lines], truth[:, lines])


def ramp_places(shape):
    def area(end):
        return quad(lambda t: shape(min(1, t / UP, (2 * UP + FLAT - t) / UP)), 0, end)[0]

    times = DELAY + (np.arange(WIDTH) + 0.5) * SAMPLING / WIDTH
    scale, middle = WIDTH / (area(DELAY + SAMPLING) - area(DELAY)), UP + FLAT / 2
    return scale * (np.array([area(t) for t in times]) - area(middle)), scale * (times - middle)


def train(lines, phase, shots=1, flags=(), places=CELLS, coils=COILS, **fields):
    turns = [at // shots % 2 == 1 for at in range(len(lines))]
    return [
        mrd.readout(line(y, turn, phase, places, coils), y, flags=[*flags, *[22] * turn], **fields)
        for y, turn in zip(lines, turns, strict=True)
    ]


@pytest.fixture
def read(tmp_path):
    def write_and_read(rows, encoding="", rest=""):
        xml = mrd.header((N, WIDTH), None, f"<trajectory>epi</trajectory>{encoding}", rest)
        return read_all(mrd.write_ismrmrd(tmp_path / "epi.h5", rows, xml))[1]

    return write_and_read


@pytest.mark.parametrize(("mode", "shape"), [(2, float), (4, lambda g: np.sin(np.pi / 2 * g))])
def test_off_centre_twix_with_ramps_and_navigators(tmp_path, mode, shape, caplog):
    (places, steady), offset, phase = ramp_places(shape), 70, (2.5, -1.3)

    def block(y, turned, *flags):
        # Unrotated, the readout runs along the second axis. The receiver's frequency is fixed.
        missed = np.exp(2j * np.pi * offset / 400 * (places - steady) * (-1 if turned else 1))
        values, flags = line(y, turned, phase, places) * missed, [*flags, *[twix.REFLECT] * turned]
        return twix.block(values, flags, (0, N // 2, WIDTH // 2), (0, offset, 0), line=y)

    protocol = {
        "sKSpace.lBaseResolution": N,
        "sKSpace.lPhaseEncodingLines": N,
        "sSliceArray.asSlice[0].dReadoutFOV": 200,
        "sSliceArray.asSlice[0].dPhaseFOV": 200,
        "alRegridMode[0]": mode,
        "alRegridRampupTime[0]": UP,
        "alRegridFlattopTime[0]": FLAT,
        "alRegridRampdownTime[0]": UP,
        "alRegridDelaySamplesTime[0]": DELAY,
        "aflRegridADCDuration[0]": SAMPLING,
    }
    blocks = [block(N // 2, turned, PHASCOR) for turned in (True, False, True)]
    blocks += [block(y, y % 2 == 1) for y in range(N)]
    with caplog.at_level(logging.INFO, "ghsn"):
        path = twix.write_twix(tmp_path / "epi.dat", twix.measurement(protocol, blocks))
        assert error(read_all(path)[1][0].kspace) < 0.02
    assert "from navigators: 2.50 rad and a delay of -1.30 k-space steps" in caplog.text


def test_described_ramps_with_navigators_for_each_slice_and_time(read):
    times = {"rampUp": UP, "flatTop": FLAT, "rampDown": UP, "acqDelay": DELAY}
    described = "".join(
        f"<userParameterLong><name>{name}Time</name><value>{value}</value></userParameterLong>"
        for name, value in times.items()
    )
    rows, common = [], {"places": ramp_places(float)[0], "sample_time_us": SAMPLING / WIDTH}
    for at in range(4):
        own = common | {"phase": (at - 1, 0.5 * at), "slice": at % 2, "repetition": at // 2}
        rows += train([N // 2] * 3, flags=[24], **own) + train(range(0, N, 2), **own)
    frames = read(rows, f"<trajectoryDescription>{described}</trajectoryDescription>")
    assert [error(frame.kspace, slice(0, N, 2)) < 0.02 for frame in frames] == [True] * 4


def test_the_image_makes_up_for_what_navigators_miss(read):
    (frame,) = read(train([N // 2] * 3, (2.9, 1), flags=[24]) + train(range(N), (3.1, 1.2)))
    assert error(frame.kspace) < 0.02


@pytest.mark.parametrize("phase", [(0, 0), (0.4, 1.5), (2.8, -3.2)])
@pytest.mark.parametrize(("shots", "first"), [(1, 0), (1, 8), (2, 0), (4, 0)])
def test_the_phase_from_the_image(read, phase, shots, first):
    (frame,) = read(train(range(first, N), phase, shots))
    assert error(frame.kspace, slice(first, N)) < 0.03


@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("reference_is_epi", [False, True])
def test_acceleration_without_navigators(read, step, reference_is_epi):
    phase, centre, lines = (2.0, 1.2), range(6, 26), range(N // 2 % step, N, step)
    reference = (
        train(centre, phase, step, [20]) if reference_is_epi else train(centre, (0, 0), N, [20])
    )
    separate = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    (frame,) = read(reference + train(lines, phase), separate)
    assert error(frame.kspace, lines) < 0.03
    assert error(frame.calibration, centre) < 0.03


def test_acceleration_with_nothing_to_go_by_is_named(read, caplog):
    read(train(range(0, N, 2), (0.4, 1)))
    assert "look out for ghosts" in caplog.text


@pytest.mark.parametrize(
    ("times", "phase"),
    [((2, 4, 6), (0.6, 1.4)), ((1, 2, 3.5), (0.6, 1.4)), ((2, 4), (0, 0)), ((2, 4, 7), (0, 0))],
)
def test_bipolar_echoes_keep_the_phase_of_the_field(read, times, phase):
    echoes = [COILS * np.exp(time * (1j * (0.3 + 0.4 * X + 0.2 * Y**2) - 0.1)) for time in times]
    rows = [
        mrd.readout(line(y, at == 1, phase, coils=coils), y, flags=[22] * (at == 1), contrast=at)
        for y in range(N)
        for at, coils in enumerate(echoes)
    ]
    stated = "".join(f"<TE>{time}</TE>" for time in times)
    frames = read(rows, rest=f"<sequenceParameters>{stated}</sequenceParameters>")
    for frame, coils in zip(frames, echoes, strict=True):
        assert error(frame.kspace, coils=coils) < 0.02


def test_real_epi_looks_like_the_gradient_echo_scan():
    images = []
    for name in ("epi", "gre"):
        kspace = read_all(shared_file(f"raw/siemens-{name}.dat"))[1][0].kspace
        y, x = (size // 2 for size in kspace.shape[1:])
        coils = np.fft.ifft2(kspace[:, y - 40 : y + 40, x - 80 : x + 80])
        images.append(np.fft.fftshift(np.linalg.norm(coils, axis=0))[:, 40:120].ravel())
    assert np.corrcoef(images)[0, 1] > 0.92
