"""The examples of the manual run, its links lead somewhere, and its reference is whole."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import robssm as rs
from robssm.cli import app
from robssm.findings import FindingKind

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def examples(page):
    return re.findall(r"```python\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def check_the_readme(names):
    assert names["fit"].outliers().loc[0, "time"] == 40


def check_the_template_page(names):
    assert len(examples("tmb-template.md")[1].splitlines()) < 14 and names["fit"].corrected
    assert list(names["fit"].ml.derived["estimate"] ** 2) == pytest.approx([1469.1, 15099], rel=1e-3)
    assert list(names["named"].groups["group"]) == ["level", "flow"]
    assert names["fit"].weights["label"].iloc[-1] == 'y["1970"]' and Path("fit.rds").exists()


def check_both_stories(names):
    assert {"shared_error", "jump"} == set(names["fit"].events.tail(2)["kind"])
    level = names["fit"].forecast(1).iloc[0]
    assert level["lower"] < names["y"][-4] < names["y"][-1] < level["upper"]


CHECKS = {
    "method.md": check_both_stories,
    "README.md": check_the_readme,
    "tmb-template.md": check_the_template_page,
}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    """A page that reads the folder cod/ gets North Sea cod."""
    monkeypatch.chdir(tmp_path)
    if '"cod/"' in "".join(examples(page)):
        Path("cod").symlink_to(request.getfixturevalue("reference_data") / "stocks" / "cod_ns")
    names = {}
    for block in examples(page):
        exec(compile(block, page, "exec"), names)
    assert names["fit"].converged
    if page in CHECKS:
        CHECKS[page](names)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_manual_lists_the_code_of_each_finding_and_no_other():
    declaring = (path for path in (ROOT / "robssm").rglob("*.py") if "findings" in path.read_text())
    modules = [import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in declaring]
    kinds = {own for module in modules for own in vars(module).values() if isinstance(own, FindingKind)}
    tables = re.findall(r"^\| (warning|note) \| when .*\n((?:\|.*\n)+)", PAGES["method.md"].read_text(), re.M)
    listed = [
        (code, severity)
        for severity, rows in tables
        for row in rows.splitlines()
        for code in re.findall(r"`(\w+)`", row.split("|")[1])
    ]
    assert sorted(listed) == sorted((kind.code, kind.severity) for kind in kinds)


def test_the_reference_names_everything_public():
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for option in command.params for flag in option.opts}
    members = [name for name in dir(rs.StockFit) if not name.startswith("_")]
    wanted = [*rs.__all__, *inspect.signature(rs.fit).parameters, *members, *commands]
    wanted += [flag for flag in flags if flag.startswith("--")]
    text = PAGES["reference.md"].read_text()
    assert not [name for name in wanted if not re.search(rf"[`. ]{re.escape(name)}\b", text)]
