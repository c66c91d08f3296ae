"""Each stock model recovers parameters from data drawn here, and shrugs off one gross error."""

import numpy as np
import pandas as pd
import pytest

import robssm as rs

LENGTH = 200


def autoregression(generator, mu, phi, sd):
    x = generator.normal(0, sd, LENGTH)
    x[0] /= np.sqrt(1 - phi**2)
    for t in range(1, LENGTH):
        x[t] += phi * x[t - 1]
    return mu + x


def trend(generator):
    slope = generator.normal(0, 0.3, LENGTH).cumsum()
    y = generator.normal(np.cumsum(slope + generator.normal(0, 1, LENGTH)), 2)
    return {"y": y}, {"sigma_slope": 0.3, "sigma_obs": 2}, y[100] + 100


def ar1(generator):
    y = generator.normal(autoregression(generator, 5e5, 0.9, 1e4), 1e4)
    return {"y": y}, {"mu": 5e5, "phi": 0.9, "sigma_state": 1e4, "sigma_obs": 1e4}, 5e6


def gompertz(generator):
    y = generator.poisson(np.exp(autoregression(generator, 2.5, 0.8, 0.25))) * 1.0
    return {"y": y}, {"mu": 2.5, "phi": 0.8, "sigma_state": 0.25}, 900


def volatility(generator):
    y = generator.normal(0, np.exp(autoregression(generator, -9, 0.9, 0.4) / 2))
    return {"y": y}, {"mu": -9, "phi": 0.9, "sigma_state": 0.4}, 3


def production(generator):
    biomass, catches = [1000.0], []
    for rate in 0.16 - 0.15 * np.cos(np.arange(LENGTH) / 8):
        b = biomass[-1]
        catches.append(rate * b)
        biomass.append((b + 0.4 * b * (1 - b / 1000) - catches[-1]) * np.exp(generator.normal(0, 0.05)))
    y = 0.01 * np.array(biomass[:-1]) * np.exp(generator.normal(0, 0.1, LENGTH))
    return {"y": y, "catch": catches}, {"r": 0.4, "K": 1000, "q": 0.01, "sigma_obs": 0.1}, 100 * y[100]


MODELS = {
    "local-linear-trend": trend,
    "ar1": ar1,
    "gompertz": gompertz,
    "stochastic-volatility": volatility,
    "surplus-production": production,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_truth_is_recovered_despite_an_outlier(name):
    columns, truth, outlier = MODELS[name](np.random.default_rng(11))
    frame = pd.DataFrame(columns)
    frame.loc[[7, 8, 150], "y"] = np.nan
    frame.loc[100, "y"] = outlier
    fit = rs.fit(name, frame, jobs=1)
    assert fit.converged and fit.corrected and fit.engine == "kernel"
    assert list(fit.outliers().loc[0, ["group", "time"]]) == ["y", 100]
    intervals = fit.conf_int(0.005)
    for parameter, value in truth.items():
        assert intervals.loc[parameter, "lower"] < value < intervals.loc[parameter, "upper"], parameter
    (sample,) = fit.simulate()
    assert sample["y"].isna().equals(frame["y"].isna())


def test_a_stock_may_be_depleted_when_its_data_begin(reference_data):
    """The true K is 1,000, and the last depletion 0.60."""
    frame = pd.read_csv(reference_data / "surprises/depleted_start.csv", index_col="year")
    fit = rs.fit("surplus-production", frame, column="index", jobs=1)
    assert fit.converged and fit.params["K"] == pytest.approx(1000, rel=0.25)
    assert np.exp(fit.states["estimate"].iloc[-1]) == pytest.approx(0.60, abs=0.06)
    assert fit.conf_int().loc["initial_depletion", "upper"] < 0.5

    # Without the two doubtful records, a free start gives 767 and 0.65.
    frame.loc[[2005, 2019], "index"] = np.nan
    ml = rs.fit("surplus-production", frame, column="index", method="ml", jobs=1)
    assert ml.params["K"] == pytest.approx(767, abs=1)
    assert np.exp(ml.states["estimate"].iloc[-1]) == pytest.approx(0.65, abs=0.01)
    # A first state without any spread of its own would rule out a noise above 0.002.
    assert ml.conf_int().loc["sigma_state", "upper"] > 0.02


def test_a_known_start_can_be_held():
    columns, _, _ = production(np.random.default_rng(11))
    options = {"method": "ml", "jobs": 1, "start": {"r": 0.5, "K": 900}}
    free, held = (
        rs.fit("surplus-production", pd.DataFrame(columns), fixed=fixed, **options)
        for fixed in ({}, {"initial_depletion": 1})
    )
    assert list(free.params.index[:5]) == ["r", "K", "q", "sigma_state", "sigma_obs"]
    lower, upper = free.conf_int().loc["initial_depletion"]
    assert lower < 1 < upper and held.params["initial_depletion"] == 1
    assert held.params["K"] == pytest.approx(free.params["K"], rel=0.01)
