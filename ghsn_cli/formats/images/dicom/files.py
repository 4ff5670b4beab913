"""The frames in DICOM files: what each says of itself, and its true values."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydicom import Dataset, dcmread, filereader, pixels, uid

from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.bounded_reading import BoundedFile, Inflater
from ghsn_cli.formats.faults import damaged, damaged_if_raising
from ghsn_cli.formats.images.dicom.attributes import SCALE_LABEL
from ghsn_cli.formats.images.shades import grey_image
from ghsn_cli.system.memory import require_memory

# The parts of an enhanced file that hold what a classic one has at its top level.
_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "MRDiffusionSequence",
    "MRTimingAndRelatedParametersSequence",
)
_META_BYTES = 4096  # enough to reach the transfer syntax
_FRAME_OVERHEAD = 2000  # bytes of bookkeeping


@dataclass(frozen=True, eq=False)
class StoredFrame:
    path: Path
    index: int  # within its file
    sources: tuple[Dataset, ...]  # the most specific first; the file's own attributes last

    def get(self, keyword: str, default: Any = None) -> Any:
        values = (source.get(keyword) for source in self.sources)
        return next((value for value in values if value is not None and value != ""), default)


def list_frames(path: Path) -> list[StoredFrame]:
    """From the header alone. Empty if the file holds no image."""
    dataset = _read_dataset(path, stop_before_pixels=True)
    if not (dataset.get("Rows") and dataset.get("Columns")):
        return []
    count = int(dataset.get("NumberOfFrames") or 1)
    shape = (count, dataset.Rows, dataset.Columns)
    samples = math.prod(shape) * dataset.get("SamplesPerPixel", 1)
    require_memory(16 * samples + count * _FRAME_OVERHEAD, f"the {shape_text(shape)} image")
    syntax = _syntax(dataset)
    packed = syntax.is_compressed or syntax.is_deflated
    if path.stat().st_size < (count if packed else samples * dataset.BitsAllocated // 16):
        raise InputError(f"{path.name} is truncated. Copy it again.")
    shared = _groups(dataset.get("SharedFunctionalGroupsSequence"), 0)
    own = dataset.get("PerFrameFunctionalGroupsSequence")
    return [StoredFrame(path, at, (*_groups(own, at), *shared, dataset)) for at in range(count)]


def read_frames(frames: list[StoredFrame], name: str) -> Iterator[NDArray[Any]]:
    """The values of all the frames of one file, rescaled, with the largest as white."""
    path = frames[0].path
    dataset = _read_dataset(path)
    dataset.file_meta.TransferSyntaxUID = syntax = _syntax(dataset)
    _require_decoder(syntax)
    try:
        stored = dataset.pixel_array
    except Exception as error:  # each decoder has its own
        raise InputError(
            f"the pixels of {path.name} ({syntax.name}) are truncated, damaged or beyond the "
            "decoder. Copy it again, or decompress it with gdcmconv --raw."
        ) from error
    shades = dataset.get("PhotometricInterpretation")
    if shades == "PALETTE COLOR":
        stored = pixels.apply_color_lut(stored, dataset)
    stored = stored.reshape(len(frames), dataset.Rows, dataset.Columns, -1)
    grey = grey_image(stored, name).values
    for frame, plane in zip(frames, grey, strict=True):
        values = plane.astype(float)
        if shades == "MONOCHROME1":
            values = (-1 if dataset.PixelRepresentation else 2**dataset.BitsStored - 1) - values
        if dataset.get("ModalityLUTSequence"):
            yield pixels.apply_modality_lut(values.astype(int), dataset)
        else:
            slope, intercept = _scale(frame)
            yield values * float(slope) + float(intercept)


def rescale_of(frames: list[StoredFrame]) -> tuple[float, float] | None:
    """The finest slope in a series, with its intercept. None where ghsn chose the scale."""
    mappings = frames[0].get("RealWorldValueMappingSequence", ())
    if any(mapping.get("LUTLabel") == SCALE_LABEL for mapping in mappings):
        return None
    slope, intercept = min((abs(float(a)), float(b)) for a, b in map(_scale, frames))
    return (slope, intercept) if slope else None


def _scale(frame: StoredFrame) -> tuple[Any, Any]:
    """Other programs' mappings lead to other quantities than their images show."""
    for mapping in frame.get("RealWorldValueMappingSequence", ()):
        if mapping.get("LUTLabel") == SCALE_LABEL:
            return mapping.get("RealWorldValueSlope"), mapping.get("RealWorldValueIntercept")
    return frame.get("RescaleSlope", 1), frame.get("RescaleIntercept", 0)


def _read_dataset(path: Path, stop_before_pixels: bool = False) -> Dataset:
    with BoundedFile(path) as stream, damaged_if_raising(f"{path.name} cannot be read as DICOM"):
        # pydicom unpacks a deflated file whole before it reads the first attribute.
        if uid.DeflatedExplicitVRLittleEndian.encode() in stream.read(_META_BYTES):
            stream.seek(0)
            filereader.read_preamble(stream, force=True)
            filereader.read_dataset(stream, False, True, stop_when=lambda tag, *_: tag >> 16 != 2)
            size = Inflater(stream, -zlib.MAX_WBITS).count_rest()
            require_memory(3 * size, f"unpacking {path.name}")
        stream.seek(0)
        return dcmread(stream, stop_before_pixels=stop_before_pixels, force=True)


def _groups(sequence: Any, index: int) -> list[Dataset]:
    item = sequence[index] if sequence else {}
    return [group[0] for keyword in _GROUPS if (group := item.get(keyword))]


def _syntax(dataset: Dataset) -> uid.UID:
    """Old files have no meta header, and show their encoding only by how they parse."""
    implicit, little_endian = dataset.original_encoding
    explicit = uid.ExplicitVRLittleEndian if little_endian else uid.ExplicitVRBigEndian
    syntax = dataset.file_meta.get("TransferSyntaxUID")
    if syntax and not isinstance(syntax, uid.UID):
        raise damaged("its transfer syntax is no DICOM UID")
    if syntax and not syntax.is_transfer_syntax:
        _require_decoder(syntax)
    return syntax or (uid.ImplicitVRLittleEndian if implicit else explicit)


def _require_decoder(syntax: uid.UID) -> None:
    try:
        if pixels.get_decoder(syntax).is_available:
            return
    except NotImplementedError:
        pass
    raise InputError(
        f"it is compressed as '{syntax.name}', for which no decoder is installed. "
        "Try 'pip install pylibjpeg[all]', or decompress it with gdcmconv --raw."
    )
