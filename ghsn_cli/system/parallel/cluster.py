"""Workers on a Dask cluster, which runs a lost worker's tasks again elsewhere."""

import asyncio
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ghsn_cli.diagnostics import warn
from ghsn_cli.errors import InputError
from ghsn_cli.system.parallel.pool import Workers
from ghsn_cli.system.parallel.tasks import PICKLE_PROTOCOL, Finished
from ghsn_cli.version import __version__

CONNECT_SECONDS = 4
FIRST_WORKER_SECONDS = 8
NEXT_WORKER_SECONDS = 120  # once work has begun, it is worth waiting for a restart
POLL_SECONDS = 1
TASKS_A_THREAD = 2  # one runs while the next is on its way


@contextmanager
def open_cluster(address: str, jobs: int | None) -> Iterator[Workers]:
    """Leaving the block cancels our tasks, and leaves the cluster running."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError as error:
        raise InputError(
            "⟨scheduler⟩ needs Dask. Install it with: pip install 'ghsn[cluster]'"
        ) from error
    with _dask_quietened():
        try:
            get_address_host_port(address)  # a client with a malformed one cannot be closed
            _require_certificates(address)
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise InputError(
                f"no Dask scheduler answers at {address}. "
                "Start one with 'dask scheduler', and give the address that it prints."
            ) from error
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(
                f"⟨scheduler={address}⟩ cannot be used ({error}). Give tcp://HOST:PORT."
            ) from error
        try:
            yield _Cluster(client, address, jobs)
        finally:
            with suppress(OSError):
                client.close()


def _require_certificates(address: str) -> None:
    """Checked first, since a client that lacks them cannot be closed either."""
    import dask
    from distributed.security import Security

    if dask.config.get("distributed.client.security-loader", None):
        return
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"Dask's TLS certificates cannot be read ({error}). Check its configuration."
        ) from error
    if context is None and address.startswith(("tls://", "wss://")):
        raise InputError(
            f"⟨scheduler={address}⟩ needs certificates. Set ca-file, client.cert and client.key "
            "under distributed.comm.tls in Dask's configuration, or give tcp://HOST:PORT."
        )


class _Cluster(Workers):
    remote = True

    def __init__(self, client: Any, address: str, jobs: int | None) -> None:
        super().__init__(1)
        self._client, self._address, self._jobs = client, address, jobs
        self._counted_at = self._staffed_at = time.monotonic()
        while not self._count_workers():
            if self._counted_at - self._staffed_at > FIRST_WORKER_SECONDS:
                raise InputError(
                    f"the scheduler at {address} has no workers. Start some with "
                    f"'dask worker {address}', or wait until the queued ones have started."
                )
            time.sleep(POLL_SECONDS / 10)
        self._run = _remote_runner(__version__)
        for reply in client.run(self._run, None, on_error="return").values():
            if isinstance(reply, str):
                raise InputError(reply)

    def _start(self, function: Callable[[Any], Any], task: Any) -> Any:
        # Scattered data would be lost with its worker. As bytes, the scheduler need not read it.
        payload = pickle.dumps((function, task), PICKLE_PROTOCOL)
        with self._loss_reported():
            submitted = self._client.submit(self._run, payload, pure=False)
            loop = self._client.loop.asyncio_loop
            return asyncio.run_coroutine_threadsafe(self._fetch(submitted), loop)

    async def _fetch(self, submitted: Any) -> Any:
        """Not by Dask's executor, which fails a fetched result if its worker has just died."""
        try:
            return await self._client.gather(submitted, asynchronous=True)
        except CancelledError as error:  # asyncio would turn it into a BaseException
            raise ConnectionError("the task was cancelled") from error

    def _wait(self) -> tuple[Any, Finished]:
        from distributed import KilledWorker

        while not (done := wait(self._keys, POLL_SECONDS, FIRST_COMPLETED).done):
            self._watch()
        self._watch()
        future = done.pop()
        with self._loss_reported():
            try:
                reply = future.result()
            except KilledWorker:
                message = "every worker that tried it died. Give the workers more memory."
                return future, Finished(error=ChildProcessError(message))
        if isinstance(reply, str):  # from a worker that joined late
            raise InputError(reply)
        return future, pickle.loads(reply)

    def _watch(self) -> None:
        """Follow the cluster as it grows and shrinks."""
        if time.monotonic() - self._counted_at < POLL_SECONDS:
            return
        was_staffed = self._staffed_at == self._counted_at
        if self._count_workers():
            return
        if was_staffed:
            self._staffed_at = self._counted_at - POLL_SECONDS
            warn("no-workers", f"no workers are left. Waiting {NEXT_WORKER_SECONDS} s for one.")
        elif self._counted_at - self._staffed_at > NEXT_WORKER_SECONDS:
            raise ConnectionError(
                f"the scheduler at {self._address} has lost all its workers. "
                "Start others, and run this again."
            )

    def _count_workers(self) -> int:
        with self._loss_reported():
            threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=30)
        self._counted_at = time.monotonic()
        if threads:
            self._staffed_at = self._counted_at
            most = TASKS_A_THREAD * sum(threads.values())
            self.count = min(most, self._jobs or most)
        return len(threads)

    @contextmanager
    def _loss_reported(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask's type depends on the moment at which it notices
            raise ConnectionError(
                f"lost the scheduler at {self._address} ({type(error).__name__}). "
                "Check that it is running, and run this again."
            ) from error


def _remote_runner(version: str) -> Callable[[bytes | None], bytes | str | None]:
    """A nested function travels by value, so it runs even where ghsn is missing."""

    def ghsn(payload: bytes | None) -> bytes | str | None:
        """The pickled reply, or the reason why this worker will not do."""
        import pickle
        import socket
        from importlib import import_module

        try:
            theirs = import_module("ghsn_cli").__version__
        except ImportError:
            theirs = "not installed"
        if theirs != version:
            return (
                f"ghsn is {version} here, but {theirs} on a worker at {socket.gethostname()}. "
                "Install the same version there, and restart its workers."
            )
        from ghsn_cli.system.parallel.tasks import run_for_reply

        return None if payload is None else run_for_reply(*pickle.loads(payload))

    return ghsn


@contextmanager
def _dask_quietened() -> Iterator[None]:
    """Dask logs a traceback for each fault that is reported here in a line."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        if not logging.getLogger("ghsn").isEnabledFor(logging.DEBUG):
            for each in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(each.setLevel, each.level)
                each.setLevel(logging.CRITICAL + 1)
        yield
