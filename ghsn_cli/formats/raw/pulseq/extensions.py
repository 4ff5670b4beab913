"""The labels and rotations of a sequence's blocks. Other extensions move no sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.errors import InputError
from ghsn_cli.formats.faults import damaged
from ghsn_cli.formats.raw.pulseq.sections import Sections, columns

KNOWN = {"LABELSET", "LABELINC", "ROTATIONS", "TRIGGERS", "DELAYS", "RF_SHIMS"}
MOST_A_BLOCK, MOST_LABELS = 256, 64


class Extensions:
    """Methods take each block's entry in [EXTENSIONS], where its list starts, or 0."""

    def __init__(self, sections: Sections) -> None:
        _require_known(sections)
        self._entries = {row[0]: row[1:] for row in columns(sections, "EXTENSIONS", 4).tolist()}
        self._labels: dict[tuple[float, float], tuple[str, int, bool]] = {}
        self._rotations: dict[tuple[float, float], NDArray[Any]] = {}
        for title, text in sections.items():
            if not title.startswith("extension"):
                continue
            _, name, kind = title.split()
            if name == "ROTATIONS":
                for number, *quaternion in columns(sections, title, 5).tolist():
                    self._rotations[int(kind), number] = _rotation(quaternion)
            elif name in ("LABELSET", "LABELINC"):
                lines = [line.split() for line in text.splitlines() if line.strip()]
                for (number, value), words in zip(columns(sections, title, 2), lines, strict=True):
                    if len(words) < 3 or abs(value) >= 2**31:
                        raise damaged("a label lacks its name or a sensible value")
                    self._labels[int(kind), number] = words[2], int(value), name == "LABELSET"
        if len({name for name, _, _ in self._labels.values()}) > MOST_LABELS:
            raise damaged("it has too many kinds of label")

    def labels(self, entries: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Each label's value in each block. A block sets its labels before it increments them."""
        firsts, lists = np.unique(entries, return_inverse=True)
        changes: dict[str, NDArray[Any]] = {}  # each list's (is set, value set, increment)
        for at, first in enumerate(firsts.tolist()):
            for name, value, sets in filter(None, map(self._labels.get, self._listed(first))):
                if name not in changes:
                    changes[name] = np.zeros((3, len(firsts)), np.int64)
                if sets:
                    changes[name][:2, at] = 1, value
                else:
                    changes[name][2, at] += value
        return {name: _running(*table[:, lists]) for name, table in changes.items()}

    def rotations(self, entries: NDArray[Any]) -> NDArray[Any] | None:
        """The (block, 3, 3) matrices that turn the gradients, if any does."""
        if not self._rotations:
            return None
        firsts, lists = np.unique(entries, return_inverse=True)
        matrices = np.tile(np.eye(3), (len(firsts), 1, 1))
        for at, first in enumerate(firsts.tolist()):
            for key in self._listed(first):
                matrices[at] = self._rotations.get(key, matrices[at])
        return np.asarray(matrices[lists])

    def _listed(self, entry: float) -> Iterator[tuple[float, float]]:
        """The kind and number of each extension in a list."""
        for _ in range(MOST_A_BLOCK):
            if not entry:
                return
            if entry not in self._entries:
                raise damaged("its blocks use events that [EXTENSIONS] lacks")
            kind, number, entry = self._entries[entry]
            yield kind, number
        raise damaged("its list of extensions never ends")


def _require_known(sections: Sections) -> None:
    for words in map(str.split, sections.get("DEFINITIONS", "").splitlines()):
        if words[:1] == ["RequiredExtensions"] and (unknown := set(words[1:]) - KNOWN):
            raise InputError(
                f"it requires the extension {min(unknown)[:40]!r}, which ghsn does not know. "
                "Give the scan's k-space positions with ⟨trajectory⟩."
            )


def _rotation(quaternion: list[float]) -> NDArray[Any]:
    from scipy.spatial.transform import Rotation

    if not 0.9 < sum(part * part for part in quaternion) < 1.1:
        raise damaged("a rotation is no unit quaternion")
    return np.asarray(Rotation.from_quat(np.roll(quaternion, -1)).as_matrix())  # scalar last


def _running(is_set: NDArray[Any], values: NDArray[Any], steps: NDArray[Any]) -> NDArray[Any]:
    """The latest value that was set, plus the increments since."""
    total = np.cumsum(steps)
    bases = np.append(0, (values - total + steps)[is_set > 0])
    return np.asarray(bases[np.cumsum(is_set)] + total)
