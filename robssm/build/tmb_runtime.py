"""TMB's runtime: all that a template needs but does not define, compiled once for each installation.

Nearly all of a fit's time in TMB goes on playing tapes, which TMBad does, and most of the compiler's on the
rest. So TMBad is a unit of its own, which is optimised, and the two are compiled side by side.
"""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robssm.build.cache import cache_root, cached
from robssm.build.toolchain import find_compiler, find_tmb, version_numbers
from robssm.errors import CompileError, SetupError
from robssm.shipped import CPP_TEMPLATES

# A template only records a tape, and the runtime then plays it, so only the runtime is optimised.
_TEMPLATE_FLAGS = ("-O0", "-DWITH_LIBTMB")
_TAPE_EXTRAS = CPP_TEMPLATES / "tmb" / "tapes.hpp"
_TAPE_SOURCE = '#include "TMBad/TMBad.cpp"'
# Most of that unit is code that never runs, and which inlining and exception handlers make slow to compile.
_TAPE_FLAGS = (
    *("-O2", "-fno-inline-functions", "--param=max-inline-insns-single=25"),
    *("-fno-exceptions", "-funwind-tables", "-fno-semantic-interposition"),
)


def build_runtime(atomics: bool = False) -> tuple[Path, Path]:
    """TMB's compiled runtime, and a folder whose TMB.hpp is precompiled."""

    def make_runtime(folder: Path) -> None:
        defines = "#define TMB_PRECOMPILE 1\n#define TMB_PRECOMPILE_ATOMICS 1\n" if atomics else ""
        # The densities of a user's template run in the atomic functions, so there all is optimised.
        if atomics or not _compile_in_two(folder):
            _compile(folder, "runtime", f"{defines}#include <TMB.hpp>\n", ["-O2"])

    def make_header(folder: Path) -> None:
        if "clang" in find_compiler().version:
            return
        (folder / "robssm_header.hpp").write_text("#include <TMB.hpp>\n")
        flags = [*template_flags(atomics), "-x", "c++-header", "robssm_header.hpp", "-o", "TMB.hpp.gch"]
        find_compiler().run(flags, folder)

    key = [*_common_flags(), *_tool_versions()]
    own_key = [str(atomics)] if atomics else [*_TAPE_FLAGS, _TAPE_EXTRAS.read_text()]
    try:
        with ThreadPoolExecutor(1) as threads:
            header_key = [*key, *_TEMPLATE_FLAGS, *_atomic_flags(atomics)]
            header = threads.submit(cached, "header", header_key, make_header)
            return cached("runtime", key + own_key, make_runtime) / "runtime.o", header.result()
    except CompileError as error:
        first = next((line for line in str(error).splitlines() if "error" in line), str(error))
        raise SetupError(f"TMB itself does not compile: {first} Fix: see `robssm doctor`.") from None


def is_first_use() -> bool:
    """Whether the cache holds no runtime at all. Unlike its key, this takes no call of R."""
    return not glob.glob("runtime/*/runtime.o", root_dir=cache_root())


def template_flags(atomics: bool) -> list[str]:
    return [*_common_flags(), *_TEMPLATE_FLAGS, *_atomic_flags(atomics)]


def toolchain_key(atomics: bool) -> list[str]:
    return [*_common_flags(), *_tool_versions(), *_atomic_flags(atomics)]


def _tool_versions() -> list[str]:
    r, compiler = find_tmb(), find_compiler()
    return [r.version, *(version for version, _ in r.packages.values()), *compiler.command, compiler.version]


def _compile_in_two(folder: Path) -> bool:
    """False if this version of TMB cannot be cut in two."""
    header = (find_tmb().packages["TMB"][1] / "include" / "TMB.hpp").read_text(errors="replace")
    before, found, after = header.partition(_TAPE_SOURCE)
    if not found:
        return False
    opened, closed = (len(re.findall(rf"(?m)^\s*#\s*{word}", before)) for word in ("if", "endif"))
    declarations = f"#define WITH_LIBTMB\n{before}" + "#endif\n" * (opened - closed)
    tapes = f"{declarations}{found}\n{_TAPE_EXTRAS.read_text()}"
    units = ("tapes", "rest"), (tapes, before + after), (_TAPE_FLAGS, ["-O0"])
    try:
        with ThreadPoolExecutor(2) as threads:
            objects = list(threads.map(_compile, [folder] * 2, *units))
        # Of an inline function that both hold, the linker keeps the first copy.
        find_compiler().run(["-r", "-nostdlib", *objects, "-o", "runtime.o"], folder)
    except CompileError:
        return False
    for path in objects:
        path.unlink()
    return True


def _compile(folder: Path, name: str, code: str, flags: Sequence[str]) -> Path:
    (folder / f"{name}.cpp").write_text(code, errors="replace")
    find_compiler().run([*_common_flags(), *flags, "-c", f"{name}.cpp", "-o", f"{name}.o"], folder)
    return folder / f"{name}.o"


def _atomic_flags(atomics: bool) -> list[str]:
    """From 1.9.10, TMB compiles its atomics into each template unless told that the runtime has them."""
    is_recent = version_numbers(find_tmb().packages["TMB"][0]) >= (1, 9, 10)
    return ["-DHAVE_PRECOMPILED_ATOMICS"] if atomics and is_recent else []


def _common_flags() -> list[str]:
    r = find_tmb()
    folders = [r.include, r.packages["TMB"][1] / "include", r.packages["RcppEigen"][1] / "include"]
    defines = ["TMBAD_FRAMEWORK", "TMB_SAFEBOUNDS", "TMB_EIGEN_DISABLE_WARNINGS"]
    return ["-std=gnu++17", "-fPIC", "-w", *(f"-I{f}" for f in folders), *(f"-D{d}" for d in defines)]
