"""What depends on the versions of TMB and rpy2."""

from dataclasses import replace

import pytest

from robssm.build import r_compatibility, tmb_runtime, toolchain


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
