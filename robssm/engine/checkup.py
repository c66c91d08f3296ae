"""Check, one by one, the tools that a fit needs."""

from __future__ import annotations

import importlib.metadata
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

from robssm.build import toolchain
from robssm.build.cache import cache_root, unwritable_cache
from robssm.build.tmb_runtime import build_runtime
from robssm.engine import r_session
from robssm.errors import CompileError, RobssmError, SetupError
from robssm.parallel.executor import local_executor


def checkup(build: bool) -> Iterator[tuple[str, bool, str]]:
    """Each tool's name, whether it works, and its version or the fix. What needs a failed one is skipped."""
    checks: list[tuple[str, Callable[[], str], tuple[str, ...]]] = [
        ("R", lambda: f"{toolchain.find_r().version} in {toolchain.find_r().home}", ()),
        *((name, partial(_package, name), ("R",)) for name in toolchain.R_PACKAGES),
        ("compiler", _compiler, ("R",)),
        ("cache", _cache, ()),
        ("rpy2", _rpy2, ("R", *toolchain.R_PACKAGES, "compiler", "cache")),
    ]
    if build:
        checks.append(("runtime", lambda: str(local_executor().call(build_runtime)[0]), ("rpy2",)))
    passed: set[str] = set()
    for name, check, needs in checks:
        if passed.issuperset(needs):
            try:
                yield name, True, check()
                passed.add(name)
            except RobssmError as error:
                yield name, False, str(error)


def _package(name: str) -> str:
    packages = toolchain.find_r().packages
    if name not in packages:
        raise SetupError(f"It is not installed. {toolchain.package_fix([name])}")
    return packages[name][0]


def _compiler() -> str:
    compiler, header = toolchain.find_compiler(), toolchain.find_r().include / "R.h"
    try:
        compiler.run(["-std=gnu++17", "-fsyntax-only", f"-I{header.parent}", "-x", "c++", header])
    except CompileError as error:
        cause = str(error).partition("\n")[0]
        raise SetupError(
            f"It cannot compile R's headers as C++17: {cause} {toolchain.headers_fix()}"
        ) from None
    return compiler.version


def _cache() -> str:
    try:
        cache_root().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_root()).close()
    except OSError as error:
        raise SetupError(unwritable_cache(error)) from None
    return str(cache_root())


def _rpy2() -> str:
    mismatch = local_executor().call(_matrix_mismatch)
    caution = f". If fits crash, heed TMB's warning: {' '.join(mismatch.split())}" if mismatch else ""
    return f"{importlib.metadata.version('rpy2')} starts R and loads TMB{caution}"


def _matrix_mismatch() -> str:
    return str(r_session.call("checkup", "matrix_mismatch")[0])
