"""What all workers can do, and the workers of this machine.

Tasks carry all their data and results come back by value, so workers need no files.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from ghsn_cli.diagnostics import Notebook, note
from ghsn_cli.system.parallel.tasks import Finished, own_cores, run_task
from ghsn_cli.system.progress import Watcher, current_watcher, ignore, watching

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Workers(ABC):
    remote = False  # they do not use this machine's memory

    def __init__(self, count: int) -> None:
        self.count = count  # the most tasks to have in flight
        self._keys: dict[Any, Any] = {}  # of the tasks in flight, by their handles

    @property
    def in_flight(self) -> list[Any]:
        """The keys of the tasks that have not been collected."""
        return list(self._keys.values())

    @property
    def local_cores(self) -> int:
        """Those that this process may use while no task runs."""
        return own_cores() if self.remote else self.count

    @property
    def has_room(self) -> bool:
        return len(self._keys) < self.count

    def submit(self, key: Any, function: Callable[[Any], Any], task: Any) -> None:
        """The task's progress goes to the present watcher, except from a cluster."""
        self._keys[self._start(function, task)] = key

    def collect(self) -> tuple[Any, Finished]:
        """Wait for any task. Raises only if no further task could be run."""
        handle, finished = self._wait()
        return self._keys.pop(handle), finished

    def for_one_task(self) -> "Workers":
        """The best place for a task that has no others beside it."""
        return self

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[tuple[int, Answer]]:
        """Each task's index and result, as they finish. Tasks are drawn only as needed."""
        waiting: Iterator[tuple[int, Task]] = enumerate(tasks)
        first = list(islice(waiting, min(2, self.count)))
        workers = self if len(first) > 1 else self.for_one_task()
        waiting = chain(iter(first), waiting)
        del first  # so that these tasks are freed once they are done
        notebook = Notebook()
        while True:
            while workers.has_room and (numbered := next(waiting, None)):
                with notebook.listening(), watching(ignore):
                    workers.submit(numbered[0], function, numbered[1])
            if not workers.in_flight:
                return
            index, finished = workers.collect()
            with notebook.listening():
                answer = finished.result()
            yield index, answer

    @abstractmethod
    def _start(self, function: Callable[[Any], Any], task: Any) -> Any:
        """Returns a handle."""

    @abstractmethod
    def _wait(self) -> tuple[Any, Finished]: ...


class ThisProcess(Workers):
    """Runs each task as it is submitted."""

    def __init__(self, threads: int) -> None:
        super().__init__(1)
        self._threads = threads
        self._finished: list[Finished] = []

    @property
    def local_cores(self) -> int:
        return self._threads

    def _start(self, function: Callable[[Any], Any], task: Any) -> None:
        self._finished.append(run_task(function, task, self._threads))

    def _wait(self) -> tuple[None, Finished]:
        return None, self._finished.pop()


class LocalWorkers(Workers):
    """Processes, each started when first needed and so with the solver already imported."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._processes: list[Any] = []
        self._first_tries: dict[Any, tuple[Callable[[Any], Any], Any]] = {}  # by process

    def for_one_task(self) -> Workers:
        return ThisProcess(threads=self.count)

    def stop(self) -> None:
        while self._processes:
            self._processes.pop().stop()

    def _start(self, function: Callable[[Any], Any], task: Any) -> Any:
        process = self._send(function, task, current_watcher())
        self._first_tries[process] = function, task
        return process

    def _send(self, function: Callable[[Any], Any], task: Any, watcher: Watcher) -> Any:
        from ghsn_cli.system.parallel.processes import Process

        idle = (each for each in self._processes if each not in self._keys and each.is_alive())
        process = next(idle, None)
        if process is None:
            self._processes.append(process := Process())
            process.start()
        process.send(function, task, watcher)
        return process

    def _wait(self) -> tuple[Any, Finished]:
        """A task whose worker dies is tried once more."""
        from ghsn_cli.system.parallel.processes import first_to_finish

        while True:
            process = first_to_finish(self._keys)
            finished, again = process.receive(), self._first_tries.pop(process, None)
            if not (process.death and again):
                return process, finished
            note("worker-died", f"A worker process died ({process.death}). Its task runs again.")
            successor = self._send(*again, process.watcher)
            self._keys[successor] = self._keys.pop(process)
