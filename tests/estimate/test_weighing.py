"""The sum over explanations, against enumeration and dense algebra that share none of its code."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import robssm as rs
from robssm.api import prepare
from robssm.estimators.mixture import approximation, weighing
from robssm.estimators.mixture.rates import CALM, SHARED, SIZES
from robssm.estimators.mixture.search import Search
from robssm.estimators.mixture.terms import Explanation, Terms
from robssm.gaussian.pooling import pooled

SD = np.array([0.5, 1.0])  # of the steps and of the records


def weighed(problem, theta, aside=False, draws=0):
    engine = problem.engine("kernel")
    search = Search(problem, engine, np.full(len(problem.groups), 5.3))
    terms = Terms.fitted(problem, engine, theta, problem.state_start, Explanation.without(problem, aside))
    return weighing.weigh(terms, search.places, search.prior, problem.is_trusted, draws)


def enumerated(y, found):
    """For a local level whose candidates are all its terms: the log-likelihood, and each one's calm."""
    n, posterior = len(y), found.posterior
    chances, units = posterior.rates.transitions, posterior.units[2:4] * SD
    differences = np.diff(np.eye(n), axis=0)

    def paths(track, length):
        for moves in itertools.product(range(SHARED + 1), repeat=length):
            regime, chance, loadings = CALM, 1.0, np.zeros((length, length))
            for t, move in enumerate(moves):
                chance *= chances[track, regime, move]
                if move == SHARED:
                    loadings[t] = loadings[t - 1]
                elif (regime := move) != CALM:
                    loadings[t, t] = SIZES[move - 1] * units[track]
            if chance > 0:
                yield (
                    np.array(moves) == CALM,
                    np.log(chance),
                    SD[track] ** 2 * np.eye(length) + loadings @ loadings.T,
                )

    steps, records = ([np.array(part) for part in zip(*paths(k, n - 1 + k), strict=True)] for k in (0, 1))
    covariance = steps[2][:, None] + differences @ records[2] @ differences.T
    squares = np.linalg.inv(covariance) @ np.diff(y) @ np.diff(y)
    joint = steps[1][:, None] + records[1] - (np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
    shares = np.exp(joint - logsumexp(joint))
    return logsumexp(joint), shares.sum(axis=1) @ steps[0], shares.sum(axis=0) @ records[0]


@pytest.mark.parametrize("is_narrow", [True, False])
@pytest.mark.parametrize("y", [[0, 0.5, 9, 1], [0, -1, 11, 12], [0, 6, 12, 19], [8, 0, 1, 4]])
def test_the_beam_gives_the_sum_over_all_explanations(y, is_narrow, monkeypatch):
    monkeypatch.setattr(weighing, "CANDIDATE", -np.inf)
    monkeypatch.setattr(approximation.Approximation, "_is_narrow", lambda *_: is_narrow)
    problem = prepare("local-level", np.array(y, float))[0]
    found = weighed(problem, np.log(SD), draws=2000)
    log_likelihood, steps, records = enumerated(np.array(y, float), found)
    calm = found.posterior.calm.reshape(-1, 2)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=0.03)
    assert [*calm[1:, 0], *calm[:, 1]] == pytest.approx([*steps, *records], abs=0.015)
    drawn = 1 - found.posterior.aside(found.posterior.total.draws).mean(axis=0)
    assert drawn[problem.slots.active] == pytest.approx(calm.ravel()[problem.slots.active], abs=0.01)


@pytest.fixture(scope="module")
def gauges():
    """Four gauges, whose errors are correlated, read one level."""
    m = rs.Model("four gauges")
    level = m.state("level", start=0.0)
    m.transition(level, rs.Normal(level.lag(1), m.parameter("step", rs.positive, start=0.3)))
    noise = m.parameter("noise", rs.positive, start=0.5)
    m.observe("y", rs.MarkovNormal([level] * 4, [noise] * 4, [0.4] * 3), index=[1, 2, 3, 4])
    generator = np.random.default_rng(5)
    errors = generator.multivariate_normal(
        np.zeros(4), 0.25 * 0.4 ** np.abs(np.subtract.outer(*[range(4)] * 2)), 60
    )
    y = generator.normal(0, 0.3, 60).cumsum()[:, None] + errors
    return m, pd.DataFrame(y, columns=[f"y_{k}" for k in (1, 2, 3, 4)])


def test_a_linear_model_is_weighed_alike_around_any_explanation(gauges, monkeypatch):
    # Else the candidates would follow the explanation.
    monkeypatch.setattr(weighing, "CANDIDATE", -np.inf)
    m, y = gauges
    y = y.copy()
    y.loc[20, "y_2"] += 1.7
    y.loc[40] += 2.2
    problem = prepare(m, y)[0]
    slot = np.arange(len(problem.slots.time))
    first, second = (
        weighed(problem, problem.start, aside) for aside in (False, np.isin(slot, [102, 201, 202, 203, 204]))
    )
    assert 0.1 < first.posterior.calm[102] < 0.9
    assert second.posterior.disturbed == pytest.approx(first.posterior.disturbed, abs=0.003)


def test_an_error_that_all_gauges_share_is_one_event(gauges):
    m, y = gauges
    y = y.copy()
    y.loc[30] += 4
    (event,) = rs.fit(m, y, jobs=1).events.query("probability > 0.5").itertuples()
    assert (event.kind, event.first, event.last, event.index) == ("shared_error", 30, 30, None)
    assert event.size == pytest.approx(4, abs=1) and event.probability > 0.95


def test_a_noisy_gauge_is_named_and_not_trimmed(gauges):
    m, y = gauges
    noisy = y.assign(y_4=y["y_4"] + np.random.default_rng(0).normal(0, 1.5, len(y)))
    fit, clean = (rs.fit(m, own, jobs=1) for own in (noisy, y))
    (event,) = fit.events.query("probability > 0.5").itertuples()
    assert (event.kind, event.index, event.first, event.last) == ("noisy", 4, 0, 59)
    assert fit.outliers().empty and clean.events.query("probability > 0.5").empty
    assert fit.params["noise"] == pytest.approx(clean.params["noise"], rel=0.05)
    assert fit.ml.params["noise"] > 1.5 * clean.params["noise"]


def test_em_learns_the_rates_that_made_the_counts():
    prior = Search(
        problem := prepare("local-level", np.arange(5.0))[0], problem.engine("kernel"), np.full(2, 5.3)
    ).prior
    sequels = np.array([[0, 0.6], [0.2, 0.3], [0, 0], [0, 0]])
    true, rates = (
        replace(prior, start=np.full(4, 0.1), sizes=np.tile([0.2, 0.5, 0.3], (4, 1)), sequels=sequels),
        prior,
    )
    for _ in range(50):
        rates = rates.learnt(prior, 1e7 * true.transitions)
    assert rates.transitions == pytest.approx(true.transitions, abs=1e-3)


def test_near_rivals_are_averaged_and_a_far_one_pulls_no_further():
    shares, sd = np.array([0.9, 0.1]), np.ones(3)
    center, distances = pooled(shares, np.array([[0.0, 0, 0], [2, 50, 1e9]]), sd)
    assert center == pytest.approx([0.2, 1 / 3, 1 / 3], abs=1e-3)
    assert distances[1] == pytest.approx(np.array([2, 50, 1e9]) - center)
    assert np.abs(pooled(np.array([0.99, 0.01]), np.array([[0.0], [1e9]]), sd[:1])[1]).max() == 3
