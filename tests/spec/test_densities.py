"""Every log-density and sampler against SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import robssm as rs
from robssm.api import prepare
from robssm.spec import rho
from robssm.spec.evaluate import Formulas, stacked, table_leaf

GUMBEL = rs.Custom(
    log_density=lambda y: -(y - 1) / 2 - rs.exp(-(y - 1) / 2) - rs.log(2),
    sample=lambda draws: 1 - 2 * rs.log(-rs.log(draws.uniform())),
    mode=1,
)
FAMILIES = {
    "normal": (rs.Normal(1, 2), stats.norm(1, 2)),
    "pure t": (rs.Normal(1, 2, t_fraction=1), stats.t(3, 1, 2)),
    "lognormal": (rs.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "student": (rs.StudentT(1, 2, 4.5), stats.t(4.5, 1, 2)),
    "gamma": (rs.Gamma(3, 2), stats.gamma(2, scale=1.5)),
    "beta": (rs.Beta(0.25, 8), stats.beta(2, 6)),
    "poisson": (rs.Poisson(2.5), stats.poisson(2.5)),
    "negative binomial": (rs.NegativeBinomial(6, 2), stats.nbinom(2, 0.25)),
    "binomial": (rs.Binomial(9, 0.3), stats.binom(9, 0.3)),
    "custom": (GUMBEL, stats.gumbel_r(1, 2)),
}


def observing(distribution, frame, index=None):
    m = rs.Model("iid")
    m.observe("y", distribution, index=index)
    return prepare(m, frame)[0]


def log_densities(problem):
    times, dataset = np.arange(problem.shape[0]), problem.dataset
    series = problem.y.reshape(dataset.series.shape)
    leaf = table_leaf(problem.start, times, series=series, observed=dataset.observed * 1.0)
    values = Formulas(problem.program, [term.log_density for _, term in problem.program.terms])(leaf)
    return stacked(values, times.shape) * dataset.observed


def draws(problem):
    return problem.simulate(problem.start, problem.state_start, (1,), range(256))[1]


@pytest.mark.parametrize("family", FAMILIES)
def test_density_and_sampler(family):
    ours, theirs = FAMILIES[family]
    y = theirs.rvs(100, random_state=1).astype(float)
    problem = observing(ours, y)
    expected = theirs.logpmf(y) if hasattr(theirs, "pmf") else theirs.logpdf(y)
    assert log_densities(problem)[:, 0] == pytest.approx(expected, abs=1e-12)
    cuts = theirs.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
    assert (draws(problem).reshape(-1, 1) <= cuts).mean(axis=0) == pytest.approx(theirs.cdf(cuts), abs=0.012)


def test_the_t_mixture():
    y = np.array([-30.0, 0, 1, 5])
    expected = np.log(0.9 * stats.norm.pdf(y, 1, 2) + 0.1 * stats.t.pdf(y, 3, 1, 2))
    assert log_densities(observing(rs.Normal(1, 2, t_fraction=0.1), y))[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("markov", [False, True])
def test_missing_elements_of_a_vector_are_integrated_out(markov):
    generator = np.random.default_rng(2)
    mean, sd, links = np.arange(5.0), np.array([1, 2, 0.5, 1, 3]), np.array([0.8, -0.5, 0.9, 0.3])
    correlation = np.array([[links[min(i, j) : max(i, j)].prod() for j in range(5)] for i in range(5)])
    if not markov:
        correlation = np.corrcoef(generator.standard_normal((5, 8)))
    covariance = correlation * np.outer(sd, sd)
    y = generator.multivariate_normal(mean, covariance, 40)
    y[:, 1:][generator.random((40, 4)) < 0.35] = np.nan
    y[0], y[1, :2] = [0, 1, np.nan, 3, 4], [np.nan, 1]
    ours = rs.MarkovNormal(mean, sd, links) if markov else rs.MultivariateNormal(mean, covariance)
    problem = observing(ours, pd.DataFrame(y).add_prefix("y_"), range(5))
    for row, total in zip(y, log_densities(problem).sum(axis=1), strict=True):
        seen = ~np.isnan(row)
        marginal = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
        assert total == pytest.approx(marginal.logpdf(row[seen]))
    seen = [0, 1, 3, 4]
    sampled = np.corrcoef(draws(problem)[:, seen].T)
    assert sampled == pytest.approx(correlation[np.ix_(seen, seen)], abs=0.16)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(rho.RHO_NAMES), st.floats(-200, 20), st.floats(0.1, 10))
def test_rho_is_the_papers_and_the_weight_its_slope(name, z, c):
    semi_huber = z if z >= -c else c * np.arcsinh((z + c) / c) - c
    expected = semi_huber if name == "ssh" else np.log((1 + np.exp(z + c)) / (1 + np.exp(c)))
    assert rho.rho(name, z, c) == pytest.approx(expected, abs=1e-10)
    slope = (rho.rho(name, z + 1e-5, c) - rho.rho(name, z - 1e-5, c)) / 2e-5
    assert rho.weight(name, z, c) == pytest.approx(slope, abs=1e-6)
    assert rho.rho(name, z, rho.NO_DOWNWEIGHTING) == z
