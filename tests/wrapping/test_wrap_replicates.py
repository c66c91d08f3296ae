"""Simulated samples must be scored as if the template had been given them as its data."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robssm as rs
from robssm.engine.interface import Loss
from robssm.engine.modes import nearest_modes, score_at
from robssm.wrapping.evaluation.calls import ROW, peaks
from robssm.wrapping.fitting.problem import WrappedProblem
from robssm.wrapping.source.densities import DENSITIES


def scored(problem, y):
    """The robust likelihood and score with the samples' own offsets, and how many tapes served them."""
    engine, theta, states = problem.engine("tmb"), problem.start[None], problem.state_start[None]
    plain = nearest_modes(engine, theta, y, states, problem.unweighted())
    anchor = replace(
        problem.anchor(problem.start, plain.states[0], plain.log_density[0]), states=plain.states
    )
    weight = problem.unweighted().weight
    loss = Loss(weight, "ssh", 2 * weight, problem.peaks(anchor, y) - problem.slots.dimension / 2)
    value, score = score_at(
        engine, theta, y, nearest_modes(engine, theta, y, plain.states, loss), loss, False
    )
    tapes = {id(engine.tapes(problem.start, sample, problem.state_start)) for sample in y}
    return np.column_stack([value, score]), len(tapes)


def simulated(problem, rows):
    return problem.simulate(problem.start, problem.state_start, (1, 0), rows)[1]


@pytest.fixture(scope="module")
def survey(templates, survey_in_r):
    return rs.wrap(templates / "survey.cpp", survey_in_r[0] / "inputs.rds")


def test_groups_of_helpers_and_own_densities(survey):
    found = survey.groups.set_index("group")["kind"].to_dict()
    assert found == {
        "line27": "state",
        "line34": "observation",
        "parts/lognormal.hpp:11": "observation",
    }
    assert list(survey.left_alone["line"].dropna()) == [23, 24, 33, 36]


def test_branches_and_integers_are_recorded_again(survey, templates, survey_in_r, in_worker):
    problem = survey._problem
    samples = in_worker(simulated, problem, range(12))
    hauls = (samples[:, 60:] > 0).sum(axis=1)
    samples = samples[[hauls.argmin(), hauls.argmax()]]
    # More hauls than the data have, so that spare slots are needed.
    samples[1, 60:] += 1
    scores, tapes = in_worker(scored, problem, samples)
    assert tapes == 2
    for sample, score in zip(samples, scores, strict=True):
        path = survey_in_r[0] / "inputs.rds"
        options = {"random": "x", "map": path, "lower": path, "upper": path}
        direct = rs.wrap(
            templates / "survey.cpp", problem.describer.as_data(sample), path, **options
        )._problem
        np.testing.assert_allclose(score, in_worker(scored, direct, direct.y[None])[0][0], rtol=1e-7)


def test_other_samples_share_one_tape(wrap_level, series, in_worker):
    problem = wrap_level()._problem
    samples = in_worker(simulated, problem, range(4))
    np.testing.assert_array_equal(samples[2:], in_worker(simulated, problem, range(2, 4)))
    scores, tapes = in_worker(scored, problem, samples)
    assert tapes == 1
    data = problem.describer.as_data(samples[3])
    np.testing.assert_array_equal(np.isnan(data["y"]), np.isnan(series))
    direct = wrap_level(data=data)._problem
    np.testing.assert_allclose(scores[3], in_worker(scored, direct, direct.y[None])[0][0], rtol=1e-7)


@pytest.mark.parametrize("define", [(), "SIMULATE=if(false)"], ids=["by SIMULATE", "by the densities"])
def test_the_correction_is_the_spec_models(wrap_level, series, define):
    options = {"c": 2.5, "replicates": 200, "correction": "plain"}
    model = wrap_level(define=define)
    assert ("come from the densities" in repr(model)) == bool(define)
    wrapped = rs.fit(model, **options)
    spec = rs.fit("local-level", pd.DataFrame({"y": series}), **options)
    ours, theirs = wrapped.parameters, spec.parameters
    np.testing.assert_allclose(np.exp(ours["uncorrected"]), theirs["uncorrected"], rtol=1e-5)
    error = np.hypot(ours["mc_se"].to_numpy(), theirs["mc_se"] / theirs["estimate"])
    assert (np.abs(ours["estimate"].to_numpy() - np.log(theirs["estimate"])) < 3 * error).all()
    worst = wrapped.outliers().iloc[0]
    assert (worst["name"], worst["time"], worst["observed"]) == ("y", 30, series[30])


def test_a_restored_problem_scores_alike(survey, in_worker):
    arrays = []

    def keep(array):
        assert array.dtype.kind in "fib"
        arrays.append(array)
        return {"array": len(arrays) - 1}

    text = json.dumps(survey._problem.to_dict(), default=keep, allow_nan=False, sort_keys=True)
    restored = WrappedProblem.from_dict(
        json.loads(text, object_hook=lambda x: arrays[x["array"]] if "array" in x else x)
    )
    assert restored.parameters == survey._problem.parameters and restored.cannot_simulate is None
    fresh = replace(restored, key="not shared with the original")
    ours, theirs = (in_worker(scored, problem, problem.y[None])[0] for problem in (fresh, survey._problem))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("dnorm", (3, 1, 2), stats.norm.logpdf(3, 3, 2)),
        ("dpois", (0, 2, 0), 0),
        ("dpois", (7, 2, 0), stats.poisson.logpmf(7, 7)),
        ("dbinom", (3, 10, 0.9), stats.binom.logpmf(3, 10, 0.3)),
        ("dnbinom", (6, 4, 0.9), stats.nbinom.logpmf(6, 4, 0.4)),
        ("dnbinom2", (6, 2, 3), stats.nbinom.logpmf(6, 4, 0.4)),
        ("dnbinom_robust", (6, np.log(2), 0), stats.nbinom.logpmf(6, 4, 0.4)),
        ("dgamma", (6, 3, 9), stats.gamma.logpdf(6, 3, scale=2)),
        ("dlgamma", (6, 3, 9), stats.loggamma.logpdf(np.log(3), 3)),
        ("dexp", (6, 3, 0), stats.expon.logpdf(6, scale=6)),
        ("dweibull", (6, 3, 9), stats.weibull_min.logpdf(6, 3, scale=6)),
        ("dlogis", (6, 3, 9), stats.logistic.logpdf(6, 6, 9)),
        ("dt", (6, 3, 0), stats.t.logpdf(0, 3)),
    ],
)
def test_peaks(name, arguments, expected):
    rows = np.zeros(1, ROW)
    rows["function"], rows["arguments"] = [density.name for density in DENSITIES].index(name), arguments
    assert peaks(rows)[0] == pytest.approx(expected)
