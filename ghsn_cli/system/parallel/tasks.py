"""Run one task, here or in a worker, with its share of the cores."""

import os
import pickle
import traceback
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

from ghsn_cli.diagnostics import Diagnostic, listening, tell
from ghsn_cli.system.threads import using_threads

PICKLE_PROTOCOL = 5  # the first that does not copy arrays

_granted: ContextVar[int | None] = ContextVar("granted", default=None)


class Finished(NamedTuple):
    answer: Any = None
    error: Exception | None = None
    diagnostics: Sequence[Diagnostic] = ()  # from a worker, for the main process to tell
    trace: str = ""  # where in a worker the error arose

    def result(self) -> Any:
        """Tells the diagnostics, then gives the answer or raises the error."""
        for diagnostic in self.diagnostics:
            tell(diagnostic)
        if self.error is None:
            return self.answer
        if self.trace:
            raise self.error from RuntimeError(f"in a worker:\n{self.trace}")
        raise self.error


def usable_cores() -> int:
    """Those that this process may run on, which a batch scheduler can restrict."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def own_cores() -> int:
    """Within a task, its share. Otherwise all that are usable."""
    return _granted.get() or usable_cores()


def run_task(function: Callable[[Any], Any], task: Any, threads: int) -> Finished:
    token = _granted.set(threads)
    try:
        with using_threads(threads):
            return Finished(function(task))
    except Exception as error:
        return Finished(error=error)
    finally:
        _granted.reset(token)


def run_for_reply(function: Callable[[Any], Any], task: Any) -> bytes:
    """In a worker: the pickled `Finished`."""
    diagnostics: list[Diagnostic] = []
    with listening(diagnostics.append):
        answer, error, *_ = run_task(function, task, threads=1)
    trace = "".join(traceback.format_exception(error)) if error else ""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:  # not every library's errors survive the journey
        error = RuntimeError(repr(error))
    return pickle.dumps(Finished(answer, error, diagnostics, trace), PICKLE_PROTOCOL)
