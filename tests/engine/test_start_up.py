"""What makes a command start and end quickly."""

import os
import subprocess
import sys
from contextlib import closing

import pytest

from robssm.build.tmb_runtime import build_runtime
from robssm.parallel.beside import beside
from robssm.parallel.executor import LocalExecutor


def test_this_tmb_is_compiled_in_two_units():
    assert {path.stem for path in build_runtime()[0].parent.glob("*.cpp")} == {"tapes", "rest"}


def test_a_head_start_runs_once_and_its_failure_is_dropped():
    with closing(LocalExecutor(1)) as pool:
        pool.begin(lambda: os.environ.update(BEGUN="yes") or 1 / 0)
        assert [pool.call(os.getenv, "BEGUN"), pool.call(abs, -2)] == ["yes", 2]
    with closing(LocalExecutor(1)) as pool:
        pool.begin(os.abort)
        assert pool.call(abs, -3) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_work_beside_runs_in_a_copy_or_else_here():
    here = os.getpid()
    with beside(os.getpid, may_fork=True) as forked, beside(os.getpid, may_fork=False) as plain:
        assert forked() != here == plain()
    with beside(lambda: "done" if os.getpid() == here else os._exit(1), may_fork=True) as failing:
        assert failing() == "done"


def test_fitting_a_spec_model_imports_nothing_slow_that_it_does_not_use():
    code = "import sys, robssm.api, robssm.storage.results_folder; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "robssm.api" in imported
    assert not {"robssm.wrapping", "scipy.sparse", "scipy.optimize", "matplotlib"} & set(imported)
