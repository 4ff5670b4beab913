"""A volume's lines, read a few at a time, are those of its whole frame."""

import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ismrmrd_files as mrd
from support import twix_files as twix
from support.scans import random_kspace

from ghsn_cli.errors import InputError
from ghsn_cli.formats.bounded_reading import BoundedFile
from ghsn_cli.formats.hdf5.rows import stored_rows
from ghsn_cli.formats.reading import ScanHints, open_scan
from ghsn_cli.report import description
from ghsn_cli.report.description import describe_scan

KSPACE = random_kspace(3, 6, 12, 24)
PROTOCOL = {
    "sKSpace.lBaseResolution": 12,
    "sKSpace.lPhaseEncodingLines": 12,
    "sKSpace.lPartitions": 6,
    "sKSpace.lImagesPerSlab": 6,
    "sSliceArray.asSlice[0].dReadoutFOV": 24,
    "sSliceArray.asSlice[0].dPhaseFOV": 24,
    "sSliceArray.asSlice[0].dThickness": 12,
    "sPat.ucRefScanMode": 4,
}
XML = mrd.header(
    KSPACE.shape[1:],
    encoding=mrd.space("reconSpace", (6, 12, 12))
    + "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>",
)
BOTH_FORMATS = pytest.mark.parametrize("suffix", [".dat", ".mrd"])


def part(kspace=KSPACE, lines=range(0, 12, 2), first=0, last=24, reference=False, average=0):
    return kspace[..., first:last], lines, 12 - first, reference, average


def reference_part(kspace=2 * KSPACE):
    return part(kspace, range(4, 9), 6, 18, reference=True)


KINDS = {
    "plain": [part()],
    "short reference": [reference_part(), part()],
    "asymmetric echo": [part(first=5)],
    "averages": [part(), part(3 * KSPACE, [4, 5, 6], average=1)],
    "all": [reference_part(), part(first=5), part(3 * KSPACE, first=5, average=1)],
}


def write(path, parts):
    rows = []
    for values, lines, centre, is_reference, average in parts:
        if path.suffix == ".dat":
            flags = [twix.REFERENCE] * is_reference
            rows += twix.blocks(values, lines, flags=flags, centre=(3, 6, centre), average=average)
        else:
            flags = [20] * is_reference
            rows += mrd.readouts(values, lines, flags=flags, center_sample=centre, average=average)
    if path.suffix == ".dat":
        return twix.write_twix(path, twix.measurement(PROTOCOL, rows))
    return mrd.write_ismrmrd(path, rows, XML)


def gathered(lines):
    kspace = np.zeros((len(KSPACE), lines.sampled.size, len(lines.along)), np.complex64)
    for some in np.array_split(np.flatnonzero(lines.sampled), 7):
        kspace[:, some] = lines.read(some)
    return kspace.reshape(KSPACE.shape), lines.sampled[..., None] & lines.along


def assert_streams(scan):
    frame, lines = scan.read_frame(()), scan.read_lines(())
    kspace, mask = gathered(lines)
    assert_array_equal(kspace, frame.kspace)
    assert_array_equal(mask, frame.mask)
    assert (lines.reference is None) == (frame.calibration is None)
    if lines.reference:
        kspace, mask = gathered(lines.reference)
        assert_allclose(kspace, frame.calibration, rtol=1e-6)
        assert_array_equal(mask, frame.calibration.any(axis=0))
    return frame


@BOTH_FORMATS
@pytest.mark.parametrize("kind", KINDS)
def test_lines_agree_with_the_frame(tmp_path, suffix, kind):
    with open_scan(write(tmp_path / f"a{suffix}", KINDS[kind])) as scan:
        frame = assert_streams(scan)
    assert (frame.calibration is not None) == (kind in ("short reference", "all"))
    gain = 2 if kind in ("averages", "all") else 1
    assert_allclose(frame.kspace[:, :, 6, 5:], gain * KSPACE[:, :, 6, 5:], rtol=1e-5)


@BOTH_FORMATS
def test_a_users_noise_scan_and_calibration_stream(tmp_path, suffix):
    hints = ScanHints(noise_scan=random_kspace(3, 200), calibration=KSPACE[:, 1:5, 3:8, 4:20])
    with open_scan(write(tmp_path / f"a{suffix}", KINDS["plain"]), hints) as scan:
        assert scan.noise.shape == (3, 200)
        assert assert_streams(scan).calibration.any()


@BOTH_FORMATS
@pytest.mark.parametrize("in_reference", [False, True])
def test_a_nan_is_refused_with_the_files_name(tmp_path, suffix, in_reference):
    bad = KSPACE.copy()
    bad[1, 0, 4, 9] = np.nan
    parts = [reference_part(bad), part()] if in_reference else [part(bad)]
    with open_scan(write(tmp_path / f"bad{suffix}", parts)) as scan:
        lines = scan.read_lines(())
        with pytest.raises(InputError, match=rf"bad\{suffix}: .*1 NaN"):
            gathered(lines.reference or lines)


@BOTH_FORMATS
@pytest.mark.parametrize("kind", ["plain", "all"])
def test_the_description_is_that_of_the_whole_frame(tmp_path, suffix, kind):
    with open_scan(write(tmp_path / f"a{suffix}", KINDS[kind])) as scan:
        streamed = describe_scan(replace(scan, read_frame=None))
        whole = describe_scan(replace(scan, read_lines=None))
    assert streamed.facts == whole.facts
    for title, picture in whole.pictures.items():
        assert_allclose(streamed.pictures[title], picture, rtol=1e-4)


def test_a_large_volume_is_described_from_a_few_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(description, "NOISE_BYTES", KSPACE.nbytes // 6)
    asked = []
    with open_scan(write(tmp_path / "a.dat", KINDS["plain"])) as scan:
        lines, whole = scan.read_lines(()), describe_scan(replace(scan, read_lines=None)).facts
        counted = replace(lines, read=lambda some: asked.extend(some) or lines.read(some))
        facts = describe_scan(replace(scan, read_lines=lambda _: counted), False).facts
    assert len(asked) < lines.sampled.sum()
    assert facts == whole | {"noise_level": pytest.approx(whole["noise_level"], rel=0.3)}


@pytest.mark.parametrize(
    ("file_options", "table_options", "is_direct"),
    [
        ({}, {}, True),
        ({}, {"chunks": (1,), "maxshape": (None,)}, True),
        ({}, {"chunks": (5,)}, True),
        ({"libver": "latest"}, {"chunks": (5,), "maxshape": (None,)}, True),
        ({}, {"compression": "gzip"}, False),
        ({"userblock_size": 512}, {}, False),
    ],
)
def test_every_hdf5_layout_gives_the_same_samples(tmp_path, file_options, table_options, is_direct):
    path = tmp_path / "a.mrd"
    with h5py.File(path, "w", **file_options) as file:
        file.create_dataset("dataset/xml", data=[XML], dtype=h5py.string_dtype())
        rows = np.concatenate(mrd.readouts(KSPACE))
        file.create_dataset("dataset/data", data=rows, **table_options)
    with h5py.File(path) as file, BoundedFile(path) as stream:
        assert (stored_rows(file["dataset/data"], stream) is not None) == is_direct
    with open_scan(path) as scan:
        assert_array_equal(scan.read_frame(()).kspace, KSPACE.astype(np.complex64))


def test_reading_twix_imports_no_plotting():
    code = "import sys, ghsn_cli.formats.raw.twix.reading; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
