import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate
from support.cli import run_ghsn
from support.placed import noise, oblique, write

from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.errors import InputError
from ghsn_cli.formats.output_checks import check_outputs, check_streams
from ghsn_cli.formats.reading import read_image

LEVELS = np.arange(30, dtype=np.uint16).reshape(5, 6)
DETAILS = {
    "acquisition": {
        "RepetitionTime": 2000 / 3,
        "EchoTime": [2.46, 4.92],
        "InversionTime": 900,
        "FlipAngle": np.float32(8.1),
        "PatientPosition": "HFS",
    },
    "patient": {"PatientName": "Phantom^Ä", "PatientID": "7", "PatientBirthDate": "xxxx"},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series(name):
    return [pydicom.dcmread(path) for path in sorted(Path(name).iterdir())]


def foreign(name, levels=LEVELS, shades="MONOCHROME2", **attributes):
    dataset = Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.MRImageStorage, "1.2.3"
    dataset.set_pixel_data(levels, shades, 12)
    dataset.update(attributes)
    Path(name).parent.mkdir(exist_ok=True)
    dataset.save_as(name, enforce_file_format=True)
    return dataset


def sagittal(left):
    return {
        "ImagePositionPatient": [left, 0, 0],
        "ImageOrientationPatient": [0, 1, 0, 0, 0, -1],
        "PixelSpacing": [1, 2],
    }


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e12])
@pytest.mark.parametrize("header", [None, oblique(**DETAILS)])
def test_dciodvfy_finds_no_errors(header, scale):
    write("a.dcm", (noise(2, 2, 5, 6) - 0.1) * scale, "echo,z,y,x", header)
    done = subprocess.run(["dciodvfy", "a.dcm/0004.dcm"], capture_output=True, text=True)
    assert "MRImage" in done.stderr
    assert "Error" not in done.stderr


@pytest.mark.skipif(not shutil.which("dcm2pnm"), reason="needs dcmtk")
@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 255, 1e6, 1e12])
@pytest.mark.parametrize("offset", [0, 0.3])
def test_dcmtk_shows_every_shade_at_any_scale(scale, offset):
    shades = np.linspace(0, 1, 30).reshape(5, 6)
    write("a.dcm", (shades - offset) * scale, "y,x")
    subprocess.run(["dcm2pnm", "+Wi", "1", "a.dcm", "a.pgm"], check=True, capture_output=True)
    np.testing.assert_allclose(read_image("a.pgm").values, 255 * shades, atol=3)


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 255, 1e12])
def test_the_value_mapping_recovers_the_units_at_any_scale(scale):
    values = (noise(5, 6) - 0.3) * scale
    file = pydicom.dcmread(write("a.dcm", values, "y,x"))
    (mapping,) = file.RealWorldValueMappingSequence
    found = file.pixel_array * mapping.RealWorldValueSlope + mapping.RealWorldValueIntercept
    np.testing.assert_allclose([found, read_image("a.dcm").values], [values] * 2, atol=1e-5 * scale)
    assert file.WindowWidth >= 1


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("usual", [(0, 1, 0, 0, 0, -1), (1, 0, 0, 0, 0, -1), (1, 0, 0, 0, 1, 0)])
def test_planes_are_stored_as_radiologists_see_them_and_read_back_as_given(usual, signs, order):
    y, x = np.reshape(usual, (2, 3))[list(order)] * np.array(signs)[:, None]
    header = oblique(directions=np.array([np.cross(x, y), y, x], float))
    write("a.dcm", noise(5, 6), "y,x", header)
    assert tuple(pydicom.dcmread("a.dcm").ImageOrientationPatient) == usual
    image = read_image("a.dcm")
    np.testing.assert_allclose(image.values, noise(5, 6), atol=1e-5)
    for field, given in vars(header.geometry).items():
        np.testing.assert_allclose(getattr(image.header.geometry, field), given, atol=1e-5)


@pytest.mark.parametrize("scale", [255, 1e6])
def test_the_rescale_recovers_the_units_and_the_window_spans_them(scale):
    values = (noise(5, 6) - 0.3) * scale
    file = pydicom.dcmread(write("a.dcm", values, "y,x"))
    found = pydicom.pixels.apply_rescale(file.pixel_array, file)
    np.testing.assert_allclose(found, values, atol=1e-5 * scale)
    assert file.WindowCenter - file.WindowWidth / 2 == pytest.approx(values.min(), 1e-5, 0)
    assert file.WindowCenter + file.WindowWidth / 2 == pytest.approx(values.max(), 1e-5, 0)


