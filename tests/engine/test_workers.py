"""Worker processes: crashes, interrupts, the cache, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import robssm as rs
from robssm.build.cache import cached
from robssm.engine import r_session
from robssm.parallel.cluster import DaskExecutor
from robssm.parallel.executor import LocalExecutor, local_executor


def in_r(code):
    return float(r_session.start().evalr(code)[0])


def test_an_r_crash_is_an_exception_and_the_next_task_works():
    with pytest.raises(rs.EngineError, match="crashed.*\n.*last words"):
        local_executor(1).call(in_r, 'message("last words"); tools::pskill(Sys.getpid(), 6); 1')
    assert local_executor(1).call(in_r, "6 * 7") == 42


def test_r_never_starts_in_the_users_process():
    with pytest.raises(rs.EngineError, match="worker"):
        in_r("1")


def dies_once(marker, item):
    if item == 2 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return item**2


def test_a_killed_worker_is_replaced(tmp_path):
    executor = local_executor(1)
    before = len(executor.deaths)
    assert executor.map(dies_once, tmp_path / "died", range(5)) == [0, 1, 4, 9, 16]
    assert len(executor.deaths) == before + 1


def sleeps(_, seconds):
    time.sleep(seconds)


def test_a_deadline_ends_a_running_task_and_is_no_death():
    executor = local_executor(1)
    before = len(executor.deaths)
    with pytest.raises(TimeoutError):
        executor.map(sleeps, None, [3600], deadline=time.monotonic() + 0.2)
    assert executor.map(pow, 2, [3]) == [8] and len(executor.deaths) == before


class Unopenable:
    def __reduce__(self):
        return open, ("/no/such/file",)


def test_what_a_worker_cannot_unpickle_fails_every_time():
    executor = local_executor(1)
    assert executor.map(pow, 2, [3]) == [8]
    for shared, item in [(Unopenable(), 4), (Unopenable(), 5), (3, Unopenable())]:
        with pytest.raises(FileNotFoundError):
            executor.map(pow, shared, [item])
    assert executor.map(pow, 3, [2]) == [9]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_parent_leaves_no_process(tmp_path, stop):
    script = f"""
        import signal
        from robssm.engine import r_session
        from robssm.parallel.executor import local_executor

        def busy(folder, item):
            r_session.start().evalr('system("sleep 600 &")')
            r_session.start().evalr(f'file.create("{{folder}}/{{item}}"); repeat NULL')

        signal.signal(signal.SIGINT, signal.default_int_handler)
        local_executor(2).map(busy, "{tmp_path}", range(4))
    """
    parent = subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stderr=subprocess.DEVNULL)
    wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
    groups = {worker.pid for worker in psutil.Process(parent.pid).children()}
    started = [process for process in psutil.process_iter() if group_of(process) in groups]
    assert len(started) == 4
    parent.send_signal(stop)
    parent.wait(60)
    wait_until(lambda: all(map(is_gone, started)), 60)


def group_of(process):
    try:
        return os.getpgid(process.pid)
    except ProcessLookupError:
        return None


def build_slowly(log, _):
    def make(folder):
        with log.open("a") as lines:
            lines.write("built\n")
        time.sleep(1)
        (folder / "result").write_text("whole")

    return (cached("test", ["same key"], make) / "result").read_text()


def test_two_processes_build_once_in_a_path_with_spaces(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path / "a cache"))
    executor = LocalExecutor(2)
    assert executor.map(build_slowly, tmp_path / "log", range(2)) == ["whole"] * 2
    assert (tmp_path / "log").read_text() == "built\n"
    executor.close()


def test_a_failed_build_leaves_no_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path))
    with pytest.raises(ZeroDivisionError):
        cached("test", ["key"], lambda folder: 1 / 0)
    assert not [path for path in (tmp_path / "test").iterdir() if path.is_dir()]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def test_results_depend_on_the_seed_alone(client, nile_flows, robust_nile):
    for where in ({"jobs": 2}, {"scheduler": client}, {"scheduler": client.scheduler.address}):
        pd.testing.assert_frame_equal(
            rs.fit(nile_flows, **where).parameters, robust_nile.parameters, check_exact=True
        )
    assert not rs.fit(nile_flows, seed=1, jobs=2).params.equals(robust_nile.params)


def test_a_dask_worker_is_killed_mid_run(client, nile_flows):
    victim = next(iter(client.run(os.getpid).values()))
    killed, real = threading.Event(), DaskExecutor.finished

    def killing(self, function, shared, items, deadline):
        for result in real(self, function, shared, items, deadline):
            if len(items) > 50 and not killed.is_set():
                killed.set()
                os.kill(victim, signal.SIGKILL)
            yield result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DaskExecutor, "finished", killing)
        disturbed = rs.fit(nile_flows, c=7, replicates=20_000, scheduler=client)
    assert killed.is_set() and not Path(f"/proc/{victim}/cwd").exists()
    assert disturbed.parameters.equals(rs.fit(nile_flows, c=7, replicates=20_000, jobs=1).parameters)


def test_an_error_on_the_cluster_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        DaskExecutor(client).map(lambda one, zero: one / zero, 1, [0])
    with pytest.raises(TimeoutError):
        DaskExecutor(client).map(sleeps, None, [2], deadline=time.monotonic() + 0.2)
