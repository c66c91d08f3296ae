from pathlib import Path

import numpy as np
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options


@pytest.fixture(scope="session")
def at_start():
    """A fit at a model's starting values, which costs no compilation."""

    def make(model, data, states=None):
        problem, _ = prepare(model, data)
        held = np.zeros(len(problem.start), bool)
        estimate = Estimate(
            theta=problem.start,
            uncorrected=problem.start,
            covariance=np.diag(held * 1.0),
            free=held,
            boundary=held,
            nll=0.0,
            max_gradient=0.0,
            states=problem.state_start if states is None else np.ravel(states),
            weights=problem.slots.active * 1.0,
            used_weights=problem.slots.active * 1.0,
            fault=None,
            engine="tmb",
        )
        return rs.Fit(problem, Options(method="ml"), estimate)

    return make


@pytest.fixture(scope="session")
def small_stock():
    """A robust fit of ages 1-4 in 1991-2015, which loads without a compilation."""
    return rs.load(Path(__file__).parents[1] / "results/version1/stock.robssm")
