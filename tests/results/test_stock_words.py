"""A stock's tables, plots and findings name fleets and ages, and give both answers where they differ."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import robssm as rs
from robssm.api import prepare
from robssm.fisheries.checks import _of_leave_out
from robssm.fisheries.review import reviewed
from robssm.fitted_stock import as_fit
from robssm.fitting.doubts import HELD_ON_BOUNDARY
from robssm.models.sam_meanings import parameter_meanings


@pytest.fixture(scope="module")
def spoilt(saved_stock):
    """The catch at age 1 is noisy, the last survey is 8 times too high, and the wrong catch is trusted."""
    stock = saved_stock.data
    catch, survey = stock.catch.values.copy(), stock.surveys[0].values.copy()
    catch[1] *= np.random.default_rng(0).lognormal(0, 1.0, len(catch))
    catch.loc[2005, 2] /= 3
    survey.loc[2015] *= 8
    surveys = (replace(stock.surveys[0], values=survey),)
    stock = replace(stock, catch=replace(stock.catch, values=catch), surveys=surveys)
    return rs.fit(stock, trust=["catch[2]@2005", "catch[4]@2015"], correction="none", jobs=1)


def test_a_noisy_age_is_offered_a_key_of_its_own(spoilt, found):
    (values,) = found(spoilt, "noisy_ages")
    keys = spoilt.data.config.key_var_obs
    assert (values["fleet"], values["ages"], values["row"]) == ("catch", [1], 1)
    assert values["keys"] == [keys.max() + 1, *keys[0, 1:]]


def test_an_answer_outside_ml_s_interval_gives_both_and_the_cause(spoilt, saved_stock, found):
    (values,) = found(spoilt, "outside_ml_interval")
    ours, theirs = spoilt.stock.loc[2015], spoilt.ml.stock.loc[2015]
    expected = [ours["ssb"], *theirs[["ssb", "ssb_lower", "ssb_upper"]]]
    assert [values[x] for x in ("answer", "ml_answer", "ml_lower", "ml_upper")] == pytest.approx(
        expected, rel=1e-4
    )
    assert ours["ssb"] < theirs["ssb_lower"] and "in 2015, all ages" in values["causes"][0]
    near = replace(spoilt._result.ml.estimate.answer, value=theirs["ssb_lower"] * 1.001)
    result = replace(spoilt._result, estimate=replace(spoilt._result.estimate, answer=near, findings=()))
    assert not found(as_fit(reviewed(result)), "outside_ml_interval")


def test_a_comparison_checks_trusted_records_against_both_stocks(saved_stock):
    stock = saved_stock.data
    with pytest.raises(rs.InputError, match="only whole groups"):
        rs.compare(stock.peel(1), stock, trust="catch[4]@2015", rho="ssh")
    with pytest.raises(rs.InputError, match="No time of catch"):
        rs.compare(stock.peel(1), stock, trust="catch@2016")


def test_trust_holds_in_a_peel_that_lacks_some_of_its_records(spoilt):
    peel = spoilt.retro(1, jobs=1).fits[1]
    weights = peel.weights.query("group == 'catch'").set_index(["index", "time"])["weight"]
    assert peel.converged and weights[2, 2005] == 1 and weights.drop((2, 2005)).max() < 1


@pytest.mark.parametrize(
    ("factors", "side"), [([3] * 4, "high"), ([0.3] * 5, "low"), ([3] * 3, None), ([3] * 5 + [0.3], None)]
)
def test_an_age_whose_distrusted_records_lie_on_one_side(saved_stock, found, factors, side):
    result, weights = saved_stock._result, saved_stock.weights
    rows = weights.query("group == 'catch' and index == 3").index[::2][: len(factors)]
    weights.loc[rows, "weight"] = 0.1
    weights.loc[rows, "observed"] = weights.loc[rows, "expected"] * factors
    estimate = replace(result.estimate, tables=replace(result.tables, weights=weights))
    values = found(as_fit(reviewed(replace(result, estimate=estimate))), "one_sided")
    wanted = [("catch", [3], side, [len(factors)])] if side else []
    assert [(x["series"], x["indexes"], x["side"], x["counts"]) for x in values] == wanted


def test_tables_plots_and_findings_give_fleet_and_ages(saved_stock, tmp_path):
    survey = saved_stock.c.index[-1]
    assert saved_stock.parameters.loc["sigma_obs_0", "applies_to"] == "catch, ages 1–4"
    assert saved_stock.parameters.loc["q_1", "applies_to"].startswith(f"{survey}, age")
    assert any(
        x.startswith("sigma_N_1") and x.endswith("survival, ages 2–4")
        for x in saved_stock.summary().split("\n")
    )
    ax = saved_stock.plot_parameters("sigma_obs_0", ax=Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "sigma_obs_0: catch, ages 1–4"
    assert "catch, ages 1–4" in saved_stock._repr_html_()
    held = HELD_ON_BOUNDARY(
        parameter="sigma_N_1", other_value=1, headline="SSB", measure="CV", error=1, other_error=3
    )
    result = replace(saved_stock._result, estimate=saved_stock._result.estimate.with_findings(held))
    finding = reviewed(result).estimate.findings[-1]
    assert finding.text.startswith("sigma_N_1 (survival, ages 2–4) is held") and finding.values == held.values


@pytest.mark.parametrize("name", ["cod_ns", "had_nea_predvar", "her_ns", "pok_ns_2018", "whb_2025"])
def test_a_parameter_applies_to_the_records_whose_density_it_enters(reference_data, name):
    problem, stock = prepare(None, reference_data / "stocks" / name)
    program, meanings = problem.program, parameter_meanings(stock, problem.program)
    for k, parameter in enumerate(program.parameters):
        assert parameter.name in meanings or parameter.name.startswith(("recruits_", "ssb_"))
        if parameter.name.startswith("q_"):
            used = {
                program.series[term.columns[0]]
                for density, term in program.terms
                if density.kind == "observation" and (k, 0) in program.leaves([term.log_density], "theta")
            }
            # In a correlated vector it also enters the densities of the older ages.
            first = min(used, key=lambda series: series.index or 0)
            ages = meanings[parameter.name].removeprefix(first.name).lstrip(", ages")
            assert ages.split("–")[0] == ("" if first.index is None else str(first.index))


@pytest.mark.parametrize(("ssb", "doubt"), [(128, True), (72, True), (110, False)])
def test_leave_out_doubts_a_large_move_inside_a_wide_interval(ssb, doubt):
    runs = pd.DataFrame({"without": ["", "IBTS"], "year": 2020, "ssb": [100, ssb], "converged": True})
    assert _of_leave_out(runs.assign(ssb_lower=50, ssb_upper=200))[1] is doubt
