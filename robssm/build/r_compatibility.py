"""A small library that lets current rpy2 run on R before 4.5. pip cannot see R's version to pin rpy2."""

from __future__ import annotations

from pathlib import Path

from robssm.build.cache import cached
from robssm.build.toolchain import find_compiler, find_r
from robssm.shipped import R_SUPPORT


def build_compatibility_library() -> Path | None:
    """The library, or None if this R needs none."""
    r = find_r()
    if tuple(map(int, r.version.split(".")[:2])) >= (4, 5):
        return None
    source = R_SUPPORT / "compatibility.cpp"

    def make(folder: Path) -> None:
        linking = [f"-L{r.home / 'lib'}", "-Xlinker", "-rpath", "-Xlinker", str(r.home / "lib"), "-lR"]
        find_compiler().run(
            ["-shared", "-fPIC", f"-I{r.include}", source, "-o", "compatibility.so", *linking], folder
        )

    return cached("compatibility", [source.read_text(), r.version, str(r.home)], make) / "compatibility.so"
