"""`restore` keeps a DICOM's type, timing and history."""

from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid
from support.cli import refusal, run_ghsn

QUICK = ("--method", "zero-filled", "--noise", 1, "--jobs", 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_series(*images):
    """The nth image has the level 100 n."""
    Path("in").mkdir()
    for number, attributes in enumerate(images, 1):
        dataset = Dataset()
        dataset.SOPClassUID, dataset.Modality = uid.MRImageStorage, "MR"
        dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2", "1.2.3"
        dataset.InstanceNumber, dataset.PixelSpacing = number, [1, 1]
        dataset.ImagePositionPatient = [0, 0, 0]
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        dataset.set_pixel_data(np.full((8, 8), 100 * number, np.uint16), "MONOCHROME2", 12)
        dataset.update(attributes)
        dataset.save_as(f"in/{number}.dcm", enforce_file_format=True)


def restored(*options):
    run_ghsn("restore", "in", "-o", "out/", "--format", "dicom", *QUICK, *options)
    return [pydicom.dcmread(path) for path in sorted(Path("out").iterdir())]


def typed(*kind):
    return {"ImageType": ["ORIGINAL", "PRIMARY", *kind]}


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        (("M", "ND"), ("P", "ND"), "phase"),
        (("R_FFE", "R", "FFE"), ("I_FFE", "I", "FFE"), "imaginary"),
        (("DIXON", "WATER"), ("DIXON", "FAT"), "fat"),
    ],
)
def test_components_are_not_times_and_keep_their_type(first, second, name):
    write_series(typed(*first), typed(*second))
    assert f"--key {name}" in refusal("restore", "in", "-o", "out.nii")
    (image,) = restored("--key", name)
    assert image.ImageType == ["DERIVED", "SECONDARY", *second]
    assert (image.pixel_array == 200).all()


def test_a_component_is_picked_within_one_of_several_series():
    other = {"SeriesNumber": 6, "SeriesInstanceUID": "1.2.4"}
    write_series(typed("P") | {"SeriesNumber": 5}, typed("M") | {"SeriesNumber": 5}, other)
    assert "--key 5:magnitude" in refusal("restore", "in", "-o", "out.nii", "--key", 5)
    (image,) = restored("--key", "5:magnitude")
    assert (image.pixel_array == 200).all()


@pytest.mark.parametrize(
    ("options", "dates", "times"),
    [
        (["--patient-details"], ["20200101", "20200102"], [235958, 5.5]),
        ([], [None, None], [0, 7.5]),
    ],
)
def test_acquisition_times_are_kept_but_dated_only_on_request(options, dates, times):
    write_series(
        {"AcquisitionDate": "20200101", "AcquisitionTime": "235958"},
        {"AcquisitionDateTime": "20200102000005.5"},
    )
    images = restored(*options)
    assert [float(each.AcquisitionTime) for each in images] == times
    assert [each.get("AcquisitionDate") for each in images] == dates


@pytest.mark.parametrize(
    "history",
    [
        {"LossyImageCompression": "01", "LossyImageCompressionRatio": 8},
        {"BurnedInAnnotation": "YES"},
    ],
)
def test_history_is_never_reset(history):
    write_series({}, history)
    assert {key: restored()[1].get(key) for key in history} == history


@pytest.mark.parametrize(
    ("images", "step"),
    [
        ([{"ScanningSequence": "EP", "RepetitionTime": 2000}] * 3, 2),
        ([{"TriggerTime": at, "RepetitionTime": 3} for at in (0, 40, 80)], 0.04),
        ([{"AcquisitionTime": at} for at in ("115955", "120002", "120009")], 7),
        ([{"ScanningSequence": "GR", "RepetitionTime": 5}] * 3, None),
    ],
)
def test_nifti_gets_the_time_step(images, step):
    write_series(*images)
    assert "Warning" not in run_ghsn("restore", "in", "-o", "out.nii", *QUICK).stderr
    header = nibabel.load("out.nii").header
    assert header.get_xyzt_units() == ("mm", "sec" if step else "unknown")
    assert header["pixdim"][4] == pytest.approx(step or 1)
    run_ghsn("restore", "out.nii", "-o", "back.dcm", *QUICK)
    back = pydicom.dcmread("back.dcm/0001.dcm").get("TemporalResolution")
    assert back == (step and pytest.approx(1000 * step))


def test_uneven_times_get_no_step():
    write_series(*({"AcquisitionTime": at} for at in ("120000", "120007", "120030")))
    assert "not evenly spaced" in run_ghsn("restore", "in", "-o", "out.nii", *QUICK).stderr
    assert nibabel.load("out.nii").header.get_xyzt_units()[1] == "unknown"
