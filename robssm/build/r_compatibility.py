"""A small library that lets current rpy2 run on R before 4.5. pip cannot see R's version to pin rpy2."""

from __future__ import annotations

import contextlib
from pathlib import Path

from robssm.build.cache import cached
from robssm.build.toolchain import find_compiler, find_r, version_numbers
from robssm.shipped import R_SUPPORT

# The newest releases for which the library is known to hold every missing entry point.
KNOWN_RPY2 = {"rpy2": "3.6.9", "rpy2-rinterface": "3.6.7"}
# Before it, rpy2 also misses parts of R's own functions, which no library can supply.
OLDEST_R = "4.1"


def rpy2_failure(error: Exception) -> str:
    """The message for an rpy2 that does not start, with the fix that suits its version."""
    from importlib import metadata

    installed = {}
    for name in KNOWN_RPY2:
        with contextlib.suppress(metadata.PackageNotFoundError):
            installed[name] = metadata.version(name)
    cause = f"rpy2 {installed.get('rpy2', '(not installed)')} cannot start R {find_r().version}: {error}."
    if version_numbers(find_r().version) < version_numbers(OLDEST_R):
        return f"{cause} robssm needs R {OLDEST_R} or later. Fix: upgrade R."
    if any(version_numbers(own) > version_numbers(KNOWN_RPY2[name]) for name, own in installed.items()):
        pins = " ".join(f"{name}=={version}" for name, version in KNOWN_RPY2.items())
        return f"{cause} This rpy2 is newer than robssm knows. Fix: upgrade R, or pip install {pins}"
    return f"{cause} Fix: pip install --upgrade --force-reinstall --no-cache-dir rpy2 rpy2-rinterface"


def build_compatibility_library() -> Path | None:
    """The library, or None if this R needs none."""
    r = find_r()
    if version_numbers(r.version) >= (4, 5):
        return None
    source = R_SUPPORT / "compatibility.cpp"

    def make(folder: Path) -> None:
        linking = [f"-L{r.home / 'lib'}", "-Xlinker", "-rpath", "-Xlinker", str(r.home / "lib"), "-lR"]
        find_compiler().run(
            ["-shared", "-fPIC", f"-I{r.include}", source, "-o", "compatibility.so", *linking], folder
        )

    return cached("compatibility", [source.read_text(), r.version, str(r.home)], make) / "compatibility.so"
