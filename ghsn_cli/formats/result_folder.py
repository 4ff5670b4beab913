"""A folder of results, one a scan: what each is called, and whether it is up to date."""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.formats.output_checks import files_of
from ghsn_cli.formats.registry import WRITERS
from ghsn_cli.system.staging import destination
from ghsn_cli.system.streams import STREAM, is_stream
from ghsn_cli.version import __version__

RECORDS, PARTS = ".ghsn-done", ".ghsn-parts-"
KEPT_FORMATS = ("nifti", "dicom", "tiff", "png")  # a bare array would lose its axes


def result_names(
    sources: Sequence[str], method: str, format: str | None, keep_format: bool = False
) -> dict[str, str]:
    """STEM-METHOD.EXTENSION, by source. A scan that is named twice is listed once.

    Scans that share a stem are told apart by their folders or, failing that, their extensions.
    """
    by_stem = defaultdict(list)
    for source in (distinct := _distinct(sources)):
        # Some file systems ignore case.
        by_stem[_stem(source).casefold()].append(source)
    stems: dict[str, str] = {}
    for group in by_stem.values():
        stems |= dict(zip(group, _told_apart(group), strict=True))
    owners: dict[str, str] = {}
    for source, stem in stems.items():
        if (other := owners.setdefault(stem.casefold(), source)) != source:
            raise InputError(f"{other} and {source} would share one result. Rename one of them.")
    usual = WRITERS[format or "h5"].extensions[0]
    own = {source: _own_extension(source) for source in distinct if keep_format and not format}
    return {source: f"{stems[source]}-{method}{own.get(source) or usual}" for source in distinct}


def _own_extension(source: str) -> str | None:
    """That of the source's format, if a result can be written in it with all its values."""
    if Path(source).is_dir() or source.lower().endswith(".ima"):
        return ".dcm"
    endings = (end for name in KEPT_FORMATS for end in WRITERS[name].extensions)
    return next((end for end in endings if source.lower().endswith(end)), None)


class ResultFolder:
    """Records what each result was made from, in a hidden folder, so that any format will do.

    `names` are from `result_names`. Every result also depends on `shared` files and the `recipe`.
    """

    def __init__(
        self, path: str, names: Mapping[str, str], shared: Sequence[str], recipe: Mapping[str, Any]
    ) -> None:
        self._path, self._names = Path(path), names
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Give another ⟨output_dir⟩.") from error
        self._recipe = {"ghsn_version": __version__, **recipe}
        # Taken before reading, so that a file which changes meanwhile is done again.
        self._inputs = {
            source: [_stamps(name) for name in (source, *shared)]
            for source in names
            if not any(map(is_stream, (source, *shared)))
        }

    def target(self, source: str) -> str:
        return str(self._path / self._names[source])

    def is_done(self, source: str) -> bool:
        """Whether the inputs, the recipe and the result are all as they were when it was made."""
        with suppress(OSError):
            record = self._record_path(source).read_bytes()
            return source in self._inputs and record == self._record(source)
        return False

    def mark_done(self, source: str) -> None:
        """A record that is cut short matches nothing, so it needs no staging."""
        if source not in self._inputs:
            return
        try:
            (self._path / RECORDS).mkdir(exist_ok=True)
            self._record_path(source).write_bytes(self._record(source))
        except OSError as error:
            warn(
                "progress-not-recorded",
                f"{source}: cannot record it for ⟨skip_done=True⟩ ({error.strerror}).",
            )

    def _record_path(self, source: str) -> Path:
        return self._path / RECORDS / f"{self._names[source]}.json"

    def _record(self, source: str) -> bytes:
        result = sorted(_stamps(self.target(source)).values())  # no paths: the folder may move
        record = {"recipe": self._recipe, "inputs": self._inputs[source], "result": result}
        return json.dumps(record, indent=1, sort_keys=True).encode()


def parts_folder(targets: Sequence[str]) -> Path | None:
    """Where an unfinished run keeps its parts: beside one of its output files."""
    files = sorted(destination(target) for target in targets if not is_stream(target))
    return files[0].with_name(PARTS + _digest(files[0].name)) if files else None


def run_identity(inputs: Sequence[str], recipe: Mapping[str, Any]) -> str | None:
    """It changes with the inputs, the recipe and ghsn's version. A stream has none."""
    if any(map(is_stream, inputs)):
        return None
    return _digest([__version__, recipe, [_stamps(name) or name for name in inputs]])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _stamps(name: str) -> dict[str, tuple[int, int]]:
    """The size and time of each file that `name` stands for."""
    stamps = {}
    for file in files_of(name):
        with suppress(OSError):
            if Path(file).is_file():
                status = Path(file).stat()
                stamps[os.path.realpath(file)] = status.st_size, status.st_mtime_ns
    return stamps


def _distinct(sources: Sequence[str]) -> list[str]:
    """A wildcard finds both files of a .cfl and .hdr pair."""
    firsts: dict[frozenset[Path], str] = {}
    for source in sources:
        firsts.setdefault(frozenset(Path(name).absolute() for name in files_of(source)), source)
    return list(firsts.values())


def _stem(source: str) -> str:
    return "stdin" if source == STREAM else _bare(Path(source))


def _bare(path: Path) -> str:
    return Path(path.stem).stem if path.name.lower().endswith(".nii.gz") else path.stem


def _told_apart(sources: Sequence[str]) -> list[str]:
    if len(sources) == 1:
        return [_stem(sources[0])]
    paths = [Path(os.path.abspath(source)) for source in sources]  # noqa: PTH100 (resolves "..")
    common = os.path.commonpath([path.parent for path in paths])
    stems = ["-".join([*path.parent.relative_to(common).parts, _bare(path)]) for path in paths]
    if len({stem.casefold() for stem in stems}) == len(stems):
        return stems
    return [stem + path.suffix.replace(".", "-") for stem, path in zip(stems, paths, strict=True)]
