"""The influences that a fit prints, against fits of the data without those records."""

from dataclasses import replace

import numpy as np
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.diagnostics.refits import refit
from robssm.fitted import result_of
from robssm.fitting import assemble
from robssm.fitting.options import Options
from robssm.inference import influence
from robssm.inference.step1 import Rule, Step1
from robssm.report.answer import influential
from robssm.results.summary import summarise


def last_ssb_without(stock, row):
    def cut(fleet):
        values = fleet.values.copy()
        if fleet.name == row["group"]:
            values.loc[row["time"], row.get("index", slice(None))] = np.nan
        return replace(fleet, values=values)

    problem = prepare(None, replace(stock, catch=cut(stock.catch), surveys=tuple(map(cut, stock.surveys))))[0]
    found = refit(problem, Options(method="ml"))
    return problem.describer.headline(found.theta, found.states).value


@pytest.mark.parametrize("by, count", [("record", 5), ("time", 3)])
def test_what_is_printed_is_the_change_that_a_refit_gives(ml_stock, by, count):
    fit = ml_stock("cod_ns")
    top = fit.influential(by).head(count)
    changes = [last_ssb_without(fit.data, row) / fit.stock["ssb"].iloc[-1] - 1 for _, row in top.iterrows()]
    assert top["confirmed"].all() and list(top["change"]) == pytest.approx(changes, rel=0.03)
    assert all(f"{change:+.1%}" in fit.summary() for change in top["change"])


def test_each_fleet_year_has_a_row_and_the_marks_are_saved(ml_stock, robust_nile, tmp_path):
    fit = ml_stock("cod_ns")
    table = fit.influential("time")
    counts = {(own.name, year): n for own in fit.data.fleets for year, n in own.values.count(axis=1).items()}
    assert table.set_index(["group", "time"])["records"].to_dict() == {k: n for k, n in counts.items() if n}
    fit.save(tmp_path / "cod.robssm")
    for by in ("record", "time"):
        marks = list(rs.load(tmp_path / "cod.robssm").influential(by)["confirmed"])
        assert marks == list(fit.influential(by)["confirmed"]) and not all(marks)
    with pytest.raises(rs.InputError, match="several records at one time"):
        robust_nile.influential("time")


def test_a_figure_whose_refit_did_not_converge_says_so(ml_stock, monkeypatch):
    monkeypatch.setattr(influence, "REFIT_STEPS", 0)
    result = result_of(ml_stock("cod_ns"))
    fit, none = result.estimate, np.zeros_like(result.problem.slots.active)
    fit = replace(fit, engine="kernel", movement=np.zeros((len(fit.states), len(fit.theta))))
    fit = assemble.with_tables(result.options.estimator, Step1(result.problem, None, Rule()), fit, none)
    result = replace(result, estimate=fit)
    failed = sum((~result.influential(by)["confirmed"][:n]).sum() for by, n in (("record", 5), ("time", 3)))
    assert failed > 3
    assert summarise(result).count("unconfirmed") == repr(influential(result)).count("unconfirmed") == failed


def test_tight_densities_do_not_inflate_the_guesses(reference_data):
    """Plaice fits its catches closely. A refit without its catch at age 5 in 1975 moves SSB by under 1%."""
    fit = rs.fit(reference_data / "misfit" / "ple_420_run7.RData", replicates=64, jobs=1)
    table = fit.influential()
    assert fit.corrected and np.isfinite(fit.stock["sd_log_ssb"]).all()
    assert table["confirmed"][:5].all() and table["change"].abs().max() < 0.15
    assert abs(table.set_index(["group", "index", "time"]).at[("catch", 5, 1975), "change"]) < 0.01
