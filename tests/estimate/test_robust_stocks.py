"""The default robust fit on real stocks."""

import json
from dataclasses import replace

import numpy as np
import pytest

import robssm as rs
from robssm.fitted import result_of
from robssm.solve.optimum import find_optimum
from robssm.solve.surface import Surface


@pytest.mark.parametrize("name", ["had_7bk_2020", "whb_2025"])
def test_one_bad_catch_does_no_more_than_a_missing_one(reference_data, name):
    stock = rs.read_stock(reference_data / "stocks" / name)
    year, age = stock.catch.values.index[-1] - 2, stock.config.min_age + 2
    bad, missing = (rs.fit(with_catch(stock, year, age, factor), jobs=1) for factor in (np.exp(-4), np.nan))
    assert bad.weights.query("group == 'catch' and `index` == @age and time == @year")["weight"].item() < 1e-3
    assert len(bad.outliers().query("group == 'catch' and time == @year")) == 1
    # The error raises the rate that is learnt, so the other records are trusted a little less.
    distances = np.log(bad.stock["ssb"] / missing.stock["ssb"]).abs()
    assert distances.iloc[-1] < 0.015 and (distances < missing.stock["sd_log_ssb"]).all()
    assert (bad.ml.stock["ssb"] / missing.ml.stock["ssb"] - 1).abs().max() > 0.1


def test_clean_replicates_cost_a_stock_little_so_that_c_is_not_raised(reference_data):
    stock = rs.read_stock(reference_data / "stocks" / "cod_7ek_2020")
    usual, strict = (rs.fit(stock, efficiency=aim, correction="none", jobs=1) for aim in (0.95, 0.999))
    assert usual.c.max() == pytest.approx(5.3, abs=0.01) and usual.efficiency.min() > 0.925
    steps = [1 - own.weights.query("group == 'F'")["weight"].median() for own in (usual, strict)]
    assert steps[1] < steps[0] / 5


def with_catch(stock, year, age, factor):
    values = stock.catch.values.copy()
    values.loc[year, age] *= factor
    return replace(stock, catch=replace(stock.catch, values=values))


def with_survey(stock, name, year, age, factor):
    def changed(survey):
        values = survey.values.copy()
        values.loc[year, age] *= factor
        return replace(survey, values=values)

    return replace(stock, surveys=tuple(changed(s) if s.name == name else s for s in stock.surveys))


def test_of_two_records_that_contradict_each_other_the_interval_allows_for_either(reference_data, found):
    stock = rs.read_stock(reference_data / "stocks" / "cod_7ek_2020")
    bad, missing = (rs.fit(with_catch(stock, 2019, 4, factor), jobs=1) for factor in (4, np.nan))
    last, right = bad.stock.iloc[-1], missing.stock.iloc[-1]
    assert found(bad, "two_stories") and last["sd_log_ssb"] > 1.2 * right["sd_log_ssb"]
    assert last["ssb_lower"] < right["ssb"] < last["ssb_upper"]


def test_a_survey_year_that_was_later_replaced_is_the_leading_event(reference_data):
    before, after = (
        rs.fit(reference_data / "revisions/her_7a_2018" / name, jobs=1) for name in ("before", "after")
    )
    leading = before.events.loc[(before.events["probability"] * before.events["change"].abs()).idxmax()]
    assert (leading["kind"], leading["first"], leading["last"]) == ("shared_error", 2017, 2017)
    assert leading["probability"] > 0.5 and 2016 not in set(before.outliers()["time"])
    last = before.stock.iloc[-1]
    assert before.ml.stock["ssb_upper"].iloc[-1] < after.stock["ssb"].iloc[-1]
    assert last["ssb_lower"] < after.stock["ssb"].iloc[-1] < last["ssb_upper"]
    assert after.events.query("first == 2017 and probability > 0.2").empty


def test_replicates_can_be_fitted_where_survival_has_no_noise(reference_data):
    stock = rs.read_stock(reference_data / "hard_stocks" / "cod_coastal_2021")
    fit = rs.fit(with_survey(stock, stock.surveys[2].name, 2020, 9, 20), jobs=1)
    assert fit.converged and fit.at_boundary == ["sigma_N_1"] and fit.engine == "kernel"
    assert fit.failed_replicates <= 0.05 * fit.replicates


@pytest.fixture(scope="module")
def whiting(reference_data):
    stock = rs.read_stock(reference_data / "hard_stocks" / "whg_ns_2018")
    return stock, rs.fit(stock, jobs=1)


