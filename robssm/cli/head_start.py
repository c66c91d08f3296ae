"""What a fitting command needs later is loaded beside what it does first."""

from __future__ import annotations

import contextlib
import importlib
import threading
from collections.abc import Iterator, Mapping
from typing import Any


def start_workers(options: Mapping[str, Any]) -> None:
    """Call this before any slow import. The first worker loads R, and the others serve the replicates."""
    from robssm.parallel.executor import all_cores, local_executor

    jobs = options.get("jobs", all_cores())
    if "scheduler" not in options and jobs >= 1:
        others = 0 if options.get("method") == "ml" else jobs - 1
        local_executor(jobs).begin([_load_r, *[_load_estimator] * others])


def _load_estimator() -> None:
    for module in ("estimate.pipeline", "engine.spec_problem", "engine.kernel", "build.kernel_library"):
        importlib.import_module(f"robssm.{module}")


def _load_r() -> None:
    from robssm.engine import r_session

    _load_estimator()
    r_session.start()


@contextlib.contextmanager
def loading_matplotlib() -> Iterator[None]:
    """For the time in which this process only waits for its workers."""

    def load() -> None:
        # The report imports it again, and says what is wrong.
        with contextlib.suppress(Exception):
            importlib.import_module("matplotlib.backends.backend_svg")
            importlib.import_module("matplotlib.figure")

    thread = threading.Thread(target=load, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()
