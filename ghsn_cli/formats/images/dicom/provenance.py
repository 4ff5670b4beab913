"""What a DICOM image shows, when it was taken, and what has been done to it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any

from pydicom import uid
from pydicom.valuerep import DA, DT, TM

from ghsn_cli.errors import InputError
from ghsn_cli.formats.images.dicom.attributes import as_list
from ghsn_cli.formats.images.dicom.files import StoredFrame

# How the makers spell each in ImageType, from its third value on. The first is written.
COMPONENTS = {
    "phase": ("P", "PHASE", "PHASE MAP"),
    "real": ("R", "REAL"),
    "imaginary": ("I", "IMAGINARY"),
    "water": ("W", "WATER"),
    "fat": ("F", "FAT"),
    "in-phase": ("IP", "IN_PHASE"),
    "opposed-phase": ("OP", "OPP_PHASE", "OUT_PHASE", "OUT_OF_PHASE"),
}
LOSSY = ("LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod")
_ALWAYS_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_UNDATED = date(1, 1, 1)

Attributes = Mapping[str, Any]


def one_component(frames: list[StoredFrame], series: str, wanted: str) -> list[StoredFrame]:
    """Magnitude and phase can share a series, and are not its times."""
    names = [_component(_kind(frame)) for frame in frames]
    found = sorted(set(names))
    if wanted in found:
        return [frame for frame, name in zip(frames, names, strict=True) if name == wanted]
    if wanted or len(found) > 1:
        keys = " or ".join(f"⟨key={series and series + ':'}{name}⟩" for name in found)
        raise InputError(f"this series holds {' and '.join(found)} images. Give {keys}.")
    return frames


def split_key(key: str | None) -> tuple[str, str]:
    """The series' number and the component, from "5", "phase" or "5:phase"."""
    series, _, name = (key or "").rpartition(":")
    return (series, name) if name in ("magnitude", *COMPONENTS) else (key or "", "")


def provenance_of(frame: StoredFrame) -> dict[str, Any]:
    """A damaged attribute is no reason to refuse the pixels."""
    found: dict[str, Any] = {"kind": _kind(frame)}
    with suppress(Exception):
        if frame.sources[-1].file_meta.TransferSyntaxUID in _ALWAYS_LOSSY:
            found["LossyImageCompression"] = "01"
    with suppress(Exception):
        stamp = frame.get("FrameAcquisitionDateTime")
        if not stamp and (clock := frame.get("AcquisitionTime")):
            day: Any = DA(frame.get("AcquisitionDate", "")) or _UNDATED
            found["acquired"] = datetime.combine(day, TM(clock))
        else:
            moment = DT(stamp or frame.get("AcquisitionDateTime"))
            found["acquired"] = datetime.combine(moment.date(), moment.time())
    return found


def history_of(images: Sequence[Attributes]) -> dict[str, Any]:
    """What no derived image may forget (PS3.3 C.7.6.1.1.5)."""
    lossy = next((each for each in images if each.get("LossyImageCompression") == "01"), {})
    burnt = any(each.get("BurnedInAnnotation") == "YES" for each in images)
    return {key: lossy.get(key) for key in LOSSY} | {"BurnedInAnnotation": "YES" if burnt else None}


def acquisition_times(images: Sequence[Attributes], dated: bool) -> list[dict[str, str]]:
    """Dates can identify a patient. Without them, the times count from the first image."""
    moments = [each.get("acquired") for each in images]
    start = min(filter(None, moments), default=datetime.min)
    written: list[dict[str, str]] = [{} for _ in images]
    for attributes, moment in zip(written, moments, strict=True):
        if moment is None:
            continue
        shown = moment if dated else datetime.combine(_UNDATED, time()) + (moment - start)
        attributes["AcquisitionTime"] = f"{shown:%H%M%S.%f}"
        if dated and shown.date() != _UNDATED:
            attributes["AcquisitionDate"] = f"{shown:%Y%m%d}"
    return written


def seconds_of(images: Sequence[Attributes], acquisition: Attributes) -> tuple[float, ...]:
    """Of one slice's images, from the first. Empty if the file does not say."""
    first = images[0]
    for keyword in ("TriggerTime", "acquired"):
        with suppress(KeyError, TypeError):
            steps = [each[keyword] - first[keyword] for each in images]
            if len(set(steps)) == len(images) > 1:
                return tuple(s.total_seconds() if keyword == "acquired" else s / 1e3 for s in steps)
    # Only in EPI does one repetition make a whole image.
    is_epi = "EP" in as_list(acquisition.get("ScanningSequence"))
    step = first.get("TemporalResolution") or (is_epi and first.get("RepetitionTime"))
    return tuple(at * step / 1e3 for at in range(len(images))) if isinstance(step, float) else ()


def _kind(frame: StoredFrame) -> list[str]:
    """ImageType from its third value on. A mosaic cannot be unpacked without its private tags."""
    with suppress(Exception):
        values = as_list(frame.get("FrameType") or frame.get("ImageType", []))[2:]
        kind = [str(value) for value in values if value != "MOSAIC"]
        name = _component([frame.get("ComplexImageComponent")])
        return kind if name in ("magnitude", _component(kind)) else [COMPONENTS[name][0], *kind]
    return []


def _component(kind: Sequence[str]) -> str:
    named = (name for value in kind for name, words in COMPONENTS.items() if value in words)
    return next(named, "magnitude")
