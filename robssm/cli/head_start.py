"""What a fitting command needs later is loaded beside what it does first."""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

# Options that change which workers a fit needs.
_ABOUT_WORKERS = ("--help", "--method", "--engine", "--jobs", "--scheduler")


def start_r_early(words: Sequence[str]) -> None:
    """Before Typer reads the words of the command, which takes as long as a fifth of R's start."""
    if len(words) > 1 and words[0] == "fit" and not any(word.startswith(_ABOUT_WORKERS) for word in words):
        from robssm.parallel.executor import all_cores, local_executor

        if all_cores() > 1:
            local_executor().begin(_loading_r(), aside=True)


def start_workers(options: Mapping[str, Any]) -> None:
    """Call this before any slow import. One worker loads R; the others are copies made after the imports."""
    from robssm.parallel.executor import all_cores, local_executor
    from robssm.parallel.forked import CAN_FORK
    from robssm.parallel.worker import ONE_THREAD

    jobs = options.get("jobs", all_cores())
    if "scheduler" in options or jobs < 1:
        return
    on_kernel = options.get("method") != "ml" and options.get("engine") != "tmb" and jobs > 1
    modules = () if on_kernel else ("fitting.pipeline", "engine.spec_problem")
    local_executor(jobs).begin(_loading_r(*modules), aside=on_kernel)
    # Once NumPy is loaded, its threads are fixed.
    if on_kernel and CAN_FORK and "numpy" not in sys.modules and threading.active_count() == 1:
        os.environ.update(ONE_THREAD)
        importlib.import_module("robssm.api")
        local_executor(jobs).fill_with_copies()


def dismiss_workers(options: Mapping[str, Any]) -> None:
    """They give their memory back while the report is drawn."""
    from robssm.parallel.executor import local_executor

    local_executor(options.get("jobs")).dismiss()


def _loading_r(*modules: str) -> Callable[[], None]:
    """A nested function is sent whole, so its worker does not import this package and Typer."""

    def load() -> None:
        for module in modules:
            importlib.import_module(f"robssm.{module}")
        importlib.import_module("robssm.engine.r_session").start()

    return load


@contextlib.contextmanager
def loading_matplotlib(options: Mapping[str, Any]) -> Iterator[None]:
    """For the time in which this process only waits for its workers."""
    from robssm.parallel.executor import local_executor

    is_waiting = local_executor(max(options.get("jobs", 0), 0)).is_used

    def load() -> None:
        is_waiting.wait()
        # The report imports it again, and says what is wrong.
        with contextlib.suppress(Exception):
            for module in ("matplotlib.backends.backend_svg", "robssm.report.stock"):
                importlib.import_module(module)

    thread = threading.Thread(target=load, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_waiting.set()
        thread.join()
