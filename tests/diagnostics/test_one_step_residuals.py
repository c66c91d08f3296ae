from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import robssm as rs


def standardised(results):
    filtered = results.filter_results
    return filtered.forecasts_error[0] / np.sqrt(filtered.forecasts_error_cov[0, 0])


def test_nile_equals_statsmodels(robust_nile, nile_flows):
    ml = robust_nile.ml
    theirs = sm.tsa.UnobservedComponents(nile_flows.to_numpy(), "llevel", use_exact_diffuse=True)
    expected = standardised(theirs.filter(ml.params[["sigma_obs", "sigma_level"]].to_numpy() ** 2))
    ours = ml.residuals()
    assert list(ours.columns) == ["name", "index", "time", "residual"]
    assert list(ours["time"]) == list(nile_flows.index)
    assert np.isnan(ours["residual"][0])
    np.testing.assert_allclose(ours["residual"][1:], expected[1:], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_flat_trend_with_gaps_in_any_units(at_start, nile_flows, unit):
    flows = nile_flows.where(~nile_flows.index.isin([1871, 1873, 1900, 1901]))
    fit = at_start("local-linear-trend", flows * unit)
    variances = (fit.params[["sigma_obs", "sigma_level", "sigma_slope"]].to_numpy() / unit) ** 2
    theirs = sm.tsa.UnobservedComponents(flows.to_numpy(), "lltrend", use_exact_diffuse=True)
    expected = standardised(theirs.filter(variances))[flows.notna()]
    ours = fit.residuals()["residual"].to_numpy()
    assert np.isnan(ours[:2]).all()
    np.testing.assert_allclose(ours[2:], expected[2:], atol=1e-8)


def test_second_lag_and_correlated_records_with_missing_cells(at_start):
    errors = np.array([[1.0, 0.6], [0.6, 2.0]])
    m = rs.Model("ar2")
    x = m.state("x", start=3.0)
    m.transition(x, rs.Normal(0.5 * x.lag(1) + 0.3 * x.lag(2), m.parameter("s", rs.positive, start=0.7)))
    m.observe("y", rs.MultivariateNormal([x, 2 * x], errors.tolist()), index=[1, 2])
    y = np.random.default_rng(1).normal(size=(40, 2))
    y[[5, 9], 0] = y[[9, 20], 1] = np.nan
    ours = at_start(m, pd.DataFrame(y, columns=["y_1", "y_2"])).residuals()
    ours = ours.pivot(index="time", columns="index", values="residual").reindex(range(40)).to_numpy()

    # The first two states are flat, so the reference starts from their estimates given the first two times.
    loading = np.array([1.0, 2.0])
    precision = loading @ np.linalg.solve(errors, loading)
    known = y[1::-1] @ np.linalg.solve(errors, loading) / precision
    transition = np.array([[0.5, 0.3], [1, 0]])
    theirs = KalmanFilter(2, 2, transition=transition, selection=np.eye(2), state_cov=np.diag([0.49, 0]))
    theirs["design"], theirs["obs_cov"] = np.array([[1.0, 0], [2, 0]]), errors
    theirs.initialize_known(transition @ known, transition @ transition.T / precision + np.diag([0.49, 0]))
    theirs.bind(np.ascontiguousarray(y[2:]))
    filtered = theirs.filter()
    for time, seen in enumerate(~np.isnan(y[2:])):
        root = np.linalg.cholesky(filtered.forecasts_error_cov[:, :, time][np.ix_(seen, seen)])
        expected = np.linalg.solve(root, filtered.forecasts_error[seen, time])
        np.testing.assert_allclose(ours[time + 2, seen], expected, atol=1e-8)
    assert np.isnan(ours[:2, 0]).all()


def gumbel(x):
    return rs.Custom(lambda y: x - y - rs.exp(x - y), lambda draws: x - rs.log(-rs.log(draws.uniform())))


class Mixture:
    def __init__(self, x):
        self.cdf = lambda y: 0.8 * stats.norm.cdf(y, x, 0.5) + 0.2 * stats.t.cdf(y, 3, x, 0.5)


FAMILIES = {
    "student": (lambda x: rs.StudentT(x, 0.5, 4), lambda x: stats.t(4, x, 0.5), [-3, 0.7, 9]),
    "mixture": (lambda x: rs.Normal(x, 0.5, t_fraction=0.2), Mixture, [-3, 0.7, 9]),
    "volatility": (lambda x: rs.Normal(x, rs.exp(x / 2)), lambda x: stats.norm(x, np.exp(x / 2)), [-3, 0, 9]),
    "lognormal": (lambda x: rs.LogNormal(x, 0.4), lambda x: stats.lognorm(0.4, scale=np.exp(x)), [0.3, 9]),
    "gamma": (lambda x: rs.Gamma(rs.exp(x), 3), lambda x: stats.gamma(3, scale=np.exp(x) / 3), [0.1, 2, 30]),
    "beta": (
        lambda x: rs.Beta(rs.logistic(x), 8),
        lambda x: stats.beta(8 * special.expit(x), 8 * special.expit(-x)),
        [0.05, 0.7, 0.99],
    ),
    "poisson": (lambda x: rs.Poisson(rs.exp(x)), lambda x: stats.poisson(np.exp(x)), [0, 2, 30]),
    "negative_binomial": (
        lambda x: rs.NegativeBinomial(rs.exp(x), 2),
        lambda x: stats.nbinom(2, 2 / (2 + np.exp(x))),
        [0, 2, 30],
    ),
    "binomial": (
        lambda x: rs.Binomial(9, rs.logistic(x)),
        lambda x: stats.binom(9, special.expit(x)),
        [0, 5, 9],
    ),
    "custom": (gumbel, stats.gumbel_r, [0, 1.2, 3]),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_against_numerical_integration(at_start, family):
    ours, theirs, values = FAMILIES[family]
    m = rs.Model(family)
    x = m.state("x", start=0.0)
    m.transition(x, rs.Normal(m.parameter("mu", start=0.8), 0.6))
    m.observe("y", ours(x))
    fit = at_start(m, pd.Series(values, dtype=float, name="y"))
    residuals = fit.residuals()["residual"]

    def quantile(y):
        grid = np.linspace(-5, 6.6, 801)
        return stats.norm.ppf(integrate.simpson(theirs(grid).cdf(y) * stats.norm.pdf(grid, 0.8, 0.6), x=grid))

    for y, residual in zip(values, residuals, strict=True):
        if ours(x).support == "count":
            assert quantile(y - 1) < residual and not residual > quantile(y)
        else:
            # A custom density's cdf comes from 4,000 draws.
            assert residual == pytest.approx(quantile(y), abs=0.08 if family == "custom" else 1e-4)
    assert residuals.equals(fit.residuals()["residual"])
    is_random = ours(x).support == "count" or family == "custom"
    assert residuals.equals(fit.residuals(seed=1)["residual"]) != is_random


def test_counts_of_a_persistent_state_give_independent_standard_normals():
    generator, x = np.random.default_rng(4), [2.0]
    for error in generator.normal(0, 0.4, 799):
        x.append(2 + 0.9 * (x[-1] - 2) + error)
    fit = rs.fit("gompertz", pd.Series(generator.poisson(np.exp(x)), name="y"), method="ml", jobs=1)
    residuals = fit.residuals()["residual"]
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert abs(residuals.autocorr()) < 0.1


def test_an_outlier_shows_in_full_and_spoils_nothing_after_it(robust_nile, nile_flows):
    spoilt = nile_flows.mask(nile_flows.index == 1930, nile_flows * 10)
    ours = rs.fit("local-level", spoilt, jobs=1).residuals().set_index("time")["residual"]
    clean = robust_nile.residuals().set_index("time")["residual"]
    assert ours[1930] > 40
    assert (ours - clean).loc[1931:].abs().max() < 0.3


def test_a_jump_shows_in_full_and_is_then_believed():
    generator = np.random.default_rng(2)
    y = generator.normal(0, 1, 80).cumsum() + generator.normal(0, 1, 80) + 40 * (np.arange(80) >= 40)
    fit = rs.fit("local-level", pd.Series(y, name="y"), jobs=1)
    residuals = fit.residuals()["residual"]
    assert residuals[40] > 15
    assert residuals[41:].abs().max() < 3.5


def test_a_fit_full_of_nan_gives_nan_and_no_error(at_start):
    fit = at_start("gompertz", pd.Series([3.0, 0, 5, 2], name="y"))
    broken = rs.Fit(
        fit._result.problem, fit._result.options, replace(fit._result.estimate, states=np.full(4, np.nan))
    )
    assert broken.residuals()["residual"].isna().all()


def test_cod_agrees_with_sam(ml_stock, reference_data):
    ours = ml_stock("cod_ns").residuals()
    ours = ours.assign(
        fleet=pd.factorize(ours["name"])[0] + 1, age=ours["index"].astype(int), year=ours["time"]
    )
    theirs = pd.read_csv(reference_data / "stocks/cod_ns/expected_osa.csv")
    both = theirs.merge(ours, on=["year", "fleet", "age"], suffixes=("_sam", ""))
    assert len(both) == len(theirs) == len(ours)
    later = both[both["year"] >= 1968]
    difference = (later["residual"] - later["residual_sam"]).abs()
    assert difference.notna().all()
    assert np.sqrt(np.mean(difference**2)) < 0.1
    assert later["residual"].corr(later["residual_sam"]) > 0.995
