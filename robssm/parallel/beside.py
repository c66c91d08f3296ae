"""Work in a copy of this process, which starts with all that this one has imported and computed."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Callable, Iterator
from typing import TypeVar

from robssm.parallel.forked import CAN_FORK, Forked

T = TypeVar("T")


@contextlib.contextmanager
def beside(work: Callable[[], T], may_fork: bool) -> Iterator[Callable[[], T]]:
    """Yields a function that gives the result. If there is no copy, or it fails, it does the work."""
    if not (may_fork and CAN_FORK):
        yield work
        return
    ours, theirs = os.pipe()

    def send() -> None:
        os.close(ours)
        with open(theirs, "wb") as pipe:
            pickle.dump(work(), pipe)

    def result() -> T:
        try:
            return pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            return work()

    with open(ours, "rb") as answer, contextlib.ExitStack() as ending:
        with contextlib.suppress(OSError):
            child = Forked(send)
            ending.callback(child.wait)
            ending.callback(child.kill)
        os.close(theirs)
        yield result
