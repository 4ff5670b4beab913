"""Write a result as a DICOM series, one file an image."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmread, uid

from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.formats.images.dicom.attributes import (
    ACQUISITION,
    INHERITED,
    PLACE,
    SCALE_LABEL,
    UNPLACED,
    DicomHeader,
    as_list,
    decimal,
    to_dataset,
)
from ghsn_cli.formats.images.dicom.orientation import Turn
from ghsn_cli.formats.images.dicom.provenance import acquisition_times, history_of
from ghsn_cli.formats.images.planes import Layout, Planes
from ghsn_cli.model.header import Header, StoredHeader
from ghsn_cli.model.image import Image
from ghsn_cli.model.placement import Placement
from ghsn_cli.version import __version__

# Marks the files that ghsn wrote: a program that saves one again puts its own here.
IMPLEMENTATION_UID = uid.UID("2.25.201563018733926458117304962781540392717")
TOP_LEVEL = 65535
# DCMTK and viewers built on it rescale to 32-bit integers, which suit only such ranges of values.
RESCALED_RANGES = (100, 1e9)
# The standard wants these present, even if empty.
_REQUIRED = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientPosition",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
    "PositionReferenceIndicator",
    "Manufacturer",
    "ScanOptions",
    "RepetitionTime",
    "EchoTime",
    "EchoTrainLength",
)
_MR_ONLY = (
    *(keyword for keyword in ACQUISITION if keyword != "PatientPosition"),
    "EchoNumbers",
    "MRAcquisitionType",
    "NumberOfTemporalPositions",
    "TemporalPositionIdentifier",
    "TemporalResolution",
)
DERIVED_SERIES_OFFSET = 1000  # added to the number of the series that it comes from


def write_image(path: Path, image: Image) -> None:
    """One file for a single image, unless `path` is a folder already; otherwise a folder."""
    planes = Planes(image)
    source = image.header if isinstance(image.header, DicomHeader) and planes.as_read else None
    layout, turn = planes.layout, source.turn if source else Turn.upright(planes.placement)
    placement = turn.placement(planes.placement, layout.shape[3:])
    echoes, times, count = layout.shape[:3]
    if not placement.known:
        note("position-nominal", "The input has no position, so the DICOM's is nominal.")
    numbers = [each.get("InstanceNumber", 0) for each in source.images] if source else []
    if len(set(numbers)) < layout.count or not all(numbers):
        numbers = list(range(1, layout.count + 1))
    # The comment says that the images are numbered in the order of the planes.
    comment = layout.note + turn.note if numbers == sorted(numbers) else "ghsn"
    shared = _series(image.header, layout, placement, comment)
    shared.Rows, shared.Columns = turn.shape(layout.shape[3:])
    slope, intercept = _set_scale(shared, planes, source)
    stored = np.iinfo(np.int16 if shared.PixelRepresentation else np.uint16)
    echo_times = as_list(image.header.acquisition.get("EchoTime", []))
    if layout.count > 1:
        path.mkdir(exist_ok=True)
    clocks = acquisition_times(source.images, dated=bool(source.patient)) if source else []
    ranks = np.argsort(np.argsort(numbers)) + 1
    for index, (echo, time, plane) in enumerate(np.ndindex(echoes, times, count)):
        dataset = deepcopy(shared) if source else shared
        origin, (_, down, right) = placement.origins[plane], placement.directions[plane]
        dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = _new_uid()
        dataset.InstanceNumber = numbers[index]
        dataset.EchoNumbers = echo + 1
        dataset.EchoTime = decimal(echo_times[echo]) if echo < len(echo_times) else None
        dataset.TemporalPositionIdentifier = dataset.AcquisitionNumber = time + 1
        dataset.ImagePositionPatient = [decimal(value) for value in origin]
        dataset.ImageOrientationPatient = [decimal(value) for value in (*right, *down)]
        dataset.SliceLocation = decimal(origin @ np.cross(right, down))
        if source:
            dataset.update(to_dataset(clocks[index]))
            _inherit(dataset, source.images[index], placement.known)
        values = turn.plane(planes.read(echo, time, plane))
        levels = np.rint((values.astype(float) - intercept) / slope).clip(stored.min, stored.max)
        dataset.add_new("PixelData", "OW", levels.astype(stored.dtype.newbyteorder("<")).tobytes())
        name = f"{ranks[index]:0{max(4, len(str(layout.count)))}}.dcm"
        dataset.save_as(path / name if path.is_dir() else path, enforce_file_format=True)


def is_own_folder(folder: Path) -> bool:
    """Whether it holds nothing but one series that ghsn wrote, and so may be replaced."""
    series = set()
    for path in folder.iterdir():
        if path.is_symlink() or not path.is_file():
            return False
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dataset = dcmread(path, stop_before_pixels=True)
            if dataset.file_meta.ImplementationClassUID != IMPLEMENTATION_UID:
                return False
            series.add(dataset.SeriesInstanceUID)
        except Exception:  # whatever cannot be read is not ours
            return False
    return len(series) <= 1


def _series(header: Header, layout: Layout, placement: Placement, note: str) -> Dataset:
    """The attributes that all the images share."""
    defaults = {
        "StudyInstanceUID": _new_uid(),
        "FrameOfReferenceUID": _new_uid(),
        "SeriesNumber": 1,
        "ImageType": ["DERIVED", "PRIMARY", "OTHER"],
        "SeriesDescription": "ghsn reconstruction",
        "ScanningSequence": "RM",  # research mode
        "SequenceVariant": "NONE",
        "MRAcquisitionType": "3D" if layout.size("z") > 1 else "2D",
    }
    fixed: dict[str, Any] = {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.MRImageStorage,
        "SeriesInstanceUID": _new_uid(),
        "Modality": "MR",
        "SoftwareVersions": f"ghsn {__version__}",
        "ImageComments": note if placement.known else f"{note} {UNPLACED}",
        "NumberOfTemporalPositions": layout.size("time"),
        "SliceThickness": placement.spacing[0],
        "PixelSpacing": placement.spacing[1:],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
    }
    if len(placement.origins) > 1 and (stack := placement.stacked()):
        fixed["SpacingBetweenSlices"] = abs(stack[1] @ placement.directions[0, 0])
    if isinstance(header, StoredHeader) and header.time_step and layout.size("time") > 1:
        fixed["TemporalResolution"] = 1000 * header.time_step
    dataset = Dataset()
    for attributes in (defaults, header.acquisition, header.patient, fixed):
        dataset.update(to_dataset(attributes))
    if isinstance(header, DicomHeader):
        first = header.images[0]
        derived = {"SeriesNumber": first.get("SeriesNumber", 0) % 10**9 + DERIVED_SERIES_OFFSET}
        if header.patient and "SeriesDescription" in first:  # free text can name a patient
            derived["SeriesDescription"] = (
                f"{dataset.SeriesDescription}: {first['SeriesDescription']}"
            )
        derived["ImageType"] = [*dataset.ImageType[:2], *(first.get("kind") or ["OTHER"])]
        dataset.update(to_dataset(derived | history_of(header.images)))
    _meet_conditions(dataset)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.file_meta.ImplementationClassUID = IMPLEMENTATION_UID
    dataset.file_meta.ImplementationVersionName = "ghsn"
    return dataset


def _inherit(dataset: Dataset, source: Mapping[str, Any], placed: bool) -> None:
    """Take the place, the timing and the modality of the image that this one is derived from."""
    keywords = (*INHERITED, *(PLACE if placed else ()))
    dataset.update(to_dataset({keyword: source.get(keyword) for keyword in keywords}))
    _meet_conditions(dataset)
    if (modality := source.get("Modality", "OT")) == "MR":
        return
    dataset.update(to_dataset({"Modality": modality}))
    unwanted = list(_MR_ONLY)
    if modality == "CT" and placed:
        dataset.SOPClassUID, dataset.ImageType = (
            uid.CTImageStorage,
            ["DERIVED", "SECONDARY", "AXIAL"],
        )
        dataset.setdefault("KVP", None)
        dataset.setdefault("RescaleSlope", 1)
        dataset.setdefault("RescaleIntercept", 0)
        dataset.RescaleType = "HU"
    else:
        dataset.SOPClassUID, dataset.ConversionType = uid.SecondaryCaptureImageStorage, "WSD"
        dataset.PatientOrientation = None
        unwanted += [] if placed else [*PLACE, "PositionReferenceIndicator", "SliceThickness"]
        unwanted += [] if "PixelSpacing" in source else ["PixelSpacing"]
    for keyword in unwanted:
        dataset.pop(keyword, None)


def _meet_conditions(dataset: Dataset) -> None:
    """Add what the standard demands of an MR image, and drop what it forbids."""
    sequence = as_list(dataset.ScanningSequence)
    if "IR" in sequence:
        dataset.setdefault("InversionTime", None)
    elif dataset.get("InversionTime"):
        dataset.ScanningSequence = [*sequence, "IR"]
    else:
        dataset.pop("InversionTime", None)
    if "BodyPartExamined" not in dataset:
        dataset.setdefault("Laterality", None)
    if dataset.get("PatientSex") not in ("M", "F", "O"):
        dataset.PatientSex = None
    for keyword in _REQUIRED:
        dataset.setdefault(keyword, None)


def _set_scale(dataset: Dataset, planes: Planes, source: DicomHeader | None) -> tuple[float, float]:
    """The slope and intercept: the source's, or those that spread the series over 16 bits."""
    low, high = np.inf, -np.inf
    for index in np.ndindex(planes.layout.shape[:3]):
        plane = planes.read(*index)
        if not np.isfinite(plane).all():
            raise InputError("DICOM cannot hold NaN or infinite values. Write .h5 or .nii.")
        low, high = min(low, float(plane.min())), max(high, float(plane.max()))
    if source and source.scale and _keep_scale(dataset, source.scale, source.images[0], low, high):
        return source.scale
    low, high = min(low, 0.0), max(high, 0.0)
    width = high - low or 1.0
    slope, intercept = decimal(width / TOP_LEVEL), decimal(low)
    dataset.RealWorldValueMappingSequence = [_value_mapping(float(slope), float(intercept))]
    if RESCALED_RANGES[0] <= width <= RESCALED_RANGES[1] or (source and source.scale):
        dataset.RescaleSlope, dataset.RescaleIntercept, dataset.RescaleType = slope, intercept, "US"
    else:  # viewers get the stored levels
        low, width = 0, TOP_LEVEL
    dataset.WindowCenter, dataset.WindowWidth = decimal(low + width / 2), decimal(width)
    return float(slope), float(intercept)


