"""Keep the workers busy with the frames of many scans, of which only a few are open at once."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ghsn_cli.core.kernels import missing_kernels
from ghsn_cli.diagnostics import Notebook, note
from ghsn_cli.execution.footprint import Need
from ghsn_cli.execution.pipeline import Reconstruction
from ghsn_cli.execution.tasks import Answer, Progress, Task
from ghsn_cli.model.request import Request
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.model.scan import Scan
from ghsn_cli.operators.nufft import release_shared_nufft
from ghsn_cli.system.memory import available_memory, require_memory, size_text
from ghsn_cli.system.parallel.pool import ThisProcess, Workers
from ghsn_cli.system.parallel.tasks import own_cores
from ghsn_cli.system.threads import using_threads

MOST_OPEN_SCANS = 64  # well within the usual limit on open files


@dataclass(frozen=True, eq=False)
class Job:
    open: Callable[[], AbstractContextManager[Scan]]
    write: Callable[[ResultRecord], None]
    folder: Path | None = None  # where a large image waits to be written
    name: str | None = None  # put before its notes
    source: Mapping[str, Any] = field(default_factory=dict)  # for the result to record
    extras: frozenset[str] = frozenset()  # what the result keeps beside the image; see `SolveTask`
    strict: bool = False  # any warning is an error


Outcome = tuple[Job, Exception | None]


def run_batch(
    jobs: Sequence[Job], request: Request, workers: Workers, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Each job as it ends, with the error that stopped it. The others go on."""
    return _Batch(jobs, request, workers, progress).run()


def run_here(
    opening: Callable[[], AbstractContextManager[Scan]], request: Request, **fields: Any
) -> ResultRecord:
    """A batch of one, in this process. `fields` are further ones of `Job`."""
    results: list[ResultRecord] = []
    job = Job(opening, results.append, **fields)
    for _, error in list(run_batch([job], request, ThisProcess(own_cores()))):
        if error is not None:
            raise error
    return results[0]


def reconstruct_scan(scan: Scan, request: Request) -> ResultRecord:
    return run_here(lambda: nullcontext(scan), request)


@dataclass(frozen=True, eq=False)
class _Running:
    job: Job
    notebook: Notebook
    reconstruction: Reconstruction
    input: ExitStack  # closing it closes the scan's file

    def close(self) -> None:
        self.input.close()
        self.reconstruction.close()


def _run(task: Task, need: Need | None, threads: int, progress: Progress | None) -> Answer:
    """`need` is checked on a machine whose memory the sender cannot see. `threads` are spare."""
    if need is not None:
        require_memory(*need)
    with using_threads(threads) if threads > 1 else nullcontext():
        return task.run(progress) if progress else task.run()


