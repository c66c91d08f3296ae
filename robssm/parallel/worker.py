"""A worker process, as its parent sees it, and the loop that runs inside it.

Workers are fresh programs, so a user's script needs no `__main__` guard. Only our own commands fork them.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import warnings
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from robssm.errors import EngineError, RobssmError, SetupError
from robssm.limits import OBJECTS_BETWEEN_COLLECTIONS
from robssm.parallel.forked import Forked, can_fork

WORKER_MARK = "ROBSSM_WORKER"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Batches are arrays of about a megabyte, which glibc would otherwise map and unmap each time.
_KEEP_MEMORY = {-3: 2**25, -1: 2**27, -2: 2**24}  # M_MMAP_THRESHOLD, M_TRIM_THRESHOLD and M_TOP_PAD


class WorkerDied(EngineError):
    pass


class Worker:
    def __init__(self, is_copy: bool = False) -> None:
        try:
            self._folder = Path(tempfile.mkdtemp(prefix="robssm-"))
        except OSError as error:
            raise SetupError(f"No temporary folder can be made ({error}). Fix: set TMPDIR.") from None
        self._connection, theirs = Pipe()
        self._job: bytes | None = None
        self._has_begun = self._is_killed = False
        with theirs, open(self._folder / "log", "ab") as log:
            self._process = (self._copy if is_copy and can_fork() else self._fresh)(theirs, log.fileno())

    def _fresh(self, theirs: Connection, log: int) -> subprocess.Popen | Forked:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[theirs.fileno()],
            env=os.environ | ONE_THREAD | {"PYTHONPATH": path, "TMPDIR": str(self._folder)},
            start_new_session=True,
        )

    def _copy(self, theirs: Connection, log: int) -> subprocess.Popen | Forked:
        parent = os.getpid()

        def serve() -> None:
            os.setsid()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            self._connection.close()
            for stream, target in enumerate((os.open(os.devnull, os.O_RDONLY), log, log)):
                os.dup2(target, stream)
            os.environ["TMPDIR"] = tempfile.tempdir = str(self._folder)
            _serve(theirs, parent)

        try:
            return Forked(serve)
        except OSError:
            return self._fresh(theirs, log)

    @property
    def alive(self) -> bool:
        return not self._is_killed and self._process.poll() is None

    def begin(self, job: bytes) -> None:
        """Send a job and do not wait. Its outcome is dropped, even an error."""
        with contextlib.suppress(OSError):
            self._connection.send((job, pickle.dumps(None)))
        self._job, self._has_begun = job, True

    def run(self, job: bytes, item: Any) -> Any:
        """`function(shared, item)`, where `job` is the pickled pair; it is sent only when it changes."""
        try:
            if self._has_begun:
                self._has_begun = False
                self._connection.recv()
            os.truncate(self._folder / "log", 0)
            self._connection.send((None if job == self._job else job, pickle.dumps(item)))
            self._job = job
            succeeded, result = self._connection.recv()
        except (EOFError, OSError):
            raise WorkerDied(self._last_words()) from None
        if not succeeded:
            raise result
        return result

    def _last_words(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        status, printed = self._process.returncode or 0, ""
        with contextlib.suppress(OSError):
            printed = (self._folder / "log").read_text(errors="replace").strip()[-1500:]
        self.stop()
        if status == -signal.SIGKILL:
            return "A worker process was killed, most often for lack of memory. Fix: use fewer --jobs."
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return f"A worker process crashed ({cause})." + (f" It printed:\n{printed}" if printed else "")

    def kill(self) -> None:
        """End the worker at once, with any compiler that it started."""
        if self._folder.exists() and not self._is_killed:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._is_killed = True

    def stop(self) -> None:
        self.kill()
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    _end()


def _end() -> None:
    shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


def _serve(connection: Connection, parent: int) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    os.environ[WORKER_MARK] = str(os.getpid())
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        for setting in _KEEP_MEMORY.items():
            mallopt(*setting)
    warnings.simplefilter("ignore", RuntimeWarning)
    unopened: bytes | None = None
    while True:
        try:
            job, item = connection.recv()
        except (EOFError, OSError):
            return _end()
        try:
            # A job is sent once. One that cannot be opened must fail each item, not leave it to the last job.
            if unopened := job or unopened:
                function, shared = pickle.loads(unopened)
                unopened = None
            connection.send((True, function(shared, pickle.loads(item))))
        except Exception as error:
            if not isinstance(error, RobssmError):
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
            try:
                connection.send((False, pickle.loads(pickle.dumps(error))))
            except Exception:
                connection.send((False, EngineError(traceback.format_exc())))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))