def test_a_series_is_numbered_and_described():
    files = series(write("a.dcm", noise(2, 2, 5, 6), "time,echo,y,x", oblique(**DETAILS)))
    numbers = [(f.EchoNumbers, f.EchoTime, f.TemporalPositionIdentifier) for f in files]
    assert numbers == [(1, 2.46, 1), (1, 2.46, 2), (2, 4.92, 1), (2, 4.92, 2)]
    assert len({file.SeriesInstanceUID for file in files}) == 1
    assert len({file.SOPInstanceUID for file in files}) == 4
    header = read_image("a.dcm").header
    assert header.patient["PatientName"] == "Phantom^Ä"
    assert header.acquisition["EchoTime"] == [2.46, 4.92]


def test_our_own_series_is_replaced_whole_by_a_folder_or_a_file():
    write("a.dcm", noise(5, 6), "y,x")
    assert len(series(write("a.dcm", noise(3, 5, 6), "z,y,x"))) == 3
    assert len(series(write("a.dcm", noise(2, 5, 6), "z,y,x"))) == 2
    with pytest.raises(InputError, match="NaN"):
        write("a.dcm", noise(4, 5, 6) * np.nan, "z,y,x")
    assert len(series("a.dcm")) == 2
    write("a.dcm", noise(5, 6), "y,x")
    assert [path.is_file() for path in Path().iterdir()] == [True]


def test_a_single_image_goes_into_a_folder_that_is_asked_for():
    Path("empty").mkdir()
    for target in ("new/", "empty", "empty"):
        assert len(series(write(target, noise(5, 6), "y,x", format="dicom"))) == 1


@pytest.mark.parametrize("add", [foreign, Path.touch, Path.mkdir])
def test_a_folder_with_anything_else_is_never_replaced(add):
    write("a.dcm", noise(2, 5, 6), "z,y,x")
    add(Path("a.dcm/0003.dcm"))
    with pytest.raises(InputError, match="other than a series"):
        write("a.dcm", noise(2, 5, 6), "z,y,x")
    assert len(list(Path("a.dcm").iterdir())) == 3


@pytest.mark.parametrize(
    ("targets", "source", "format", "cause"),
    [
        (["a.dcm"], "a.dcm", None, "holds an input"),
        (["a.dcm"], "a.dcm/0001.dcm", None, "holds an input"),
        (["a.dcm/0001.dcm"], "a.dcm", None, "also an input"),
        (["a.dcm", "a.dcm/b.png"], None, None, "inside another output"),
        (["b.cfl"], "b.hdr", None, "also an input"),
        (["b.cfl", "b.hdr"], None, None, "twice"),
        (["b.hdr/"], None, "dicom", "not a folder"),
        (["."], None, "dicom", "cannot be replaced"),
        (["new/"], None, None, "⟨format=dicom⟩"),
        (["-"], None, "cfl", "several files"),
    ],
)
def test_outputs_of_several_files_are_checked_before_the_work(targets, source, format, cause):
    write("a.dcm", noise(2, 5, 6), "z,y,x")
    Path("b.hdr").write_text("input")
    with pytest.raises(InputError, match=cause):
        check_outputs(targets, [source], format)


def test_a_series_cannot_go_to_a_stream():
    check_streams(["-"], "dicom", scan_from_arrays(noise(5, 6)))
    with pytest.raises(InputError, match="several files"):
        check_streams(["-"], "dicom", scan_from_arrays(noise(2, 5, 6), "z,y,x"))
    with pytest.raises(InputError, match="several files"):
        write("-", noise(2, 5, 6), "z,y,x", format="dicom")


def test_monochrome1_is_inverted_and_rescaled():
    foreign("a", shades="MONOCHROME1", RescaleSlope=2, RescaleIntercept=-10)
    np.testing.assert_array_equal(read_image("a").values, (4095.0 - LEVELS) * 2 - 10)


def test_a_foreign_series_is_sorted_by_echo_and_position():
    for number, (left, echo) in enumerate([(0, 9), (4, 5), (-4, 5), (4, 9), (0, 5), (-4, 9)]):
        levels = LEVELS + (100 * echo + left)
        foreign(f"in/{number}", levels, EchoTime=echo, InstanceNumber=number, **sagittal(left))
    Path("in/notes.txt").write_text("not an image")
    image = read_image("in")
    assert image.axes == ("echo", "slice", "y", "x")
    assert image.values[..., 0, 0].tolist() == [[504, 500, 496], [904, 900, 896]]
    assert image.header.geometry.centres.tolist() == [[4, 6, -2], [0, 6, -2], [-4, 6, -2]]
    Path("in/3").unlink()
    with pytest.raises(InputError, match="missing files"):
        read_image("in")


