import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fisheries.retro import _former_name
from robssm.fitted_stock import Retro, as_fit


@pytest.mark.parametrize("name", ["cod_7ek_2020", "cod_ns", "whb_2025"])
def test_mohns_rho_equals_sams(ml_stock, reference_data, name):
    expected = json.loads((reference_data / "stocks" / name / "expected.json").read_text())
    runs = ml_stock(name).retro(jobs=1)
    assert runs.converged
    assert runs.rho.to_dict() == pytest.approx(expected["mohn_rho_5_peels"], abs=0.002)
    assert list(runs.table.groupby("peel")["year"].max().diff().dropna()) == [-1] * 5
    if name == "cod_ns":
        lagged = replace(runs, lag=1).rho.to_dict()
        assert lagged == pytest.approx({"recruits": -0.0140, "ssb": -0.0567, "fbar": 0.0054}, abs=1e-4)


def test_an_unconverged_peel_is_flagged_and_not_averaged(ml_stock):
    fit = ml_stock("cod_7ek_2020")
    stuck = as_fit(replace(fit._result, estimate=replace(fit._result.estimate, fault="Stuck.")))
    runs = Retro({0: fit, 1: fit, 2: stuck}, "peel")
    assert not runs.converged and runs.rho.isna().all()
    assert (
        list(runs.bias["converged"])
        == list(runs.table.groupby("peel")["converged"].all()[1:])
        == [True, False]
    )


@pytest.mark.filterwarnings("ignore::robssm.ConvergenceWarning")
def test_robust_runs_keep_c_trust_and_fixed_values_by_name(ml_stock):
    stock = ml_stock("cod_7ek_2020").data
    first, second = (survey.name for survey in stock.surveys)
    c = {"F": 9.0, "recruitment": 8.0, "survival": 7.0, "catch": 6.0, first: 5.0, second: 4.0}
    options = {"correction": "none", "fixed": {"sigma_N_0": 0.9}, "jobs": 1}
    fit = rs.fit(stock, c=c, trust=[first], **options)
    run = fit.leave_out(jobs=1).fits[first]
    del c[first]
    assert run.converged and run.c.to_dict() == c
    assert run.params["sigma_N_0"] == pytest.approx(0.9)
    np.testing.assert_allclose(
        run.stock["ssb"], rs.fit(stock.without(first), c=c, **options).stock["ssb"], 0.01
    )


def test_unstructured_parameters_follow_their_fleet(ml_stock):
    stock = ml_stock("cod_7ek_2020").data
    part = stock.without(stock.surveys[0].name)
    assert _former_name("unstructured_1_3_2", part, stock) == "unstructured_2_3_2"


def test_cod_forecast_agrees_with_sam(ml_stock, reference_data):
    theirs = pd.read_csv(reference_data / "stocks/cod_ns/expected_forecast.csv", index_col="year")
    ours = ml_stock("cod_ns").forecast(f_scale=[1, 1, 1, 1], draws=200_000)
    assert list(ours.index) == list(theirs.index)
    for name, label in {"ssb": "ssb", "fbar": "fbar", "catch": "catch", "recruits": "rec"}.items():
        log_sd = np.log(theirs[f"{label}:high"] / theirs[f"{label}:low"]) / 3.92
        # The standard errors of a normal's quantiles in SAM's 20,000 draws and ours, and SAM's rounding.
        for end, column, factor in (("", "median", 1.25), ("_lower", "low", 2.67), ("_upper", "high", 2.67)):
            allowed = 3.5 * factor * log_sd * np.sqrt(1 / 20_000 + 1 / 200_000) + 0.002 * (name == "fbar")
            within = np.log(ours[name + end] / theirs[f"{label}:{column}"]).abs() < allowed
            # The median of ten resampled recruitments is either of the middle two.
            assert within.iloc[: 1 if (name, end) == ("recruits", "") else None].all(), (name, end)


