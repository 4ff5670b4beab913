"""Keep a peer's tuned scores, which take many minutes and do not change with ghsn."""

import hashlib
import json
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / "out/peer-scores"


def remembered(measure, kspace):
    """`measure()`, or what it gave for the same k-space. Delete the folder to measure again."""
    path = FOLDER / f"{hashlib.sha256(kspace.tobytes()).hexdigest()[:24]}.json"
    if not path.exists():
        found = json.dumps(measure())
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(found)
    return json.loads(path.read_text())
