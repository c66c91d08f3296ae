"""The scores behind `make evidence`, against values worked out by hand."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def board(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("evidence_series_scores")


def test_a_miss_costs_forty_times_its_distance_and_a_gap_costs_nothing(board):
    forecast = np.array([[0.0, -1, 1]] * 4)
    found = board.scores(np.array([0.5, 3, np.nan, -1.5]), forecast)
    assert found == pytest.approx({"error": 5 / 3, "score": 2 + 100 / 3, "width": 2, "covers": 1 / 3})


def test_ratios_are_averaged_geometrically_and_failures_are_counted(board, tmp_path):
    errors = {"a": 4.0, "b": 0.5, "c": 0.5, "refused": None}
    cases = [board.Case("real", name, "develop", np.zeros(5), held_out=1) for name in errors]
    for case in cases:
        for method, error in (("ML", 1.0), ("ours", errors[case.name])):
            found = {"converged": method == "ML" or case.name in "bc"}
            path = board.Task(case, 4).path(tmp_path, method)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(found | ({"ahead": [[error, error - 2, error + 2]]} if error else {})))
    row = board.against_ml(board.by_series(cases, tmp_path, ["ours", "ML"])).loc["develop", "ours"]
    assert row["error"] == pytest.approx(1) and row["score"] == pytest.approx(21 ** (1 / 3))
    assert (row["worst error"], row["worst score"], row["lowest"]) == ("4.00 a", "21.00 a", "0.00 a")
    assert (row["not converged"], row["no forecast"]) == ("2/4", 1)
    assert row["% over 1.25"] == pytest.approx(100 / 3)
