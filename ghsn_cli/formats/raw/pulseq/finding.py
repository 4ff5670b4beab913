"""The sequence that made a scan: the one given, or one that lies beside it."""

import re
from pathlib import Path, PureWindowsPath

from ghsn_cli.diagnostics import note
from ghsn_cli.errors import InputError
from ghsn_cli.formats.raw.pulseq.outline import signature_of
from ghsn_cli.formats.request import ReadRequest


def find_sequence(request: ReadRequest, signature: str = "", stated: str = "") -> Path | None:
    """`signature` and the `stated` name are those that the scan records, if any."""
    signature = signature.lower() if re.fullmatch("[0-9a-fA-F]{32,64}", signature) else ""
    if request.sequence is not None:
        if signature and signature_of(request.sequence) != signature:
            raise InputError(
                f"{request.sequence.name} lacks the signature that the scan records, {signature}. "
                "Give the whole .seq file that the scanner ran."
            )
        return request.sequence
    if not (scan := Path(request.name)).is_file():
        return None
    beside = sorted(path for path in scan.parent.glob("*.[sS][eE][qQ]") if path.is_file())
    stems = scan.stem, PureWindowsPath(stated.replace(".seq", ".seq\n").partition("\n")[0]).stem
    named = [path for stem in stems for path in beside if path.stem == stem]
    signed = [path for path in beside if signature and signature_of(path) == signature]
    found = [path for path in named if path in signed or not signature][:1] or signed
    if len(found) > 1 and len({path.read_bytes() for path in found}) > 1:
        names = " and ".join(path.name for path in found[:3])
        raise InputError(f"{names} differ, but have its signature. Pick one with ⟨sequence⟩.")
    if not found and (own := [path for path in named if path.stem == scan.stem]):
        raise InputError(
            f"{own[0].name} beside it lacks the signature that the scan records, {signature}. "
            "Give the whole .seq file that the scanner ran with ⟨sequence⟩, or move that one away."
        )
    if found:
        note("sequence-found", f"Reading the sequence {found[0].name}.")
    return found[0] if found else None