def test_a_bad_last_survey_value_is_not_blamed_on_the_states(whiting):
    stock, clean = whiting
    bad = rs.fit(with_survey(stock, "IBTS-Q1", 2018, 3, 20), jobs=1)
    assert list(bad.outliers().loc[0, ["group", "index", "time"]]) == ["IBTS-Q1", 3, 2018]
    assert bad.stock.at[2018, "ssb"] == pytest.approx(clean.stock.at[2018, "ssb"], rel=0.01)
    summary = bad.summary()
    assert "SSB in 2018: " in summary and "IBTS-Q1 in 2018" in summary


def test_influence_on_the_last_ssb_agrees_with_refits(whiting):
    """The surveys are correlated between ages. Those from the eleventh row on are not refined."""
    stock, clean = whiting
    rows = clean.ml.influential().iloc[[0, 1, 10, 11, 12]]
    for _, row in rows[rows["group"] != "catch"].iterrows():
        without = rs.fit(
            with_survey(stock, row["group"], row["time"], row["index"], np.nan), method="ml", jobs=1
        )
        change = without.stock.at[2018, "ssb"] / clean.ml.stock.at[2018, "ssb"] - 1
        assert row["change"] == pytest.approx(change, rel=0.25)


def test_ml_finds_the_better_of_two_optima_and_names_the_other(reference_data, found):
    folder = reference_data / "hard_stocks" / "her_us"
    fit = rs.fit(folder, jobs=1)
    assert fit.converged and fit.ml.nll == pytest.approx(
        json.loads((folder / "expected.json").read_text())["nll"], abs=1e-4
    )
    (other,) = found(fit, "second_optimum")
    assert [other["other_answer"], other["answer"]] == pytest.approx([1_147_626, 509_181], abs=0.5)
    assert found(fit, "noisy_ages")
    assert 1 in set(fit.events.query("kind == 'noisy' and group == 'catch' and probability > 0.9")["index"])
    keys = fit.data.config.key_var_obs.copy()
    keys[0] = np.r_[0, keys.max() + np.arange(1, 8)]
    by_age = rs.fit(replace(fit.data, config=replace(fit.data.config, key_var_obs=keys)), method="ml", jobs=1)
    assert fit.stock["ssb_lower"].iloc[-1] < by_age.stock["ssb"].iloc[-1] < fit.stock["ssb_upper"].iloc[-1]
    assert found(fit, "second_robust_fit")


def test_a_catch_that_alone_pins_its_state_has_the_influence_of_a_refit(reference_data):
    result = result_of(rs.fit(reference_data / "sam_fits" / "cod_ns_2021", correction="none", jobs=1))
    fit, tables, problem = result.estimate, result.tables, result.problem
    row = np.argmax(np.abs(tables.changes) * (tables.weights["group"] == "catch"))
    left_out = problem.slots.active & (fit.used_weights == 0)
    left_out[tables.slots[row]] = True
    surface = Surface(problem, problem.engine("kernel"), problem.leaving_out(left_out).unweighted())
    without = find_optimum(surface, surface.at(fit.theta, fit.states)).point
    change = problem.describer.headline(without.theta, without.states).value / fit.answer.value - 1
    assert tables.changes[row] == pytest.approx(change, rel=0.25)


@pytest.mark.parametrize("peel", [0, 1])
def test_a_real_fall_in_fishing_is_not_ruled_out_as_an_error_in_the_catch(reference_data, peel):
    """The Gulf of Maine's cod catch fell by four fifths in 2015."""
    stock = rs.read_stock(reference_data / "stocks" / "cod_gom")
    fit = rs.fit(stock.peel(peel) if peel else stock, correction="none", jobs=1)
    jumps = fit.events.query("group == 'F' and last >= 2015")
    assert 0.15 < jumps["probability"].sum() < 0.85
    last = fit.stock.iloc[-1]
    assert last["fbar_lower"] < fit.ml.stock["fbar"].iloc[-1] < last["fbar_upper"]


def test_a_trifling_change_of_the_records_hardly_moves_a_stock_with_noisy_ages(reference_data):
    stock, ratios = rs.read_stock(reference_data / "hard_stocks" / "wfl_snema"), []
    for seed in range(3):
        noise = np.random.default_rng(seed).lognormal(0, 0.01, stock.catch.values.shape)
        catch = replace(stock.catch, values=stock.catch.values * noise)
        fit = rs.fit(replace(stock, catch=catch), correction="none", jobs=1)
        ratios.append(fit.stock["ssb"].iloc[-1] / fit.ml.stock["ssb"].iloc[-1])
    assert np.ptp(np.log(ratios)) < 0.02


def test_the_states_have_errors_where_survival_has_next_to_no_noise(reference_data):
    stock = rs.read_stock(reference_data / "hard_stocks" / "cod_coastal_2021")
    fit = rs.fit(with_catch(stock, 2014, 10, 10), jobs=1)
    assert fit.stock["sd_log_ssb"].iloc[-1] == pytest.approx(fit.ml.stock["sd_log_ssb"].iloc[-1], rel=0.25)
