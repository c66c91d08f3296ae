import shlex
import zipfile
from functools import partial
from pathlib import Path

import pytest
from typer.testing import CliRunner

import robssm as rs
from robssm.cli import app
from robssm.storage import out_folder, report_additions, results_folder

RESULTS = Path(__file__).parents[1] / "results"


@pytest.fixture
def robssm(tmp_path, monkeypatch):
    """Run a command in an empty folder, in this process and without drawing reports. Return its text."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(out_folder, "mkdtemp", partial(out_folder.mkdtemp, dir=tmp_path))
    for module in (results_folder, report_additions):
        monkeypatch.setattr(module, "report_page", lambda fit, *_, **__: str(fit.estimate.theta).encode())

    def run(command):
        words = shlex.split(command)
        words += [] if words[0] in ("update", "template") else ["--quiet", "--jobs", "1"]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    return run


@pytest.fixture
def everyday(robssm, reference_data):
    """`robssm`, beside the everyday files."""
    for path in (reference_data / "everyday").glob("*.csv"):
        Path(path.name).write_bytes(path.read_bytes())
    return robssm


@pytest.fixture(scope="session")
def stock_fit():
    return rs.load(RESULTS / "version1/stock.robssm")


@pytest.fixture
def released(robssm, stock_fit):
    """Unpack the folders that a release wrote."""

    def unpack(release):
        with zipfile.ZipFile(RESULTS / f"released_folders/{release}.zip") as archive:
            archive.extractall()
        if Path("stock").exists():
            stock_fit.ml.save("stock/fit.robssm")

    return unpack
