"""A mistake in a model is named in the user's terms, before anything is compiled."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy

import robssm as rs
from robssm.api import prepare
from robssm.spec.program import Program

FRAME = pd.DataFrame({"y": [1.0, 2, 4, 3], "rain": [0.0, 1, np.nan, 1]}, index=range(2000, 2004))


def walk(observe=True):
    m = rs.Model("walk")
    sd, x = m.parameter("sd", rs.positive), m.state("x")
    m.transition(x, rs.Normal(x.lag(1), sd))
    if observe:
        m.observe("y", rs.Normal(x, sd))
    return m, x, sd


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, sd: m.state("drift"), "state drift has no transition"),
        (lambda m, x, sd: m.observe("flow", rs.Normal(x, sd)), "no column 'flow'.*'y', 'rain'"),
        (lambda m, x, sd: m.parameter("spare"), "'spare' is in no density"),
        (lambda m, x, sd: m.parameter("x"), "'x' is used twice"),
        (lambda m, x, sd: m.transition(x, rs.Normal(0, 1)), "more than one transition"),
        (lambda m, x, sd: m.transition(x + 1, rs.Normal(0, 1)), "must be a state"),
        (
            lambda m, x, sd: m.transition(z := m.state("z"), rs.Normal(z, sd)),
            r"z depends on its own.*lag\(1\)",
        ),
        (lambda m, x, sd: m.transition(m.state("z"), rs.Poisson(sd)), "cannot be a count"),
        (lambda m, x, sd: m.initial(x, rs.Normal(x.lag(1), sd)), "cannot use a lag"),
        (lambda m, x, sd: m.observe("rain", rs.Normal(rs.Model("b").state("w"), sd)), "another model"),
        (lambda m, x, sd: m.observe("rain", rs.Normal([x, x], sd)), "'rain'.*length 2.*length 1"),
        (lambda m, x, sd: m.observe("rain", x), "needs a distribution"),
        (lambda m, x, sd: math.exp(x), "rs.exp"),
        (lambda m, x, sd: max(x, 0), "rs.maximum"),
        (lambda m, x, sd: m.state("n", [3, 4])[0], r"no element 0.*\[3, 4\]"),
        (lambda m, x, sd: m.observe("rain", rs.LogNormal(x, sd)), "rain at 2000 is 0.*above 0"),
        (lambda m, x, sd: m.observe("rain", rs.Binomial(0, rs.logistic(x))), "at 2001 is above its number"),
        (lambda m, x, sd: m.transition(m.state("z"), rs.Normal(m.covariate("rain"), sd)), "no value at 2002"),
    ],
)
def test_mistakes_are_named(mistake, message):
    m, x, sd = walk()
    with pytest.raises(rs.InputError, match=message):
        mistake(m, x, sd)
        prepare(m, FRAME)


def test_a_model_must_observe_something():
    with pytest.raises(rs.SpecError, match="observes nothing"):
        prepare(walk(observe=False)[0], FRAME)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": "1,2,3"}, "3 numbers.*2 groups: x, y"),
        ({"c": -1}, "above 0"),
        ({"c": "paper"}, "pollock"),
        ({"trust": ["z"]}, "no group 'z'"),
        ({"fixed": {"sd": -1}}, r"inside its range \(0, inf\)"),
        ({"start": {"sigma": 1}}, "no parameter 'sigma'"),
        ({"replicates": 10**9}, "to 1,000,000"),
        ({"efficiency": 95}, "between 0.5 and 0.999"),
        ({"rho": "huber"}, "ssh or loglogistic"),
        ({"jobs": 0}, "1 or more"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.fit(walk()[0], FRAME, **options)


def test_numpy_and_sympy_write_the_same_formulas():
    _, x, sd = walk()
    assert np.exp(x) is rs.exp(x)
    assert 0 + sd * sympy.log(x) is sd * rs.log(x)
    assert (rs.exp(x) * sd).lag(2) is rs.exp(x.lag(1).lag(1)) * sd


def test_a_program_survives_json():
    import json

    program = prepare(walk()[0], FRAME)[0].program
    assert Program.from_dict(json.loads(json.dumps(program.to_dict(), allow_nan=False))) == program
