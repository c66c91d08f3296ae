"""A copy of this process, with as much of `subprocess.Popen`'s interface as we need.

Only our own commands may fork: a user's process may hold threads and locks that a copy would break.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

# On macOS, the system's own libraries break in a copy.
CAN_FORK = sys.platform == "linux"


class Forked:
    def __init__(self, work: Callable[[], object]) -> None:
        """The copy does `work` and then ends, whatever happens."""
        self.returncode: int | None = None
        with warnings.catch_warnings():
            # Python warns of any other thread, and so of the idle ones of NumPy's BLAS.
            warnings.simplefilter("ignore", DeprecationWarning)
            self.pid = os.fork()
        if self.pid == 0:
            try:
                work()
            finally:
                os._exit(1)

    def poll(self, flags: int = os.WNOHANG if CAN_FORK else 0) -> int | None:
        # Another thread may have collected the status just now.
        with contextlib.suppress(ChildProcessError):
            if self.returncode is None and (ended := os.waitpid(self.pid, flags))[0]:
                self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout: float | None = None) -> None:
        if timeout is None:
            self.poll(0)
            return
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("a copy", timeout)
            time.sleep(0.01)

    def kill(self) -> None:
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
