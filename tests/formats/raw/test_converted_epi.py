"""Siemens scans with the headers that siemens_to_ismrmrd's stylesheets give them."""

import numpy as np
import pytest
from support.cli import run_ghsn
from support.ismrmrd_files import header, readout, space, write_ismrmrd
from support.phantoms import centred_fft, coordinates, relative_error
from support.scans import read_all

N = 16
Y, X = coordinates((N, N))
TRUTH = np.exp(-9 * ((Y - 0.2) ** 2 + (X + 0.15) ** 2))
EVEN = np.arange(-N, N) / 2  # cells of the image
SIEMENS = (
    "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor>"
    "</acquisitionSystemInformation>"
)
# 32 samples of 10 µs fill a triangular lobe, under which k is quadratic in time.
TRIANGLE = {"rampUpTime": 160, "rampDownTime": 160, "dwellTime": 10}
TIMES = (np.arange(2 * N) + 0.5) / N - 1
RAMPED = N / 2 * TIMES * (2 - abs(TIMES))


def lines(cells, train=False, **fields):
    waves = np.exp(-1j * np.pi * np.outer(X[0], cells)) / np.sqrt(N)
    values = centred_fft(TRUTH.T, 1).T @ waves
    turned = [train and y % 2 == 1 for y in range(N)]
    return [
        readout(values[y, ::-1], y, flags=[22], center_sample=0)
        if turned[y]
        else readout(values[y], y, **fields)
        for y in range(N)
    ]


def xml(kind, timing=None, vendor=SIEMENS, second=None):
    encoding = space("reconSpace", (N, N), (3, 32, 32)) + f"<trajectory>{kind}</trajectory>"
    if timing is not None:
        encoding += "<trajectoryDescription><identifier>ConventionalEPI</identifier>"
        for name, value in timing.items():
            entry = f"<name>{name}</name><value>{value}</value>"
            encoding += f"<userParameterLong>{entry}</userParameterLong>"
        encoding += "</trajectoryDescription>"
    if second:
        encoding += "</encoding><encoding>" + space(
            "encodedSpace", (N, second), (3, 32, 2 * second)
        )
    return header((N, N), (3, 32, 32), encoding, vendor)


def error(kspace, scan):
    image = abs(centred_fft(kspace[0].conj()))[scan.crop]
    return relative_error(image / np.linalg.norm(image), TRUTH / np.linalg.norm(TRUTH))


@pytest.fixture
def read(tmp_path):
    def write_and_read(rows, text):
        scan, (frame,) = read_all(write_ismrmrd(tmp_path / "scan.h5", rows, text))
        return scan, frame

    return write_and_read


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        (lines(RAMPED, train=True), xml("cartesian", TRIANGLE)),
        (lines(RAMPED, train=True), xml("epi", TRIANGLE)),
        (lines(EVEN, train=True), xml("epi", {})),
        (lines(EVEN, train=True), xml("epi", {}, vendor="")),
        (lines(EVEN), xml("cartesian")),
        (lines(EVEN), xml("cartesian", TRIANGLE)),
        (lines(EVEN[4:], center_sample=N - 4), xml("cartesian")),
    ],
    ids=["default", "ramps", "flat top", "no vendor", "FLASH", "stale timing", "asymmetric echo"],
)
def test_a_header_at_the_base_resolution_gives_that_image(read, rows, text):
    scan, frame = read(rows, text)
    assert (scan.image_matrix, scan.header.geometry.spacing) == ((N, N), (3, 2, 2))
    assert error(frame.kspace, scan) < 0.03


def test_another_vendors_long_readouts_are_not_cropped(read):
    assert read(lines(EVEN), xml("cartesian", vendor=""))[0].image_matrix == (N, 2 * N)


@pytest.mark.parametrize(
    ("cells", "width"),
    [
        (EVEN, 2 * N),
        (EVEN[4:-4], 2 * N),
        (EVEN, N),
        (EVEN[::2], N),
        (np.arange(-24, 24) / 3, 3 * N),
    ],
    ids=["twice as wide", "coarser", "oversampling omitted", "not oversampled", "thrice as wide"],
)
def test_a_reference_in_its_own_encoding_gets_the_images_field_of_view(read, cells, width):
    reference = lines(cells, flags=[20], encoding_space_ref=1)
    scan, frame = read(reference + lines(RAMPED, train=True), xml("epi", TRIANGLE, second=width))
    assert error(frame.calibration, scan) < 0.03


@pytest.mark.parametrize("millimetres", [32, 48])
def test_a_reference_with_another_phase_field_of_view_gets_a_warning(tmp_path, millimetres):
    rows = lines(EVEN, flags=[20], encoding_space_ref=1) + lines(RAMPED, train=True)
    text = xml("epi", TRIANGLE, second=2 * N)
    text = text.replace("<x>64</x><y>32</y>", f"<x>64</x><y>{millimetres}</y>")
    said = run_ghsn("info", write_ismrmrd(tmp_path / "scan.h5", rows, text)).stderr
    assert ("Warning: The reference scan covers" in said) == (millimetres != 32)