def test_targets_are_met_and_a_closed_fishery_reopens(ml_stock):
    fit = ml_stock("cod_7ek_2020")
    table = fit.forecast(6, f_scale=[0.5, 0, 2], f=[None] * 3 + [0.3], catch=[None] * 4 + [2000, 0])
    assert np.isfinite(table).all(axis=None)
    assert table["fbar"].iloc[0] == pytest.approx(0.5 * fit.stock["fbar"].iloc[-1], rel=0.02)
    assert (table.iloc[[1, 2, 5, 6]][["fbar_upper", "catch_upper"]] == 0).all(axis=None)
    assert (table["fbar"].iloc[3], table["catch"].iloc[4]) == pytest.approx((0.3, 2000))


def test_without_fishing_a_cohort_dies_by_m_alone(ml_stock):
    fit = ml_stock("cod_7ek_2020")
    theta = np.where(fit.params.index.str.startswith("sigma_N"), -30, fit._result.estimate.theta)
    tables = replace(fit._result.tables, last_covariance=0 * fit._result.tables.last_covariance)
    certain = as_fit(replace(fit._result, estimate=replace(fit._result.estimate, theta=theta, tables=tables)))
    table = certain.forecast(f=[0, 0], average_years=[2015], recruit_years=[2010], draws=10)
    left = (fit.numbers_at_age.iloc[-1] * np.exp(-fit.data.natural_mortality.loc[2015])).to_numpy()
    numbers = [fit.stock["recruits"][2010], *left[:-2], left[-2:].sum()]
    assert table["tsb"].iloc[1] == pytest.approx(numbers @ fit.data.stock_weight.loc[2015])


@pytest.mark.parametrize("cor_flag", [0, 1, 2, 3])
def test_f_spreads_as_each_cor_flag_says(ml_stock, at_start, cor_flag):
    fit = ml_stock("cod_7ek_2020")
    stock = replace(fit.data, config=replace(fit.data.config, cor_flag=cor_flag))
    plain = at_start("sam", stock, fit._result.estimate.states)
    tables = replace(fit._result.tables, last_covariance=0 * fit._result.tables.last_covariance)
    ours = rs.StockFit(
        plain._result.problem, plain._result.options, replace(plain._result.estimate, tables=tables), stock
    )
    p, log_f = ours.params, fit.states.query("name == 'logF' and time == time.max()")["estimate"].to_numpy()
    size, generator = len(log_f), np.random.default_rng(0)
    if cor_flag == 3:
        u = p["phi_F_age"] * (log_f - log_f.mean())[:-1] + p.filter(regex=r"alpha_F_\d").to_numpy()
        u = generator.normal(u, p["sigma_F_age"], (100_000, size - 1))
        v = generator.normal(
            p["phi_F_year"] * log_f.mean() - p["alpha_F_year"], p["sigma_F_year"], (100_000, 1)
        )
        drawn = v + np.column_stack([u, -u.sum(axis=1)])
    else:
        apart = np.abs(np.subtract.outer(range(size), range(size)))
        correlation = p.get("rho_F", 0.0) ** (np.minimum(apart, 1) if cor_flag == 1 else apart)
        drawn = generator.multivariate_normal(log_f, 0.25**2 * correlation, 100_000)
    first, last = np.subtract(stock.config.fbar_range, stock.config.min_age)
    fbar = np.exp(drawn)[:, stock.config.key_f_state[0, first : last + 1]].mean(axis=1)
    row = ours.forecast(1, draws=100_000).iloc[1][["fbar_lower", "fbar", "fbar_upper"]]
    np.testing.assert_allclose(row, np.quantile(fbar, [0.025, 0.5, 0.975]), rtol=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "number of years"),
        ({"catch": [1e9]}, "cannot be taken in 2019"),
        ({"f": [0.2], "catch": [5]}, "2019 has f and catch"),
        ({"f": [0.2, None]}, "2020 has none"),
        ({"f": [-1]}, "0 or more"),
        ({"f": 0.2}, "must be a list"),
        ({"steps": 1, "f": [1, 1, 1]}, "run to 2021"),
        ({"steps": 1, "recruit_years": [1900]}, "recruit_years"),
    ],
)
def test_bad_scenarios(ml_stock, options, message):
    with pytest.raises(rs.InputError, match=message):
        ml_stock("cod_7ek_2020").forecast(**options)
