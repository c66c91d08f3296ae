"""TMB's joint densities, split into terms and drawn from, against their covariance matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats

import robssm as rs
from robssm.engine.interface import EVALUATE, Loss

N, T, PHI = 2, 12, 0.7
ERRORS = np.array([[1, 0.6], [0.6, 1]])


def ar2_covariance(size):
    lags = [1, PHI / 1.3]
    while len(lags) < size:
        lags.append(PHI * lags[-1] - 0.3 * lags[-2])
    return linalg.toeplitz(lags)


OVER_TIME = linalg.toeplitz(PHI ** np.arange(T))
COVARIANCES = [
    4 * np.kron(OVER_TIME, [[1, 0.4], [0.4, 1]]),
    np.kron(OVER_TIME, ERRORS),
    ar2_covariance(N * T),
]


@pytest.fixture(scope="module")
def wrap_joint(templates):
    def wrap(shape, y=None, keep=None, u=None):
        y = np.random.default_rng(0).normal(size=(N, T)) if y is None else y
        data = {"shape": shape, "y": y, "keep": np.ones(y.shape) if keep is None else keep}
        parameters = {"phi": PHI, "log_sd": 0, "u": np.zeros(y.shape) if u is None else u}
        return rs.wrap(
            templates / "joint.cpp", data, parameters, random="u", lower={"phi": -1}, upper={"phi": 1}
        )

    return wrap


def log_densities(problem, states, weight):
    engine = problem.engine("tmb")
    return engine.descend(problem.start[None], problem.y[None], states[None], Loss(weight[None]), EVALUATE)


def drawn(problem, count):
    return problem.simulate(problem.start, problem.state_start, (1, 0), range(count))


@pytest.mark.parametrize(("shape", "size"), [(0, N), (1, N), (2, 1)])
def test_each_step_is_given_the_earlier_ones(wrap_joint, in_worker, shape, size):
    model, states = wrap_joint(shape), np.random.default_rng(1).normal(size=N * T)
    problem = model._problem
    assert list(model.groups["kind"]) == ["state", "observation"] and model.coverage == (N * T, N * T)
    found = in_worker(log_densities, problem, states, np.ones(len(problem.slots.group))).log_density[0]
    ends = range(size, N * T + 1, size)
    totals = [stats.multivariate_normal.logpdf(states[:k], cov=COVARIANCES[shape][:k, :k]) for k in ends]
    np.testing.assert_allclose(np.cumsum(found[problem.slots.of_states]), totals, rtol=1e-10)


@pytest.mark.parametrize("shape", [0, 1, 2])
def test_replicates_have_the_models_covariance(wrap_joint, in_worker, shape):
    states, y = in_worker(drawn, wrap_joint(shape)._problem, 256)
    covariance = linalg.block_diag(COVARIANCES[shape], np.kron(np.eye(T), ERRORS))
    white = linalg.solve_triangular(
        np.linalg.cholesky(covariance), np.hstack([states, y - states]).T, lower=True
    )
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 4.5 * np.sqrt(2 / 256)


def test_a_record_that_is_missing_or_has_weight_0_is_integrated_out(wrap_joint, in_worker):
    y, keep = np.random.default_rng(2).normal(size=(N, T)), np.ones((N, T))
    keep[0, 3], y[0, 5] = 0, 1e6
    model = wrap_joint(1, y, keep)
    problem = model._problem
    assert model.coverage == (N * T - 1, N * T - 1)
    weight = np.ones(len(problem.slots.group))
    weight[T + 9] = 0
    found = in_worker(log_densities, problem, np.zeros(N * T), weight).log_density[0, T:]
    np.testing.assert_allclose(found[[6, 10]], stats.norm.logpdf(y[1, [3, 5]]), rtol=1e-10)
    assert found[1] == pytest.approx(stats.norm.logpdf(y[1, 0], 0.6 * y[0, 0], 0.8))


def test_chaotic_states_and_counts_are_drawn(wrap_joint, in_worker):
    problem = wrap_joint(3, np.full((N, 40), 20.0), u=np.full((N, 40), 0.2))._problem
    states, y = in_worker(drawn, problem, 8)
    assert (states[:, 0] == 0.2).all() and (y == np.round(y)).all() and np.ptp(states) > 3
    steps = states[:, 1:] - states[:, :-1] - 2.9 * (1 - np.exp(states[:, :-1]))
    assert stats.kstest(steps.ravel() / 0.1, "norm").pvalue > 0.001
    counts = stats.poisson(20 * np.exp(states))
    chances = counts.cdf(y) - np.random.default_rng(0).uniform(size=y.shape) * counts.pmf(y)
    assert stats.kstest(chances.ravel(), "uniform").pvalue > 0.001


def test_states_with_a_formula_for_a_density_give_no_replicates(wrap_joint):
    model = wrap_joint(4)
    assert list(model.groups["kind"]) == ["observation"]
    assert "by hand" in model.left_alone["source"][0]
    assert "no known density" in model._problem.cannot_simulate


def test_without_replicates_the_default_is_uncorrected_and_free_of_units(wrap_joint):
    y = np.random.default_rng(6).multivariate_normal([0, 0], ERRORS, 30).T
    y[0, 7] = 40
    # In both units, the states are too small to matter.
    fit, other = (
        rs.fit(wrap_joint(4, unit * y), fixed={"phi": PHI}, start={"log_sd": np.log(unit)})
        for unit in (1e3, 1e6)
    )
    assert fit.converged and not fit.corrected and "Uncorrected" in fit.summary()
    assert fit.outliers()["label"][0] == "y[0, 7]" and len(fit.outliers()) < 3
    assert other.params["log_sd"] - fit.params["log_sd"] == pytest.approx(np.log(1e3), abs=1e-5)
    # The probabilities are those of the last weighing, and EM stops within a tenth of a standard error.
    np.testing.assert_allclose(fit.weights["weight"], other.weights["weight"], atol=5e-3)


def test_a_bad_element_is_named_by_its_dimnames(wrap_joint):
    generator = np.random.default_rng(3)
    steps, errors = generator.multivariate_normal([0, 0], ERRORS, (2, 30))
    y = (signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], steps, axis=0) + errors).T
    y[1, 20] = 15
    frame = pd.DataFrame(y, ["east", "north"], range(1990, 2020))
    fit = rs.fit(wrap_joint(1, frame, u=0 * frame), c=4, correction="none", replicates=32)
    worst = fit.outliers().iloc[0]
    assert (worst["label"], worst["index"], worst["time"]) == ('y["north", "2010"]', "north", 2010)
    u = fit.states.set_index(["index", "time"])["estimate"]
    expected = u["north", 2010] + 0.6 * (y[0, 20] - u["east", 2010])
    assert (worst["observed"], worst["expected"]) == pytest.approx((15, expected))
