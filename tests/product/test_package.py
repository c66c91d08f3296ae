"""The shape of the package: which way imports run, and what a wheel holds."""

import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import robssm as rs

ROOT = Path(__file__).parents[2]
LAYERS = [
    {"errors", "limits"},
    {"readers", "spec"},
    {"build"},
    {"engine"},
    {"estimate"},
    {"results"},
    {"models", "wrapping"},
    {"fisheries"},
    {"saved"},
    {"api"},
    {"datasets"},
    {"paper"},
    {"cli"},
    {"__main__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "robssm" and name[1:])


def test_imports_run_one_way():
    upward = []
    for path in (ROOT / "robssm").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        upward += [(path, part) for part in imported_parts(path) if part != own and LEVEL[part] >= LEVEL[own]]
    assert not upward


def test_every_public_name_exists():
    assert all(getattr(rs, name) is not None for name in rs.__all__)


def test_the_wheel_holds_every_source_file(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = [path for path in (ROOT / "robssm").rglob("*") if path.is_file() and path.suffix != ".pyc"]
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name}
    assert packed == {path.relative_to(ROOT).as_posix() for path in files}
