"""What a fit says when it fails, when its model does not suit, and when it differs from ML."""

import re

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.estimators.other_answer import difference_in_words


def test_a_failed_stock_names_the_fish_that_no_record_counts(reference_data, tmp_path):
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.fit(reference_data / "misfit/had_gom", jobs=1)
    for message in (fit.message, fit.ml.message):
        assert "do not determine logN at age 7 in 1977, logN at age 8 in 1978." in message
        assert all(x in message for x in ("catch at age 7 in 1977", "catch at age 8 in 1978", "zeros"))
        assert "efficiency" not in message


def test_when_ml_fails_too_the_advice_is_ml_s_and_no_record_is_cleared(tmp_path):
    m = rs.Model("twins")
    level = m.state("level")
    m.transition(level, rs.Normal(level.lag(1), m.parameter("sigma_level", rs.positive)))
    m.observe("y", rs.Normal(level, m.parameter("a", rs.positive) * m.parameter("b", rs.positive)))
    generator = np.random.default_rng(0)
    y = pd.Series(generator.normal(generator.normal(size=60).cumsum(), 2), name="y")
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.fit(m, y, jobs=1)
    assert fit.message == f"Maximum likelihood fails too. {fit.ml.message}"
    assert "along a, b" in fit.message and "efficiency" not in fit.message
    fit.report(tmp_path / "report.html")
    for text in (fit.summary(), (tmp_path / "report.html").read_text()):
        assert "cannot tell which records are wrong" in text and "a weight under 0.5." not in text


def bursts(seed):
    generator = np.random.default_rng(seed)
    return pd.Series(generator.poisson(20, 150) * (generator.random(150) < 0.3), name="y")


@pytest.mark.parametrize("method", ["robust", "ml"])
def test_counts_that_the_model_cannot_resemble(reference_data, found, method):
    for data in (reference_data / "surprises/mostly_zero.csv", bursts(1)):
        fit = rs.fit("gompertz", data, method=method, jobs=1)
        (values,) = found(fit, "unlike_the_data")
        assert values["simulated_spread"] > 100 * values["spread"] and values["zeros"] > 0.6
        assert "WARNING: The model does not suit y" in fit.summary()


@pytest.mark.parametrize(("mu", "sd"), [(-1.5, 0.8), (0, 1.5), (4, 0.3)])
def test_counts_of_the_model_itself_pass_even_if_mostly_zero(found, mu, sd):
    for seed in range(3):
        generator = np.random.default_rng(seed)
        counts = generator.poisson(np.exp(generator.normal(mu, sd, 150)))
        fit = rs.fit("gompertz", pd.Series(counts, name="y"), method="ml", fixed={"phi": 0}, jobs=1)
        assert fit.converged and not found(fit, "unlike_the_data")


def test_a_gap_from_ml_is_told_in_the_data_s_units():
    """ML finds no noise in these records, so that its last level has a standard error near 0."""
    y = pd.Series(np.convolve(np.random.default_rng(2).normal(size=81), [1, 1], "valid").cumsum(), name="y")
    y.iloc[-1] += 9
    fit = rs.fit(y, fixed={"sigma_obs": 1e-4}, trust="level", jobs=1)
    assert fit.ml.states["se"].iloc[-1] < 1e-3
    gap = fit.states["estimate"].iloc[-1] - fit.ml.states["estimate"].iloc[-1]
    told = re.search(r"differs from ML's by (\S+)\.\s", fit.summary())
    assert abs(gap) > 5 and float(told[1]) == pytest.approx(gap, rel=0.01)


def test_a_rival_is_never_told_by_the_same_number_twice():
    values = {"parameter": "q", "value": 0.5, "other_value": 0.7}
    same = {"headline": "SSB", "answer": 72_185.1, "other_answer": 72_185.3}
    assert difference_in_words(values | same) == "There q is 0.7 instead of 0.5."
    values["other_value"] = 0.50001
    assert difference_in_words(values | same) == ""
    assert difference_in_words(values | same | {"answer": 9e4}) == "There SSB is 72,185 instead of 90,000."
