"""The default fit on series with many errors, runs of errors and jumps, and what it warns of."""

import warnings

import numpy as np
import pytest
from statsmodels.tsa.api import UnobservedComponents

import robssm as rs


def fit(*args, **options):
    return rs.fit(*args, jobs=1, **options)


def series(seed, length=100):
    generator = np.random.default_rng([3, seed])
    level = generator.normal(0, 0.5, length).cumsum()
    return level, generator.normal(level, 1), generator


def left_out(result, group="y"):
    return set(result.outliers().query("group == @group")["time"])


@pytest.mark.parametrize("seed, count", list(enumerate([5, 10, 20, 30])))
def test_with_clear_errors_the_fit_is_near_the_kalman_smoother_without_them(seed, count):
    _, y, generator = series(seed)
    bad = generator.choice(np.arange(3, 97), count, replace=False)
    y[bad] += generator.choice([-12, 12], count)
    result = fit("local-level", y)
    assert set(bad) <= left_out(result) and len(left_out(result)) <= 1.2 * count + 1
    y[bad] = np.nan
    kalman = UnobservedComponents(y, "llevel", use_exact_diffuse=True).fit(disp=False)
    assert (
        np.abs(result.params[["sigma_obs", "sigma_level"]] - kalman.params**0.5)
        < result.bse[["sigma_obs", "sigma_level"]]
    ).all()
    distances = (result.states["estimate"] - kalman.smoothed_state[0]) / result.states["se"]
    assert np.sqrt(np.mean(distances**2)) < 0.25


@pytest.mark.parametrize("length", range(2, 7))
@pytest.mark.parametrize("size", [12, -1e6])
def test_a_run_of_errors_is_left_out_whatever_its_size(length, size):
    _, y, _ = series(length)
    y[40 : 40 + length] += size
    result = fit("local-level", y)
    assert set(range(40, 40 + length)) <= left_out(result) and not left_out(result, "level")


@pytest.mark.parametrize("seed", range(4))
def test_a_shift_with_ten_witnesses_is_a_jump(seed):
    level, y, _ = series(seed)
    y[90:] += 10
    result = fit("local-level", y)
    assert list(result.outliers().loc[0, ["group", "time"]]) == ["level", 90]
    assert not left_out(result) & set(range(90, 100))
    assert result.states["estimate"].iloc[-1] == pytest.approx(level[-1] + 10, abs=2)


def test_clean_series_seldom_warn():
    assert sum(bool(fit("local-level", series(seed)[1]).warnings) for seed in range(100, 120)) <= 1


def test_errors_too_small_to_single_out_are_warned_of(found):
    _, y, generator = series(1, 300)
    y[::5] += generator.choice([-4.5, 4.5], 60)
    assert found(fit("local-level", y), "heavy_tails") == [{"groups": ["y"]}]


def test_a_season_that_the_model_lacks_is_warned_of(found):
    _, y, _ = series(2, 200)
    assert found(fit("local-level", 0.2 * y + 3 * np.sin(np.arange(200) * np.pi / 6)), "autocorrelation")


def test_influence_agrees_with_refits():
    _, y, _ = series(5)
    y[50] += 12
    result = fit("local-level", y, correction="none")
    table, last = result.influential(), result.states.iloc[-1]
    assert list(table.columns[:5]) == ["group", "index", "time", "weight", "change"]
    assert len(table) == 100 and table["change"].abs().is_monotonic_decreasing
    assert table.set_index("time").loc[50, "change"] == pytest.approx(0, abs=1e-4)
    y[sorted(left_out(result))] = np.nan
    for _, row in table.iloc[[0, 1, 2, 11, 12]].iterrows():
        without = fit("local-level", np.where(np.arange(100) == row["time"], np.nan, y), method="ml")
        change = (without.states["estimate"].iloc[-1] - last["estimate"]) / last["se"]
        assert row["change"] == pytest.approx(change, rel=0.2, abs=0.003)


@pytest.fixture
def shared(reference_data):
    def fit_file(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.ConvergenceWarning)
            return fit(reference_data / "series" / f"{name}.csv")

    return fit_file


def test_four_fill_values_in_a_row(shared):
    result = shared("run_of_999")
    assert left_out(result) == {2010, 2011, 2012, 2013}
    assert result.states["estimate"].between(9, 13.5).all()


def test_a_bad_pair_at_the_end(shared, found):
    result = shared("end_pair")
    assert {98, 99} <= left_out(result)
    assert [own["rivals"] for own in found(result, "two_stories")] == [["level at 98"]]


def test_three_records_in_ten_are_bad(shared):
    result = shared("pct30_10sd")
    assert abs(result.params["sigma_obs"] - 1) < result.bse["sigma_obs"] and 30 <= len(left_out(result)) <= 31


def test_the_well_log_has_its_jumps_and_its_bursts_as_events(shared):
    result = shared("well_log")
    events = result.events.query("probability > 0.9")
    for time in (1070, 1526, 1685, 1866, 2047, 2409, 2591):
        assert len(events.query(f"group == 'level' and first - 3 <= {time} <= last + 3")) == 1
    # The bursts fall and recover by degrees, so they count as large steps that add up to little.
    for time in (1216, 2775):
        assert abs(events.query(f"first <= {time} <= last")["size"].iloc[0]) < 8000


@pytest.mark.parametrize("name", ["intermittent", "policy_rate", "rounded"])
def test_ties_are_named(shared, name, found):
    result = shared(name)
    assert found(result, "ties") if result.converged else "Such ties" in result.message


def test_a_model_whose_simulated_states_run_away_is_corrected_around_its_own(found):
    """Simulated histories of this model explode, and end with counts of 0 or too large to draw."""
    m = rs.Model("growth")
    log_mean = m.state("log_mean", start=4.0)
    m.transition(
        log_mean,
        rs.Normal(log_mean.lag(1) + 0.2 * (log_mean.lag(1) - 4), m.parameter("sd", rs.positive, start=0.2)),
    )
    m.observe("y", rs.Poisson(rs.exp(log_mean)))
    generator = np.random.default_rng(0)
    result = fit(m, generator.poisson(np.exp(generator.normal(4, 0.2, 80))))
    assert result.converged and result.corrected and result.failed_replicates == 0
    assert found(result, "local_replicates")
    row = result.parameters.loc["sd"]
    assert 0 < row["estimate"] - row["uncorrected"] < row["se"]


@pytest.mark.parametrize("method", ["ml", "robust"])
def test_a_noise_of_zero_that_the_data_do_not_establish_is_a_warning(method, found):
    short = [2.8, 2.2, 1.9, 1.6, 1.8, 2.3, 2.6]
    fit = rs.fit("local-level", np.array(short), method=method, jobs=1)
    (held,) = found(fit, "held_on_boundary")
    assert held["parameter"] == "sigma_obs"
    # The last level of a local level model has the steady-state variance of the Kalman filter.
    step, noise = fit.params["sigma_level"] ** 2, fit.conf_int().loc["sigma_obs", "upper"] ** 2
    variance = (np.sqrt(step**2 + 4 * step * noise) - step) / 2
    assert held["other_error"] == pytest.approx(variance**0.5, rel=0.05)
