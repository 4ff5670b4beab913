"""A worker process on this machine, with one task at a time.

The standard pools either hang when a worker dies or cannot stop one that is busy.
"""

import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ghsn_cli.system.interrupts import INTERRUPTS
from ghsn_cli.system.parallel.tasks import PICKLE_PROTOCOL, Finished, run_for_reply
from ghsn_cli.system.progress import Watcher, ignore, watching

REPORT_SECONDS = 0.1


class Process:
    def __init__(self) -> None:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._socket, theirs = socket.socketpair()
        # Unlike a multiprocessing pipe, a stream lets pickle move arrays without copying them.
        self._stream = self._socket.makefile("rwb")
        self._reports, their_reports = socket.socketpair()
        self._reports.setblocking(False)
        self._theirs = theirs, their_reports
        self._process = context.Process(target=_serve, args=self._theirs, daemon=True)
        self.watcher: Watcher = ignore  # of its task
        self.death: str | None = None  # the cause, if it died on a task

    def start(self) -> None:
        # The worker inherits the block, so no signal reaches it before it has its own handlers.
        _block_interrupts(True)
        try:
            self._process.start()
        finally:
            for end in self._theirs:
                end.close()
            _block_interrupts(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def send(self, function: Callable[[Any], Any], task: Any, watcher: Watcher) -> None:
        self.watcher = watcher
        with suppress(ConnectionError):  # it has died, which `receive` reports
            pickle.dump((function, task), self._stream, PICKLE_PROTOCOL)
            self._stream.flush()

    def relay_progress(self) -> None:
        """Only the latest report matters."""
        reports = b""
        with suppress(OSError):
            while more := self._reports.recv(1 << 16):
                reports += more
        with suppress(IndexError, ValueError):  # there is none, or only part of one
            stage, share = reports.decode().split("\n")[-2].split(" ")
            self.watcher(stage, float(share) if share else None)

    def receive(self) -> Finished:
        try:
            return pickle.load(self._stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._process.join(1)
            code = self._process.exitcode or 0
            self.stop()
            self.death = f"signal {-code}" if code < 0 else f"exit code {code}"
            message = f"a worker process died ({self.death}). If memory ran out, use fewer ⟨jobs⟩."
            return Finished(error=ChildProcessError(message))

    def stop(self) -> None:
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()
        with suppress(OSError):  # half a task may be left to flush
            self._stream.close()
        self._socket.close()
        self._reports.close()


def first_to_finish(processes: Collection[Any]) -> Any:
    while True:
        # A worker reports before it replies, so nothing of a finished task is left for the next.
        finished = wait(list(processes), REPORT_SECONDS)
        for process in processes:
            process.relay_progress()
        if finished:
            return finished[0]


def _block_interrupts(blocked: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if blocked else signal.SIG_UNBLOCK, INTERRUPTS)


def _serve(connection: socket.socket, reports: socket.socket) -> None:
    # Ctrl-C and a hang-up reach the whole process group, but they are for the parent to report.
    for number in INTERRUPTS:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    _block_interrupts(False)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, pickle.UnpicklingError), connection.makefile("rb") as stream:
        while True:
            with watching(_reporter(reports)):
                connection.sendall(run_for_reply(*pickle.load(stream)))


def _reporter(reports: socket.socket) -> Watcher:
    """It never waits for a parent that is busy."""
    reports.setblocking(False)
    last_stage, due = "", 0.0

    def send(stage: str, share: float | None) -> None:
        nonlocal last_stage, due
        if stage != last_stage or time.monotonic() >= due:
            last_stage, due = stage, time.monotonic() + REPORT_SECONDS
            with suppress(OSError):
                reports.send(f"{stage} {'' if share is None else float(share)}\n".encode())

    return send


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