class _Batch:
    def __init__(
        self, jobs: Sequence[Job], request: Request, workers: Workers, progress: Progress | None
    ) -> None:
        self._total, self._request, self._workers = len(jobs), request, workers
        self._progress = progress
        self._waiting = deque(jobs)
        self._running: list[_Running] = []
        self._task_progress: Progress | None = None  # where a lone task runs in this process
        # Measured once, because later the workers hold some of it.
        self._memory = math.inf if workers.remote else available_memory()

    def run(self) -> Iterator[Outcome]:
        if self._request.regulariser.weights and (slow := missing_kernels()):
            note("kernels-missing", slow)
        try:
            yield from self._hand_out()
            while self._workers.in_flight:
                self._show_progress()
                running, finished = self._workers.collect()
                if running in self._running:  # otherwise another of its frames has failed
                    try:
                        with running.notebook.listening():
                            running.reconstruction.accept(finished.result())
                    except Exception as error:
                        yield self._end(running, error)
                if not isinstance(self._workers, ThisProcess):
                    yield from self._hand_out()  # so that they work while a result is written
                reconstruction = running.reconstruction
                if (
                    running in self._running
                    and reconstruction.gathered.parts == reconstruction.parts
                ):
                    yield self._write(running)
                yield from self._hand_out()
        finally:
            release_shared_nufft()
            for running in self._running:
                running.close()

    def _hand_out(self) -> Iterator[Outcome]:
        """Fill the workers, oldest scan first. Gives the jobs that fail on the way."""
        while self._workers.has_room:
            reading = [each for each in self._running if each.reconstruction.is_reading]
            ready = [each for each in reading if each.reconstruction.has_task]
            # Plans are made ahead, so that frames are ready when the scan before runs out.
            ready.sort(key=lambda each: each.reconstruction.has_plan)
            early = len(reading) < self._workers.count
            if self._waiting and len(reading) < MOST_OPEN_SCANS and (early or not ready):
                yield from self._open(self._waiting.popleft())
            elif ready and self._fits(ready[0]):
                yield from self._submit(ready[0])
            else:
                return

    def _open(self, job: Job) -> Iterator[Outcome]:
        notebook = Notebook(job.name, job.strict)
        try:
            with notebook.listening(), ExitStack() as stack:
                if job.name is None:  # of many, the command tells it once
                    self._request.tell_ignored()
                scan = stack.enter_context(job.open())
                reconstruction = Reconstruction(scan, self._request, job.folder, job.extras)
                self._plan(reconstruction)
                self._running.append(_Running(job, notebook, reconstruction, stack.pop_all()))
        except Exception as error:
            yield job, error

    def _plan(self, reconstruction: Reconstruction) -> None:
        need, count = reconstruction.need, self._workers.count
        if need.size > self._memory:
            require_memory(*need)
        if self._total == 1:
            count = min(count, reconstruction.parts)
        if count > 1 and count * need.size > self._memory:
            fitting = max(1, int(self._memory // need.size))
            sizes = f"{size_text(need.size)}, of {size_text(self._memory)}"
            note("fewer-jobs", f"Using {fitting} of {count} jobs: each needs {sizes}.")
        if self._total == reconstruction.parts == 1:
            self._workers = self._workers.for_one_task()
            if isinstance(self._workers, ThisProcess):
                self._task_progress, self._progress = self._progress, None

    def _fits(self, running: _Running) -> bool:
        together = [running, *self._workers.in_flight]
        needed = sum(each.reconstruction.need.size for each in together)
        return len(together) == 1 or needed <= self._memory

    def _submit(self, running: _Running) -> Iterator[Outcome]:
        reconstruction = running.reconstruction
        try:
            idle = 1 if self._workers.in_flight else self._workers.local_cores
            with running.notebook.listening(), using_threads(idle):
                task = reconstruction.next_task()
                if not reconstruction.is_reading:
                    running.input.close()
        except Exception as error:
            yield self._end(running, error)
            return
        workers, need = self._workers, reconstruction.need if self._workers.remote else None
        threads = (
            1 if workers.remote else workers.count // (self._total * reconstruction.most_at_once)
        )
        work = partial(_run, need=need, threads=threads, progress=self._task_progress)
        with running.notebook.listening():
            workers.submit(running, work, task)

    def _write(self, running: _Running) -> Outcome:
        try:
            with running.notebook.listening():
                result, notebook = running.reconstruction.gathered.result(), running.notebook
                job = running.job
                job.write(replace(result, diagnostics=notebook.diagnostics, source=job.source))
        except Exception as error:
            return self._end(running, error)
        return self._end(running, None)

    def _end(self, running: _Running, error: Exception | None) -> Outcome:
        self._running.remove(running)
        running.close()
        return running.job, error

    def _show_progress(self) -> None:
        if self._progress and self._total > 1:
            ended = self._total - len(self._waiting) - len(self._running)
            self._progress("scans", ended, self._total)
        elif self._progress and self._running:
            reconstruction = self._running[0].reconstruction
            self._progress("frames", reconstruction.gathered.parts, reconstruction.parts)
