"""The filter and updates: against statsmodels' Kalman filter, a grid filter, and planted errors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs
from robssm.filtering import from_fit
from robssm.fitted import front_of, result_of

SIGMAS = {"sigma_obs": 1.0, "sigma_level": 0.5, "sigma_slope": 0.05, "sigma_season": 0.1}


@pytest.fixture(scope="module")
def held(at_start):
    """A fit at the true parameters. A robust one has distrusted the records `errors`."""

    def make(model, y, robust=False, errors=(), values=SIGMAS):
        model._draft.starts |= {name: values[name] for name in model._draft.starts.keys() & values.keys()}
        result = result_of(at_start(model, y))
        weights = result.estimate.weights.reshape(len(y), -1).copy()
        weights[list(errors), -1] = 0
        c = np.ones(len(result.problem.groups)) if robust else None
        return front_of(
            replace(
                result,
                estimate=replace(result.estimate, c=c, weights=weights.ravel(), used_weights=weights.ravel()),
            ),
            rs.Fit,
        )

    return make


def walk(length, seed):
    rng = np.random.default_rng(seed)
    level = rng.normal(0, 0.5, length).cumsum()
    return level, pd.Series(rng.normal(level, 1))


def rmse(fit, level):
    return np.sqrt(np.mean((fit.filtered["estimate"] - level)[5:] ** 2))


@pytest.mark.parametrize("lookback", [500, 60])
def test_without_robustness_it_is_the_kalman_filter(held, monkeypatch, lookback):
    monkeypatch.setattr(from_fit, "LOOKBACK", lookback)
    y = 1e4 + walk(200, 1)[1] + np.resize([3.0, -1, 0, -2], 200)
    y[[20, 21, 190]] = np.nan
    theirs = UnobservedComponents(y, "lltrend", seasonal=4, use_exact_diffuse=True)
    theirs = theirs.filter(np.square(list(SIGMAS.values())))
    fit = held(rs.models.structural(trend=True, season=4), y[:180])
    update = fit.update(y[180:185]).update(y[185:].to_numpy())
    tolerance = 1e-4 if lookback == 500 else 0.02
    for ours, rows in ((fit.filtered, slice(5, 180)), (update.filtered, slice(185, 200))):
        level = ours.query("name == 'level'").set_index("time").loc[range(200)[rows]]
        assert level["estimate"].to_numpy() == pytest.approx(theirs.filtered_state[0, rows], abs=tolerance)
        assert level["se"].to_numpy() ** 2 == pytest.approx(
            theirs.filtered_state_cov[0, 0, rows], rel=tolerance
        )
    assert fit.filtered.query("time == 0")["estimate"].isna().all()
    ahead, wanted = update.forecast(6).query("kind == 'observation'"), theirs.get_forecast(6)
    assert ahead["estimate"].to_numpy() == pytest.approx(wanted.predicted_mean.to_numpy(), abs=tolerance)
    assert ahead["se"].to_numpy() == pytest.approx(wanted.se_mean.to_numpy(), rel=tolerance)


def test_it_costs_little_on_clean_data_and_is_near_the_oracle_on_dirty(held):
    level, y = walk(1000, 2)
    model = rs.models.local_level()
    assert rmse(held(model, y, robust=True), level) < 1.01 * rmse(held(model, y), level)
    errors = np.random.default_rng(3).choice(1000, 100, replace=False)
    dirty, oracle = y.copy(), y.copy()
    dirty[errors] += np.resize([10, -10], 100)
    oracle[errors] = np.nan
    assert rmse(held(model, dirty, True, errors), level) < 1.05 * rmse(held(model, oracle), level)


def test_a_state_does_not_depend_on_later_records(held):
    y = walk(60, 4)[1]
    early, late = (held(rs.models.local_level(), own, True).filtered for own in (y, y + 9 * (y.index >= 40)))
    assert early["estimate"][:40].to_numpy() == pytest.approx(late["estimate"][:40].to_numpy(), abs=1e-4)


def test_counts_agree_with_a_filter_on_a_grid(held):
    rng, grid = np.random.default_rng(5), np.linspace(-1, 7, 801)
    counts = pd.Series(rng.poisson(np.exp(3 + np.sin(np.arange(40) / 3))) * 1.0)
    values = {"mu": 3.0, "phi": 0.8, "sigma_state": 0.3}
    density, means = stats.norm.pdf(grid, 3, 0.5), []
    for count in counts:
        density = density * stats.poisson.pmf(count, np.exp(grid))
        means.append(grid @ density / density.sum())
        density = stats.norm.pdf(grid[:, None], 3 + 0.8 * (grid - 3), 0.3) @ density / density.sum()
    assert held(rs.models.gompertz(), counts, values=values).filtered["estimate"].tolist() == pytest.approx(
        means, abs=0.006
    )
    update = held(rs.models.gompertz(), counts, True, values=values).update([30, 4000, 25])
    assert update.outliers()["time"].tolist() == [41] and update.filtered["estimate"].max() < 3.7


@pytest.mark.parametrize("size", [10, 1e6])
def test_later_records_tell_a_jump_from_errors(held, size):
    y = walk(50, 6)[1]
    last = y.iloc[-1]
    fit = held(rs.models.local_level(), pd.concat([y, pd.Series({50: last + size})]), True, [50])
    doubted = fit.update([last + size])
    assert doubted.outliers()["time"].tolist() == [51] and "will count as a jump" in doubted.summary()
    back = doubted.update([last, last])
    assert back.outliers().empty and abs(back.forecast(1)["estimate"][0] - last) < 1
    on = doubted.update([last + size] * 3)
    revised = on.weights.query("revised")
    assert set(zip(revised["kind"], revised["time"], revised["weight"] > 0.5, strict=True)) == {
        ("state", 50, False),
        ("observation", 50, True),
        ("observation", 51, True),
    }
    assert abs(on.forecast(1)["estimate"][0] - last - size) < 0.5


def test_a_new_slope_is_followed_and_an_error_in_the_first_season_is_dropped(held):
    level, y = walk(80, 7)
    bent = np.maximum(np.arange(80) - 50, 0) * 6.0
    y = y + bent + np.resize([3.0, -1, 0, -2], 80) + 40 * (y.index == 2)
    fit = held(rs.models.structural(trend=True, season=4), y, True, [2])
    error = (fit.filtered.query("name == 'level'")["estimate"] - level - bent).abs()
    assert error[14:50].max() < 2.5 and error[56:].max() < 2.5


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2001-01-01", periods=80, freq="BME"),
        pd.period_range("2001Q1", periods=80, freq="Q"),
        pd.date_range("2021-03-27", periods=80, freq="h", tz="Europe/Oslo"),
        pd.Index(np.round(2000 + np.arange(80) / 12, 3)),
        pd.Timestamp("2001-01-01") + pd.to_timedelta(np.arange(80) ** 2, "D"),
    ],
    ids=["business month ends", "quarters", "hours", "decimal years", "irregular"],
)
def test_updates_in_any_portions_through_a_file_equal_the_whole(held, tmp_path, times):
    y = walk(80, 8)[1].set_axis(times).drop(times[73])
    model = rs.models.local_level(irregular=isinstance(times, pd.DatetimeIndex) and times.freq is None)
    held(model, y.iloc[:70], True).update(y.iloc[60:72]).save(tmp_path / "update.robssm")
    parts, whole = (
        rs.Update.load(tmp_path / "update.robssm").update(y.iloc[72:]),
        held(model, y.iloc[:70], True).update(y.iloc[70:]),
    )
    pd.testing.assert_frame_equal(parts.forecast(2), whole.forecast(2))
    assert parts.weights.query("kind == 'observation' and not revised")["time"].tolist() == list(y.index[72:])


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (pd.Series({19: 99.0, 20: 1}), "y at 19 is not what it was"),
        (pd.Series({-3: 1.0, 20: 1}), "y at -3 is not what it was: no record has become 1"),
        (pd.Series({20.5: 1.0}), "20.5 is not on the fit's steps"),
        (pd.Series({20000: 1.0}), "mistyped time"),
        (pd.Series({pd.Timestamp("2020"): 1.0}), "not of the kind"),
        (pd.DataFrame({"z": [1.0]}, [20]), "no column 'y'"),
        ([np.inf], "finite number"),
    ],
)
def test_refusals(held, records, message):
    with pytest.raises(rs.InputError, match=message):
        held(rs.models.local_level(), walk(20, 9)[1]).update(records)


def test_the_command_goes_on_from_an_old_fit_without_r(tmp_path, run_robssm):
    saved = Path(__file__).parents[1] / "results/version1/series.robssm"
    fit = rs.load(saved)
    ahead = fit.forecast(3).query("kind == 'observation'")
    new = pd.DataFrame(
        {ahead["name"].iloc[0]: (ahead["median"] * [1, 50, 1]).round().to_numpy()}, ahead["time"]
    )
    for day, (source, rows) in enumerate([(saved, new[:2]), (tmp_path / "out", new)]):
        rows.to_csv(tmp_path / "new.csv")
        done = run_robssm(
            "update", source, tmp_path / "new.csv", "--out", tmp_path / "out", PATH="", R_HOME="/none"
        )
        assert done.returncode == 0, done.stderr
        weights = pd.read_csv(tmp_path / "out/new_weights.csv")["weight"]
        assert (weights > 0.5).tolist() == [[True, False], [True]][day]
    assert len(pd.read_csv(tmp_path / "out/new_forecast.csv").query("kind == 'observation'")) == 3
