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
from ghsn_cli.diagnostics import Diagnostic, Notebook, listening, note, tell
from ghsn_cli.execution.footprint import Need
from ghsn_cli.execution.pipeline import Reconstruction
from ghsn_cli.execution.saved_parts import Resumption, SavedParts, task_key
from ghsn_cli.execution.tasks import Answer, SolveTask, Task
from ghsn_cli.model.request import Request
from ghsn_cli.model.result import ResultRecord
from ghsn_cli.model.scan import Scan
from ghsn_cli.operators.nufft import release_shared_nufft
from ghsn_cli.system.memory import available_memory, require_memory, size_text
from ghsn_cli.system.parallel.pool import ThisProcess, Workers
from ghsn_cli.system.parallel.tasks import Finished, own_cores
from ghsn_cli.system.parallel.workers import open_workers
from ghsn_cli.system.progress import current_watcher, ignore, watching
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
    resumption: Resumption | None = None  # where a long run keeps its finished parts


Outcome = tuple[Job, Exception | None]


def run_batch(jobs: Sequence[Job], request: Request, workers: Workers) -> Iterator[Outcome]:
    """Each job as it ends, with the error that stopped it. The others go on."""
    return _Batch(jobs, request, workers).run()


def run_here(
    opening: Callable[[], AbstractContextManager[Scan]],
    request: Request,
    jobs: int | None = None,
    **fields: Any,
) -> ResultRecord:
    """A batch of one, in this process or on `jobs` cores. `fields` are further ones of `Job`."""
    results: list[ResultRecord] = []
    job = Job(opening, results.append, **fields)
    with open_workers(jobs) if jobs else nullcontext(ThisProcess(own_cores())) as workers:
        outcomes = list(run_batch([job], request, workers))
    for _, error in outcomes:
        if error is not None:
            raise error
    return results[0]


def reconstruct_scan(scan: Scan, request: Request) -> ResultRecord:
    return run_here(lambda: nullcontext(scan), request)


@dataclass(eq=False)
class _Running:
    job: Job
    notebook: Notebook
    reconstruction: Reconstruction
    input: ExitStack  # closing it closes the scan's file
    saved: SavedParts | None
    resumed: int = 0  # parts

    @property
    def is_finished(self) -> bool:
        return self.reconstruction.gathered.parts == self.reconstruction.parts

    def close(self) -> None:
        if self.saved:
            self.saved.write(is_stopping=True)
        self.input.close()
        self.reconstruction.close()


@dataclass(eq=False)
class _Sent:
    """A task in flight."""

    running: _Running
    parts: int  # those that it solves
    key: str | None  # under which its answer is saved
    share: float = 0.0  # of its solving that is done
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def hear(self, diagnostic: Diagnostic) -> None:
        self.diagnostics.append(diagnostic)
        tell(diagnostic)


def _run(task: Task, need: Need | None, threads: int) -> Answer:
    """`need` is checked on a machine whose memory the sender cannot see. `threads` are spare."""
    if need is not None:
        require_memory(*need)
    with using_threads(threads) if threads > 1 else nullcontext():
        return task.run()


