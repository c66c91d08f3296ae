"""A machine that lacks something gives one message with the fix."""

import errno
import shutil
from pathlib import Path

import pytest

import robssm as rs
from robssm.build.cache import cache_root, cached


def without_r(folder):
    return {"PATH": str(folder), "R_HOME": ""}


def without_tmb(folder):
    script = folder / "Rscript"
    script.write_text(f'#!/bin/sh\n{shutil.which("Rscript")} "$@" | {shutil.which("grep")} -v TMB\n')
    script.chmod(0o755)
    return {"PATH": f"{folder}:/usr/bin:/bin", "R_HOME": ""}


def without_compiler(folder):
    return {"CXX": str(folder / "absent-g++")}


def without_cache(folder):
    """Unlike a folder without write permission, this also stops root."""
    (folder / "file").touch()
    return {"ROBSSM_CACHE": str(folder / "file" / "cache")}


@pytest.mark.parametrize(
    ("lack", "check", "fix"),
    [
        (without_r, "R", "install"),
        (without_tmb, "TMB", "install"),
        (without_compiler, "compiler", "g++"),
        (without_cache, "cache", "Set ROBSSM_CACHE"),
    ],
)
def test_what_is_missing_is_named(run_robssm, nile_csv, tmp_path, lack, check, fix):
    environment = lack(tmp_path)
    fit = run_robssm("fit", nile_csv, "--out", tmp_path / "out", "--quiet", **environment)
    assert fit.returncode == 2 and fit.stderr.count("\n") == 1
    assert check in fit.stderr and fix in fit.stderr
    doctor = run_robssm("doctor", **environment)
    (failed,) = [line for line in doctor.stdout.splitlines() if line.startswith("FAILED")]
    assert doctor.returncode == 2 and failed.split()[1] == check and fix in failed


def test_a_sound_machine_passes(run_robssm):
    done = run_robssm("doctor")
    assert done.returncode == 0
    assert {"R", "TMB", "Matrix", "rpy2", "compiler"} <= {
        line.split()[1] for line in done.stdout.splitlines()
    }


def test_a_read_only_cache_serves_what_it_holds(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path))
    folder = cached("test", ["old"], lambda _: None)
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert cached("test", ["old"], refuse) == folder
    with pytest.raises(rs.SetupError, match="Read-only file system.*ROBSSM_CACHE"):
        cached("test", ["new"], lambda _: None)


def test_a_cache_path_with_spaces(run_robssm, nile_csv, robust_nile, tmp_path):
    cache = tmp_path / "Jo's build cache"
    cache.mkdir()
    (cache / "runtime").symlink_to(cache_root() / "runtime")
    assert run_robssm("fit", nile_csv, "--out", tmp_path / "out", ROBSSM_CACHE=str(cache)).returncode == 0
    assert rs.load(tmp_path / "out").engine == "kernel"
    assert dict(rs.load(tmp_path / "out").params) == pytest.approx(dict(robust_nile.params))


@pytest.mark.parametrize("mode", ["API", "ABI"])
def test_both_modes_of_rpy2(run_robssm, nile_csv, tmp_path, mode):
    done = run_robssm("fit", nile_csv, "--method", "ml", "--out", tmp_path / "out", RPY2_CFFI_MODE=mode)
    assert done.returncode == 0, done.stderr
    assert rs.load(tmp_path / "out").params["sigma_obs"] ** 2 == pytest.approx(15099, rel=1e-3)
