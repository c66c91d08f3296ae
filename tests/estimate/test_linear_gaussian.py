"""ML of linear Gaussian models against the Kalman filter of statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import chi2
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

import robssm as rs

# The Laplace integral over a flat first state lacks the factor that statsmodels gives each diffuse one.
FLAT = 0.5 * np.log(2 * np.pi)


def column(fit, name, field="estimate"):
    return fit.states.query("name == @name")[field].to_numpy()


def test_the_nile(nile_flows):
    fit = rs.fit("local-level", nile_flows, method="ml", jobs=1)
    assert list(fit.params**2) == pytest.approx([1469.1, 15099], rel=1e-3)
    variances = fit.params[["sigma_obs", "sigma_level"]].to_numpy() ** 2
    kalman = UnobservedComponents(nile_flows.to_numpy(), "llevel", use_exact_diffuse=True).smooth(variances)
    assert fit.nll == pytest.approx(-kalman.llf - FLAT, abs=1e-8)
    assert column(fit, "level") == pytest.approx(kalman.smoothed_state[0], rel=1e-9)
    assert list(fit.states["time"]) == list(nile_flows.index)
    known = rs.fit("local-level", nile_flows, method="ml", fixed=fit.params.to_dict(), jobs=1)
    assert column(known, "level", "se") ** 2 == pytest.approx(kalman.smoothed_state_cov[0, 0], rel=1e-9)
    assert (column(fit, "level", "se") >= column(known, "level", "se")).all()
    assert known.bse.isna().all()


@pytest.mark.parametrize("alpha", [0.5, 0.05, 0.001])
def test_the_interval_of_a_variance_at_zero(alpha, tmp_path):
    y = np.tile([1.0, -1, 0.5, -0.5], 20) + np.random.default_rng(1).normal(0, 0.3, 80)
    fit = rs.fit("local-level", y, jobs=1)
    lower, upper = fit.ml.conf_int(alpha).loc["sigma_level"]
    kalman = UnobservedComponents(y, "llevel", use_exact_diffuse=True)
    at_zero, at_upper = (
        minimize_scalar(lambda v, sd=sd: -kalman.loglike([v, sd**2]), bounds=(0.1, 5)).fun
        for sd in (0, upper)
    )
    assert lower == 0 and 2 * (at_upper - at_zero) == pytest.approx(chi2.isf(alpha, 1), rel=0.02)
    assert fit.conf_int(alpha).loc["sigma_level", "upper"] == pytest.approx(upper, rel=0.1)
    fit.save(tmp_path / "fit.robssm")
    assert rs.load(tmp_path / "fit.robssm").conf_int(alpha).equals(fit.conf_int(alpha))


def test_a_trend_with_gaps_in_dated_data():
    generator = np.random.default_rng(3)
    level = np.cumsum(np.cumsum(generator.normal(0, 0.3, 150)) + generator.normal(0, 1, 150))
    y = pd.Series(generator.normal(level, 1.5), pd.date_range("2001-01-01", periods=150, freq="MS"), name="y")
    y.iloc[[5, 40, 41, 42, 90]] = np.nan
    fit = rs.fit("local-linear-trend", y.drop(y.index[40:43]), method="ml", jobs=1)
    model = UnobservedComponents(y.to_numpy(), "lltrend", use_exact_diffuse=True)
    variances = fit.params[["sigma_obs", "sigma_level", "sigma_slope"]].to_numpy() ** 2
    assert fit.nll == pytest.approx(-model.loglike(variances) - 2 * FLAT, abs=1e-7)
    assert model.loglike(variances) >= model.fit(disp=0).llf - 1e-6
    assert column(fit, "slope") == pytest.approx(model.smooth(variances).smoothed_state[1], abs=1e-7)
    assert list(fit.states["time"][:150]) == list(y.index)


def test_a_users_model_with_a_covariate_and_no_starting_values():
    generator = np.random.default_rng(4)
    x = np.zeros(200)
    for t in range(1, 200):
        x[t] = 0.8 * x[t - 1] + generator.normal(0, 3e4)
    frame = pd.DataFrame({"rain": generator.normal(size=200)})
    frame["Y"] = 2e6 + 5e4 * frame["rain"] + x + generator.normal(0, 2e4, 200)
    m = rs.Model("regression")
    mean, slope, phi = m.parameter("mean"), m.parameter("slope"), m.parameter("phi", rs.interval(-1, 1))
    noise, sd = m.parameter("noise", rs.positive), m.parameter("sd", rs.positive)
    error = m.state("error")
    m.transition(error, rs.Normal(phi * error.lag(1), sd))
    m.initial(error, rs.Normal(0, sd / rs.sqrt(1 - phi**2)))
    m.observe("y", rs.Normal(mean + slope * m.covariate("rain") + error, noise))
    m.derive("twice", 2 * slope)
    m.derive("shifted", error + 1)
    fit = rs.fit(m, frame, method="ml", jobs=1)

    unit = np.array([1e4, 1e4, 1, 1e4, 1e4])
    kalman = SARIMAX(frame["Y"] / 1e4, frame[["rain"]].assign(one=1)[["one", "rain"]], measurement_error=True)
    at = (fit.params.to_numpy() / unit) ** [1, 1, 1, 2, 2]
    assert fit.nll == pytest.approx(-kalman.loglike(at) + 200 * np.log(1e4), abs=1e-7)
    assert kalman.score(at) == pytest.approx(0, abs=1e-5)
    se = kalman.smooth(at, cov_type="approx").bse.to_numpy() / [1, 1, 1, *(2 * np.sqrt(at[3:]))]
    assert fit.bse.to_numpy() == pytest.approx(se * unit, rel=1e-3)
    derived = fit.derived.groupby("name")["se"]
    assert derived.first()["twice"] == pytest.approx(2 * fit.bse["slope"])
    assert derived.get_group("shifted").to_numpy() == pytest.approx(column(fit, "error", "se"), rel=1e-6)
    assert rs.fit(m, frame, jobs=1).converged


def test_a_model_without_states(found):
    y = np.random.default_rng(5).normal(3, 2, 80)
    m = rs.Model("iid")
    m.observe("y", rs.Normal(m.parameter("mean"), m.parameter("sd", rs.positive)))
    fit = rs.fit(m, np.append(y, 500), c=4, correction="none", jobs=1)
    assert fit.ml.params["mean"] == pytest.approx(np.append(y, 500).mean())
    assert abs(fit.params["mean"] - y.mean()) < 0.2
    assert fit.engine == "tmb" and found(fit, "no_kernel")
