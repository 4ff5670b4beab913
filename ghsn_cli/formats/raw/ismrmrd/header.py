"""The XML header of ISMRMRD and fastMRI files. Any element may be missing."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import h5py
import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ghsn_cli.assembly.raw.readouts import Extent
from ghsn_cli.errors import InputError
from ghsn_cli.formats.hdf5.access import stored_array
from ghsn_cli.formats.raw.scanner_facts import digits, known, positive, positives
from ghsn_cli.model.header import Header
from ghsn_cli.system.memory import require_memory

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MOST_HEADER_BYTES = 64_000_000
BYTES_PER_XML_BYTE = 50  # once parsed, if it is all empty elements
_INVERSION = re.compile(
    r"inversion|mp2?.?rage|flair|molli|(?<![a-z])(tirm|(ps|st|[dt])?ir)(?![a-z])"
)


@dataclass(frozen=True)
class Section:
    """An element, looked into by paths without namespaces."""

    element: "Element"

    def sections(self, path: str) -> list["Section"]:
        steps = "/".join(f"{{*}}{name}" for name in path.split("/"))
        return [Section(element) for element in self.element.findall(steps)]

    def texts(self, path: str) -> list[str]:
        return [(section.element.text or "").strip() for section in self.sections(path)]

    def text(self, path: str) -> str:
        return next(iter(self.texts(path)), "")

    def number(self, path: str) -> float:
        return positive(self.text(path))

    def space(self, name: str) -> list[Extent]:
        """An encoding's encodedSpace or reconSpace along slice, phase and read."""
        return [
            Extent(
                int(self.number(f"{name}/matrixSize/{axis}")),
                self.number(f"{name}/fieldOfView_mm/{axis}"),
            )
            for axis in "zyx"
        ]


def parse_header(dataset: h5py.Dataset) -> Section:
    dtype = dataset.dtype
    is_text = dtype.kind in "SV" or h5py.check_string_dtype(dtype)
    if dataset.size != 1 or not is_text or dtype.itemsize > MOST_HEADER_BYTES:
        raise InputError(f"{dataset.name} is not one XML text. Export the scan again.")
    return parse_xml(bytes(np.ravel(stored_array(dataset).read(()))[0]))


def parse_xml(text: bytes) -> Section:
    require_memory(BYTES_PER_XML_BYTE * len(text), "its XML header", "Export the scan again.")
    try:
        return Section(ElementTree.fromstring(text.strip(b"\0 \r\n\t")))
    except (ElementTree.ParseError, DefusedXmlException) as error:
        cause = "it declares entities" if isinstance(error, DefusedXmlException) else error
        raise InputError(f"its XML header cannot be read ({cause}). Export it again.") from error


def is_siemens(xml: Section) -> bool:
    return "siemens" in xml.text("acquisitionSystemInformation/systemVendor").lower()


def _inversion_time(xml: Section) -> float:
    """Siemens' protocols keep a TI with no inversion, so there a name has to speak of one."""
    paths = "sequenceParameters/sequence_type", "measurementInformation/protocolName"
    is_named = any(_INVERSION.search(xml.text(path).lower()) for path in paths)
    return xml.number("sequenceParameters/TI") if is_named or not is_siemens(xml) else 0


def scanner_header(xml: Section) -> Header:
    """The acquisition's parameters and the patient's details."""
    system, sequence = "acquisitionSystemInformation", "sequenceParameters"
    acquisition = known(
        RepetitionTime=xml.number(f"{sequence}/TR"),
        EchoTime=positives(xml.texts(f"{sequence}/TE")),
        InversionTime=_inversion_time(xml),
        FlipAngle=xml.number(f"{sequence}/flipAngle_deg"),
        ImagingFrequency=xml.number("experimentalConditions/H1resonanceFrequency_Hz") / 1e6,
        MagneticFieldStrength=xml.number(f"{system}/systemFieldStrength_T"),
        Manufacturer=xml.text(f"{system}/systemVendor"),
        ManufacturerModelName=xml.text(f"{system}/systemModel"),
        ProtocolName=xml.text("measurementInformation/protocolName"),
        PatientPosition=xml.text("measurementInformation/patientPosition"),
    )
    patient = known(
        PatientName=xml.text("subjectInformation/patientName"),
        PatientID=xml.text("subjectInformation/patientID"),
        PatientBirthDate=digits(xml.text("subjectInformation/patientBirthdate"), 8),
        PatientSex=xml.text("subjectInformation/patientGender"),
        PatientWeight=xml.number("subjectInformation/patientWeight_kg"),
        StudyDate=digits(xml.text("studyInformation/studyDate"), 8),
        StudyTime=digits(xml.text("studyInformation/studyTime"), 6),
        StudyID=xml.text("studyInformation/studyID"),
        StudyInstanceUID=xml.text("studyInformation/studyInstanceUID"),
        AccessionNumber=xml.text("studyInformation/accessionNumber"),
        FrameOfReferenceUID=xml.text("measurementInformation/frameOfReferenceUID"),
        InstitutionName=xml.text(f"{system}/institutionName"),
    )
    return Header(acquisition=acquisition, patient=patient)
