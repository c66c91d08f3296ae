"""Compile a TMB template against a runtime that is built once."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from robssm.build.cache import cached, digest, remove_stale_entries
from robssm.build.tmb_runtime import build_runtime, template_flags, toolchain_key
from robssm.build.toolchain import LINK_SHARED, find_compiler, find_tmb
from robssm.shipped import CPP_TEMPLATES
from robssm.spec.program import Program


def build_program(program: Program) -> Path:
    """The shared library of a spec model. Its source is kept too, as writing it takes a tenth of a second."""

    def write(folder: Path) -> None:
        from robssm.build.tmb_source import tmb_source

        (folder / "model.cpp").write_text(tmb_source(program), encoding="utf-8")

    writers = [Path(__file__).with_name(name) for name in ("tmb_source.py", "templates.py")]
    writers.append(Path(inspect.getfile(Program)))
    key = [path.read_bytes() for path in (*writers, *sorted((CPP_TEMPLATES / "tmb").iterdir()))]
    folder = cached("sources", [repr(program), *key], write)
    return build_template((folder / "model.cpp").read_text(encoding="utf-8"))


def build_template(
    code: str, *, atomics: bool = False, flags: Sequence[str] = (), depends: Iterable[str | bytes] = ()
) -> Path:
    """The shared library of `code`. Its stem is the name by which R knows it.

    `atomics` says that the code may use TMB's atomic functions, whose runtime takes longer to build.
    `depends` is the content of any other file that it includes.
    """
    key = [code, str(atomics), *flags, *depends, *toolchain_key(atomics)]
    name = f"robssm_{digest(key)}.so"

    def make(folder: Path) -> None:
        runtime, header = build_runtime(atomics)
        remove_stale_entries()  # only now, when the runtime has been marked as used
        (folder / "template.cpp").write_text(code, encoding="utf-8", errors="surrogateescape")
        r_library = () if sys.platform == "darwin" else (f"-L{find_tmb().home / 'lib'}", "-lR")
        compile_flags = [f"-I{header}", *template_flags(atomics), *flags]
        # The runtime comes first, so that the linker keeps its optimised copies of inline functions.
        find_compiler().run(
            [*compile_flags, *LINK_SHARED, runtime, "template.cpp", "-s", "-o", name, *r_library], folder
        )

    return cached("templates", key, make) / name
