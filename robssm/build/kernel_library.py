"""Compile the replicate kernel of a program for this processor."""

from __future__ import annotations

import functools
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from robssm.build.cache import cached
from robssm.build.toolchain import LINK_SHARED, find_compiler
from robssm.errors import CompileError
from robssm.parallel.executor import all_cores
from robssm.shipped import CPP_TEMPLATES
from robssm.spec.program import Program

_FOLDER = CPP_TEMPLATES / "kernel"
_FLAGS = ("-std=gnu++17", "-fPIC", "-w", "-fno-math-errno", "-fopenmp-simd", f"-I{_FOLDER}")
# Long straight code gains little from more optimisation, and takes far longer to compile.
_GENERATED_FLAGS = ("-O1", "-fexpensive-optimizations", "-ffp-contract=fast")
_SOLVER_SOURCES = ("solver.cpp", "math.cpp")
_GENERATORS = (
    "kernel_source.py",
    "scalar_graph.py",
    "differentiation.py",
    "lane_code.py",
    "kernel_library.py",
)


def build_kernel(program: Program) -> Path:
    def make(folder: Path) -> None:
        from robssm.build.kernel_source import kernel_sources

        with ThreadPoolExecutor(all_cores()) as threads:
            solver = [
                threads.submit(_compile, (_FOLDER / name).read_text(), ("-O3",)) for name in _SOLVER_SOURCES
            ]
            units = sorted(kernel_sources(program), key=len, reverse=True)
            objects = list(threads.map(_compile, units, [_GENERATED_FLAGS] * len(units)))
        objects += [future.result() for future in solver]
        find_compiler().run([*LINK_SHARED, *objects, "-o", "kernel.so"], folder)

    generators = [(Path(__file__).parent / name).read_text() for name in _GENERATORS]
    key = [repr(program), *generators, *_toolchain_key()]
    return cached("kernels", key + _shipped_sources("*"), make) / "kernel.so"


def build_beam() -> Path:
    """The library that sums over the explanations of a sample. It is the same for all models."""
    code = (CPP_TEMPLATES / "mixture" / "beam.cpp").read_text()

    def make(folder: Path) -> None:
        find_compiler().run([*LINK_SHARED, _compile(code, ("-O2",)), "-o", "beam.so"], folder)

    return cached("kernels", [code, *_toolchain_key()], make) / "beam.so"


def _compile(code: str, flags: tuple[str, ...]) -> Path:
    """Objects are cached on their own, because models share many of their densities."""

    def make(folder: Path) -> None:
        (folder / "unit.cpp").write_text(code)
        find_compiler().run([*_FLAGS, *_processor()[0], *flags, "-c", "unit.cpp", "-o", "unit.o"], folder)

    headers = _shipped_sources("kernel.hpp" if flags == _GENERATED_FLAGS else "*.hpp")
    return cached("objects", [code, *flags, *headers, *_toolchain_key()], make) / "unit.o"


def _shipped_sources(pattern: str) -> list[str]:
    return [path.read_text() for path in sorted(_FOLDER.glob(pattern))]


def _toolchain_key() -> list[str]:
    return [*find_compiler().command, find_compiler().version, _processor()[1]]


@functools.cache
def _processor() -> tuple[tuple[str, ...], str]:
    """The flags that select this processor, and the macros (one for each feature) that they define."""
    for flags in (("-march=native",), ("-mcpu=native",), ()):
        try:
            macros = find_compiler().run([*flags, "-dM", "-E", "-x", "c++", os.devnull])
        except CompileError:
            continue
        return flags, "\n".join(sorted(macros.splitlines()))
    raise CompileError("The compiler cannot list its macros.")
