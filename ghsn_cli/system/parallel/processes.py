"""A worker process on this machine, with one socket and one task at a time.

The standard pools either hang when a worker dies or cannot stop one that is busy.
"""

import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ghsn_cli.system.interrupts import INTERRUPTS
from ghsn_cli.system.parallel.tasks import PICKLE_PROTOCOL, Finished, run_for_reply


class Process:
    def __init__(self) -> None:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._socket, theirs = socket.socketpair()
        # Unlike a multiprocessing pipe, a stream lets pickle move arrays without copying them.
        self._stream = self._socket.makefile("rwb")
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._theirs = theirs

    def start(self) -> None:
        # The worker inherits the block, so no signal reaches it before it has its own handlers.
        _block_interrupts(True)
        try:
            self._process.start()
        finally:
            self._theirs.close()
            _block_interrupts(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def send(self, function: Callable[[Any], Any], task: Any) -> None:
        with suppress(ConnectionError):  # it has died, which `receive` reports
            pickle.dump((function, task), self._stream, PICKLE_PROTOCOL)
            self._stream.flush()

    def receive(self) -> Finished:
        try:
            return pickle.load(self._stream)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._process.join(1)
            code = self._process.exitcode or 0
            self.stop()
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            message = f"a worker process died ({cause}). If memory ran out, use fewer ⟨jobs⟩."
            return Finished(error=ChildProcessError(message))

    def stop(self) -> None:
        if self._process.pid is not None:
            self._process.kill()
            self._process.join()
        with suppress(OSError):  # half a task may be left to flush
            self._stream.close()
        self._socket.close()


def first_to_finish(processes: Iterable[Any]) -> Any:
    return wait(list(processes))[0]


def _block_interrupts(blocked: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if blocked else signal.SIG_UNBLOCK, INTERRUPTS)


def _serve(connection: socket.socket) -> None:
    # Ctrl-C and a hang-up reach the whole process group, but they are for the parent to report.
    for number in INTERRUPTS:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    _block_interrupts(False)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError, pickle.UnpicklingError), connection.makefile("rb") as stream:
        while True:
            connection.sendall(run_for_reply(*pickle.load(stream)))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
