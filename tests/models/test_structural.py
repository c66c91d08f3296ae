"""The structural model against statsmodels, and irregular times against a Kalman filter."""

import functools
import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs
from robssm.api import prepare, series_options
from robssm.build.tmb_source import tmb_source
from robssm.spec.anonymous import anonymous

PUBLIC = {
    "Seatbelts": {"column": "drivers", "season": 12, "regress": ["law", "log_price"]},
    "UKgas": {"column": "x", "season": 4, "trend": True},
    "JohnsonJohnson": {"column": "x", "season": 4, "trend": True},
}


@functools.cache
def from_r(name):
    script = f"write.csv(as.data.frame({name}), row.names = FALSE)"
    frame = pd.read_csv(io.StringIO(subprocess.check_output(["Rscript", "-e", script], text=True)))
    return frame.assign(log_price=np.log(frame["PetrolPrice"])) if name == "Seatbelts" else frame


def statsmodels_twin(name):
    frame, own = from_r(name), PUBLIC[name]
    return UnobservedComponents(
        np.log(frame[own["column"]]),
        "lltrend" if own.get("trend") else "llevel",
        seasonal=own["season"],
        exog=frame[own["regress"]] if "regress" in own else None,
        use_exact_diffuse=True,
    )


def as_in_statsmodels(params):
    variances = params.reindex(["sigma_obs", "sigma_level", "sigma_slope", "sigma_season"]).dropna() ** 2
    return np.concatenate([variances, params.filter(like="beta")])


@pytest.mark.parametrize("name", PUBLIC)
def test_ml_equals_statsmodels(name):
    fit = rs.fit("structural", from_r(name), log=True, method="ml", jobs=1, **PUBLIC[name])
    twin, ours = statsmodels_twin(name), as_in_statsmodels(fit.params)
    best = twin.fit(twin.fit(disp=False).params, method="nm", maxiter=4000, ftol=1e-11, xtol=1e-7, disp=False)
    assert fit.converged and twin.loglike(ours) == pytest.approx(best.llf, abs=1e-3)
    assert ours == pytest.approx(best.params.to_numpy(), rel=2e-3, abs=1e-7)
    theirs = twin.smooth(ours)
    level = fit.states.query("name == 'level'")["estimate"]
    assert level.to_numpy() == pytest.approx(theirs.level.smoothed, abs=1e-5)
    if "regress" not in PUBLIC[name]:
        ahead = fit.forecast(4).query("kind == 'observation'")
        assert np.log(ahead["median"]).to_numpy() == pytest.approx(theirs.forecast(4).to_numpy(), abs=0.005)


def test_the_seat_belt_law_is_found_despite_three_errors():
    frame = from_r("Seatbelts").astype(float)
    frame.loc[[60, 171, 180], "drivers"] *= [0.1, 3, 10]
    fit = rs.fit(frame, log=True, jobs=1, **PUBLIC["Seatbelts"])
    assert fit.converged and fit.params["beta_law"] == pytest.approx(-0.24, abs=0.02)
    assert {60, 171, 180} <= set(fit.outliers()["time"]) and abs(fit.ml.params["beta_law"] + 0.24) > 0.1


def kalman(y, gaps, sigma_level, sigma_obs):
    """The negative log-likelihood given the first record, and the last level with its variance."""
    level, variance, nll = y[0], sigma_obs**2, 0.0
    for value, gap in zip(y[1:], gaps, strict=True):
        variance += gap * sigma_level**2
        total = variance + sigma_obs**2
        nll += (np.log(2 * np.pi * total) + (value - level) ** 2 / total) / 2
        level, variance = level + variance / total * (value - level), variance * sigma_obs**2 / total
    return nll, level, variance


