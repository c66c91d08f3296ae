import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.storage import results_folder
from robssm.storage.manifest import MANIFEST
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import as_csv, check_folder, write_results

SERIES_FILES = {
    "summary.json",
    "parameters.csv",
    "states.csv",
    "weights.csv",
    "events.csv",
    "influence.csv",
    "report.html",
    "fit.robssm",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != MANIFEST}


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def cells(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr(results_folder, "report_page", lambda fit, *_: repr(fit).encode())


def test_the_files_hold_the_fit(level_fit, tmp_path):
    out = tmp_path / "new folder" / "results"
    write_results(level_fit._result, OutFolder(out))
    summary = strict_json(out / "summary.json")
    assert set(contents(out)) == set(summary["files"]) == SERIES_FILES
    assert summary["converged"] is True
    assert (summary["nll"], summary["replicates"]) == (level_fit.nll, 128)
    assert dict(zip(summary["groups"], summary["c"], strict=True)) == level_fit.c.to_dict()
    assert set(summary["seconds"]) == {"build", "ml", "tuning", "step1", "correction"}
    assert {"max_gradient", "at_boundary", "laplace", "failed_replicates", "versions"} < set(summary)
    headers = {
        "parameters": "name,estimate,se,uncorrected,mc_se,ml,ml_se",
        "states": "name,index,time,estimate,se",
        "weights": "group,index,time,weight",
    }
    for name, header in headers.items():
        assert (out / f"{name}.csv").read_text().startswith(header)
    written = pd.read_csv(out / "parameters.csv", index_col="name")
    pd.testing.assert_frame_equal(written, level_fit.parameters, rtol=1e-12)


def test_numbers_that_json_lacks_are_null(level_fit, failed, tmp_path, no_page):
    write_results(failed(level_fit.ml)._result, OutFolder(tmp_path))
    summary = strict_json(tmp_path / "summary.json")
    assert summary["converged"] is False
    assert (summary["nll"], summary["max_gradient"], summary["c"]) == (None, None, [None, None])


def test_a_stock_has_its_table_and_its_fleet_stays_text(saved_stock, tmp_path, no_page):
    write_results(saved_stock._result, OutFolder(tmp_path))
    header = "year,ssb,sd_log_ssb,fbar,sd_log_fbar,recruits,sd_log_recruits"
    assert (tmp_path / "stock.csv").read_text().startswith(header)
    groups = {row[0] for row in cells(tmp_path / "weights.csv")}
    assert {"catch", f"'{saved_stock.data.surveys[0].name}"} < groups
    assert ["catch", "2", "2005"] in [row[:3] for row in cells(tmp_path / "weights.csv")]


def test_only_our_own_outdated_files_are_removed(level_fit, saved_stock, tmp_path, no_page):
    (tmp_path / "notes.txt").write_text("mine")
    write_results(saved_stock._result, OutFolder(tmp_path))
    write_results(level_fit._result, OutFolder(tmp_path))
    assert set(contents(tmp_path)) == SERIES_FILES | {"notes.txt"}
    (tmp_path / "stock.csv").write_text("my own data")
    write_results(level_fit._result, OutFolder(tmp_path))
    assert (tmp_path / "stock.csv").read_text() == "my own data"


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_failure_at_any_point_leaves_the_earlier_results(level_fit, tmp_path, no_page, monkeypatch, step):
    write_results(level_fit.ml._result, OutFolder(tmp_path))
    before, original = contents(tmp_path), getattr(Path, step)
    for failing in range(len(SERIES_FILES) * (2 if step == "replace" else 1)):
        calls = iter(range(100))

        def flaky(*arguments, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(28, "No space left on device")
            return original(*arguments)

        monkeypatch.setattr(Path, step, flaky)
        with pytest.raises(rs.InputError, match="No space left"):
            write_results(level_fit._result, OutFolder(tmp_path))
        assert contents(tmp_path) == before


def test_a_report_that_fails_costs_no_table_and_leaves_no_old_page(level_fit, tmp_path, no_page, monkeypatch):
    write_results(level_fit.ml._result, OutFolder(tmp_path))
    monkeypatch.setattr(results_folder, "report_page", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="report.html could not be made .ZeroDivisionError"):
        write_results(level_fit._result, OutFolder(tmp_path))
    assert set(contents(tmp_path)) == SERIES_FILES - {results_folder.REPORT}


def test_check_folder_leaves_nothing_and_names_the_obstacle(tmp_path):
    check_folder(OutFolder(tmp_path / "a" / "b"))
    check_folder(OutFolder(tmp_path))
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    (tmp_path / "states.csv").mkdir()
    for out, cause in (("file", "not a folder"), ("file/below", "Not a directory"), (".", "states.csv")):
        with pytest.raises(rs.InputError, match=cause):
            check_folder(OutFolder(tmp_path / out))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_become_text_and_numbers_stay(tmp_path, dtype):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", '=HYPERLINK("a","b")']
    harmless = ["-1.5", "-2e-3", "a=b", 'say "x", twice', "ørret"]
    texts = pd.Series([*formulas, *harmless, "a\r=1"], dtype=dtype)
    frame = pd.DataFrame({"=name": texts, "-1": -np.arange(1.0, 14), "@key": texts}).set_index("@key")
    (tmp_path / "table.csv").write_bytes(as_csv(frame))
    header, *rows = cells(tmp_path / "table.csv")
    assert header == ["'@key", "'=name", "-1"]
    for column in (0, 1):
        assert [row[column] for row in rows] == [*(f"'{text}" for text in formulas), *harmless, "a\n=1"]
    assert [float(row[2]) for row in rows] == list(frame["-1"])
