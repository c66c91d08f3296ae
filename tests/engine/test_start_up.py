"""What makes a command start and end quickly."""

import os
import subprocess
import sys
import textwrap
import time
from contextlib import closing

import numpy as np
import pytest

from robssm.api import prepare
from robssm.build.tmb_runtime import build_runtime
from robssm.build.tmb_units import lean_units
from robssm.fitting.options import Options
from robssm.fitting.pipeline import estimate
from robssm.parallel.executor import LocalExecutor
from robssm.parallel.progress_bars import progress_bars


def test_this_tmb_is_compiled_in_two_units():
    assert {path.stem for path in build_runtime()[0].parent.glob("*.cpp")} == {"tapes", "rest"}


def test_a_head_start_runs_once_and_its_failure_is_dropped():
    with closing(LocalExecutor(1)) as pool:
        pool.begin(lambda: os.environ.update(BEGUN="yes") or 1 / 0)
        assert [pool.call(os.getenv, "BEGUN"), pool.call(abs, -2)] == ["yes", 2]
    with closing(LocalExecutor(1)) as pool:
        pool.begin(os.abort)
        assert pool.call(abs, -3) == 3


def test_fitting_a_spec_model_imports_nothing_slow_that_it_does_not_use():
    code = "import sys, robssm.api, robssm.storage.results_folder; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "robssm.api" in imported
    assert not {"robssm.wrapping", "scipy.stats", "scipy.optimize", "matplotlib"} & set(imported)


def test_a_tmb_of_another_layout_is_left_whole(tmp_path):
    (tmp_path / "TMB.hpp").write_text('#include <Eigen/Dense>\n#include "TMBad/all.hpp"\n')
    assert lean_units(tmp_path) is None


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()


def test_a_call_in_background_runs_with_the_others_and_keeps_its_worker(tmp_path):
    with closing(LocalExecutor(2)) as pool:
        with pool.in_background(wait_for, tmp_path / "go") as waiting:
            others = pool.call_each([(os.getpid,), (os.getpid,)])
            pool.call((tmp_path / "go").touch)
            assert waiting.result() == pool.call_in_background(os.getpid) not in others
        with pool.in_background(wait_for, tmp_path / "never") as abandoned:
            pass
        assert abandoned.done() and pool.call_in_background(abs, -1) == 1
    with closing(LocalExecutor(1)) as pool:
        assert pool.call_in_background(os.getpid) == pool.call(os.getpid)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_workers_that_are_copies_start_with_our_imports_and_are_replaced_like_others():
    script = """
        import os, sys, wave
        from robssm.errors import EngineError
        from robssm.parallel.executor import local_executor

        def knows_wave():
            print("for the log", flush=True)
            return "wave" in sys.modules

        pool = local_executor(2)
        pool.fill_with_copies()
        print(pool.call(knows_wave), pool.call(os.getpgrp) == pool.call(os.getpid))
        try:
            pool.call(os.abort)
        except EngineError as error:
            print("crashed" in str(error))
        pool.dismiss()
        print(pool.call(knows_wave))
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True", "True", "False"], done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("threads", "expected"), [("0", "False True"), ("1", "True False")])
def test_only_a_process_without_other_threads_is_copied(threads, expected):
    script = """
        import ctypes, os, sys, wave
        from robssm.parallel.executor import copies_of_this_process, local_executor

        def works_here():
            with copies_of_this_process(2) as executor:
                return executor.call(os.getpid) == os.getpid()

        # A thread of a C library, of which Python knows nothing.
        libc = ctypes.CDLL(None)
        for _ in range(int(sys.argv[1])):
            libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
        local_executor(2).fill_with_copies()
        print(works_here(), local_executor(2).call(lambda: "wave" in sys.modules))
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script), threads], capture_output=True, text=True
    )
    assert done.stdout.strip() == expected, done.stderr


def test_a_robust_fit_loads_r_only_in_the_background_and_no_slow_library_that_it_can_do_without():
    def loaded():
        return {"rpy2", "pandas", "scipy.special", "scipy.stats"} & set(sys.modules)

    problem = prepare(
        "local-level", np.random.default_rng(0).normal(size=50).cumsum() + np.tile([1, -1], 25)
    )[0]
    with closing(LocalExecutor(2)) as pool:
        assert estimate(problem, Options(), pool).converged
        assert (pool.call(loaded), pool.call_in_background(loaded)) == ({"pandas", "scipy.special"}, {"rpy2"})


def test_a_stage_that_is_taken_up_again_is_printed_once(capsys):
    with progress_bars(True) as show:
        for stage in ("Compiling", "Fitting", "Compiling"):
            show(stage, 0, None)
    assert capsys.readouterr().err.split() == ["Compiling", "Fitting"]
