"""What depends on the versions of TMB and rpy2."""

import ctypes
from dataclasses import replace

import pytest

from robssm.build import r_compatibility, tmb_runtime, toolchain
from robssm.engine import r_session
from robssm.parallel.executor import local_executor
from robssm.shipped import R_SUPPORT


@pytest.mark.parametrize(("version", "is_told"), [("1.9.2", False), ("1.9.10", True), ("1.10.0", True)])
def test_a_recent_tmb_is_told_of_precompiled_atomics(monkeypatch, version, is_told):
    r = toolchain.find_tmb()
    packages = r.packages | {"TMB": (version, r.packages["TMB"][1])}
    monkeypatch.setattr(tmb_runtime, "find_tmb", lambda: replace(r, packages=packages))
    assert ("-DHAVE_PRECOMPILED_ATOMICS" in tmb_runtime._atomic_flags(True)) == is_told
    assert not tmb_runtime._atomic_flags(False)


@pytest.mark.parametrize(("version", "fix"), [("3.7.0", "pip install rpy2==3.6.9"), ("3.5.17", "--upgrade")])
def test_the_fix_for_rpy2_suits_its_version(monkeypatch, version, fix):
    monkeypatch.setattr("importlib.metadata.version", lambda _: version)
    message = r_compatibility.rpy2_failure(OSError("undefined symbol: R_new"))
    assert all(part in message for part in (version, "R_new", fix))


def test_an_r_that_is_too_old_is_named_as_the_cause(monkeypatch):
    old = replace(toolchain.find_r(), version="4.0.5")
    monkeypatch.setattr(r_compatibility, "find_r", lambda: old)
    message = r_compatibility.rpy2_failure(RuntimeError("no codeset"))
    assert "R 4.1 or later" in message and "pip" not in message


def found_by(library, names):
    r = r_session.start()
    frame = r.evalr("""local({
        plain <- NULL
        delayedAssign("promised", stop("forced"))
        makeActiveBinding("active", function() stop("run"), environment())
        environment()
    })""")
    entry_points = ctypes.CDLL(str(library))
    entry_points.Rf_install.restype = ctypes.c_void_p
    symbols = [ctypes.c_void_p(entry_points.Rf_install(name.encode())) for name in names]
    return [entry_points.supplied(ctypes.c_void_p(frame.rid), symbol) for symbol in symbols]


def test_the_entry_point_that_r_4_1_lacks(tmp_path):
    """It is compiled as for R 4.1, under a name that this R's own cannot answer to."""
    r = toolchain.find_r()
    (tmp_path / "Rversion.h").write_text("#define R_Version(a, b, c) (a * 100 + b)\n#define R_VERSION 401\n")
    flags = ["-shared", "-fPIC", "-DR_existsVarInFrame=supplied", "-I.", f"-I{r.include}"]
    linking = [f"-L{r.home / 'lib'}", "-lR", "-o", "old.so"]
    toolchain.find_compiler().run([*flags, R_SUPPORT / "compatibility.cpp", *linking], tmp_path)
    names = ["plain", "promised", "active", "absent", "sum"]
    assert local_executor(1).call(found_by, tmp_path / "old.so", names) == [1, 1, 1, 0, 0]
