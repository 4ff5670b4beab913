"""The table of file formats. Nothing heavy is imported, so that `--help` can list them.

A format is one line here and one module of this package, with a function for each ability:

    reads "scan"      open_raw of `Reader`
    reads "array"     open_raw, which also gives coil maps, a trajectory or an image
    reads "image"     read_image of `Reader`
    writes "result"   write_image(path, image)
    and "provenance"  write_result(path, result, config) in its place
    writes "scan"     write_simulation(path, simulation, config, white_level)
                      and write_trajectory(path, trajectory), write_maps(path, maps, axes, header)
    writes "mask"     write_mask(path, mask, axes)

Formats that share a signature are tried in order, and all but the last are `probed` with
`recognises`. A format with `folders` is also read from a folder, its writer may make or
fill one at `path`, and it has `is_own_folder(path) -> bool`.
"""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Protocol, cast

from ghsn_cli.errors import InputError, unknown_name
from ghsn_cli.formats.unconverted import refuse_unconverted
from ghsn_cli.system.streams import is_stream

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from ghsn_cli.assembly.raw.arrays import RawArray
    from ghsn_cli.assembly.raw.readouts import RawReadouts
    from ghsn_cli.formats.request import ReadRequest
    from ghsn_cli.model.image import Image

SEPARATORS = "/" + os.sep


class Reader(Protocol):
    """A format's module, which has those of these that its line in `FORMATS` declares."""

    def recognises(self, path: Path) -> bool: ...

    def open_raw(
        self, path: Path, request: "ReadRequest"
    ) -> "AbstractContextManager[RawArray | RawReadouts]": ...

    def read_image(self, path: Path, request: "ReadRequest") -> "Image": ...


@dataclass(frozen=True)
class Format:
    name: str
    module_name: str
    extensions: tuple[str, ...]
    signatures: tuple[bytes, ...]  # what a file can start with
    reads: tuple[str, ...]
    writes: tuple[str, ...] = ()
    paired: bool = False  # a file for each of the extensions, side by side
    folders: bool = False  # several images are a folder of files
    marker: tuple[int, bytes] | None = None  # a signature further in, and its offset
    probed: bool = False  # the signature alone does not identify it

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{__package__}.{self.module_name}")

    @property
    def reader(self) -> Reader:
        return cast(Reader, self.module)

    def matches_name(self, file_name: str) -> bool:
        name = file_name.rstrip(SEPARATORS) if self.folders else file_name
        return name.lower().endswith(self.extensions)

    def matches_content(self, path: Path) -> bool:
        with path.open("rb") as stream:
            if stream.read(SIGNATURE_LENGTH).startswith(self.signatures):
                return True
            if self.marker is None:
                return False
            offset, marker = self.marker
            stream.seek(offset)
            return stream.read(len(marker)) == marker

    def files(self, name: str) -> list[str]:
        """All the files that `name` stands for."""
        if not self.paired:
            return [name]
        stem = name.rpartition(".")[0] if self.matches_name(name) else name
        names = [stem + extension for extension in self.extensions]
        return [name if other.lower() == name.lower() else other for other in names]


