"""Find R, its packages and the C++ compiler, and run the compiler."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from robssm.errors import CompileError, SetupError
from robssm.shipped import R_SUPPORT

R_PACKAGES = ("TMB", "Matrix", "RcppEigen")
DEBIAN_PACKAGES = "r-base-dev r-cran-tmb r-cran-rcppeigen libtirpc-dev"
LINK_SHARED = ("-shared", "-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-shared",)


@dataclass(frozen=True)
class RInstallation:
    version: str
    home: Path
    include: Path
    packages: dict[str, tuple[str, Path]]  # version and folder of those that are installed


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    version: str

    def run(self, arguments: Sequence[str | Path], folder: Path | None = None) -> str:
        """Compile in `folder`, and return what was printed."""
        done = subprocess.run(
            [*self.command, *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode != 0:
            raise CompileError(done.stderr.strip() or f"The compiler was stopped (status {done.returncode}).")
        return done.stdout


def version_numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


def _is_debian() -> bool:
    return Path("/etc/debian_version").exists()


def _fix(debian: str, elsewhere: str) -> str:
    return f"Fix: sudo apt-get install {debian}" if _is_debian() else f"Fix: {elsewhere}"


def package_fix(names: Sequence[str]) -> str:
    quoted = ", ".join(f'"{name}"' for name in names)
    return _fix(" ".join(f"r-cran-{name.lower()}" for name in names), f"in R, install.packages(c({quoted}))")


def headers_fix() -> str:
    return _fix(DEBIAN_PACKAGES, "install R's development headers, and a C++17 compiler")


def _find_rscript() -> str:
    if sys.platform == "win32":
        raise SetupError("robssm runs on Linux and macOS. Fix: on Windows, use it inside WSL.")
    home = os.environ.get("R_HOME")
    rscript = shutil.which(os.path.join(home, "bin", "Rscript") if home else "Rscript")
    if rscript is None and home:
        raise SetupError(f"R was not found in R_HOME={home}. Fix: correct or unset R_HOME.")
    if rscript is None:
        fix = _fix(DEBIAN_PACKAGES, 'install R 4 from r-project.org, then in R install.packages("TMB")')
        raise SetupError(f"R was not found: there is no Rscript on the PATH. {fix}")
    return rscript


def _r_home() -> Path:
    """R's front end knows it without starting R."""
    with contextlib.suppress(OSError):
        done = subprocess.run([Path(_find_rscript()).with_name("R"), "RHOME"], capture_output=True)
        if done.returncode == 0 and (lines := done.stdout.splitlines()):
            return Path(os.fsdecode(lines[-1]))
    return find_r().home


@functools.cache
def find_r() -> RInstallation:
    rscript = _find_rscript()
    done = subprocess.run(
        [rscript, "--default-packages=base", "-", *R_PACKAGES],
        input=(R_SUPPORT / "locate.R").read_text(),
        env=os.environ | {"R_ENABLE_JIT": "0"},  # compiling its loop would double the time
        capture_output=True,
        text=True,
        errors="replace",
    )
    rows = [line.split("\t")[1:] for line in done.stdout.splitlines() if line.startswith("robssm\t")]
    if done.returncode != 0 or not rows:
        raise SetupError(f"{rscript} does not run: {done.stderr.strip()[-500:]} Fix: reinstall R.")
    (version, home, include), *packages = rows
    return RInstallation(version, Path(home), Path(include), {n: (v, Path(p)) for n, v, p in packages})


def find_tmb() -> RInstallation:
    """R, with the packages that templates need."""
    r = find_r()
    if missing := [name for name in R_PACKAGES if name not in r.packages]:
        raise SetupError(f"R lacks the package {' and '.join(missing)}. {package_fix(missing)}")
    return r


@functools.cache
def find_compiler() -> Compiler:
    """The compiler in $CXX, or else the one that R was built with."""
    command = shlex.split(os.environ.get("CXX") or _compiler_of_r())
    if shutil.which(command[0]) is None:
        fix = _fix("g++", "install g++ or clang++ (on macOS: xcode-select --install)")
        raise SetupError(f"The C++ compiler {command[0]} was not found. {fix}, or name another in CXX.")
    command = [word for word in command if not word.startswith("-std=")]
    try:
        version = Compiler(tuple(command), "").run(["--version"]).partition("\n")[0]
    except CompileError as error:
        raise SetupError(
            f"The C++ compiler {command[0]} does not run: {error} Fix: name another in CXX."
        ) from None
    return Compiler(tuple(command), version)


def _compiler_of_r() -> str:
    try:
        settings = (_r_home() / "etc" / "Makeconf").read_text()
    except OSError:
        return "c++"
    found = re.search(r"^CXX *= *([^$\n]*\S) *$", settings, re.MULTILINE)
    return found[1] if found else "c++"
