"""Read a DICOM file or folder: sort its frames into echoes, times and slices."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged_if_raising
from ghsn_cli.formats.images.dicom.attributes import (
    ACQUISITION,
    INHERITED,
    PATIENT,
    PLACE,
    UNPLACED,
    DicomHeader,
    as_list,
    from_dataset,
)
from ghsn_cli.formats.images.dicom.files import StoredFrame, list_frames, read_frames, rescale_of
from ghsn_cli.formats.images.dicom.orientation import Turn
from ghsn_cli.formats.images.dicom.provenance import (
    LOSSY,
    one_component,
    provenance_of,
    seconds_of,
    split_key,
)
from ghsn_cli.formats.images.planes import Layout, depth_axis
from ghsn_cli.formats.registry import WRITERS
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.header import Header
from ghsn_cli.model.image import Image
from ghsn_cli.model.placement import Placement, place_planes
from ghsn_cli.system.memory import require_memory

_TIME_ORDER = ("TemporalPositionIndex", "TemporalPositionIdentifier", "TriggerTime")
_DESCRIPTIVE = (
    "Modality",
    "SeriesNumber",
    "SeriesDescription",
    "InstanceNumber",
    "PhotometricInterpretation",
    "WindowCenter",
    "WindowWidth",
    "BurnedInAnnotation",
)


def read_image(path: Path, request: ReadRequest) -> Image:
    # pydicom parses an attribute only when it is asked for.
    with damaged_if_raising("one of its DICOM attributes is not valid", TypeError):
        frames = _one_series(_find_frames(path), request.key)
        layout, ordered, turn = _arrange(frames, request)
        rows, columns = layout.shape[3:]
        require_memory(len(frames) * rows * columns * 8, f"the series of {len(frames)} images")
        values = np.empty((len(frames), rows, columns))
        places = {frame: place for place, frame in enumerate(ordered)}
        for _, group in groupby(frames, lambda frame: frame.path):
            in_file = list(group)
            for frame, plane in zip(in_file, read_frames(in_file, request.name), strict=True):
                values[places[frame]] = turn.inverse.plane(plane)
        return layout.image(values, _header(ordered, layout, turn))


def _find_frames(path: Path) -> list[StoredFrame]:
    if not path.is_dir():
        if frames := list_frames(path):
            return frames
        raise InputError("it is truncated, or not a DICOM image. Give an image file or a folder.")
    entry, frames = WRITERS["dicom"], []
    for file in sorted(path.iterdir()):
        if file.is_file() and not file.name.startswith("."):
            named = entry.matches_name(file.name)
            found = list_frames(file) if named or entry.matches_content(file) else []
            if named and not found:
                warn(
                    "dicom-file-skipped", f"{file} holds no image, or is truncated. It is left out."
                )
            frames += found
    if not frames:
        raise InputError("this folder holds no DICOM images. Give a file, or a series' own folder.")
    return frames


def _one_series(frames: list[StoredFrame], key: str | None) -> list[StoredFrame]:
    number, component = split_key(key)
    if len({frame.get("SeriesInstanceUID") for frame in frames}) > 1:
        numbers = ", ".join(sorted({str(frame.get("SeriesNumber")) for frame in frames}))
        frames = [frame for frame in frames if str(frame.get("SeriesNumber")) == number]
        if len({frame.get("SeriesInstanceUID") for frame in frames}) != 1:
            raise InputError(
                f"this folder holds several series (numbered {numbers}). "
                "Pick one with ⟨key=NUMBER⟩, or give each a folder of its own."
            )
    frames = one_component(frames, number, component)
    if len({(frame.get("Rows"), frame.get("Columns")) for frame in frames}) > 1:
        raise InputError("its images differ in size. Give one file, or a folder of one size.")
    return frames


def _arrange(
    frames: list[StoredFrame], request: ReadRequest
) -> tuple[Layout, list[StoredFrame], Turn]:
    """The layout, the frames in its order, and how ghsn turned them in writing."""
    frames = sorted(frames, key=lambda frame: int(frame.get("InstanceNumber", 0)))
    first = frames[0]
    plane_shape = first.get("Rows"), first.get("Columns")
    layout = Layout.from_note(first.get("ImageComments", ""))
    turn = Turn.from_note(first.get("ImageComments", ""))
    if layout and (layout.count, turn.shape(layout.shape[3:])) == (len(frames), plane_shape):
        return layout, frames, turn
    if layout and len(frames) > 1:
        warn(
            "dicom-images-missing",
            f"{request.name} has {len(frames)} of its {layout.count} images.",
        )

    placed = _placed(frames)
    cells: defaultdict[Any, list[StoredFrame]] = defaultdict(list)
    counts: Counter[tuple[float, int]] = Counter()
    for frame in frames:
        echo = _echo_time(frame) or 0.0, int(as_list(frame.get("EchoNumbers", 0))[0])
        cells[echo, _location(frame) if placed else (counts[echo],)].append(frame)
        counts[echo] += 1
    echoes, locations = (sorted({cell[part] for cell in cells}) for part in (0, 1))
    times = len(frames) // (len(echoes) * len(locations))
    if len(cells) != len(echoes) * len(locations) or {*map(len, cells.values())} != {times}:
        raise InputError(
            f"its {len(frames)} images do not fill {len(locations)} positions and "
            f"{len(echoes)} echoes evenly. Add the missing files, or give one file."
        )
    for cell in cells.values():
        cell.sort(key=lambda frame: [float(frame.get(keyword, 0)) for keyword in _TIME_ORDER])
    ordered = [cells[e, at][time] for e in echoes for time in range(times) for at in locations]
    regular = _placement(ordered[: len(locations)]).stacked() is not None
    usual = "z" if first.get("MRAcquisitionType") == "3D" else "slice"
    depth = depth_axis(request.axes, usual) if regular else "slice"
    shape = (len(echoes), times, len(locations), *plane_shape)
    return Layout.from_shape(shape, depth), ordered, Turn()


def _echo_time(frame: StoredFrame) -> float | None:
    value = frame.get("EffectiveEchoTime", frame.get("EchoTime"))
    return None if value is None else float(value)


def _placed(frames: list[StoredFrame]) -> bool:
    """An old multi-frame file gives one position for all its frames; a mosaic's is no slice's."""
    return all(
        len(frame.get("ImagePositionPatient", ())) == 3
        and len(frame.get("ImageOrientationPatient", ())) == 6
        and (frame.index == 0 or len(frame.sources) > 1)
        and "MOSAIC" not in frame.get("ImageType", ())
        for frame in frames
    )


def _pose(frame: StoredFrame) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first pixel's position, and the directions of z, y and x."""
    right, down = np.array(frame.get("ImageOrientationPatient"), float).reshape(2, 3)
    origin = np.array(frame.get("ImagePositionPatient"), float)
    return origin, np.array([np.cross(right, down), down, right])


