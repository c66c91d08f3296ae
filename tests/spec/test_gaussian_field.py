"""A Gaussian field against the same field written out as one dense normal vector."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robssm as rs
from robssm.api import prepare
from robssm.engine.likelihood import log_likelihood_at
from robssm.parallel.cluster import open_executor

TIMES, BEYOND, SIZE = 6, 3, 3
NATURAL = np.array([2.0, 5.0, 0.7, 0.3, 0.4])  # along time, along cohorts, sd, mean, sd of a record
Y = np.random.default_rng(0).normal(size=(TIMES, SIZE))


def field_problem(left=None):
    m = rs.Model("field")
    same, cohort, sd, mean, noise = (m.parameter(name, rs.positive, start=1) for name in "abcde")
    x, times_left = m.state("x", range(SIZE), start=0.0), m.covariate("left")
    links = [[same * (i == j) + cohort * (i == j + 1) for j in range(SIZE)] for i in range(SIZE)]
    m.initial(x, rs.GaussianField(mean, sd, links, times_left, longest=12))
    m.transition(x, rs.GaussianField(mean, sd, links, times_left, previous=x.lag(1), longest=12))
    m.observe("y", rs.Normal(x, noise), index=range(SIZE))
    left = np.arange(TIMES)[::-1] + BEYOND if left is None else left
    return prepare(m, pd.DataFrame(Y).add_prefix("y_").assign(left=left))[0]


def dense_covariance(same, cohort, sd):
    step = np.eye(TIMES + BEYOND, k=-1)
    edges = np.kron(step, same * np.eye(SIZE) + cohort * np.eye(SIZE, k=-1))
    edges += edges.T
    precision = np.diag(1 + edges.sum(axis=1)) - edges
    return sd**2 * np.linalg.inv(precision)[: Y.size, : Y.size]


def dense_log_likelihood(theta):
    *field, mean, noise = np.exp(theta)
    covariance = dense_covariance(*field) + noise**2 * np.eye(Y.size)
    return stats.multivariate_normal.logpdf(Y.ravel(), np.full(Y.size, mean), covariance)


@pytest.mark.parametrize("kind", ["tmb", "kernel"])
def test_likelihood_and_score(kind):
    theta = np.log(NATURAL)
    with open_executor(1, None) as executor:
        value, score, _ = executor.call(log_likelihood_at, field_problem(), theta, kind)
    assert value == pytest.approx(dense_log_likelihood(theta), abs=1e-8)
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(dense_log_likelihood(theta + h) - dense_log_likelihood(theta - h)) / 2e-5 for h in steps]
    assert score == pytest.approx(slopes, abs=1e-6)


def test_draws_have_the_fields_covariance():
    problem = field_problem()
    blocks = [range(first, first + 256) for first in range(0, 10_240, 256)]
    drawn = np.vstack([problem.simulate(np.log(NATURAL), problem.state_start, (1,), b)[0] for b in blocks])
    covariance = dense_covariance(*NATURAL[:3])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (drawn - NATURAL[3]).T)
    assert np.abs(whitened @ whitened.T / len(drawn) - np.eye(Y.size)).max() < 0.05


@pytest.mark.parametrize("left", [[5] * 6, range(13, 7, -1), range(4, -2, -1), np.arange(6.5, 1, -1)])
def test_times_left_must_count_down(left):
    with pytest.raises(rs.InputError, match="must fall by 1"):
        field_problem(list(left))