_HDF5 = (".h5", ".hdf5", ".hdf"), (b"\x89HDF\r\n\x1a\n",)
_TIFF = (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = (
    (".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".pbm", ".ppm"),
    (b"\xff\xd8\xff", b"GIF8", b"BM", b"RIFF", b"P2\n", b"P4\n", b"P5\n", b"P6\n"),
)
# Gzip, or the header's length in either byte order.
_NIFTI = (
    (".nii.gz", ".nii"),
    (b"\x1f\x8b\x08", b"\x5c\x01\0\0", b"\0\0\x01\x5c", b"\x1c\x02\0\0n", b"\0\0\x02\x1cn"),
)
# An old file has no marker, and starts with one of its first attributes.
_FILE_META = b"\2\0\0\0UL", b"\2\0\1\0OB", *(b"\2\0%c\0UI" % tag for tag in (2, 3, 0x10))
_DICOM = (".dcm", ".ima"), (b"\x08\0\0\0\x04\0", b"\x08\0\x05\0", b"\x08\0\x08\0", *_FILE_META)
_SCANNER, _ARRAYS = ("scan", "image"), ("scan", "array")
_ANY = ("scan", "array", "image")
_EVERYTHING = ("result", "scan", "mask")

FORMATS = (
    Format("h5", "native", *_HDF5, reads=_ANY, writes=(*_EVERYTHING, "provenance"), probed=True),
    Format("ISMRMRD", "raw.ismrmrd.reading", (*_HDF5[0], ".mrd"), _HDF5[1], _SCANNER, probed=True),
    Format("fastmri", "raw.fastmri", *_HDF5, reads=_SCANNER, writes=("result",), probed=True),
    Format("plain HDF5", "arrays.plain_hdf5", *_HDF5, reads=_ARRAYS),
    Format("npy", "arrays.npy", (".npy",), (b"\x93NUMPY",), reads=_ARRAYS, writes=_EVERYTHING),
    Format("npz", "arrays.npz", (".npz",), (b"PK\x03\x04",), reads=_ARRAYS),
    Format("MATLAB", "arrays.matlab", (".mat",), (b"MATLAB ",), reads=_ARRAYS),
    Format("cfl", "arrays.cfl", (".cfl", ".hdr"), (), reads=_ANY, writes=_EVERYTHING, paired=True),
    Format("MRD stream", "raw.ismrmrd.stream", (".mrd",), (b"\1\0", b"\2\0", b"\3\0"), ("scan",)),
    Format("Siemens twix", "raw.twix.reading", (".dat",), (), reads=("scan",)),
    Format("nifti", "images.nifti", *_NIFTI, reads=("image",), writes=("result",)),
    Format(
        "dicom",
        "images.dicom",
        *_DICOM,
        ("image",),
        ("result",),
        folders=True,
        marker=(128, b"DICM"),
    ),
    Format(
        "png", "images.png", (".png",), (b"\x89PNG",), reads=("image",), writes=("result", "mask")
    ),
    Format("tiff", "images.tiff", *_TIFF, reads=("image",), writes=("result", "mask")),
    Format("picture", "images.picture", *_PICTURES, reads=("image",)),
    Format("gif", "images.gif", (".gif",), (), reads=(), writes=("result",)),  # read as a picture
)

WRITERS = {entry.name: entry for entry in FORMATS if entry.writes}
OUTPUT_FORMATS = tuple(WRITERS)
SIGNATURE_LENGTH = max(len(start) for entry in FORMATS for start in entry.signatures)


def output_format(target: str, format: str | None = None) -> str:
    """The format that the extension picks; failing that `format`; for a stream, HDF5."""
    chosen = None if format is None else _parse_format(format)
    # Some formats share an extension, so the one asked for is tried first.
    for entry in sorted(WRITERS.values(), key=lambda entry: entry.name != chosen):
        if entry.matches_name(target):
            return entry.name
    if chosen or is_stream(target):
        return chosen or "h5"
    if target.endswith(tuple(SEPARATORS)) or os.path.isdir(target):  # noqa: PTH112 (never raises)
        raise InputError(f"'{target}' is a folder. Name a file, or add ⟨format=dicom⟩.")
    extensions = ", ".join(dict.fromkeys(entry.extensions[0] for entry in WRITERS.values()))
    raise InputError(f"{target}: unknown output format. End the name with one of {extensions}.")


def input_format(path: Path) -> Format:
    """The format that a file's content shows or, failing that, its name."""
    if path.is_dir():
        refuse_unconverted(path)
        return next(entry for entry in FORMATS if entry.folders)
    named = [entry for entry in FORMATS if entry.matches_name(path.name)]
    for entry in named:  # a pair's raw samples can start like anything
        if entry.paired and all(Path(name).is_file() for name in entry.files(str(path))):
            return entry
    candidates = [entry for entry in FORMATS if path.is_file() and entry.matches_content(path)]
    candidates.sort(key=lambda entry: entry.marker is None)  # DICOM's preamble can be anything
    if not candidates and path.is_file():
        refuse_unconverted(path)
    for entry in candidates or named:
        if not entry.probed or entry.reader.recognises(path):
            return entry
    raise InputError(
        f"unknown file format. Give a file of one of these kinds: {readable_extensions()}."
    )


def readable_extensions(content: str | None = None) -> str:
    """The usual extension of each format that can hold `content`, for messages."""
    entries = [entry for entry in FORMATS if content is None or content in entry.reads]
    return ", ".join(dict.fromkeys(entry.extensions[0] for entry in entries))


def _parse_format(format: str) -> str:
    word = format.strip().lower().lstrip(".")
    for entry in WRITERS.values():
        if word == entry.name or f".{word}" in entry.extensions:
            return entry.name
    raise unknown_name("format", format, OUTPUT_FORMATS)
