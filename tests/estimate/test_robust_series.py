"""What the default fit promises, on single series."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import robssm as rs
from robssm.fitting import pipeline
from robssm.inference.sandwich import sandwich, shifts
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import write_results


def fit(*args, **options):
    return rs.fit(*args, jobs=1, **options)


def test_the_default_keeps_its_efficiency_and_its_simulation_error_is_small(robust_nile):
    assert robust_nile.converged and robust_nile.corrected and robust_nile.engine == "kernel"
    assert 0.95 < robust_nile.efficiency.min() < 1
    assert (robust_nile.parameters["mc_se"] < 0.05 * robust_nile.bse).all()


def test_refits_of_clean_samples_have_the_efficiency_asked_for(robust_nile):
    measured = rs.efficiency(robust_nile, samples=100, jobs=1)
    assert measured["efficiency"].min() > 0.93


def test_a_lower_efficiency_gives_a_smaller_c_and_trusts_less(nile_flows, robust_nile):
    fits = [fit(nile_flows, efficiency=0.85), robust_nile, fit(nile_flows, efficiency=0.99)]
    for measure in (lambda f: f.c["y"], lambda f: f.efficiency.min(), lambda f: f.weights["weight"].min()):
        assert measure(fits[0]) < measure(fits[1]) < measure(fits[2])
    assert fits[0].efficiency.min() > 0.85 and fits[2].efficiency.min() > 0.99


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_units_do_not_matter(nile_flows, robust_nile, factor):
    scaled = fit(nile_flows * factor)
    assert list(scaled.params / factor) == pytest.approx(list(robust_nile.params), rel=1e-3)
    assert list(scaled.weights["weight"]) == pytest.approx(list(robust_nile.weights["weight"]), abs=0.01)


@pytest.mark.parametrize("year", [1871, 1898, 1920, 1970])
def test_a_spike_is_blamed_on_the_observation(nile_flows, robust_nile, year):
    spiked = fit(nile_flows.where(nile_flows.index != year, 10 * nile_flows))
    assert list(spiked.outliers().loc[0, ["group", "time"]]) == ["y", year]
    assert ((spiked.params - robust_nile.params).abs() < 0.5 * robust_nile.bse).all()
    assert (spiked.ml.params / robust_nile.params).max() > 4


@pytest.fixture(scope="module")
def log_abundance():
    steps = np.random.default_rng(3).normal(0, 0.3, 60)
    return 3 + lfilter([1], [1, -0.7], steps)


@pytest.mark.parametrize("time, count", [(0, 99_999), (30, 9_999_999), (59, 2000)])
def test_a_huge_count_does_not_pass_for_a_jump(log_abundance, time, count):
    counts = pd.Series(np.random.default_rng(4).poisson(np.exp(log_abundance)), dtype=float, name="y")
    typo, missing = (fit("gompertz", counts.where(counts.index != time, value)) for value in (count, np.nan))
    assert list(typo.outliers().loc[0, ["group", "time"]]) == ["y", time]
    assert list(typo.states["estimate"]) == pytest.approx(list(missing.states["estimate"]), abs=0.05)


@pytest.mark.parametrize("value", [1e9, 1e12, 9.96921e36])
@pytest.mark.parametrize("model", ["local-level", "local-linear-trend", "ar1"])
def test_an_absurd_value_counts_as_missing(nile_flows, model, value):
    absurd, missing = (fit(model, nile_flows.where(nile_flows.index != 1871, x)) for x in (value, np.nan))
    assert absurd.converged and absurd.outliers().loc[0, "time"] == 1871
    # Only the rate of errors that is learnt tells the two apart.
    assert abs(absurd.params["sigma_obs"] - missing.params["sigma_obs"]) < 0.15 * missing.bse["sigma_obs"]


def test_a_fill_value_takes_no_correlated_neighbour_with_it():
    m = rs.Model("three gauges")
    x, sd = m.state("x", start=0.0), m.parameter("sd", rs.positive, start=1)
    m.transition(x, rs.Normal(0.5 * x.lag(1), 1))
    m.observe("y", rs.MarkovNormal([x, x, x], [sd] * 3, [0.5, 0.5]), index=[1, 2, 3])
    generator = np.random.default_rng(1)
    y = pd.DataFrame(
        generator.normal(generator.normal(size=(40, 1)), 1, (40, 3)), columns=["y_1", "y_2", "y_3"]
    )
    y.loc[20, "y_1"] = 1e20
    result = fit(m, y)
    assert result.converged and list(result.outliers().query("time == 20")["index"]) == [1]


def test_a_failed_ml_fit_is_marked_beside_a_sound_robust_one(nile_flows, tmp_path, found):
    result = fit(nile_flows.where(nile_flows.index != 1900, 1e36))
    assert result.converged and found(result, "ml_failed") and "ML fit did NOT converge" in result.summary()
    write_results(result._result, OutFolder(tmp_path))
    assert json.loads((tmp_path / "summary.json").read_text())["ml_converged"] is False


def test_a_jump_that_later_counts_confirm_stays_a_jump(log_abundance):
    jump = np.r_[np.zeros(30), 5 * 0.7 ** np.arange(30)]
    result = fit("gompertz", np.random.default_rng(4).poisson(np.exp(log_abundance + jump)))
    assert list(result.outliers().loc[0, ["group", "time"]]) == ["log_abundance", 30]
    assert result.weights.query("kind == 'observation'")["weight"].min() > 0.2


def test_a_shift_is_blamed_on_the_state(nile_flows):
    shifted = fit(nile_flows + 1500 * (nile_flows.index >= 1940))
    assert list(shifted.outliers().loc[0, ["group", "time"]]) == ["level", 1940]
    assert 1940 not in set(shifted.outliers().query("group == 'y'")["time"])


def test_a_trusted_group_keeps_full_weight(nile_flows):
    shifted = fit(nile_flows + 1500 * (nile_flows.index >= 1940), trust=["level"])
    assert shifted.c["level"] == np.inf
    assert (shifted.weights.query("group == 'level'")["weight"] == 1).all()


@pytest.mark.parametrize("rho", ["ssh", "loglogistic"])
@pytest.mark.parametrize("laplace", ["reweighted", "exact"])
def test_a_huge_c_gives_ml(nile_flows, rho, laplace):
    huge = fit(nile_flows, c=1e4, rho=rho, laplace=laplace)
    assert list(huge.params) == pytest.approx(list(huge.ml.params), rel=1e-6)
    assert list(huge.bse) == pytest.approx(list(huge.ml.bse), rel=1e-4)
    assert huge.nll == pytest.approx(huge.ml.nll, abs=1e-7)


def test_the_correction_removes_the_bias():
    generator = np.random.default_rng(8)
    y = generator.normal(generator.normal(0, 0.5, 4000).cumsum(), 1)
    for options in (
        {"rho": "ssh", "efficiency": 0.9},
        {"c": 1.5, "steps": 8, "replicates": 256},
        {"c": 1.5, "steps": 8, "correction": "plain"},
    ):
        row = fit("local-level", y, **options).parameters.loc["sigma_obs"]
        assert row["uncorrected"] < row["ml"] - 2 * row["se"]
        assert abs(row["estimate"] - row["ml"]) < row["se"]


def test_the_correction_removes_the_bias_of_the_default():
    generator = np.random.default_rng(8)
    samples = generator.normal(generator.normal(0, 0.5, (12, 100)).cumsum(axis=1), 1)
    rows = pd.DataFrame([fit("local-level", y, efficiency=0.8).parameters.loc["sigma_obs"] for y in samples])
    before, after = (np.log(rows[name] / rows["ml"]).median() for name in ("uncorrected", "estimate"))
    assert before < -0.02 and abs(after) < abs(before) / 2


def test_tmb_alone_gives_the_kernels_result(nile_flows):
    kernel, tmb = (
        fit(nile_flows[:40] / 100, c=2, replicates=64, engine=engine) for engine in ("auto", "tmb")
    )
    assert (kernel.engine, tmb.engine) == ("kernel", "tmb")
    pd.testing.assert_frame_equal(kernel.parameters, tmb.parameters, rtol=1e-4)


def test_a_kernel_that_disagrees_is_dropped(nile_flows, monkeypatch, found):
    monkeypatch.setattr(pipeline, "disagreement", lambda *_: 0.01)
    result = fit(nile_flows[:20] / 100, c=3, replicates=8)
    assert result.engine == "tmb" and found(result, "kernel_differs") == [{"difference": 0.01}]


def test_a_boundary_is_named_and_does_not_break_the_correction():
    result = fit(
        "local-level", np.tile([1.0, -1, 0.5, -0.5], 20) + np.random.default_rng(1).normal(0, 0.3, 80)
    )
    assert result.converged and result.corrected
    assert result.at_boundary == result.ml.at_boundary == ["sigma_level"]
    assert np.isnan(result.bse["sigma_level"]) and result.bse["sigma_obs"] > 0


def test_a_failed_fit_says_which_parameters_are_at_fault(nile_flows):
    m = rs.Model("twins")
    a, b = m.parameter("a", rs.positive, start=6), m.parameter("b", rs.positive, start=5)
    level = m.state("level")
    m.transition(level, rs.Normal(level.lag(1), a * b))
    m.observe("y", rs.Normal(level, m.parameter("noise", rs.positive)))
    with pytest.warns(rs.ConvergenceWarning, match="no peak along a, b.*fixed="):
        result = fit(m, nile_flows, method="ml")
    assert not result.converged and result.bse.isna().all()
    assert "NOT CONVERGED" in result.summary() and "NOT CONVERGED" in repr(result)


def test_the_sandwich_of_a_known_estimator():
    """Huber's estimator of a normal mean, at k = 1.345, has 95% of the mean's precision."""
    x = np.random.default_rng(0).standard_normal((20_000, 50))
    result = sandwich(
        x.sum(axis=1)[:, None], np.clip(x, -1.345, 1.345).sum(axis=1)[:, None], np.array([True])
    )
    assert result.efficiency**2 == pytest.approx(0.95, abs=0.003)
    assert result.covariance(np.array([[1 / 80]])) == pytest.approx(1 / 80 / 0.95, rel=0.004)


def test_a_bias_is_found_in_samples_of_wildly_different_information():
    """Capping the squared errors at 4 biases log sigma by (E min(x², 4) - 1) / 2 at any sample size."""
    generator = np.random.default_rng(0)
    squares = [generator.standard_normal(int(n)) ** 2 for n in 20 + generator.lognormal(3, 2.5, 2000)]
    ml, robust = (np.array([[np.sum(np.minimum(x, cap) - 1)] for x in squares]) for cap in (np.inf, 4))
    assert shifts(ml, robust, np.array([True])).mean() == pytest.approx((0.92054 - 1) / 2, rel=0.15)


def test_a_model_whose_samples_wander_is_corrected(found):
    m = rs.Model("wandering")
    x, noise = m.state("x"), m.parameter("noise", rs.positive, start=0.3)
    m.transition(x, rs.Normal(x.lag(1), m.parameter("step", rs.positive, start=1)))
    m.observe("a", rs.Normal(x, noise))
    m.observe(
        "b", rs.Normal(m.parameter("slope", start=1) * x, noise * rs.exp(-m.parameter("link", start=0.4) * x))
    )
    generator = np.random.default_rng(2)
    path = np.tile([0.0, 1, 0, -1], 20)
    result = fit(
        m,
        {"a": generator.normal(path, 0.3), "b": generator.normal(path, 0.3 * np.exp(-0.4 * path))},
        rho="ssh",
    )
    assert found(result, "wandering_replicates")
    assert ((result.params - result.ml.params).abs() < 0.5 * result.ml.bse).all()


@pytest.mark.parametrize("seed", [1, 11, 22, 23, 40])
@pytest.mark.parametrize("model", ["local-level", "local-linear-trend"])
def test_series_that_say_little_of_a_variance_converge(model, seed):
    """Their estimates lie on a boundary or in a flat valley, where Newton steps overshoot."""
    generator = np.random.default_rng(seed)
    length, sd = generator.choice([30, 100]), generator.choice([0.05, 0.5, 3])
    y = generator.normal(0, sd, length).cumsum() + generator.normal(0, 1, length)
    y[length // 2] += seed % 2 * 20 * np.diff(y).std(ddof=1)
    result = fit(model, y)
    assert result.converged and result.params["sigma_obs"] < 3
    assert result.efficiency.min() > 0.92
