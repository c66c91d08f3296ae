"""Noises of 0, priors, censoring and extra zeros, each against an independent likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs
from robssm.api import prepare
from robssm.spec.evaluate import Formulas, table_leaf

RNG = np.random.default_rng(21)
DRIFTING = pd.Series(
    np.cumsum(RNG.normal(0.3, 0.5, 120)) + RNG.normal(0, 1, 120) + np.resize([2.0, -1, 0, -1], 120)
)


@pytest.mark.parametrize(
    ("zeros", "level"),
    [(["sigma_slope", "sigma_season"], "lldtrend"), (["sigma_level", "sigma_season"], "strend")],
)
def test_a_variance_of_zero_equals_statsmodels(zeros, level):
    fit = rs.fit(DRIFTING, trend=True, season=4, fixed=dict.fromkeys(zeros, 0), method="ml", jobs=1)
    twin = UnobservedComponents(
        DRIFTING, level, seasonal=4, stochastic_seasonal=False, use_exact_diffuse=True
    )
    best = twin.fit(method="nm", maxiter=2000, ftol=1e-12, xtol=1e-8, disp=False)
    assert fit.converged and not fit.warnings and (fit.params[zeros] == 0).all()
    assert fit.params.drop(zeros).to_numpy()[::-1] ** 2 == pytest.approx(best.params.to_numpy(), rel=1e-3)
    ahead = fit.forecast(8).query("kind == 'observation'")
    assert ahead["estimate"].to_numpy() == pytest.approx(best.forecast(8).to_numpy(), abs=2e-3)


def test_a_state_without_noise_stays_so_in_a_robust_fit_on_the_kernel(tmp_path):
    m = rs.Model("drift")
    sigma_level, sigma_obs = m.parameter("sigma_level", rs.positive), m.parameter("sigma_obs", rs.positive)
    level, slope = m.state("level"), m.state("slope", start=0.0)
    m.transition(level, rs.Normal((level + slope).lag(1), sigma_level))
    m.transition(slope, slope.lag(1))
    m.observe("y", rs.Normal(level, sigma_obs))
    y = DRIFTING + 30 * (DRIFTING.index == 50) + np.maximum(DRIFTING.index - 80, 0)
    rs.fit(m, y, jobs=1).save(tmp_path / "fit.robssm")
    fit = rs.load(tmp_path / "fit.robssm")
    assert fit.converged and fit.engine == "kernel" and fit.params["noise_slope"] == 0
    assert fit.outliers()["time"].tolist() == [50]
    slopes = fit.states.query("name == 'slope'")
    assert np.ptp(slopes["estimate"]) < 1e-3 * slopes["se"].min()


def test_censored_records_and_a_prior_equal_a_hand_written_posterior():
    y = np.clip(np.random.default_rng(2).normal(1, 2, 80), 0, 4)
    m = rs.Model("tobit")
    mu, sd = m.parameter("mu"), m.parameter("sd", rs.positive)
    m.observe("y", rs.Censored(rs.Normal(mu, sd), lower=0, upper=4))
    m.prior("sd", rs.LogNormal(0, 0.2))
    m.prior(mu, rs.Normal(3, 0.5))

    def nll(x):
        own = stats.norm(*x)
        records = np.where(y == 0, own.logcdf(0), np.where(y == 4, own.logsf(4), own.logpdf(y)))
        return -records.sum() - stats.lognorm(0.2).logpdf(x[1]) - stats.norm(3, 0.5).logpdf(x[0])

    best, fit = (
        optimize.minimize(nll, [1, 2], method="Nelder-Mead", tol=1e-11),
        rs.fit(m, y, method="ml", jobs=1),
    )
    assert fit.converged and fit.nll == pytest.approx(best.fun, abs=1e-8)
    assert fit.params.to_numpy() == pytest.approx(best.x, rel=1e-5)
    with pytest.raises(rs.InputError, match="plain correction would remove the priors"):
        rs.fit(m, y, correction="plain")


def test_a_robust_fit_keeps_its_prior(nile_flows, robust_nile):
    m = rs.models.local_level()
    m.prior("sigma_level", rs.Normal(80, 1))
    fit = rs.fit(m, nile_flows, jobs=1)
    assert fit.converged and fit.engine == "kernel" and robust_nile.params["sigma_level"] < 50
    assert fit.params["sigma_level"] == pytest.approx(80, abs=0.3)
    assert fit.bse["sigma_level"] == pytest.approx(1, abs=0.1)


CASES = {
    "far below a limit": (
        lambda x: rs.Censored(rs.Normal(x, 0.01), lower=0),
        [0, -3],
        lambda y, x: stats.norm.logcdf(-x / 0.01),
    ),
    "log-normal": (
        lambda x: rs.Censored(rs.LogNormal(x, 0.7), lower=0.5),
        [0.5, 2],
        lambda y, x: np.where(
            y == 0.5, stats.norm(x, 0.7).logcdf(np.log(0.5)), stats.lognorm(0.7, scale=np.exp(x)).logpdf(y)
        ),
    ),
    "counts": (
        lambda x: rs.ZeroInflated(rs.Poisson(rs.exp(x)), 0.3),
        [0, 4],
        lambda y, x: np.log(0.3 * (y == 0) + 0.7 * stats.poisson.pmf(y, np.exp(x))),
    ),
    "amounts": (
        lambda x: rs.ZeroInflated(rs.Gamma(rs.exp(x), 2), 0.3),
        [0, 1.5],
        lambda y, x: np.log(np.where(y == 0, 0.3, 0.7 * stats.gamma.pdf(y, 2, scale=np.exp(x) / 2))),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_densities_and_samplers(case):
    make, values, wanted = CASES[case]
    x, y = np.linspace(-2, 2, 41), np.resize(np.array(values, float), 41)
    m = rs.Model(case)
    m.observe("y", make(m.covariate("x")))
    problem = prepare(m, pd.DataFrame({"y": y, "x": x}))[0]
    leaf = table_leaf(problem.start, np.arange(41), series=y[:, None], covariate=x[:, None])
    (found,) = Formulas(problem.program, [problem.program.terms[0][1].log_density])(leaf)
    assert found == pytest.approx(wanted(y, x), rel=1e-11, abs=1e-12)
    drawn = problem.simulate(problem.start, problem.state_start, (1,), range(256))[1]
    assert np.mean(drawn == values[0]) == pytest.approx(
        np.exp(wanted(0 * y + values[0], x)).mean(), abs=0.015
    )


def test_censored_and_inflated_series_are_fitted_robustly():
    rng = np.random.default_rng(6)
    path = np.sin(np.arange(150) / 12) * 1.2
    frame = pd.DataFrame(
        {
            "lead": np.maximum(np.exp(rng.normal(path, 0.3)), 0.6),
            "birds": rng.poisson(np.exp(2.5 + path)) * (rng.random(150) > 0.3),
        }
    )
    frame.loc[20, "lead"], frame.loc[90, "birds"] = 400, 900
    m = rs.Model("both")
    x, sd = m.state("x", start=0.0), m.parameter("sd", rs.positive, start=0.5)
    missed = m.parameter("missed", rs.interval(0, 1))
    m.transition(x, rs.Normal(x.lag(1), m.parameter("step", rs.positive, start=0.1)))
    m.observe("lead", rs.Censored(rs.LogNormal(x, sd), lower=0.6))
    m.observe("birds", rs.ZeroInflated(rs.Poisson(rs.exp(2.5 + x)), missed))
    fit = rs.fit(m, frame, jobs=1)
    assert fit.converged and fit.engine == "kernel" and not fit.warnings
    assert sorted(fit.outliers()["time"]) == [20, 90]
    assert fit.params[["sd", "missed"]].tolist() == pytest.approx([0.3, 0.3], abs=0.06)
    assert np.std(fit.filtered["estimate"][5:] - path[5:]) < 0.2
    assert fit.residuals().query("time not in (20, 90)")["residual"].std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x: rs.Censored(rs.Poisson(x), lower=1), "Normal"),
        (lambda m, x: rs.Censored(rs.Normal(x, 1), lower=2, upper=1), "under the upper"),
        (lambda m, x: rs.ZeroInflated(rs.Normal(x, 1), 0.5), "counts or of positive"),
        (lambda m, x: m.transition(x, rs.Censored(rs.Normal(x.lag(1), 1), lower=0)), "describes records"),
        (lambda m, x: m.prior(x, rs.Normal(0, 1)), "may not depend on states"),
        (lambda m, x: m.prior("sd", rs.Normal(0, 1)), "no parameter 'sd'"),
    ],
)
def test_mistakes(mistake, message):
    m = rs.Model("m")
    with pytest.raises(rs.SpecError, match=message):
        mistake(m, m.state("x"))
