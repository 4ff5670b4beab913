"""The finished parts of a long run, from which a later run resumes.

Each is an .npz of plain arrays and JSON. Its checksums tell one that was cut short.
"""

import hashlib
import json
import shutil
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghsn_cli.diagnostics import Diagnostic, Severity, note
from ghsn_cli.execution.tasks import Answer, Solved, SolveTask
from ghsn_cli.model.plan import Plan

SHORT_RUN = 2.0  # seconds, within which nothing is written
MOST_TIME = 0.015  # the share of the run that may go on writing
MOST_BYTES_WAITING = 64_000_000  # beyond this, parts are made faster than is worth saving


class Resumption(NamedTuple):
    folder: Path
    identity: str  # a digest of the inputs, the options and ghsn's version
    resumes: bool  # or else parts are only saved


def task_key(task: SolveTask) -> str:
    """Slabs and windows depend on the free memory, so their bounds are a part of it."""
    data = task.data
    facts = data.typical, data.slab, list(task.windows), task.plan, task.lead, sorted(task.extras)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


class SavedParts:
    def __init__(self, resumption: Resumption) -> None:
        self._folder, self._identity, self._resumes = resumption
        self._start, self._writing = time.monotonic(), 0.0
        self._waiting: deque[tuple[str, dict[str, Any], int]] = deque()  # with their bytes
        self._has_written = self._has_failed = False

    def load(self, task: SolveTask) -> tuple[Answer, list[Diagnostic]] | None:
        if not self._resumes:
            return None
        try:
            with self._path(task_key(task)).open("rb") as file, np.load(file) as arrays:
                fields, solved, told = _unpacked(json.loads(arrays["record"].tobytes()), arrays)
            request = task.plan.request if isinstance(task.plan, Plan) else task.plan
            frames = {index: Solved(*each) for index, each in solved}
            plan = Plan(**fields, request=request)
            diagnostics = [Diagnostic(code, Severity(level), *rest) for code, level, *rest in told]
        except Exception:  # it is missing or damaged, and so is solved again
            return None
        return Answer(task.data.typical, plan, frames, slab=task.data.slab), diagnostics

    def add(self, key: str, answer: Answer, diagnostics: Sequence[Diagnostic]) -> None:
        fields = {name: value for name, value in vars(answer.plan).items() if name != "request"}
        told = [tuple(vars(each).values()) for each in diagnostics]
        arrays: dict[str, Any] = {}
        record = json.dumps(_packed((fields, list(answer.solved.items()), told), arrays))
        arrays["record"] = np.frombuffer(record.encode(), np.uint8)
        if sum(size for *_, size in self._waiting) < MOST_BYTES_WAITING and not self._has_failed:
            self._waiting.append((key, arrays, sum(each.nbytes for each in arrays.values())))

    def write(self, is_stopping: bool = False) -> None:
        """Those that are waiting, as far as the run's length so far affords."""
        while self._waiting and (seconds := time.monotonic() - self._start) >= SHORT_RUN:
            if self._writing > MOST_TIME * seconds and not is_stopping:
                return
            key, arrays, _ = self._waiting.popleft()
            try:
                self._write(key, arrays)
            except OSError as error:
                self._waiting.clear()
                self._has_failed = True
                with suppress(OSError):
                    self._path(key).unlink()
                    self._folder.rmdir()
                note("parts-not-saved", f"Cannot save for ⟨skip_done=True⟩ ({error.strerror}).")
            self._writing += time.monotonic() - self._start - seconds

    def remove(self) -> None:
        self._waiting.clear()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _write(self, key: str, arrays: dict[str, Any]) -> None:
        if not self._has_written:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            for path in list(self._folder.glob("*.npz")):
                if not path.name.startswith(self._identity):  # of other inputs or options
                    path.unlink(missing_ok=True)
            self._has_written = True
        np.savez(self._path(key), **arrays)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._identity}-{key}.npz"


def _packed(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """For JSON. Arrays and NumPy's scalars go into `arrays`, and leave their names."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := str(len(arrays))] = np.asarray(value)
        return {"array": name}
    if isinstance(value, dict):
        return {"items": {key: _packed(each, arrays) for key, each in value.items()}}
    return [_packed(each, arrays) for each in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any, arrays: Any) -> Any:
    if isinstance(value, dict) and "array" in value:
        return arrays[value["array"]][()]
    if isinstance(value, dict):
        return {key: _unpacked(each, arrays) for key, each in value["items"].items()}
    return tuple(_unpacked(each, arrays) for each in value) if isinstance(value, list) else value
