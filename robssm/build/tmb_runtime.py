"""TMB's runtime: all that a template needs but does not define, compiled once for each installation."""

from __future__ import annotations

import glob
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robssm.build import tmb_units
from robssm.build.cache import cache_root, cached
from robssm.build.templates import source
from robssm.build.toolchain import find_compiler, find_tmb, version_numbers
from robssm.errors import CompileError, SetupError

# A template only records a tape, and the runtime then plays it, so only the runtime is optimised.
_TEMPLATE_FLAGS = ("-O0", "-DWITH_LIBTMB")
# More optimisation than this doubles the compiler's time, which goes mostly on code that never runs.
_TAPE_FLAGS = (
    *("-O1", "-finline-small-functions"),
    *("-fno-exceptions", "-funwind-tables", "-fno-semantic-interposition"),
)
_WHOLE = "#include <TMB.hpp>\n"


def build_runtime(atomics: bool = False) -> tuple[Path, Path]:
    """TMB's compiled runtime, and a folder whose TMB.hpp is precompiled."""

    def make(folder: Path) -> None:
        if not atomics and _made_lean(folder):
            return
        defines = "#define TMB_PRECOMPILE 1\n#define TMB_PRECOMPILE_ATOMICS 1\n" if atomics else ""
        with ThreadPoolExecutor(1) as threads:
            header = threads.submit(_precompile, folder, _WHOLE, atomics)
            # The densities of a user's template run in the atomic functions, so there all is optimised.
            _compile(folder, "runtime", defines + _WHOLE, ["-O2"])
            header.result()

    try:
        folder = cached("runtime", [*toolchain_key(atomics), str(atomics)], make)
    except CompileError as error:
        first = next((line for line in str(error).splitlines() if "error" in line), str(error))
        raise SetupError(f"TMB itself does not compile: {first} Fix: see `robssm doctor`.") from None
    return folder / "runtime.o", folder / "include"


def is_first_use() -> bool:
    """Whether the cache holds no runtime at all. Unlike its key, this takes no call of R."""
    return not glob.glob("runtime/*/runtime.o", root_dir=cache_root())


def template_flags(atomics: bool) -> list[str]:
    return [*_common_flags(), *_TEMPLATE_FLAGS, *_atomic_flags(atomics)]


def toolchain_key(atomics: bool) -> list[str]:
    cutting = Path(tmb_units.__file__).read_text()
    lean = [] if atomics else [*_TAPE_FLAGS, cutting, source("tmb/tapes.hpp"), source("tmb/unused.hpp")]
    return [*template_flags(atomics), *_tool_versions(), *lean]


def _tool_versions() -> list[str]:
    r, compiler = find_tmb(), find_compiler()
    return [r.version, *(version for version, _ in r.packages.values()), *compiler.command, compiler.version]


def _made_lean(folder: Path) -> bool:
    """False if this version of TMB cannot be cut down."""
    include = find_tmb().packages["TMB"][1] / "include"
    if (units := tmb_units.lean_units(include)) is None:
        return False
    tmbad = f"-I{include / 'TMBad'}"
    try:
        with ThreadPoolExecutor(3) as threads:
            tapes = threads.submit(_compile, folder, "tapes", units.tapes, [tmbad, *_TAPE_FLAGS])
            rest = threads.submit(_compile, folder, "rest", units.rest, [tmbad, "-O0"])
            _precompile(folder, units.header, atomics=False)
        # Of an inline function that both hold, the linker keeps the first copy.
        find_compiler().run(["-r", "-nostdlib", tapes.result(), rest.result(), "-o", "runtime.o"], folder)
    except CompileError:
        shutil.rmtree(folder / "include")
        return False
    for unit in (tapes, rest):
        unit.result().unlink()
    (folder / "include" / "TMB.hpp").write_text(units.header, errors="replace")
    return True


def _precompile(folder: Path, header: str, atomics: bool) -> None:
    (folder / "include").mkdir()
    if "clang" not in find_compiler().version:
        (folder / "header.hpp").write_text(header, errors="replace")
        flags = [*template_flags(atomics), "-x", "c++-header", "header.hpp", "-o", "include/TMB.hpp.gch"]
        find_compiler().run(flags, folder)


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
