"""Raw formats that ghsn knows by sight but does not read, and what converts each."""

import re
from pathlib import Path

from ghsn_cli.errors import InputError

START_BYTES = 256
_GE = "Convert it to ISMRMRD with ge_to_ismrmrd."
_PHILIPS = "Convert it to ISMRMRD with philips_to_ismrmrd"
P_FILE, SCAN_ARCHIVE = ("a GE P-file", _GE), ("a GE ScanArchive", _GE)
BRUKER = "Bruker raw data", "Convert its folder to ISMRMRD with bruker_to_ismrmrd or MRIFiles.jl."
MRD_2 = "an MRD version 2 file", "Convert it with mrd_to_ismrmrd, then ismrmrd_stream_to_hdf5."

_BY_START = {rb"GE_MED_NMR": P_FILE, rb'\A(\{\s*")?yardl': MRD_2}
_BY_NAME = {
    r"p\d+\.7(\.\d+)?": P_FILE,
    r".*\.(raw|lab|sin)": ("Philips raw data", f"{_PHILIPS}, from its .raw, .lab and .sin."),
    r".*\.(data|list)": (
        "a Philips .data/.list export",
        f"{_PHILIPS}, from the scan's .raw, .lab and .sin, or save its k-space as an array.",
    ),
    r"fid|ser|acqp|rawdata\.job\d+": BRUKER,
}


def unconverted(kind: tuple[str, str]) -> InputError:
    return InputError(f"this looks like {kind[0]}, which ghsn does not read. {kind[1]}")


def refuse_unconverted(path: Path) -> None:
    """For a folder, or a file that starts like none of the formats that are read."""
    if path.is_dir():
        if (path / "acqp").is_file() and (path / "method").is_file():
            raise unconverted(BRUKER)
        return
    with path.open("rb") as stream:
        start = stream.read(START_BYTES)
    kinds = [kind for mark, kind in _BY_START.items() if re.search(mark, start)]
    kinds += [kind for name, kind in _BY_NAME.items() if re.fullmatch(name, path.name.lower())]
    if kinds:
        raise unconverted(kinds[0])
