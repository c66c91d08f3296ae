"""Compile a TMB template against a runtime that is built once."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robssm.build.cache import cached, digest
from robssm.build.toolchain import LINK_SHARED, find_compiler, find_tmb, version_numbers
from robssm.errors import CompileError, SetupError

# A template only records a tape, and the runtime then plays it, so only the runtime is optimised.
_TEMPLATE_FLAGS = ("-O0", "-DWITH_LIBTMB")


def build_template(
    code: str, *, atomics: bool = False, flags: Sequence[str] = (), depends: Iterable[str | bytes] = ()
) -> Path:
    """The shared library of `code`. Its stem is the name by which R knows it.

    `atomics` says that the code may use TMB's atomic functions, whose runtime takes longer to build.
    `depends` is the content of any other file that it includes.
    """
    key = [code, str(atomics), *flags, *depends, *_common_flags(), *_tool_versions(), *_atomic_flags(atomics)]
    name = f"robssm_{digest(key)}.so"

    def make(folder: Path) -> None:
        runtime, header = build_runtime(atomics)
        (folder / "template.cpp").write_text(code, encoding="utf-8", errors="surrogateescape")
        r_library = () if sys.platform == "darwin" else (f"-L{find_tmb().home / 'lib'}", "-lR")
        compile_flags = [f"-I{header}", *_common_flags(), *_TEMPLATE_FLAGS, *_atomic_flags(atomics), *flags]
        # The runtime comes first, so that the linker keeps its optimised copies of inline functions.
        find_compiler().run(
            [*compile_flags, *LINK_SHARED, runtime, "template.cpp", "-s", "-o", name, *r_library], folder
        )

    return cached("templates", key, make) / name


def build_runtime(atomics: bool = False) -> tuple[Path, Path]:
    """TMB's compiled runtime, and a folder whose TMB.hpp is precompiled."""
    key = [*_common_flags(), *_tool_versions()]
    template_flags = [*_TEMPLATE_FLAGS, *_atomic_flags(atomics)]

    def make_runtime(folder: Path) -> None:
        defines = "#define TMB_PRECOMPILE 1\n#define TMB_PRECOMPILE_ATOMICS 1\n" if atomics else ""
        (folder / "runtime.cpp").write_text(f"{defines}#include <TMB.hpp>\n")
        find_compiler().run([*_common_flags(), "-O2", "-c", "runtime.cpp", "-o", "runtime.o"], folder)

    def make_header(folder: Path) -> None:
        if "clang" in find_compiler().version:
            return
        (folder / "all.hpp").write_text("#include <TMB.hpp>\n")
        flags = [*_common_flags(), *template_flags, "-x", "c++-header", "all.hpp", "-o", "TMB.hpp.gch"]
        find_compiler().run(flags, folder)

    try:
        with ThreadPoolExecutor(1) as threads:
            header = threads.submit(cached, "header", [*key, *template_flags], make_header)
            return cached("runtime", [*key, str(atomics)], make_runtime) / "runtime.o", header.result()
    except CompileError as error:
        first = next((line for line in str(error).splitlines() if "error" in line), str(error))
        raise SetupError(f"TMB itself does not compile: {first} Fix: see `robssm doctor`.") from None


def _atomic_flags(atomics: bool) -> list[str]:
    """From 1.9.10, TMB compiles its atomics into each template unless told that the runtime has them."""
    is_recent = version_numbers(find_tmb().packages["TMB"][0]) >= (1, 9, 10)
    return ["-DHAVE_PRECOMPILED_ATOMICS"] if atomics and is_recent else []


def _common_flags() -> list[str]:
    r = find_tmb()
    folders = [r.include, r.packages["TMB"][1] / "include", r.packages["RcppEigen"][1] / "include"]
    defines = ["TMBAD_FRAMEWORK", "TMB_SAFEBOUNDS", "TMB_EIGEN_DISABLE_WARNINGS"]
    return ["-std=gnu++17", "-fPIC", "-w", *(f"-I{f}" for f in folders), *(f"-D{d}" for d in defines)]


def _tool_versions() -> list[str]:
    r, compiler = find_tmb(), find_compiler()
    return [r.version, *(version for version, _ in r.packages.values()), *compiler.command, compiler.version]
