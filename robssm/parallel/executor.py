"""Where tasks run. A task is `function(shared, item)`, and its result depends on nothing else."""

from __future__ import annotations

import abc
import atexit
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import cloudpickle

from robssm.parallel.worker import Worker, WorkerDied

Task = Callable[[Any, Any], Any]


class Executor(abc.ABC):
    width = 1  # how many tasks run at once, where that is known

    @abc.abstractmethod
    def finished(self, function: Task, shared: Any, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The position and result of each item, as soon as it is done."""

    def map(
        self, function: Task, shared: Any, items: Sequence[Any], on_done: Callable[[Any], None] | None = None
    ) -> list[Any]:
        results = [None] * len(items)
        for position, result in self.finished(function, shared, items):
            results[position] = result
            if on_done:
                on_done(items[position])
        return results

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        return self.map(_apply, (function, args), [None])[0]


def _apply(shared: tuple[Callable[..., Any], tuple], _: None) -> Any:
    return shared[0](*shared[1])


class InlineExecutor(Executor):
    """For a task that is a whole fit, and so already runs in a worker."""

    def finished(self, function: Task, shared: Any, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        return ((position, function(shared, item)) for position, item in enumerate(items))


class LocalExecutor(Executor):
    """Worker processes on this machine. They start when needed, and keep their tapes between calls."""

    def __init__(self, jobs: int) -> None:
        self.width = jobs
        self._workers: dict[int, Worker] = {}
        # The lowest idle number goes first, so that a sequence of single tasks stays on one warm worker.
        self._idle: queue.PriorityQueue[int] = queue.PriorityQueue()
        for number in range(jobs):
            self._idle.put(number)
        self._starting = threading.Lock()
        atexit.register(self.close)

    def finished(self, function: Task, shared: Any, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        job = cloudpickle.dumps((function, shared))
        busy: set[Worker] = set()
        abandoned = threading.Event()
        threads = ThreadPoolExecutor(self.width)
        try:
            futures = {
                threads.submit(self.run, job, item, busy, abandoned): i for i, item in enumerate(items)
            }
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        except KeyboardInterrupt:
            busy.update(self._workers.values())
            raise
        finally:
            with self._starting:
                abandoned.set()
                for worker in list(busy):
                    worker.stop()
            threads.shutdown(cancel_futures=True)

    def begin(self, preparations: Sequence[Callable[[], Any]]) -> None:
        """Start the first workers now, each with a function to call before its first task."""
        with self._starting:
            for number, function in enumerate(preparations[: self.width]):
                if number not in self._workers:
                    self._workers[number] = Worker()
                    self._workers[number].begin(cloudpickle.dumps((_apply, (function, ()))))

    def run(self, job: bytes, item: Any, busy: set[Worker], abandoned: threading.Event) -> Any:
        """One task. A worker that dies is replaced once, in case the task was not the cause."""
        number = self._idle.get()
        try:
            try:
                return self._attempt(number, job, item, busy, abandoned)
            except WorkerDied:
                return self._attempt(number, job, item, busy, abandoned)
        finally:
            self._idle.put(number)

    def _attempt(
        self, number: int, job: bytes, item: Any, busy: set[Worker], abandoned: threading.Event
    ) -> Any:
        with self._starting:
            if abandoned.is_set():
                return None
            worker = self._workers.get(number)
            if worker is None or not worker.alive:
                if worker is not None:
                    worker.stop()
                worker = self._workers[number] = Worker()
            busy.add(worker)
        try:
            return worker.run(job, item)
        finally:
            busy.discard(worker)

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].stop()


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_shared: dict[tuple, LocalExecutor] = {}
_choosing = threading.Lock()


def local_executor(jobs: int | None = None) -> LocalExecutor:
    """This process's pool. It is replaced when the number of jobs or the tools' settings change."""
    settings = tuple(os.environ.get(name) for name in ("ROBSSM_CACHE", "PATH", "R_HOME", "R_LIBS", "CXX"))
    key = (jobs or all_cores(), os.getpid(), settings)
    with _choosing:
        if key not in _shared:
            for (_, owner, _), old in _shared.items():
                if owner == os.getpid():
                    old.close()
            _shared.clear()
            _shared[key] = LocalExecutor(key[0])
        return _shared[key]
