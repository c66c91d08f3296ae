from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robssm as rs
from robssm.diagnostics.state_posterior import StatePosterior
from robssm.fitted_stock import as_fit

_ = None
SAMS_SCENARIOS = {
    "f_0.3": {"f_scale": [1], "f": [_, 0.3, 0.3, 0.3], "f_noise": True},
    "f_0.3_no_f_noise": {"f_scale": [1], "f": [_, 0.3, 0.3, 0.3]},
    "exact_catch_50000": {"exact_catch": [50_000, 50_000], "f": [_, _, 0.3, 0.3]},
    "next_ssb_200000": {"f_scale": [1], "next_ssb": [_, 200_000], "f": [_, _, 0.3, 0.3]},
    "landings_40000": {"f_scale": [1], "landings": [_, 40_000], "f": [_, _, 0.3, 0.3]},
    "selectivity_2012_2014": {
        "f_scale": [1],
        "f": [_, 0.3, 0.3, 0.3],
        "selectivity_years": range(2012, 2015),
    },
    "base_year_2014": {"f_scale": [1, 1], "f": [_, _, 0.3, 0.3], "base_year": 2014},
}


def with_data(fit, **tables):
    return as_fit(replace(fit._result, data=replace(fit.data, **tables)))


@pytest.fixture(scope="module")
def late_spawner(small_stock):
    """Fished before it spawns, and with discards."""
    like = small_stock.data.natural_mortality * 0
    return with_data(
        small_stock,
        prop_f=like + 0.4,
        prop_m=like + 0.25,
        landing_fraction=like + [0.0, 0.5, 0.9, 1.0],
        landing_weight=small_stock.data.catch_weight * [np.nan, 1.2, 1.05, 1.0],
    )


@pytest.mark.parametrize("name", SAMS_SCENARIOS)
def test_scenarios_agree_with_sam(ml_stock, reference_data, name):
    expected = pd.read_csv(reference_data / "advice/expected_scenarios.csv", index_col=["scenario", "year"])
    theirs, fit, draws = expected.loc[name], ml_stock("cod_ns"), 50_000
    options = {"f_noise": False, "average_years": range(2010, 2015), "recruit_years": range(2005, 2015)}
    options |= SAMS_SCENARIOS[name]
    ours = fit.forecast(**options, draws=draws)
    assert list(ours.index) == list(theirs.index)
    pairs = {
        "ssb": "ssb",
        "ssb_lower": "ssb_low",
        "ssb_upper": "ssb_high",
        "catch": "catch",
        "landings": "landings",
        "fbar": "fbar",
    }
    for column, label in pairs.items():
        # An F that was solved for inherits the error of the SSB or the catch that it was solved from.
        spreads = [
            np.log(ours[f"{q}_upper"] / ours[f"{q}_lower"]) / 3.92 for q in ("ssb", column.split("_")[0])
        ]
        leverage = 3 if name.startswith("next_ssb") and not column.startswith("ssb") else 1
        se = (
            leverage
            * (2.67 if "_" in column else 1.25)
            * np.maximum(*spreads)
            * np.sqrt(1 / 5001 + 1 / draws)
        )
        assert (np.log(ours[column] / theirs[label]).abs() < 3 * se).all(), column


def test_a_deterministic_forecast_equals_a_hand_calculation(late_spawner):
    fit, stock = late_spawner, late_spawner.data
    targets = {"f_scale": [0.8], "f": [_, 0.25], "average_years": [2012, 2013], "recruit_years": [2001, 2009]}
    table, by_age = (fit.forecast(**targets, deterministic=True, by=by) for by in ("year", "age"))

    f = 0.8 * fit.f_at_age.loc[2015].to_numpy()
    m, weight, mature, caught_weight, landed_weight = (
        ((own.loc[2012] + own.loc[2013]) / 2).to_numpy()
        for own in (
            stock.natural_mortality,
            stock.stock_weight,
            stock.maturity,
            stock.catch_weight,
            stock.landing_weight,
        )
    )
    left = fit.numbers_at_age.loc[2015].to_numpy() * np.exp(-f - m)
    n = np.array([fit.stock["recruits"][[2001, 2009]].mean(), left[0], left[1], left[2] + left[3]])
    f = f * 0.25 / (0.8 * fit.stock["fbar"][2015])
    caught = n * f / (f + m) * (1 - np.exp(-f - m))
    landings = (
        0.5 * caught[1] * landed_weight[1] + 0.9 * caught[2] * landed_weight[2] + caught[3] * landed_weight[3]
    )
    by_hand = {
        "fbar": 0.25,
        "tsb": n @ weight,
        "ssb": (n * np.exp(-0.4 * f - 0.25 * m)) @ (weight * mature),
        "catch": caught @ caught_weight,
        "catch_upper": caught @ caught_weight,
        "landings": landings,
        "discards": caught @ caught_weight - landings,
    }
    assert table.loc[2016, list(by_hand)].to_dict() == pytest.approx(by_hand, rel=1e-10)
    np.testing.assert_allclose(by_age.loc[2016][["numbers", "f", "catch_numbers"]].T, [n, f, caught], 1e-10)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.02, 1.5), st.sampled_from(["catch", "exact_catch", "landings", "next_ssb"]))
