from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.estimators.estimate import Estimate
from robssm.estimators.mixture.rates import Learnt, Rates
from robssm.fitted import front_of, result_of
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
def held(at_start):
    """A fit at the parameters `values`. A robust one has distrusted the records `errors`.

    `learnt` gives the rate, unit and sequels of each group that is not trusted.
    """
    sigmas = {"sigma_obs": 1.0, "sigma_level": 0.5, "sigma_slope": 0.05, "sigma_season": 0.1}

    def make(model, y, robust=False, errors=(), values=sigmas, learnt=None, sizes=(0.75, 0.2, 0.05)):
        model._draft.starts |= {name: values[name] for name in model._draft.starts.keys() & values.keys()}
        result = result_of(at_start(model, y))
        groups, weights = result.problem.groups, result.estimate.weights.reshape(len(y), -1).copy()
        weights[list(errors), -1] = 0
        changes = {"weights": weights.ravel(), "used_weights": weights.ravel()}
        if robust or learnt:
            changes["c"] = np.ones(len(groups))
        if learnt:
            assert learnt.keys() <= set(groups)
            own = zip(*(learnt.get(group, (0.0, 1.0, (0.0, 0.0))) for group in groups), strict=True)
            start, units, sequels = (np.array(values, float) for values in own)
            rates = Rates(start, np.tile(sizes, (len(groups), 1)), sequels)
            changes["learnt"] = Learnt(rates, result.estimate.theta, units[result.problem.slots.group])
        return front_of(replace(result, estimate=replace(result.estimate, **changes)), rs.Fit)

    return make


@pytest.fixture(scope="session")
def small_stock():
    """A robust fit of ages 1-4 in 1991-2015, which loads without a compilation."""
    return rs.load(Path(__file__).parents[1] / "results/version1/stock.robssm")
