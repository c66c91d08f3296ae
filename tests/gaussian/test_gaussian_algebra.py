"""The Kalman steps and the banded covariance, against dense linear algebra."""

import numpy as np
import pytest

from robssm.gaussian.kalman import StateDistribution, Step, Transition
from robssm.gaussian.state_covariance import BandedCovariance


@pytest.mark.parametrize(("size", "width"), [(1, 1), (16, 3), (50, 2), (75, 21)])
def test_the_banded_covariance_is_the_inverse_in_any_units(size, width):
    rng = np.random.default_rng(size)
    root = np.triu(np.tril(rng.normal(size=(size, size))), 1 - width) + 6 * np.eye(size)
    inverse, units = np.linalg.inv(root @ root.T), 10 ** rng.uniform(-6, 6, size)
    hessian = root @ root.T / np.outer(units, units)
    rows, columns = np.nonzero(np.triu(hessian))
    covariance = BandedCovariance(rows, columns, hessian[rows, columns], size, width)
    assert covariance.times(np.diag(1 / units)) / units[:, None] == pytest.approx(inverse, abs=1e-13)
    assert covariance.variances() / units**2 == pytest.approx(np.diag(inverse), rel=1e-12)
    last = np.arange(size - width, size)
    among = covariance.among(last) / np.outer(units[last], units[last])
    assert among == pytest.approx(inverse[-width:, -width:], abs=1e-13)
    errors = covariance.errors(np.eye(size)) / units[:, None]
    assert errors @ errors.T == pytest.approx(inverse, abs=1e-13)


@pytest.mark.parametrize("last", [-1.0, 0.0, np.nan])
def test_a_hessian_that_is_not_positive_gives_no_numbers(last):
    places = np.arange(40)
    covariance = BandedCovariance(places, places, np.append(np.ones(39), last), 40, 1)
    assert not covariance.is_regular
    assert np.isnan([covariance.variances(), covariance.times(np.ones(40))]).all()


def test_rivals_with_enlarged_variances_each_follow_the_textbook():
    """Two states and one lag. The second state's step reads the first at its own time."""
    rng = np.random.default_rng(0)
    roots, mean = rng.normal(size=(3, 4, 4)), rng.normal(size=(3, 4))
    covariance, factors = roots @ roots.swapaxes(1, 2), np.array([1.0, 25.0, 400.0])
    first = Step(np.array([0]), np.array([0.3]), np.array([[0, 0, 0.9, 1]]), np.array([[0.5]]))
    second = Step(np.array([1]), np.array([0.0]), np.array([[2, 0, 0, 0.5]]), np.array([[0.1]]))
    transition = Transition(2, 4, [first.enlarged(factors[:, None]), second], [], False)
    found = StateDistribution.normal(mean, covariance).predict(transition)
    slope, errors, noises = np.array([1, -1, 0.5, 0]), rng.normal(size=3), factors[::-1]
    found.update(slope, errors, noises)

    move, jumps = (
        np.array([[0.9, 1, 0, 0], [1.8, 2.5, 0, 0], *np.eye(2, 4)]),
        np.array([[1, 2, 0, 0], [0, 1, 0, 0]]),
    )
    assert transition.jump_responses == pytest.approx(np.array([jumps, move[:, :2].T]))
    for k, factor in enumerate(factors):
        prior = move @ covariance[k] @ move.T + jumps.T @ np.diag([0.25 * factor, 0.01]) @ jumps
        posterior = np.linalg.inv(np.linalg.inv(prior) + np.outer(slope, slope) / noises[k])
        assert found.covariance[k] == pytest.approx(posterior, rel=1e-8)
        predicted = move @ mean[k] + 0.3 * jumps[0]
        assert found.mean[k] == pytest.approx(predicted + posterior @ slope * errors[k] / noises[k], rel=1e-8)
