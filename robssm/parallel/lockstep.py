"""Run many fits side by side, so that their one-sample calls of the kernel fill its SIMD lanes together.

Each fit has a thread, but only one thread runs at a time. A fit that calls the kernel waits until all the
others wait too; the most common call is then made once, for all who asked. Lanes do not affect each other,
so every result is the same to the last bit as that of the fit alone.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np


class Call(Protocol):
    def __call__(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From arrays with a row for each sample or one for all, to arrays with a row for each."""


_own = threading.local()


@dataclass
class _Runner:
    turn_over: threading.Semaphore
    turn: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))
    call: Call | None = None
    arrays: Sequence[np.ndarray] = ()
    result: Any = None
    error: BaseException | None = None

    def run(self, function: Callable[[Any], Any], item: Any) -> None:
        _own.runner = self
        self.turn.acquire()
        try:
            self.result = function(item)
        except BaseException as error:
            self.error = error
        self.call = None
        self.turn_over.release()

    def resume(self) -> None:
        self.turn.release()
        self.turn_over.acquire()


def gathered(call: Call, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """`call(arrays)`; inside `in_lockstep`, together with the other fits' equal calls."""
    runner: _Runner | None = getattr(_own, "runner", None)
    if runner is None or max(map(len, arrays)) > 1:
        return call(arrays)
    runner.call, runner.arrays = call, arrays
    runner.turn_over.release()
    runner.turn.acquire()
    return list(runner.arrays)


def can_lockstep(engine: Any) -> bool:
    """Whether a fit's own searches gain by it: the engine's calls are long, and not gathered already."""
    return getattr(engine, "has_long_calls", False) and not hasattr(_own, "runner")


def in_lockstep(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each item. It must use the kernel only, since R cannot run in a thread."""
    turn_over = threading.Semaphore(0)
    runners = [_Runner(turn_over) for _ in items]
    for runner, item in zip(runners, items, strict=True):
        threading.Thread(target=runner.run, args=(function, item), daemon=True).start()
        runner.resume()
    while calls := Counter(runner.call for runner in runners if runner.call is not None):
        call = calls.most_common(1)[0][0]
        asking = [runner for runner in runners if runner.call == call]
        outputs = call(
            [np.concatenate(rows) for rows in zip(*(runner.arrays for runner in asking), strict=True)]
        )
        for k, runner in enumerate(asking):
            runner.arrays = [output[k : k + 1].copy() for output in outputs]
            runner.resume()
    for runner in runners:
        if runner.error is not None:
            raise runner.error
    return [runner.result for runner in runners]
