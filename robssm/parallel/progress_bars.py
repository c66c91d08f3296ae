"""Show progress: as a bar in a terminal, and as text in a notebook or a file."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from robssm.parallel.progress import Progress, silent

# In seconds: how often a notebook's line is written anew, and how often a file gets another line.
NOTEBOOK_TICK, FILE_TICK = 1.0, 15.0


def progress_bars(shown: bool | None) -> contextlib.AbstractContextManager[Progress]:
    """On standard error. With None, only where someone watches it: in a terminal or a notebook."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if not (is_terminal or is_notebook if shown is None else shown):
        return contextlib.nullcontext(silent)
    return _bars() if is_terminal and not is_notebook else _lines(is_notebook)


@contextlib.contextmanager
def _bars() -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    tasks: dict[str, Any] = {}
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:

        def show(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                while tasks:
                    bars.remove_task(tasks.popitem()[1])
                tasks[stage] = bars.add_task(stage, total=total, completed=done)
            bars.update(tasks[stage], completed=done, total=total)

        yield show


def status(stage: str, first: int, done: int, total: int | None, seconds: float) -> str:
    """Of a stage that has gone from `first` units to `done` in `seconds`."""
    if total is None:
        return f"{stage}: {_duration(seconds)} so far"
    left = f", about {_duration(seconds * (total - done) / (done - first))} left" if done > first else ""
    return f"{stage}: {done:,} of {total:,}{left}"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextlib.contextmanager
def _lines(overwrites: bool) -> Iterator[Progress]:
    """One line that `overwrites` itself; or a line for each stage, and more while it lasts."""
    stream, ended, width, named = sys.stderr, threading.Event(), 0, set[str]()
    now: tuple[str, int, int, int | None, float] = ("", 0, 0, None, 0.0)  # as for `status`, with its start

    def write(text: str) -> None:
        nonlocal width
        stream.write(f"\r{text.ljust(width)}\r" if overwrites else f"{text}\n")
        stream.flush()
        width = len(text)

    def show(stage: str, done: int, total: int | None) -> None:
        nonlocal now
        goes_on = stage == now[0] and done >= now[2]
        now = (stage, now[1] if goes_on else done, done, total, now[4] if goes_on else time.monotonic())
        if not overwrites and stage not in named:
            named.add(stage)
            write(stage)

    def tick() -> None:
        while not ended.wait(NOTEBOOK_TICK if overwrites else FILE_TICK):
            stage, first, done, total, began = now
            if stage:
                write(status(stage, first, done, total, time.monotonic() - began))

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield show
    finally:
        ended.set()
        clock.join()
        if overwrites and width:
            write("")
