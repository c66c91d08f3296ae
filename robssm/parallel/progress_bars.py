"""Show progress on the terminal."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from robssm.parallel.progress import Progress, silent


@contextlib.contextmanager
def progress_bars(shown: bool) -> Iterator[Progress]:
    """A bar for the stage in hand, on standard error; where that is a file, a line for each stage."""
    if not shown:
        yield silent
        return
    from rich import console, progress

    terminal = console.Console(stderr=True)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    is_live = terminal.is_terminal or terminal.is_jupyter
    tasks: dict[str, Any] = {}
    printed: set[str] = set()
    with progress.Progress(*columns, console=terminal, transient=True, disable=not is_live) as bars:

        def show(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                while tasks:
                    bars.remove_task(tasks.popitem()[1])
                tasks[stage] = bars.add_task(stage, total=total, completed=done)
                if not is_live and stage not in printed:
                    printed.add(stage)
                    terminal.print(stage, markup=False, highlight=False, soft_wrap=True)
            bars.update(tasks[stage], completed=done, total=total)

        yield show
