"""Work in a copy of this process, which starts with all that this one has imported and computed."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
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


def shared_out(works: Sequence[Callable[[], T]], may_fork: bool) -> list[T]:
    """The results of up to 256 works. This process and a copy each take the next one when they are free."""
    waiting, filling = os.pipe()
    with open(filling, "wb") as pipe:
        pipe.write(bytes(range(len(works))))

    def take_turns() -> dict[int, T]:
        return {turn[0]: works[turn[0]]() for turn in iter(lambda: turns.read(1), b"")}

    with open(waiting, "rb", buffering=0) as turns, beside(take_turns, may_fork) as other_share:
        done = take_turns() | other_share()
    return [done[k] if k in done else work() for k, work in enumerate(works)]
