"""A copy of this process, with as much of `subprocess.Popen`'s interface as we need.

A copy starts with all that this process has imported. Only our own commands make copies.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable


def can_fork() -> bool:
    """Whether this is Linux, and the process has one thread: a copy would inherit the locks of any other.

    Linux also lists the threads of C libraries. On macOS, the system's own libraries break in a copy.
    """
    with contextlib.suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


class Forked:
    def __init__(self, work: Callable[[], object]) -> None:
        """The copy does `work` and then ends, whatever happens. Ask `can_fork` first."""
        self.returncode: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                work()
            finally:
                os._exit(1)

    def poll(self, flags: int = os.WNOHANG) -> int | None:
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
