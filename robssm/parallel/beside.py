"""Work in a copy of this process, which starts with all that this one has imported and computed."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")


@contextlib.contextmanager
def beside(work: Callable[[], T], may_fork: bool) -> Iterator[Callable[[], T]]:
    """Yields a function that gives the result. If there is no copy, or it fails, that function does the work.

    Only our own commands may fork: a user's process may hold threads and locks that a copy would break.
    """
    if not may_fork or sys.platform != "linux":
        yield work
        return
    ours, theirs = os.pipe()
    child = _fork()
    if child == 0:
        try:
            os.close(ours)
            with open(theirs, "wb") as pipe:
                pickle.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(theirs)

    def result() -> T:
        try:
            return pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            return work()

    with open(ours, "rb") as answer:
        try:
            yield result
        finally:
            if child is not None:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _fork() -> int | None:
    with warnings.catch_warnings(), contextlib.suppress(OSError):
        # Python warns of any other thread, and so of the idle ones of NumPy's BLAS.
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()
    return None
