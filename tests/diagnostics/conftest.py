import functools

import numpy as np
import pytest
from statsmodels.datasets import nile as nile_data

import robssm as rs
from robssm.api import prepare
from robssm.estimate.options import Options
from robssm.estimate.result import Estimate


@pytest.fixture(scope="session")
def nile_flows():
    frame = nile_data.load_pandas().data
    return frame.set_index(frame["year"].astype(int))["volume"].rename("y")


@pytest.fixture(scope="session")
def robust_nile(nile_flows):
    return rs.fit("local-level", nile_flows, jobs=1)


@pytest.fixture(scope="session")
def ml_stock(reference_data):
    return functools.cache(lambda name: rs.fit(reference_data / "stocks" / name, method="ml", jobs=1))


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
            fault=None,
            engine="tmb",
        )
        return rs.Fit(problem, Options(method="ml"), estimate)

    return make