def test_a_target_leads_back_to_the_f_that_gave_it(late_spawner, fbar, kind):
    options = {"deterministic": True} if kind == "exact_catch" else {"draws": 201}
    at_f = late_spawner.forecast(f=[0.3, fbar, 0.5], **options)
    value = at_f.at[2017, "ssb"] if kind == "next_ssb" else at_f.at[2016, kind.removeprefix("exact_")]
    pd.testing.assert_frame_equal(
        late_spawner.forecast(f=[0.3, _, 0.5], **{kind: [_, value]}, **options), at_f
    )


def test_every_path_takes_an_exact_catch_or_is_fished_out(small_stock):
    catch = small_stock.stock["catch"].iloc[-1]
    row = small_stock.forecast(exact_catch=[catch], alpha=1e-9, draws=300).iloc[0]
    assert (row["catch_lower"], row["catch_upper"]) == pytest.approx((catch, catch), rel=1e-10)
    most = small_stock.forecast(f=[100], draws=300)["catch"].iloc[0]
    with pytest.warns(UserWarning, match="of the paths hold too few fish"):
        small_stock.forecast(exact_catch=[0.97 * most], draws=300)


def test_selectivity_years_and_no_f_noise(small_stock):
    f = small_stock.forecast(f=[0.3, 0.4], selectivity_years=[1995, 2003], by="age", draws=99).loc[2016, "f"]
    mean = small_stock.f_at_age.loc[[1995, 2003]].mean()
    np.testing.assert_allclose(f, 0.4 * mean / small_stock.stock["fbar"][[1995, 2003]].mean())
    still, noisy = (
        small_stock.forecast(3, f_noise=noise, draws=500)["fbar_upper"] for noise in (False, True)
    )
    assert list(still) == pytest.approx([still.iloc[0]] * 4) and noisy.iloc[-1] > 1.05 * still.iloc[-1]


@pytest.mark.parametrize("year", [2019, 2018, 2000])
def test_a_base_year_starts_from_that_years_estimate_and_error(ml_stock, year):
    """The fit's errors come from TMB, and those of an earlier base year do not."""
    fit, ends = ml_stock("cod_7ek_2020"), ["recruits", "recruits_lower", "recruits_upper"]
    row = fit.forecast(0, base_year=year, draws=100_000).loc[year]
    np.testing.assert_allclose(row[ends], fit.stock.loc[year, ends], 0.01)
    covariance = StatePosterior(fit._result).covariance(fit.data.years.index(year))
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), fit.states.query("time == @year")["se"], 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"next_ssb": [1e12]}, "next_ssb = 1e\\+12 cannot be met in 2015: even without fishing"),
        ({"landings": [1e12]}, "landings = 1e\\+12 cannot be taken in 2015"),
        ({"next_ssb": [5, 5]}, "cannot be followed by next_ssb"),
        ({"steps": 1, "base_year": 2016}, "base_year .* not 2016"),
        ({"steps": 1, "selectivity_years": range(2014, 2018)}, "selectivity_years .* holds 2016 and 2017"),
        ({"steps": 1, "by": "cohort"}, "'cohort'"),
    ],
)
def test_bad_forecasts(late_spawner, options, message):
    with pytest.raises(rs.InputError, match=message):
        late_spawner.forecast(**options, draws=50)