class _Batch:
    def __init__(self, jobs: Sequence[Job], request: Request, workers: Workers) -> None:
        self._total, self._request, self._workers = len(jobs), request, workers
        self._watcher, self._is_solving = current_watcher(), False
        self._sent: list[_Sent] = []
        self._ended = 0  # jobs
        self._waiting = deque(jobs)
        self._running: list[_Running] = []
        # Measured once, because later the workers hold some of it.
        self._memory = math.inf if workers.remote else available_memory()

    def run(self) -> Iterator[Outcome]:
        if self._request.regulariser.weights and (slow := missing_kernels()):
            note("kernels-missing", slow)
        try:
            yield from self._hand_out()
            while self._workers.in_flight:
                sent, finished = self._workers.collect()
                self._sent.remove(sent)
                running = sent.running
                if running in self._running:  # otherwise another of its frames has failed
                    try:
                        self._accept(sent, finished)
                    except Exception as error:
                        yield self._end(running, error)
                if not isinstance(self._workers, ThisProcess):
                    yield from self._hand_out()  # so that they work while a result is written
                if running in self._running and running.is_finished:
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
            saved = job.resumption and SavedParts(job.resumption)
            with notebook.listening(), watching(self._show), ExitStack() as stack:
                if job.name is None:  # of many, the command tells it once
                    self._request.tell_ignored()
                scan = stack.enter_context(job.open())
                reconstruction = Reconstruction(scan, self._request, job.folder, job.extras)
                self._plan(reconstruction)
                running = _Running(job, notebook, reconstruction, stack.pop_all(), saved)
                self._running.append(running)
        except Exception as error:
            self._ended += 1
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

    def _fits(self, running: _Running) -> bool:
        together = [running, *(sent.running for sent in self._sent)]
        needed = sum(each.reconstruction.need.size for each in together)
        return len(together) == 1 or needed <= self._memory

    def _submit(self, running: _Running) -> Iterator[Outcome]:
        reconstruction = running.reconstruction
        try:
            idle = 1 if self._workers.in_flight else self._workers.local_cores
            with running.notebook.listening(), watching(self._show), using_threads(idle):
                task = reconstruction.next_task()
                if not reconstruction.is_reading:
                    running.input.close()
                is_resumed = self._resume(running, task)
        except Exception as error:
            yield self._end(running, error)
            return
        if is_resumed:
            if running.is_finished:
                yield self._write(running)
            return
        self._send(running, task)
        try:
            with running.notebook.listening(), watching(self._show):
                reconstruction.check_ahead()
        except Exception as error:
            yield self._end(running, error)

    def _resume(self, running: _Running, task: Task) -> bool:
        """Take the task's answer from an earlier run, if that saved it."""
        if not (running.saved and isinstance(task, SolveTask)):
            return False
        if (found := running.saved.load(task)) is None:
            return False
        answer, diagnostics = found
        note("resumed", "Resuming from the parts that an earlier run finished.")
        for diagnostic in diagnostics:
            tell(diagnostic)
        running.reconstruction.accept(answer)
        running.resumed += len(answer.solved)
        return True

    def _send(self, running: _Running, task: Task) -> None:
        workers, reconstruction = self._workers, running.reconstruction
        need = reconstruction.need if workers.remote else None
        threads = (
            1 if workers.remote else workers.count // (self._total * reconstruction.most_at_once)
        )
        sent = _Sent(running, 0, None)
        if isinstance(task, SolveTask):
            sent.parts = sum(len(window.kept) for window in task.windows)
            sent.key = task_key(task) if running.saved else None
        self._sent.append(sent)
        watcher = partial(self._show_task, sent)
        with running.notebook.listening(), listening(sent.hear), watching(watcher):
            workers.submit(sent, partial(_run, need=need, threads=threads), task)

    def _accept(self, sent: _Sent, finished: Finished) -> None:
        running = sent.running
        with running.notebook.listening():
            with listening(sent.hear):
                answer = finished.result()
            running.reconstruction.accept(answer)
            if running.saved and sent.key:
                running.saved.add(sent.key, answer, sent.diagnostics)
            if running.saved and not running.is_finished:
                running.saved.write()
        if sent.parts:
            self._show("solving", None)

    def _write(self, running: _Running) -> Outcome:
        if self._total == 1:
            self._watcher("writing", None)
        try:
            with running.notebook.listening():
                result, notebook = running.reconstruction.gathered.result(), running.notebook
                job = running.job
                job.write(replace(result, diagnostics=notebook.diagnostics, source=job.source))
        except Exception as error:
            return self._end(running, error)
        if running.saved:
            running.saved.remove()
        return self._end(running, None)

    def _end(self, running: _Running, error: Exception | None) -> Outcome:
        self._running.remove(running)
        self._ended += 1
        running.close()
        return running.job, error

    def _show_task(self, sent: _Sent, stage: str, share: float | None) -> None:
        if stage == "solving":
            sent.share = max(sent.share, share or 0)
        self._show(stage, share)

    def _show(self, stage: str, share: float | None) -> None:
        """Once solving has begun, later slices' and scans' other stages count as a part of it."""
        self._is_solving |= stage == "solving"
        if not self._is_solving:
            self._watcher(stage, share)
        elif self._watcher is not ignore:
            done = self._ended + sum(map(self._share, self._running))
            self._watcher("solving", done / self._total)

    def _share(self, running: _Running) -> float:
        """Resumed parts took no time, so they are left out."""
        reconstruction, resumed = running.reconstruction, running.resumed
        begun = sum(sent.share * sent.parts for sent in self._sent if sent.running is running)
        done = reconstruction.gathered.parts + begun
        return (done - resumed) / max(1, reconstruction.parts - resumed)
