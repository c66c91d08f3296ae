"""Run tests with the lowest version of each dependency that pyproject.toml allows.

    python3 scripts/oldest_versions.py FOLDER [arguments of pytest]

FOLDER becomes a virtual environment, and is used again by later runs.
"""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# These only run or check the tests, so any version will do.
TEST_TOOLS = [
    "build",
    "hatchling",
    "hypothesis",
    "mypy",
    "psutil",
    "pytest",
    "pytest-xdist",
    "statsmodels",
    "sympy",
]
# The oldest pandas cannot read the time zones of dateutil 4.
CONTEMPORARIES = ["python-dateutil<3"]


def lowest(requirement: str) -> str:
    found = re.fullmatch(r"([\w\[\]-]+)>=([\d.]+)(,.*)?", requirement)
    if found is None:
        raise SystemExit(f"pyproject.toml gives no lowest version in {requirement!r}.")
    return f"{found[1]}=={found[2]}"


def main(folder: Path, arguments: list[str]) -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [lowest(item) for item in project["dependencies"] + project["optional-dependencies"]["dask"]]
    python = folder.absolute() / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    install = [
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "--editable",
        ROOT,
        *pins,
        *CONTEMPORARIES,
        *TEST_TOOLS,
    ]
    return subprocess.call(install) or subprocess.call([python, "-m", "pytest", *arguments], cwd=ROOT)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
