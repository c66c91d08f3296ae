"""The shape of the package: which way imports run, and what a wheel holds."""

import ast
import graphlib
import os
import re
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = [
    {"errors", "findings", "limits", "shipped"},
    {"readers", "spec", "parallel"},
    {"build"},
    {"gaussian"},
    {"engine"},
    {"solve"},
    {"inference"},
    {"estimators"},
    {"fitting"},
    {"results"},
    {"diagnostics", "models", "wrapping"},
    {"fisheries", "filtering"},
    {"plots", "exports"},
    {"report"},
    {"storage"},
    {"updated"},
    {"fitted"},
    {"fitted_stock"},
    {"api"},
    {"compared", "datasets", "many"},
    {"paper"},
    {"cli"},
    {"__main__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in (ROOT / "robssm").rglob("*.py")
}


def imported_modules(tree):
    """Imports inside functions and under TYPE_CHECKING count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in SOURCES)
        elif isinstance(node, ast.ImportFrom) and node.module in SOURCES:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in SOURCES else node.module for name in names)


def part(module):
    return module.partition(".")[2].partition(".")[0]


def test_imports_run_one_way():
    upward = [
        (module, other)
        for module, tree in SOURCES.items()
        for other in imported_modules(tree)
        if part(other) not in ("", part(module)) and LEVEL[part(other)] >= LEVEL[part(module)]
    ]
    assert not upward


def test_the_stages_of_wrapping_import_only_from_those_before():
    names = ["source", "data", "evaluation", "terms", "replicates", "review", "fitting"]
    stage = {
        module: at
        for at, name in enumerate(names)
        for module in SOURCES
        if module.startswith(f"robssm.wrapping.{name}.")
    }
    assert len(set(stage.values())) == len(names)
    imports = [(module, other) for module in stage for other in imported_modules(SOURCES[module])]
    assert not [(module, other) for module, other in imports if stage.get(other, 0) > stage[module]]


def test_no_folder_has_over_20_python_files():
    tops = [ROOT / name for name in ("robssm", "tests", "benchmarks", "scripts", "examples")]
    sizes = Counter(path.parent for top in tops for path in top.rglob("*.py"))
    assert sizes and not {folder: size for folder, size in sizes.items() if size > 20}


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imported_modules(tree)) for module, tree in SOURCES.items()}
    assert "robssm.fitted" in graph["robssm.api"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCES)


@pytest.mark.parametrize("folder", ["robssm.estimators.rho", "robssm.estimators.mixture"])
def test_only_the_options_know_a_robust_estimator(folder):
    """The prior over explanations is shared with the filter, the forecasts and the saved files."""
    knowing = {
        module
        for module, tree in SOURCES.items()
        if not module.startswith(folder)
        and any(other.startswith(folder) for other in set(imported_modules(tree)) - {f"{folder}.rates"})
    }
    # The screen for shifts borrows the default's normal approximation, whichever estimator made the fit.
    borrowing = {"robssm.diagnostics.shift_screen"} if folder.endswith("mixture") else set()
    assert knowing == {"robssm.fitting.options", *borrowing}


def test_only_the_front_reaches_into_a_fit():
    reaching = {
        module
        for module, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == "_result"
    }
    assert reaching == {"robssm.fitted", "robssm.fitted_stock"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_a_type_checker_knows_the_readmes_example(wheel, tmp_path):
    """On PYTHONPATH, as in site-packages, a package without py.typed has no types."""
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    (tmp_path / "example.py").write_text(f'{example}reveal_type(fit.params)\nrs.fit(method="mle")\n')
    # pandas has annotations of its own, but does not declare them.
    (tmp_path / "mypy.ini").write_text("[mypy]\n[mypy-pandas.*]\nfollow_untyped_imports = true\n")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--no-error-summary", "--cache-dir", os.devnull, "example.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    # matplotlib's own types leave open whether the figure of some axes can be saved.
    revealed, error = (x for x in done.stdout.splitlines() if "SubFigure" not in x)
    assert re.search(r'Revealed type is "pandas\.[\w.]*Series', revealed)
    assert '"method"' in error and "Literal['mle']" in error


def test_the_wheel_holds_every_source_file(wheel):
    expected = {
        f"{prefix}{path.relative_to(ROOT).as_posix()}"
        for folder, prefix in {"robssm": "", "cpp_templates": "robssm/", "r_support": "robssm/"}.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == expected
