"""A parameter or a state that runs far out along a plateau, to where its score is rounding error."""

from types import SimpleNamespace

import numpy as np
import pytest

import robssm as rs
from robssm.paper.design import design
from robssm.solve.boundaries import out_of_rounding
from robssm.solve.solution import Solution


def quieter(nll, score, curvature):
    """For one unbounded parameter that started at 0 and ended at -12."""

    def at(theta, states=None):
        return SimpleNamespace(theta=theta, states=None, nll=nll(theta[0]), score=np.array([score(theta[0])]))

    surface = SimpleNamespace(problem=SimpleNamespace(start=np.zeros(1)), bounded=np.zeros(1, bool), at=at)
    surface.held = lambda _: surface
    point, information = at(np.array([-12.0])), np.array([[curvature]])
    no = np.zeros(1, bool)
    return out_of_rounding(surface, Solution(point, ~no, no, no, information, np.zeros((0, 1))))


def test_it_moves_to_where_neither_rounding_nor_the_slope_shows():
    def rounding(x):
        return np.exp(-2 * x - 28)

    found = quieter(lambda x: np.exp(2 * x) + rounding(x), lambda x: -np.exp(2 * x) - rounding(x), 100)
    assert found.point.theta[0] == -7 and found.free[0]


def test_rounding_that_comes_before_the_plateau_is_a_boundary():
    found = quieter(
        lambda x: np.logaddexp(0, 2 * (x + 11)) / 2, lambda x: -1 / (1 + np.exp(-2 * (x + 11))), 7e6
    )
    assert found.point.theta[0] == -11 and found.boundary[0] and not found.free[0]


@pytest.mark.parametrize("curvature", [0.02, 1, 1e4])
def test_a_true_optimum_stays(curvature):
    assert not quieter(lambda x: curvature / 2 * (x + 12) ** 2, lambda x: -curvature * (x + 12), curvature)


def test_a_record_without_which_its_state_runs_off_is_kept():
    """The first catch of the plus group is a little high here, and nothing else holds that state."""
    fit = rs.fit("pollock", design("pollock").stock(310, False))
    assert fit.converged and fit.failed_replicates < 5
    assert 1967 not in set(fit.outliers()["time"])


def test_a_vanished_noise_is_lifted_although_a_jump_keeps_its_score_from_fading():
    fit = rs.fit("pollock", design("pollock").stock(310, True), seed=310, jobs=1)
    assert fit.converged and fit.at_boundary == ["sigma_P"]
    assert fit.failed_replicates < 0.05 * fit.replicates
