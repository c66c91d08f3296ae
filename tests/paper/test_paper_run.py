import json
import re
import shlex
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from robssm import datasets
from robssm.paper import published, settings, store, study
from robssm.paper.cells import load_cells
from robssm.paper.command import app
from robssm.paper.settings import ML, OURS, PAPER, Settings
from robssm.parallel.executor import local_executor

TINY = Settings(samples=1, study_replicates=16, data_replicates=512, our_replicates=16, seed=1)
RUN_STUDY = f"""
import pathlib, sys
from robssm.parallel.executor import local_executor
from robssm.paper.settings import Settings
from robssm.paper.study import run_study
run_study(pathlib.Path(sys.argv[1]), {TINY!r}, local_executor(1))
"""


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """The downloads point at a port of ours where nothing listens, and --quick is smaller still."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        unreachable = datasets._Source(f"http://127.0.0.1:{closed.getsockname()[1]}/file", "0" * 64)
        monkeypatch.setattr(datasets, "_SOURCES", dict.fromkeys(datasets._SOURCES, unreachable))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(settings, "QUICK", TINY)
        yield


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """A study that was killed after its first sample and resumed, and when its files were first written."""
    out = tmp_path_factory.mktemp("study")
    paths = list(study.sample_paths(out, TINY).values())
    with subprocess.Popen([sys.executable, "-c", RUN_STUDY, out]) as process:
        while not paths[0].exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    written = {path: path.stat().st_mtime_ns for path in paths if path.exists()}
    study.run_study(out, TINY, local_executor(1))
    return out, written


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--quick", "--jobs", "1"])


def test_a_killed_study_resumes_and_gives_the_same_numbers(resumed):
    out, written = resumed
    assert 0 < len(written) < 4
    assert {path: path.stat().st_mtime_ns for path in written} == written
    paths = study.sample_paths(out, TINY)
    before_and_after = [min(paths), max(paths)]
    for task, again in zip(
        before_and_after, local_executor(2).map(study.fit_sample, TINY, before_and_after), strict=True
    ):
        np.testing.assert_equal(store.load(paths[task])["fits"], again["fits"])


@pytest.mark.parametrize("model", published.MODELS)
def test_the_robust_fits_find_the_contaminated_catch(resumed, model):
    cells = load_cells(resumed[0], TINY)
    clean, spoiled = cells[model, False], cells[model, True]
    for estimator in (PAPER, OURS):
        assert spoiled.weights(estimator, False)["catch", 3, 2000].item() < 0.02
        assert clean.weights(estimator, False)["catch", 3, 2000].item() > 0.9
        assert spoiled.rmse(estimator, False)[2000].item() < spoiled.rmse(ML, True)[2000].item() / 2


def test_another_design_or_seed_is_stored_apart(tmp_path, monkeypatch):
    def paths(own):
        return set(study.sample_paths(tmp_path, own).values())

    before = paths(TINY)
    assert before < paths(replace(TINY, samples=2))
    for change in ({"seed": TINY.seed + 1}, {"study_replicates": 17}, {"our_replicates": 17}):
        assert not before & paths(replace(TINY, **change))
    monkeypatch.setattr(published, "CONTAMINATED_YEAR", 2001)
    assert not before & paths(TINY)


def test_each_sample_has_its_own_correction_seed(tmp_path):
    tasks = study.sample_paths(tmp_path, settings.FULL)
    assert len({study.correction_seed(1, task) for task in tasks}) == 2000


def test_a_damaged_result_counts_as_absent(tmp_path):
    path = tmp_path / "result.json.gz"
    store.save(path, {"x": np.array([0.1, 1 / 3])})
    assert store.load(path) == {"x": [0.1, 1 / 3]}
    path.write_bytes(path.read_bytes()[:-9])
    assert store.load(path) is None


def test_a_fit_that_raises_is_a_counted_failure(monkeypatch):
    def singular(*_, **__):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(study, "estimate", singular)
    fits = study.fit_sample(TINY, study.Task(0, "pollock", False))["fits"]
    assert [fit["outcome"] for fit in fits.values()] == [study.NO_ESTIMATE] * 4


def test_offline_the_rest_is_drawn_from_the_stored_results(resumed, monkeypatch):
    out = resumed[0]
    monkeypatch.setattr(study, "fit_sample", None)
    result = run("all", "--out", out)
    assert result.exit_code == 0, result.output
    page = (out / "index.html").read_text()
    assert "The pollock data are not available" in page and "DATA=folder" in result.output
    linked = set(re.findall(r'(?:href|src)="([^#"]+)"', page))
    assert linked == {path.name for path in out.glob("*-*.*")}
    assert {f"figure-{name}.png" for name in ("1", "2", "3", "s1", "s2", "s3")} | {"table-s2.csv"} <= linked
    assert CliRunner().invoke(app, ["report", "--out", str(out)]).exit_code == 0
    assert [path.name for path in out.glob("*-*.*")] == ["figure-1.png"], "quick results on the full page"


def test_the_data_part_stops_without_data(tmp_path):
    result = run("data", "--out", tmp_path)
    assert result.exit_code == 2 and "The pollock data are not available" in result.output
    result = run("all", "--out", tmp_path, "--data", tmp_path / "mistyped")
    assert result.exit_code == 2 and "mistyped" in result.output


def test_the_data_part_reproduces_table_s4(tmp_path, reference_data):
    result = run("data", "--out", tmp_path, "--data", reference_data / "pollock")
    assert result.exit_code == 0, result.output
    table = pd.read_csv(tmp_path / "table-s4.csv", index_col=["model", "parameter"])
    reference = json.loads((reference_data / "pollock" / "reference.json").read_text())
    for model, label in settings.MODEL_LABELS.items():
        own = table.loc[label]
        for column, error, key in (("ML", "ML SE", "ml"), ("Robust u.", "Hessian SE", "exact_step1")):
            expected = pd.DataFrame({k: reference[model][key][k] for k in ("estimate", "se_from_hessian")})
            assert ((own[column] - expected["estimate"]).abs() < 0.01 * own["ML SE"]).all()
            np.testing.assert_allclose(own[error], expected["se_from_hessian"][own.index], rtol=0.01)
    page = (tmp_path / "index.html").read_text()
    assert "14 of 14 ML estimates" in page and "catch of age 3 in 1976" in page
    assert all((tmp_path / f"figure-{name}.png").stat().st_size < 150_000 for name in ("4", "s5", "s6"))


def test_make_passes_its_variables_on_as_they_are():
    rules = Path(__file__).parents[2] / "paper.mk"
    variables = ["PYTHON=python", "QUICK=1", "DATA=it's my data", "JOBS=3", "OUT=a b", "SCHEDULER="]
    command = ["make", "-nsf", rules, "--eval=install:", "paper-data", *variables]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    options = ["--out", "a b", "--data", "it's my data", "--jobs", "3", "--quick"]
    assert shlex.split(printed) == ["python", "-m", "robssm.paper", "data", *options]