def _keep_scale(
    dataset: Dataset, scale: tuple[float, float], source: Mapping[str, Any], low: float, high: float
) -> bool:
    """If the values fit 16 bits. Many programs ignore the rescale of an MR image."""
    slope, intercept = scale
    least, most = (round((value - intercept) / slope) for value in (low, high))
    floor = -(2**15) if least < 0 else 0
    if least < floor or most > floor + TOP_LEVEL:
        return False
    dataset.PixelRepresentation = int(least < 0)
    if scale != (1, 0):
        dataset.RescaleSlope, dataset.RescaleIntercept = decimal(slope), decimal(intercept)
        dataset.RescaleType = "US"
    window = {"WindowCenter": (low + high) / 2, "WindowWidth": max(high - low, 1)}
    if source.get("PhotometricInterpretation") == "MONOCHROME2" and window.keys() <= source.keys():
        window = {keyword: source[keyword] for keyword in window}
    dataset.update(to_dataset(window))
    return True


def _value_mapping(slope: float, intercept: float) -> Dataset:
    units, mapping = Dataset(), Dataset()
    units.CodeValue, units.CodingSchemeDesignator, units.CodeMeaning = "1", "UCUM", "no units"
    mapping.MeasurementUnitsCodeSequence = [units]
    mapping.LUTLabel, mapping.LUTExplanation = SCALE_LABEL, "In the units of the raw data"
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", TOP_LEVEL)
    mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = slope, intercept
    return mapping


def _new_uid() -> uid.UID:
    return uid.generate_uid(prefix=None)