def test_one_of_several_series_is_picked_by_its_number():
    for number in (1, 2):
        foreign(
            f"in/{number}", LEVELS * number, SeriesNumber=number, SeriesInstanceUID=f"1.{number}"
        )
    with pytest.raises(InputError, match=r"numbered 1, 2.*⟨key"):
        read_image("in")
    np.testing.assert_array_equal(read_image("in", key="2").values, LEVELS * 2)


def test_each_frame_of_an_enhanced_file_has_its_own_position_and_rescale():
    def item(**attributes):
        dataset = Dataset()
        dataset.update(attributes)
        return dataset

    groups = [
        item(
            PlanePositionSequence=[item(**sagittal(left))],
            PixelValueTransformationSequence=[item(RescaleSlope=left)],
        )
        for left in (1, 3, 2)
    ]
    foreign("a", np.stack([LEVELS] * 3), PerFrameFunctionalGroupsSequence=groups)
    np.testing.assert_array_equal(read_image("a").values, [LEVELS * 3, LEVELS * 2, LEVELS])


def test_frames_that_share_one_position_keep_their_order():
    frames = np.stack([LEVELS, LEVELS * 2])
    foreign("a", frames, **sagittal(0))
    np.testing.assert_array_equal(read_image("a").values, frames)


def enhanced(**diffusion):
    groups = [Dataset(), Dataset()]
    for left, group in enumerate(groups):
        group.PlanePositionSequence, group.MRDiffusionSequence = [Dataset()], [Dataset()]
        group.PlanePositionSequence[0].update(sagittal(left))
        group.MRDiffusionSequence[0].update(diffusion)
    return {"PerFrameFunctionalGroupsSequence": groups}


@pytest.mark.parametrize(
    ("frames", "attributes", "lost"),
    [
        (1, sagittal(0) | {"ImageType": ["ORIGINAL", "PRIMARY", "MOSAIC"]}, "mosaic"),
        (2, sagittal(0), "no position"),
        (1, sagittal(0) | {"ImageType": ["ORIGINAL", "PRIMARY", "DIFFUSION"]}, "b-values"),
        (2, enhanced(DiffusionBValue=1000), "b-values"),
        (2, enhanced(DiffusionBValue=0), None),
        (1, sagittal(0), None),
        (2, {}, None),
    ],
)
def test_restore_warns_of_what_the_result_loses(frames, attributes, lost):
    levels = np.random.default_rng(0).normal(500, 10, (frames, 24, 24)).astype(np.uint16)
    foreign("a.dcm", levels.squeeze(), **attributes)
    said = run_ghsn("restore", "a.dcm", "-o", "b.nii", "--noise", 10, "-q").stderr
    assert lost in said if lost else not said


def test_a_compression_without_a_decoder_is_refused_by_name():
    dataset = foreign("a.dcm")
    dataset.file_meta.TransferSyntaxUID = uid.MPEG2MPML
    dataset.PixelData = encapsulate([bytes(8)])
    dataset.save_as("a.dcm")
    with pytest.raises(InputError, match=r"MPEG2.*no decoder"):
        read_image("a.dcm")


def test_damaged_files_are_refused():
    foreign("huge.dcm", Rows=60000, Columns=60000, NumberOfFrames=9999)
    with pytest.raises(InputError, match=r"needs .* of memory"):
        read_image("huge.dcm")
    whole = Path(write("a.dcm", noise(40, 40), "y,x")).read_bytes()
    for length in (100, 500, 2000, len(whole) - 10):
        Path("a.dcm").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.dcm.*truncated"):
            read_image("a.dcm")


def test_a_preamble_that_looks_like_another_format_is_ignored():
    content = Path(write("a.dcm", noise(5, 6), "y,x")).read_bytes()
    Path("a").write_bytes(b"\x5c\x01\0\0" + content[4:])
    np.testing.assert_allclose(read_image("a").values, noise(5, 6), atol=1e-5)


def test_a_folder_is_replaced_where_names_cannot_be_exchanged(monkeypatch):
    monkeypatch.setattr("ghsn_cli.system.staging._EXCHANGE", 1 << 20)  # the kernel refuses it
    write("a.dcm", noise(3, 5, 6), "z,y,x")
    assert len(series(write("a.dcm", noise(2, 5, 6), "z,y,x"))) == 2
    assert [path.name for path in Path().iterdir()] == ["a.dcm"]
