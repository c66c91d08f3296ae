"""A parameter that runs far out along a plateau, to where its score is rounding error."""

from types import SimpleNamespace

import numpy as np
import pytest

from robssm.estimate.boundaries import out_of_rounding


def quieter_point(nll, score, curvature):
    """For one unbounded parameter that started at 0 and ended at -12."""

    def at(theta, states=None):
        return SimpleNamespace(theta=theta, states=None, nll=nll(theta[0]), score=np.array([score(theta[0])]))

    surface = SimpleNamespace(problem=SimpleNamespace(start=np.zeros(1)), bounded=np.zeros(1, bool), at=at)
    surface.held = lambda _: surface
    point, information = at(np.array([-12.0])), np.array([[curvature]])
    return out_of_rounding(
        surface, SimpleNamespace(point=point, information=information, free=np.ones(1, bool))
    )


def test_it_moves_to_where_neither_rounding_nor_the_slope_shows():
    def rounding(x):
        return np.exp(-2 * x - 28)

    point = quieter_point(lambda x: np.exp(2 * x) + rounding(x), lambda x: -np.exp(2 * x) - rounding(x), 100)
    assert point.theta[0] == -7


@pytest.mark.parametrize("curvature", [0.02, 1, 1e4])
def test_a_true_optimum_stays(curvature):
    assert not quieter_point(
        lambda x: curvature / 2 * (x + 12) ** 2, lambda x: -curvature * (x + 12), curvature
    )