def _location(frame: StoredFrame) -> tuple[float, ...]:
    """Equal for the frames of one slice, and in order along the slices' normal."""
    origin, directions = _pose(frame)
    return tuple(np.round([origin @ directions[0], *origin, *directions.flat], 2).tolist())


def _placement(frames: list[StoredFrame]) -> Placement:
    first = frames[0]
    y, x = map(float, first.get("PixelSpacing", (1, 1)))
    spacing = float(first.get("SliceThickness", 1)), y, x
    if not _placed(frames):
        nominal = place_planes(None, (len(frames), 1, 1, 1))
        return Placement(nominal.origins, nominal.directions, spacing, known=False)
    origins, directions = map(np.array, zip(*map(_pose, frames), strict=True))
    known = bool(first.get("PixelSpacing")) and UNPLACED not in first.get("ImageComments", "")
    return Placement(origins, directions, spacing, known)


def _header(frames: list[StoredFrame], layout: Layout, turn: Turn) -> Header:
    _, times, count = layout.shape[:3]
    acquisition = from_dataset(frames[0], ACQUISITION)
    echo_times = [_echo_time(frame) for frame in frames[:: times * count]]
    if None not in echo_times:
        acquisition["EchoTime"] = echo_times
    stored = _placement(frames[:count])
    geometry = layout.geometry(turn.inverse.placement(stored, turn.shape(layout.shape[3:])))
    images = [_attributes(frame) for frame in frames]
    patient = from_dataset(frames[0], PATIENT)
    losses = tuple(_losses(frames))
    seconds = seconds_of(images[: times * count : count], acquisition)
    return DicomHeader(
        geometry,
        acquisition,
        patient,
        layout.sizes,
        losses,
        images,
        turn,
        rescale_of(frames),
        seconds=seconds,
    )


def _losses(frames: list[StoredFrame]) -> Iterator[str]:
    if any("MOSAIC" in frame.get("ImageType", ()) for frame in frames):
        yield (
            "This Siemens mosaic is restored as one picture, and the result has no position. "
            "To keep the slices and their position, convert it to NIfTI first."
        )
    elif not _placed(frames) and any(frame.get("ImagePositionPatient") for frame in frames):
        yield "The DICOM does not place each of its frames, so the result has no position."
    if any(map(_is_diffusion_weighted, frames)):
        yield "The result will lack the b-values and diffusion directions. Keep the input for them."


def _is_diffusion_weighted(frame: StoredFrame) -> bool:
    with suppress(Exception):  # a damaged attribute is no reason to refuse the pixels
        return "DIFFUSION" in frame.get("ImageType", ()) or frame.get("DiffusionBValue", 0) > 0
    return False


def _attributes(frame: StoredFrame) -> dict[str, Any]:
    """For an image derived from it. A damaged one is no reason to refuse the pixels."""
    found: dict[str, Any] = {}
    for keyword in (*PLACE, *INHERITED, *LOSSY, *_DESCRIPTIVE):
        with suppress(Exception):
            found |= from_dataset(frame, [keyword])
    return found | provenance_of(frame)
