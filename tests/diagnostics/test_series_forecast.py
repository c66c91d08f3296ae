from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import robssm as rs


def assert_equals_statsmodels(ours, theirs, alpha):
    rows = ours[ours["kind"] == "observation"]
    np.testing.assert_allclose(rows["estimate"], theirs.predicted_mean, rtol=1e-7)
    np.testing.assert_allclose(rows["se"], theirs.se_mean, rtol=1e-7)
    np.testing.assert_allclose(rows[["lower", "upper"]], theirs.conf_int(alpha=alpha), rtol=1e-7)


def test_nile_equals_statsmodels(robust_nile, nile_flows):
    ml = robust_nile.ml
    theirs = sm.tsa.UnobservedComponents(nile_flows.to_numpy(), "llevel", use_exact_diffuse=True)
    theirs = theirs.filter(ml.params[["sigma_obs", "sigma_level"]].to_numpy() ** 2)
    ours = ml.forecast(10, alpha=0.1)
    assert_equals_statsmodels(ours, theirs.get_forecast(10), 0.1)
    level = ours[ours["kind"] == "state"]
    assert list(level["time"]) == list(range(1971, 1981))
    assert level["se"].iloc[0] ** 2 == pytest.approx(theirs.predicted_state_cov[0, 0, -1])


def test_trend_that_ends_in_a_gap_on_monthly_times(at_start, nile_flows):
    flows = nile_flows.where(nile_flows.index < 1969).set_axis(
        pd.period_range("2000-01", periods=100, freq="M")
    )
    variances = at_start("local-linear-trend", flows).params.iloc[[2, 0, 1]].to_numpy() ** 2
    theirs = sm.tsa.UnobservedComponents(flows, "lltrend", use_exact_diffuse=True).smooth(variances)
    ours = at_start("local-linear-trend", flows, theirs.smoothed_state.T).forecast(6)
    assert_equals_statsmodels(ours, theirs.get_forecast(6), 0.05)
    assert list(ours["time"][:6]) == list(theirs.get_forecast(6).predicted_mean.index)


def test_simulation_agrees_with_the_exact_log_normal(at_start):
    def model(log):
        m = rs.Model("ar2")
        x = m.state("x", start=np.linspace(0, 1, 20))
        m.transition(x, rs.Normal(0.5 * x.lag(1) + 0.4 * x.lag(2), m.parameter("s", rs.positive, start=0.2)))
        m.observe("y", rs.Normal(x, 0.3), log=log)
        m.derive("change", x - x.lag(1))
        m.derive("ratio", rs.exp(x - x.lag(1)))
        return m

    y = pd.Series(np.linspace(1, 3, 20), name="y")
    exact = at_start(model(False), np.log(y)).forecast(3).set_index("name")
    drawn = at_start(model(True), y).forecast(3, draws=200_000).set_index("name")
    for normal, log_normal in (("y", "y"), ("change", "ratio")):
        ends, (mean, se) = ["median", "lower", "upper"], exact.loc[normal, ["estimate", "se"]].to_numpy().T
        np.testing.assert_allclose(drawn.loc[log_normal, ends], np.exp(exact.loc[normal, ends]), rtol=0.01)
        np.testing.assert_allclose(drawn.loc[log_normal, "estimate"], np.exp(mean + se**2 / 2), rtol=0.005)


def test_counts_reach_their_stationary_moments_and_follow_the_seed(at_start):
    fit = at_start("gompertz", pd.Series([3.0, 0, 5, 2, 8, 4], name="y"))
    mu, phi, sigma = fit.params
    mean = stats.lognorm(sigma / np.sqrt(1 - phi**2), scale=np.exp(mu))
    table = fit.forecast(25, draws=40_000)
    last = table[table["name"] == "y"].iloc[-1]
    assert last["estimate"] == pytest.approx(mean.mean(), rel=0.02)
    assert last["se"] ** 2 == pytest.approx(mean.mean() + mean.var(), rel=0.04)
    assert fit.forecast(2).equals(fit.forecast(2))
    assert not fit.forecast(2).equals(fit.forecast(2, seed=1))


def test_parameter_uncertainty_matches_a_mixture_of_statsmodels_forecasts(robust_nile, nile_flows):
    ml = robust_nile.ml
    theirs = sm.tsa.UnobservedComponents(nile_flows.to_numpy(), "llevel", use_exact_diffuse=True)
    log_covariance = ml.cov_params() / np.outer(ml.params, ml.params)
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    grid, masses = np.array([(a, b) for a in nodes for b in nodes]), np.outer(weights, weights).ravel()
    sigmas = ml.params.to_numpy() * np.exp(grid @ np.linalg.cholesky(log_covariance).T)
    parts = [theirs.filter(sigma[::-1] ** 2).get_forecast(10) for sigma in sigmas]
    means, variances = np.array([(part.predicted_mean[-1], part.se_mean[-1] ** 2) for part in parts]).T
    variance = np.average(variances + (means - np.average(means, weights=masses)) ** 2, weights=masses)
    ours = ml.forecast(10, parameter_uncertainty=True, draws=100_000)["se"].iloc[-1]
    assert ours == pytest.approx(np.sqrt(variance), rel=0.02)
    assert ours > 1.08 * ml.forecast(10)["se"].iloc[-1]


def test_an_outlier_at_the_end_moves_only_the_ml_forecast(robust_nile, nile_flows):
    fit = rs.fit("local-level", nile_flows.mask(nile_flows.index == 1969, 9000), jobs=1)
    clean, robust, ml = (own.forecast(1).iloc[-1] for own in (robust_nile, fit, fit.ml))
    assert abs(robust["estimate"] - clean["estimate"]) < 0.3 * clean["se"]
    assert robust["se"] < 1.1 * clean["se"] < 0.5 * ml["se"]


@pytest.fixture
def driven(at_start):
    m = rs.Model("driven")
    x = m.state("x", start=0.0)
    m.transition(x, rs.Normal(x.lag(1) + m.covariate("push").lag(1), m.parameter("s", rs.positive, start=1)))
    m.observe("y", rs.Normal(x + m.covariate("base"), 1))
    return at_start(m, pd.DataFrame({"y": 5.0, "push": [0, 1, 2, np.nan], "base": 5.0}, [10, 20, 30, 40]))


def test_covariates_go_by_time_and_constant_ones_stay(driven):
    table = driven.forecast(2, covariates=pd.DataFrame({"push": [7.0, 3.0, 99]}, [50, 40, 30]))
    assert list(table["estimate"]) == pytest.approx([3, 10, 8, 15])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'push' at 40"),
        ({"covariates": pd.DataFrame({"push": [1.0]}, [40])}, "'push' at 50"),
        ({"covariates": pd.DataFrame({"push": [1.0, 2.0]})}, "times such as 50"),
        ({"covariates": pd.DataFrame({"pull": [1.0]}, [40])}, "columns among push, base"),
        ({"covariates": pd.DataFrame({"push": ["a"]}, [40])}, "no number"),
        ({"covariates": [1, 2]}, "DataFrame"),
        ({"alpha": 2}, "alpha"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_input(driven, options, message):
    with pytest.raises(rs.InputError, match=message):
        driven.forecast(2, **options)


def test_an_unconverged_fit_warns(robust_nile):
    fit = rs.Fit(
        robust_nile._result.problem,
        robust_nile._result.options,
        replace(robust_nile._result.estimate, fault="Stuck."),
    )
    with pytest.warns(rs.ConvergenceWarning, match="Stuck"):
        fit.forecast(1)
