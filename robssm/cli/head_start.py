"""What `robssm fit` needs later is loaded while it does what comes first."""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any


def start_workers(options: Mapping[str, Any]) -> None:
    """Call this before any slow import. One worker loads R; the others are copies made after the imports."""
    from robssm.parallel.executor import all_cores, local_executor
    from robssm.parallel.forked import can_fork
    from robssm.parallel.worker import ONE_THREAD

    jobs = options.get("jobs", all_cores())
    if "scheduler" in options or jobs < 1:
        return
    on_kernel = options.get("engine") != "tmb" and jobs > 1
    modules = () if on_kernel else ("fitting.pipeline", "engine.spec_problem")
    local_executor(jobs).begin(_loading_r(*modules), background=on_kernel)
    # NumPy starts its threads as it is loaded, and a process with threads cannot be copied.
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
    if on_kernel and can_fork():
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
