"""TMB's check of the kernel excuses rounding, and nothing else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fitting import pipeline
from robssm.fitting.cross_check import disagreement


def twin_walks(correlation):
    model = rs.Model("twin walks")
    level = model.state("level", [1, 2, 3])
    steps = rs.MarkovNormal(
        level.lag(1), model.parameter("step", rs.positive), model.parameter("r", start=0.5)
    )
    model.transition(level, steps)
    model.observe("y", rs.Normal(level, model.parameter("noise", rs.positive)), index=[1, 2, 3])
    generator = np.random.default_rng(0)
    y = generator.normal(size=(40, 1)).cumsum(axis=0) + generator.normal(size=(40, 3))
    frame = pd.concat({"y": pd.DataFrame(y, columns=[1, 2, 3])}, axis=1)
    return rs.fit(model, frame, fixed={"r": correlation}, replicates=64)


@pytest.fixture
def checks(monkeypatch):
    seen = []
    monkeypatch.setattr(pipeline, "disagreement", lambda *both: seen.append(both) or disagreement(*both))
    return seen


def with_error(answers, share):
    return [(value, score * (1 + share)) for value, score in answers]


def test_a_well_conditioned_model_is_held_to_six_digits(checks):
    assert twin_walks(0.5).engine == "kernel"
    ((made, answers),) = checks
    assert disagreement(made, with_error(answers, 2e-6)) == pytest.approx(2e-6, rel=0.01)


def test_rounding_does_not_drop_the_kernel_but_a_larger_error_would(checks):
    assert twin_walks(1 - 1e-11).engine == "kernel"
    ((made, answers),) = checks
    unexcused = [replace(own, rounding=(np.zeros(1), np.zeros(1))) for own in made]
    assert disagreement(unexcused, answers) > 1e-6
    assert disagreement(made, with_error(answers, 2e-3)) > 1e-4