def test_irregular_local_level_equals_a_kalman_filter(tmp_path, found):
    rng = np.random.default_rng(4)
    gaps = rng.integers(1, 60, 79)
    dates = pd.Timestamp("2015-03-02") + pd.to_timedelta(np.cumsum([0, *gaps]), "D")
    y = np.cumsum([5, *rng.normal(0, 0.1 * np.sqrt(gaps))]) + rng.normal(0, 0.4, 80)
    rs.fit(pd.Series(y, dates), method="ml", jobs=1).save(tmp_path / "fit.robssm")
    fit = rs.load(tmp_path / "fit.robssm")
    best = minimize(lambda x: kalman(y, gaps, *np.exp(x))[0], [-2, -1], method="Nelder-Mead", tol=1e-10)
    assert fit.nll == pytest.approx(best.fun, abs=1e-7)
    assert fit.params.to_numpy() == pytest.approx(np.exp(best.x), rel=1e-4)
    assert list(fit.states["time"]) == list(dates) and found(fit, "irregular_times") == [{"unit": "day"}]
    _, level, variance = kalman(y, gaps, *fit.params)
    wanted = pd.DataFrame(index=dates[-1] + pd.to_timedelta([3, 100], "D"))
    ahead = fit.forecast(2, covariates=wanted).query("kind == 'state'")
    assert list(ahead["time"]) == list(wanted.index) and ahead["estimate"].tolist() == pytest.approx(
        [level] * 2
    )
    assert ahead["se"].to_numpy() ** 2 == pytest.approx(
        variance + fit.params.iloc[0] ** 2 * np.array([3, 100])
    )


@pytest.mark.parametrize(
    "name", ["local_linear_trend", "ar1", "gompertz", "stochastic_volatility", "structural"]
)
def test_with_gaps_of_one_the_irregular_model_is_the_regular_one(name):
    make, y = getattr(rs.models, name), pd.Series([3.0, 5, 4, 8, 6, 7])
    regular, irregular = (prepare(make(irregular=own), y)[0] for own in (False, True))
    theta = (
        [p.constraint.unconstrained(0.4) for p in regular.parameters],
        [p.constraint.unconstrained(0.4) for p in irregular.parameters],
    )
    states = np.ones(regular.state_start.shape)
    drawn = [
        p.simulate(np.array(own), states, (1,), range(2))[1]
        for p, own in zip((regular, irregular), theta, strict=True)
    ]
    assert drawn[0] == pytest.approx(drawn[1])


@pytest.mark.parametrize(
    ("name", "rows", "is_irregular"),
    [("business_month_end", 7, False), ("jitter", 6, False), ("lake_visits", 7, True)],
)
def test_reference_dates(reference_data, name, rows, is_irregular, found):
    fit = rs.fit(reference_data / "series" / f"{name}.csv", method="ml", jobs=1)
    assert fit.converged and len(fit.states) == rows and bool(found(fit, "irregular_times")) == is_irregular


@pytest.mark.parametrize("model", ["local-level", "structural", "ar1"])
def test_names_of_columns_do_not_reach_the_build(model):
    def program(column, x):
        frame = pd.DataFrame({column: [3.0, 5, 4, 8], x: [0.0, 1, 0, 2]})
        choices, _ = series_options(column, regress=[x] * (model == "structural"))
        return anonymous(prepare(model, frame, choices)[0].program)

    one, other = program("flow", "rain"), program("level", "price in $")
    assert repr(one) == repr(other) and tmb_source(one) == tmb_source(other)


FRAME = pd.DataFrame({"y": [3.0, 5, 4, 8, 6], "x": [1.0] * 5})


@pytest.mark.parametrize(
    ("model", "frame", "options", "message"),
    [
        ("ar1", FRAME, {"season": 4}, "--season applies only to the model structural"),
        (None, FRAME[["y"]], {"season": 1}, "whole number of steps from 2"),
        (None, FRAME, {"regress": "x"}, "effect of 'x' cannot be estimated"),
        (None, FRAME, {"regress": "z", "column": "y"}, "no column 'z'"),
        (None, FRAME[["y"]] - 4, {"log": True}, "y at 0 is -1"),
        (rs.models.ar1(), FRAME, {"log": True}, "--log applies only"),
        (
            None,
            FRAME[["y"]].set_axis([0, 1, 2.37, 3, 4.6]),
            {"season": 2},
            "season needs times on equal steps",
        ),
        (None, FRAME[["y"]].set_axis([1990, 1991, 1992, 1993, 19940]), {}, "1993 to 19940 .* mistyped"),
    ],
)
def test_refusals(model, frame, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.fit(model, frame, **options)
