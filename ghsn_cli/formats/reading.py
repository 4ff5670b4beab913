"""Read scans, images and masks in any format. Every fault is an InputError that names the file."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.assembly.assemble import assemble
from ghsn_cli.assembly.given.mask import in_data_order
from ghsn_cli.assembly.given.selection import selected
from ghsn_cli.assembly.raw.arrays import RawArray, ScanHints
from ghsn_cli.assembly.raw.readouts import RawReadouts
from ghsn_cli.assembly.trajectories.fitting import GivenTrajectory
from ghsn_cli.errors import InputError, shape_text
from ghsn_cli.formats.faults import blamed_file, damaged
from ghsn_cli.formats.local_file import LocalFile, Source, open_file, source_name
from ghsn_cli.formats.registry import readable_extensions
from ghsn_cli.formats.request import ReadRequest
from ghsn_cli.model.arrays import (
    NamedArray,
    Sliceable,
    as_array,
    as_mask,
    name_axes,
    require_finite,
    require_numbers,
)
from ghsn_cli.model.image import Image
from ghsn_cli.model.lines import Lines
from ghsn_cli.model.scan import FrameIndex, Scan, Trajectory

NOT_AN_IMAGE = "this is a scan, not an image. Reconstruct it first, with 'ghsn reconstruct'."


@contextmanager
def open_scan(source: Any, hints: ScanHints | None = None) -> Iterator[Scan]:
    """The scan in a file, in standard input for `-`, in an array or in a `Simulation`.

    Its frames are read when asked for.
    """
    hints = hints or ScanHints()
    name = source_name(source) if _is_file(source) else ""
    given = hints.mask, hints.maps, hints.trajectory, hints.calibration, hints.noise_scan
    others = [source_name(at) for at in given if _is_file(at)]
    subject = " with ".join(dict.fromkeys([name or "the k-space", *others])) if others else name
    if hints.key is not None and not name:
        raise InputError("⟨key⟩ picks an array in a file, and this is no file. Leave it out.")
    if hints.trajectory_key is not None and not _is_file(
        source if hints.trajectory is None else hints.trajectory
    ):
        raise InputError("⟨trajectory_key⟩ picks an array in a trajectory's file. Leave it out.")
    for role in ("mask", "maps", "calibration"):
        if getattr(hints, f"{role}_key") is not None and not _is_file(getattr(hints, role)):
            raise InputError(f"⟨{role}_key⟩ picks an array in a file. Add ⟨{role}=FILE⟩.")
    if hints.sequence is not None and hints.trajectory is not None:
        raise InputError("⟨sequence⟩ gives the trajectory. Leave out it or ⟨trajectory⟩.")
    sequence = None if hints.sequence is None else _given_sequence(hints.sequence)
    with ExitStack() as stack:
        file = stack.enter_context(open_file(source)) if name else None
        if file and "scan" not in file.format.reads:
            raise InputError(
                f"{name}: this is an image, not k-space. Denoise or deblur it with 'ghsn restore', "
                "make a scan from it with 'ghsn simulate', "
                f"or give one of these: {readable_extensions('scan')}."
            )
        mask = None if hints.mask is None else _given_mask(hints.mask, hints.mask_key)
        hints = replace(
            hints,
            mask=None if mask is None else mask.values,
            maps=None if hints.maps is None else _given_maps(hints.maps, hints.maps_key, stack),
            trajectory=None if hints.trajectory is None else _given_trajectory(hints),
            calibration=_given_raw(hints.calibration, "calibration", hints.calibration_key, stack),
            noise_scan=_given_raw(hints.noise_scan, "noise", None, stack),
        )
        with blamed_file(subject):
            if file:
                kept = hints.trajectory.kept if hints.trajectory else ()
                request = ReadRequest(
                    name, hints.axes, hints.key, "kspace", kept, hints.maps is not None
                )
                request = replace(request, has_trajectory=bool(hints.trajectory), sequence=sequence)
                raw = stack.enter_context(file.format.reader.open_raw(file.path, request))
                if mask is not None and mask.axes and isinstance(raw, RawArray):
                    ordered = in_data_order(mask, raw.values.shape, hints.axes or raw.axes)
                    hints = replace(hints, mask=ordered)
            if sequence and not (file and isinstance(raw, RawReadouts)):
                raise InputError("⟨sequence⟩ describes a twix or ISMRMRD file. Leave it out.")
            scan = assemble(raw, hints) if file else _scan_in_memory(source, hints)

        def blaming(index: FrameIndex, read: Callable[[Any], Any]) -> Callable[[Any], Any]:
            place = [f"{axis} {at}" for axis, at in scan.position(index).items()]
            return blamed_file(name or subject, *place)(read)

        def read_lines(index: FrameIndex) -> Lines | None:
            lines = scan.read_lines and blaming(index, scan.read_lines)(index)
            return lines and blamed(index, lines)

        def blamed(index: FrameIndex, lines: Lines) -> Lines:
            reference = lines.reference and blamed(index, lines.reference)
            return replace(lines, read=blaming(index, lines.read), reference=reference)

        named = replace(
            scan, read_frame=lambda at: blaming(at, scan.read_frame)(at), read_lines=read_lines
        )
        with blamed_file(name):  # selected last, so that a fault is named by its place in the file
            wanted = selected(named, hints.selections)
        yield wanted


def read_image(
    source: Source,
    *,
    key: str | None = None,
    axes: str | Sequence[str] | None = None,
    prefer: Literal["image", "reference"] = "image",
    refuse_scans: bool = False,
) -> Image:
    """The image in a file, in `sample:NAME`, or in standard input for `-`.

    Of a ghsn file, "image" reads /image, and "reference" reads /reference or else /image.
    Where the axes have names, those of size 1 that have none are dropped.
    With `refuse_scans`, the reference image inside a raw file is read only at a `key`.
    """
    with open_file(source) as file, blamed_file(file.name):
        if refuse_scans and key is None and _is_hdf5_scan(file):
            raise InputError(f"{NOT_AN_IMAGE} Or pick an image in it with ⟨key⟩.")
        image = _read(file, ReadRequest(file.name, axes, key, prefer=prefer))
        require_numbers(image.values, "image")
        if image.values.ndim < 2:
            shape = shape_text(image.values.shape)
            raise InputError(f"the array's shape is {shape}. An image needs two or more axes.")
        require_finite(image.values, "image")
        place = vars(image.header.geometry).values() if image.header.geometry else ()
        if not all(part is None or np.isfinite(part).all() for part in place):
            raise damaged("its position or voxel size is not finite")
        if not (axes or image.axes):
            return image
        named = NamedArray(image.values, name_axes(image.values.shape, axes or image.axes))
        names = tuple(named.sizes)
        return replace(image, values=named.read({}, names), axes=names)


def read_mask(source: Source, key: str | None = None) -> NDArray[np.bool_]:
    """True where sampled, from a picture, an array, or the /mask of an HDF5 file."""
    return np.asarray(_given_mask(source, key).values)


@contextmanager
def open_array(file: LocalFile, request: ReadRequest) -> Iterator[RawArray]:
    if "array" not in file.format.reads:
        what = {"maps": "coil maps", "trajectory": "a trajectory"}.get(request.prefer)
        if what is None:
            raise InputError(NOT_AN_IMAGE)
        raise InputError(f"{what} must be an array: .npy, .npz, .mat, .cfl or HDF5.")
    with file.format.reader.open_raw(file.path, request) as array:
        assert isinstance(array, RawArray)
        yield array


def _read(file: LocalFile, request: ReadRequest) -> Image:
    if "image" in file.format.reads:
        return file.format.reader.read_image(file.path, request)
    with open_array(file, request) as array:
        return array.to_image()


def _is_hdf5_scan(file: LocalFile) -> bool:
    if file.format.name not in ("h5", "fastmri"):
        return file.format.name == "ISMRMRD"
    from ghsn_cli.formats.hdf5.file import open_hdf5

    with open_hdf5(file.path) as content:
        return {"kspace", "image"} & set(content) == {"kspace"}


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | LocalFile)


def _scan_in_memory(source: Any, hints: ScanHints) -> Scan:
    from ghsn_cli.simulation.simulate import Simulation  # reading a file needs no scipy

    if isinstance(source, Simulation):
        return source.to_scan(hints)
    return assemble(RawArray(as_array(source, "k-space")), hints)


def _given_mask(mask: Any, key: str | None) -> Image:
    if not _is_file(mask):
        return Image(as_mask(as_array(mask, "mask")), None)
    with open_file(mask) as file, blamed_file(file.name):
        image = _read(file, ReadRequest(file.name, key=key, prefer="mask"))
        return replace(image, values=as_mask(image.values))


def _given_maps(maps: Any, key: str | None, stack: ExitStack) -> Sliceable | NamedArray:
    if not _is_file(maps):
        return as_array(maps, "array of coil maps")
    file = stack.enter_context(open_file(maps))
    with blamed_file(file.name):
        array = stack.enter_context(
            open_array(file, ReadRequest(file.name, key=key, prefer="maps"))
        )
    array.tell_note()
    return array.as_maps()


def _given_raw(
    source: Any, role: str, key: str | None, stack: ExitStack
) -> RawArray | RawReadouts | None:
    """Samples that go with the scan: an array, or a scanner's file."""
    if not _is_file(source):
        return None if source is None else RawArray(as_array(source, role))
    file = stack.enter_context(open_file(source))
    with blamed_file(file.name):
        if "scan" not in file.format.reads:
            raise InputError(f"this is an image. Give the {role} as an array or a scanner's file.")
        request = ReadRequest(file.name, key=key, prefer=role)
        return stack.enter_context(file.format.reader.open_raw(file.path, request))


def _given_trajectory(hints: ScanHints) -> GivenTrajectory:
    if isinstance(hints.trajectory, Trajectory):
        return GivenTrajectory.known(hints.trajectory)
    if not _is_file(hints.trajectory):
        return GivenTrajectory.of(as_array(hints.trajectory, "trajectory"))
    with open_file(hints.trajectory) as file, blamed_file(file.name):
        request = ReadRequest(file.name, key=hints.trajectory_key, prefer="trajectory")
        with open_array(file, request) as array:
            return GivenTrajectory.of(array.to_image().values, **array.facts)


def _given_sequence(source: Any) -> Path:
    if not _is_file(source):
        raise InputError("⟨sequence⟩ must be the name of a .seq file.")
    if not (path := Path(source)).is_file():
        raise InputError(f"{path}: no such file. Check the name and the folder.")
    return path
