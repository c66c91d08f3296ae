"""The filter and updates: against statsmodels' Kalman filter, a grid filter, and planted errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs
from robssm.filtering import from_fit

SIGMAS = {"sigma_obs": 1.0, "sigma_level": 0.5, "sigma_slope": 0.05, "sigma_season": 0.1}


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
    level, y = walk(600, 2)
    model = rs.models.local_level()
    assert rmse(held(model, y, robust=True), level) < 1.02 * rmse(held(model, y), level)
    errors = np.random.default_rng(3).choice(600, 60, replace=False)
    dirty, oracle = y.copy(), y.copy()
    dirty[errors] += np.resize([10, -10], 60)
    oracle[errors] = np.nan
    fit = held(model, dirty, learnt={"y": (0.1, 1.2, (0.02, 0.02)), "level": (0.001, 2.5, (0, 0.3))})
    assert rmse(fit, level) < 1.1 * rmse(held(model, oracle), level)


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
    assert update.outliers()["time"].tolist() == [41] and update.filtered["estimate"].iloc[-1] < 3.4


@pytest.mark.parametrize(("size", "needed"), [(10, 3), (1e6, 5), (1e36, 5)])
def test_later_records_tell_a_jump_from_errors(held, size, needed):
    """An absurd number is likelier to be an error, so it takes more records."""
    y = walk(50, 6)[1]
    last = y.iloc[-1]
    fit = held(rs.models.local_level(), pd.concat([y, pd.Series({50: last + size})]), True, [50])
    doubted = fit.update([last + size])
    assert doubted.outliers()["time"].tolist() == [51]
    back = doubted.update([last, last])
    assert back.outliers().empty and abs(back.forecast(1)["estimate"][0] - last) < 1
    on = doubted.update([last + size] * needed)
    revised = on.weights.query("revised")
    assert set(zip(revised["kind"], revised["time"], revised["weight"] > 0.5, strict=True)) == {
        ("state", 50, False),
        ("observation", 50, True),
        ("observation", 51, True),
    }
    # Both levels stay in the interval, however far apart they are.
    level = on.forecast(1).iloc[0]
    assert (
        level["median"] == pytest.approx(last + size, abs=0.5, rel=1e-12) and abs(level["lower"] - last) < 3
    )


def test_how_far_off_a_gross_value_lies_decides_nothing(held):
    fit = held(rs.models.structural(trend=True, season=4), walk(50, 6)[1], True)
    near, far = (fit.update([size, size, 5, size, 4, 5]) for size in (99_999, 1e36))
    assert near.weights["weight"].tolist() == pytest.approx(far.weights["weight"].tolist(), abs=0.01)
    assert near.forecast(1)["estimate"].tolist() == pytest.approx(
        far.forecast(1)["estimate"].tolist(), abs=0.02
    )


def test_a_record_that_moves_through_the_limit_moves_the_result_smoothly(held):
    y = walk(50, 6)[1]
    fit = held(rs.models.local_level(), y, True)
    updates = [fit.update([y.iloc[-1] + size]) for size in np.arange(0, 9, 0.25)]
    weights = [update.weights["weight"].iloc[-1] for update in updates]
    # At the limit, z is 3 and moves by 0.2. The log-odds move by the product, and the weight by a quarter.
    assert weights[0] > 0.98 and weights[-1] < 0.2 and np.abs(np.diff(weights)).max() < 0.15
    assert np.abs(np.diff([update.filtered["estimate"][0] for update in updates])).max() < 0.17


def test_two_explanations_are_told_only_while_both_are_plausible(held, tmp_path, run_robssm):
    y = pd.Series(np.resize([20.5, 19.5], 40))
    fit = held(rs.models.local_level(), y, True)
    doubted = fit.update([32, 32])
    right = doubted.weights["weight"].iloc[-1]
    told = [line for line in doubted.summary().splitlines() if line.startswith("- ")]
    assert told[0].startswith(
        f"- {1 - right:.0%}: y is wrong 2 times, from 40 to 41. Then level at 41 is 20."
    )
    assert told[1].startswith(f"- {right:.0%}: level jumped at 40. Then level at 41 is 31.9")
    for records in ([20], [32, 32, 20, 20], [32] * 12):
        assert "two explanations" not in fit.update(records).summary()
    done = run_robssm(
        "forecast", Path(__file__).parents[1] / "results/version2/series.robssm", "--out", tmp_path
    )
    assert "two explanations" in done.stdout and "level jumped" in done.stdout, done.stderr


def test_a_steady_climb_is_followed(reference_data):
    folder = reference_data / "surprises"
    update = rs.fit("local-level", folder / "flat.csv", jobs=1).update(folder / "flat_new.csv")
    records = update.weights.query("kind == 'observation' and not revised")
    assert (records["weight"] > 0.5).all()
    behind = records["observed"].to_numpy() - update.filtered["estimate"].to_numpy()
    assert np.abs(behind[5:]).max() < 3


def test_a_stock_is_filtered_through_its_wrong_catch_of_2005(small_stock):
    filtered, smoothed = (table.query("time == 2015") for table in (small_stock.filtered, small_stock.states))
    assert (np.abs(filtered["estimate"] - smoothed["estimate"]) < 0.5 * smoothed["se"]).all()
    now, later = (table.query("time == 2005") for table in (small_stock.filtered, small_stock.states))
    assert (np.abs(now["estimate"] - later["estimate"]) < 2 * now["se"]).all()


@pytest.mark.parametrize("slope", [100, 1e4, 1e8])
def test_a_new_slope_of_any_size_is_followed(held, slope):
    y = walk(60, 7)[1]
    climb = y.iloc[-1] + slope * np.arange(1, 10)
    ahead = held(rs.models.structural(trend=True), y, True).update(climb[:-1]).forecast(1).iloc[-1]
    assert ahead["median"] == pytest.approx(climb[-1], abs=1)


def test_a_real_jump_in_counts_is_followed(held):
    counts = (
        np.random.default_rng(1).poisson(np.repeat([20, 2000], [40, 7]) * np.resize([0.8, 1.2], 47)) * 1.0
    )
    values = {"mu": 3.0, "phi": 0.99, "sigma_state": 0.3}
    update = held(rs.models.gompertz(), pd.Series(counts[:40]), True, values=values).update(counts[40:])
    assert update.outliers()[["kind", "time"]].to_numpy().tolist() == [["state", 40]]
    assert update.filtered["estimate"].iloc[-1] == pytest.approx(np.log(counts[-1]), abs=0.05)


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
