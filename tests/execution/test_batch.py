"""What the batch asks of its workers, and what it makes of their notes and deaths."""

import logging
import os
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
from support.phantoms import noisy_scan, phantom

from ghsn_cli.assembly.arrays.scans import scan_from_arrays
from ghsn_cli.diagnostics import warn
from ghsn_cli.execution import batch
from ghsn_cli.execution import tasks as frame_tasks
from ghsn_cli.execution.batch import Job, run_batch
from ghsn_cli.execution.footprint import solving_bytes
from ghsn_cli.model.request import Request
from ghsn_cli.system import memory
from ghsn_cli.system.parallel.pool import Workers
from ghsn_cli.system.parallel.tasks import run_task
from ghsn_cli.system.parallel.workers import open_workers
from ghsn_cli.system.threads import threads_for

GIVEN = Request(alpha_f=2, alpha_s=1, iterations=2, tolerance=0)


class Queue(Workers):
    """Finishes the oldest task first, and records how many were in flight each time."""

    def __init__(self, count):
        super().__init__(count)
        self.tasks, self.loads = [], []

    def _start(self, function, task):
        self.tasks.append((function, task))
        return len(self.tasks) - 1

    def _wait(self):
        self.loads.append(len(self.in_flight))
        oldest = len(self.loads) - 1
        return oldest, run_task(*self.tasks[oldest], threads=1)


def stack(slices, shape=(12, 14)):
    return scan_from_arrays(np.array([noisy_scan(phantom(shape))[0]] * slices), "slice,y,x")


def job(scan, name=None):
    return Job(lambda: nullcontext(scan), lambda result: None, name=name)


def errors(jobs, workers, settings=GIVEN):
    return {job.name: error for job, error in run_batch(jobs, settings, workers) if error}


@pytest.fixture
def before_preparing(monkeypatch):
    """Run a function at the start of each task, in forked workers too."""
    if not hasattr(os, "sched_getaffinity"):
        pytest.skip("relies on fork")
    prepare = frame_tasks.prepare

    def install(function):
        def preparing(frame, *rest):
            function(frame)
            return prepare(frame, *rest)

        monkeypatch.setattr(frame_tasks, "prepare", preparing)

    return install


def test_no_worker_idles_between_scans_and_few_are_open():
    open_now, most_open = [], []

    @contextmanager
    def opening():
        open_now.append(None)
        most_open.append(len(open_now))
        yield stack(3)
        open_now.pop()

    workers = Queue(2)
    jobs = [Job(opening, lambda result: None) for _ in range(5)]
    assert not errors(jobs, workers, Request(method="tv", iterations=2))
    assert workers.loads == [2] * 19 + [1]
    assert sum(isinstance(task, frame_tasks.PlanTask) for _, task in workers.tasks) == 5
    assert (max(most_open), open_now) == (2, [])


def test_only_as_many_run_together_as_fit(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "ghsn")
    monkeypatch.setattr(batch, "available_memory", lambda: 2.5 * solving_bytes(stack(6), GIVEN))
    workers = Queue(4)
    assert not errors([job(stack(6))], workers)
    assert max(workers.loads) == 2
    assert "Using 2 of 4 jobs" in caplog.text


def test_a_volume_that_does_not_fit_is_refused_unread(monkeypatch):
    for module in (batch, memory):
        monkeypatch.setattr(module, "available_memory", lambda: 1e9)
    volume = replace(stack(1), matrix=(256, 256, 256), readouts=(9, 9), read_frame=None)
    refused = errors([job(volume, "volume"), job(stack(2), "small")], Queue(2))
    assert list(refused) == ["volume"]
    amount = memory.size_text(solving_bytes(volume, GIVEN))
    assert amount in str(refused["volume"]) and "plane" not in str(refused["volume"])


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_note_is_told_once_a_scan(jobs, before_preparing, caplog):
    before_preparing(lambda frame: warn("odd", "5% odd."))
    with open_workers(jobs) as workers:
        assert not errors([job(stack(3), "a"), job(stack(3), "b")], workers)
    assert sorted(caplog.messages) == ["a: 5% odd.", "b: 5% odd."]


def test_a_worker_that_dies_fails_only_its_own_scan(before_preparing):
    before_preparing(lambda frame: len(frame.mask) == 13 and os._exit(9))
    jobs = [job(stack(3), "a"), job(stack(3, (13, 14)), "fatal"), job(stack(3), "b")]
    with open_workers(2) as workers:
        failed = errors(jobs, workers)
    assert list(failed) == ["fatal"]
    assert "exit code 9" in str(failed["fatal"])


@pytest.mark.parametrize(("slices", "here", "threads"), [(1, True, [3]), (2, False, [3, 1])])
def test_a_lone_frame_stays_here_with_all_the_cores(
    slices, here, threads, before_preparing, caplog
):
    """Of several, the one that the settings are chosen on has them all too."""
    main = os.getpid()
    before_preparing(lambda frame: warn("place", f"{os.getpid() == main} {threads_for(10**9)}"))
    with open_workers(3) as workers:
        assert not errors([job(stack(slices))], workers)
    assert caplog.messages == [f"{here} {count}" for count in threads]
