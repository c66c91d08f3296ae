"""The tables, from made-up fits whose summaries are known."""

import numpy as np
import pytest

from robssm.paper import published, study_tables, weight_tables
from robssm.paper.cells import ESTIMATORS, Cell
from robssm.paper.design import design
from robssm.paper.settings import ML, OURS, PAPER
from robssm.paper.study import CONVERGED, NO_ESTIMATE, SEARCH_FAILED
from robssm.paper.study_figures import study_pictures
from robssm.paper.study_summaries import bias, efficiency


def made_up_fit(model, error, outcome=CONVERGED, catch_weight=1.0):
    study = design(model)
    problem = study.problem
    is_catch = problem.slots.group == problem.groups.index("catch")
    return {
        "estimate": [study.truth[parameter.name] + error for parameter in problem.parameters],
        "outcome": outcome,
        "fault": None if outcome == CONVERGED else "made up",
        "on_boundary": False,
        "replicates": 0,
        "failed_replicates": 0,
        "rmse": np.full(50, error),
        "weights": np.where(problem.slots.active, np.where(is_catch, catch_weight, 1.0), np.nan),
    }


@pytest.fixture
def cells():
    """ML errs by 1 to 5. The paper's estimator errs by twice that on three samples, and fails on two."""

    def fits(model, k):
        own = dict.fromkeys(ESTIMATORS, made_up_fit(model, k))
        own[PAPER] = made_up_fit(model, 2 * k, catch_weight=k / 10)
        return own | ({PAPER: made_up_fit(model, 0.5, SEARCH_FAILED, 0.9)} if k > 3 else {})

    return {
        (model, contaminated): Cell(model, contaminated, {k: {"fits": fits(model, k)} for k in range(1, 6)})
        for model in published.MODELS
        for contaminated in (False, True)
    }


def test_efficiency_compares_the_same_samples(cells):
    cell = cells["pollock", False]
    converged, everything = (efficiency(cell, PAPER, only).loc["median"] for only in (True, False))
    assert converged.tolist() == pytest.approx([0.5, 0.5, 0.5, 3])
    assert (everything["efficiency"], everything["samples"]) == pytest.approx((3 / 2, 5))
    assert bias(cells, "pollock", True, PAPER, True)["rho"] == pytest.approx(4 / (1.4826 * 3))


def test_every_failure_is_counted_and_listed(cells):
    cells["pollock", True].records[1]["fits"][OURS] = made_up_fit("pollock", np.nan, NO_ESTIMATE)
    tables = {table.name: table for table in study_tables.study_tables(cells)}
    counts = tables["convergence"].frame.groupby("estimator")[[CONVERGED, SEARCH_FAILED, NO_ESTIMATE]].sum()
    assert counts.loc[[ML, PAPER, OURS]].to_numpy().tolist() == [[20, 0, 0], [12, 8, 0], [19, 0, 1]]
    assert len(tables["failures"].frame) == 9


def test_the_weights_come_from_the_fits(cells):
    table = weight_tables.table_s2(cells).frame.query("estimator == @PAPER").groupby("fits")["Q2"]
    assert table.min().to_dict() == table.max().to_dict() == pytest.approx({"converged": 0.2, "all": 0.3})
    shares = weight_tables.weight_statements(cells).frame.query("statement.str.startswith('share')")
    # 49 years of 8 catches, among 542 observations and 49 years of 9 transitions.
    assert shares[f"{PAPER}, all"].tolist() == pytest.approx([1 - 392 / (542 + 441), 1])
    found = weight_tables.detection(cells).frame.query("estimator == @PAPER and fits == 'all'")
    assert found[["the catch", "F instead", "neither"]].to_numpy().tolist() == [[3, 0, 2]] * 2


def test_an_estimator_that_never_converged_is_shown_as_such(cells):
    for cell in cells.values():
        for record in cell.records.values():
            record["fits"][PAPER]["outcome"] = SEARCH_FAILED
    summary = study_tables.efficiency_tables(cells)[0].frame.query(
        "estimator == @PAPER and fits == 'converged'"
    )
    assert summary["samples"].eq(0).all() and summary["median"].isna().all()
    pictures = {picture.name: picture.figure for picture in study_pictures(cells, True)}
    assert {name: len(figure.axes) for name, figure in pictures.items()} == {
        "2": 4,
        "3": 6,
        "s1": 14,
        "s2": 26,
        "s3": 6,
    }
    assert pictures["3"].axes[1].get_title().endswith("n=0")
