"""Between a `Header`'s mappings and DICOM attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom import DataElement, Dataset, config, datadict
from pydicom.multival import MultiValue

from ghsn_cli.diagnostics import warn
from ghsn_cli.formats.images.dicom.orientation import Turn
from ghsn_cli.model.header import StoredHeader

ACQUISITION = (
    "RepetitionTime",
    "EchoTime",
    "InversionTime",
    "FlipAngle",
    "EchoTrainLength",
    "MagneticFieldStrength",
    "ImagingFrequency",
    "PixelBandwidth",
    "ScanningSequence",
    "SequenceVariant",
    "PatientPosition",
)
PATIENT = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientAge",
    "PatientWeight",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "StudyInstanceUID",
    "FrameOfReferenceUID",
    "AccessionNumber",
)
# What an image that is derived from another takes over from it.
PLACE = ("ImagePositionPatient", "ImageOrientationPatient", "SliceLocation", "FrameOfReferenceUID")
INHERITED = (
    "PixelSpacing",
    "SliceThickness",
    "RepetitionTime",
    "InversionTime",
    "FlipAngle",
    "TriggerTime",
    "TemporalResolution",
    "AcquisitionNumber",
    "ScanOptions",
    "MRAcquisitionType",
    "KVP",
)
SCALE_LABEL = "ghsn"  # of the mapping from stored levels to the data's units
UNPLACED = "position unknown"  # follows the layout's note, since DICOM demands some position


@dataclass(frozen=True, eq=False)
class DicomHeader(StoredHeader):
    images: Sequence[Mapping[str, Any]] = ()  # the attributes of each, in the order of the planes
    turn: Turn = Turn()  # noqa: RUF009 (frozen)
    scale: tuple[float, float] | None = None  # the rescale slope and intercept


def decimal(number: float) -> str:
    """As many digits as fit into the 16 characters of a decimal string."""
    texts = (f"{float(number) + 0.0:.{digits}g}" for digits in range(12, 0, -1))
    return next(text for text in texts if len(text) <= 16)


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray | MultiValue) else [value]


def to_dataset(attributes: Mapping[str, Any]) -> Dataset:
    """Values that DICOM does not allow are left out, with a note."""
    dataset = Dataset()
    for keyword, value in attributes.items():
        try:
            if value is not None:
                dataset.add(_element(keyword, as_list(value)))
        except (ValueError, TypeError, OverflowError):
            warn("dicom-value-invalid", f"{keyword} is not valid in DICOM; it is left out.")
    return dataset


def _element(keyword: str, values: list[Any]) -> DataElement:
    kind = datadict.dictionary_VR(keyword)
    if datadict.dictionary_VM(keyword) == "1":
        values = values[:1]
    if kind == "DS":
        values = [decimal(value) for value in values]
    elif kind == "IS":
        values = [round(float(value)) for value in values]
    elif kind in ("SH", "LO"):
        length = 16 if kind == "SH" else 64
        texts = (str(value).replace("\\", "/").encode()[:length] for value in values)
        values = [text.decode(errors="ignore") for text in texts]
    value = values[0] if len(values) == 1 else values
    return DataElement(keyword, kind, value, validation_mode=config.RAISE)


def from_dataset(dataset: Any, keywords: Sequence[str]) -> dict[str, Any]:
    """Those that have a value, as plain numbers, text and lists."""
    found = {}
    for keyword in keywords:
        if (value := dataset.get(keyword)) is not None and value != "":
            plain = {"DS": float, "IS": int}.get(datadict.dictionary_VR(keyword), str)
            values = [plain(item) for item in as_list(value)]
            found[keyword] = values[0] if len(values) == 1 else values
    return found
