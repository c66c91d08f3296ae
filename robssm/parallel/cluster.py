"""Choose between local workers and a Dask cluster, and run tasks on the latter."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle

from robssm.errors import EngineError, InputError, SetupError
from robssm.limits import as_count
from robssm.parallel.executor import Executor, Task, local_executor, seconds_until

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 600


@contextlib.contextmanager
def open_executor(jobs: int | None = None, scheduler: Any = None) -> Iterator[Executor]:
    """Local processes, or with `scheduler` (an address or a `Client`) a Dask cluster."""
    jobs = as_count(jobs)
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs must be a whole number of 1 or more, not {jobs!r}.")
    if scheduler is None:
        yield local_executor(jobs)
        return
    try:
        from distributed import Client
    except ImportError:
        raise SetupError("A scheduler needs Dask. Fix: pip install 'dask[distributed]'") from None
    if isinstance(scheduler, Client):
        yield DaskExecutor(scheduler)
        return
    try:
        client = Client(str(scheduler), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield DaskExecutor(client)


class DaskExecutor(Executor):
    """Each Dask worker hands its tasks to processes of its own, which build their own libraries."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def finished(
        self, function: Task, shared: Any, items: Sequence[Any], deadline: float = math.inf
    ) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise SetupError("The Dask cluster has no workers. Fix: start one with `dask worker`.") from None
        # A task, unlike scattered data, is made again when the worker that held it is lost.
        job = self._client.submit(bytes, cloudpickle.dumps((function, shared)), pure=False)
        futures = self._client.map(_forward, [cloudpickle.dumps(item) for item in items], job=job, pure=False)
        positions = {future.key: position for position, future in enumerate(futures)}
        try:
            for future in as_completed(futures, loop=self._client.loop, timeout=seconds_until(deadline)):
                succeeded, result = future.result()
                if not succeeded:
                    raise result
                yield positions[future.key], result
        except KilledWorker as error:
            raise EngineError(f"Dask workers kept dying on one task: {error}") from None
        finally:
            self._client.cancel([*futures, job])


def _forward(item: bytes, job: bytes) -> tuple[bool, Any]:
    from distributed import get_worker

    pool = local_executor(get_worker().state.nthreads)
    try:
        return True, pool.run(job, cloudpickle.loads(item), set(), threading.Event())
    except Exception as error:
        return False, error
