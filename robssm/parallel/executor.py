"""Where tasks run. A task is `function(shared, item)`, and its result depends on nothing else."""

from __future__ import annotations

import abc
import atexit
import contextlib
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import Any

import cloudpickle

from robssm.parallel.forked import can_fork
from robssm.parallel.worker import Worker, WorkerDied

Task = Callable[[Any, Any], Any]


def seconds_until(deadline: float) -> float | None:
    """None if `deadline`, on the clock of `time.monotonic`, is infinite. A TimeoutError if it has passed."""
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return left if left < threading.TIMEOUT_MAX else None


class Executor(abc.ABC):
    width = 1  # how many tasks run at once, where that is known
    deaths: Sequence[str] = ()  # the cause, for each worker that died and whose task was run again

    @abc.abstractmethod
    def finished(
        self, function: Task, shared: Any, items: Sequence[Any], deadline: float = math.inf
    ) -> Iterator[tuple[int, Any]]:
        """The position and result of each item, as soon as it is done. At `deadline`, a TimeoutError."""

    def map(
        self,
        function: Task,
        shared: Any,
        items: Sequence[Any],
        on_done: Callable[[Any], None] | None = None,
        deadline: float = math.inf,
    ) -> list[Any]:
        results = [None] * len(items)
        for position, result in self.finished(function, shared, items, deadline):
            results[position] = result
            if on_done:
                on_done(items[position])
        return results

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        return self.map(_apply, (function, args), [None])[0]

    def call_each(self, calls: Sequence[tuple]) -> list[Any]:
        """Side by side. Each is a function followed by its arguments."""
        return self.map(_apply_item, None, calls)

    @contextlib.contextmanager
    def in_background(self, function: Callable[..., Any], *args: Any) -> Iterator[Future]:
        """A call in one extra worker, always the same, while other tasks go on. Without one, it runs now."""
        future: Future = Future()
        future.set_result(self.call(function, *args))
        yield future

    def call_in_background(self, function: Callable[..., Any], *args: Any) -> Any:
        with self.in_background(function, *args) as future:
            return future.result()


def _apply(shared: tuple[Callable[..., Any], tuple], _: None) -> Any:
    return shared[0](*shared[1])


def _apply_item(_: None, call: tuple) -> Any:
    return call[0](*call[1:])


class InlineExecutor(Executor):
    """Runs the tasks in this process, as a whole fit does that is itself a worker's task."""

    def finished(
        self, function: Task, shared: Any, items: Sequence[Any], deadline: float = math.inf
    ) -> Iterator[tuple[int, Any]]:
        for position, item in enumerate(items):
            seconds_until(deadline)
            yield position, function(shared, item)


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
        self.is_used = threading.Event()
        self._background = LocalExecutor(1) if jobs > 1 else self
        self.deaths: list[str] = []
        self._background.deaths = self.deaths
        atexit.register(self.close)

    def finished(
        self, function: Task, shared: Any, items: Sequence[Any], deadline: float = math.inf
    ) -> Iterator[tuple[int, Any]]:
        seconds = seconds_until(deadline)
        with self._submitted(function, shared, items) as futures:
            for future in as_completed(futures, seconds):
                yield futures.pop(future), future.result()

    @contextlib.contextmanager
    def in_background(self, function: Callable[..., Any], *args: Any) -> Iterator[Future]:
        with self._background._submitted(_apply, (function, args), [None]) as (future,):
            if self._background is self:
                future.result()
            yield future

    @contextlib.contextmanager
    def _submitted(self, function: Task, shared: Any, items: Sequence[Any]) -> Iterator[dict[Future, int]]:
        """Tasks that still run when the block ends are stopped, with their workers."""
        job = cloudpickle.dumps((function, shared))
        self.is_used.set()
        busy: set[Worker] = set()
        abandoned = threading.Event()
        threads = ThreadPoolExecutor(self.width)
        try:
            yield {threads.submit(self.run, job, item, busy, abandoned): i for i, item in enumerate(items)}
        except KeyboardInterrupt:
            busy.update(self._workers.values())
            raise
        finally:
            with self._starting:
                abandoned.set()
                for worker in list(busy):
                    worker.stop()
            threads.shutdown(cancel_futures=True)

    def begin(self, preparation: Callable[[], Any], background: bool = False) -> None:
        """Start the first worker now, or the background's, with a function to call before its first task."""
        pool = self._background if background else self
        with pool._starting:
            if not pool._workers:
                pool._workers[0] = Worker()
                pool._workers[0].begin(cloudpickle.dumps((_apply, (preparation, ()))))

    def fill_with_copies(self) -> None:
        """Make the missing workers now: if possible as copies of this process, which have its imports."""
        for number in range(self.width):
            if number not in self._workers:
                self._workers[number] = Worker(is_copy=True)

    def run(self, job: bytes, item: Any, busy: set[Worker], abandoned: threading.Event) -> Any:
        """One task. A worker that dies is replaced once, in case the task was not the cause."""
        number = self._idle.get()
        try:
            try:
                return self._attempt(number, job, item, busy, abandoned)
            except WorkerDied as death:
                result = self._attempt(number, job, item, busy, abandoned)
                if not abandoned.is_set():
                    self.deaths.append(str(death))
                return result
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
        self.dismiss()
        for pool in (self, self._background):
            while pool._workers:
                pool._workers.popitem()[1].stop()

    def dismiss(self) -> None:
        """Let the workers end while this process goes on. A later task starts new ones."""
        for pool in (self, self._background):
            for worker in list(pool._workers.values()):
                worker.kill()


@contextlib.contextmanager
def copies_of_this_process(count: int) -> Iterator[Executor]:
    """Workers for a task that is shorter than a fresh worker's imports. Failing those, this process."""
    if count < 2 or not can_fork():
        yield InlineExecutor()
        return
    with contextlib.closing(LocalExecutor(count)) as pool:
        pool.fill_with_copies()
        yield pool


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
