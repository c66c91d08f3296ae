"""TMB's check of the kernel catches each way in which that can be wrong, and excuses rounding alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.engine.interface import Loss
from robssm.engine.kernel import KernelEngine
from robssm.engine.second_opinion import tmb_answers
from robssm.fitted import result_of
from robssm.fitting import pipeline
from robssm.fitting.cross_check import AGREEMENT, claims, disagreement
from robssm.parallel.executor import local_executor


def twin_walks(correlation, **options):
    model = rs.Model("twin walks")
    level = model.state("level", [1, 2, 3])
    steps = rs.MarkovNormal(
        level.lag(1), model.parameter("step", rs.positive), model.parameter("r", start=0.5)
    )
    model.transition(level, steps)
    model.observe("y", rs.Normal(level, model.parameter("noise", rs.positive)), index=[1, 2, 3])
    generator = np.random.default_rng(0)
    y = generator.normal(size=(40, 1)).cumsum(axis=0) + generator.normal(size=(40, 3))
    y[20, 1] += 12
    frame = pd.concat({"y": pd.DataFrame(y, columns=[1, 2, 3])}, axis=1)
    return rs.fit(model, frame, fixed={"r": correlation}, replicates=64, **options)


def step1_of(correlation, **options):
    """What a fit hands to the check."""
    seen, asking = [], pipeline._Run._asking_tmb
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline._Run, "_asking_tmb", lambda *all: seen.append(all[2]) or asking(*all))
        assert twin_walks(correlation, **options).engine == "kernel"
    return seen[0]


@pytest.fixture(scope="module", params=[{}, {"rho": "ssh", "c": 3}], ids=["default", "rho"])
def step1(request):
    return step1_of(0.5, **request.param)


def claims_of_a_broken_kernel(step1, method, spoil):
    """`spoil` changes the result of a method in place, given whether it is of the real data."""
    sound = getattr(KernelEngine, method)

    def broken(engine, theta, y, *others):
        result = sound(engine, theta, y, *others)
        spoil(result, np.array_equal(np.ravel(y), step1.problem.y))
        return result

    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(KernelEngine, method, broken)
        return claims(step1, (0,))


def ask_tmb(questions):
    return local_executor(1).call(tmb_answers, questions)


def checked(step1, method="laplace", spoil=lambda result, is_data: None):
    """The parts in which the engines differ."""
    made = local_executor(1).call(claims_of_a_broken_kernel, step1, method, spoil)
    answers = ask_tmb([claim.question for claim in made])
    found = [claim.differences(answer) for claim, answer in zip(made, answers, strict=True)]
    parts = {name for own in found for name, size in own.items() if size > AGREEMENT}
    assert (disagreement(made, answers, ask_tmb) > AGREEMENT) == bool(parts)
    return parts


# For each part of an answer: the method that gives it, and where one of its numbers lies in the result.
CELLS = {
    "likelihood": ("laplace", lambda result: result[0][-1:]),
    "score": ("laplace", lambda result: result[1][-1, :1]),
    "leverage": ("leverage", lambda result: result[-1, 50:51]),
    "hessian": ("state_hessian", lambda result: result[2][np.flatnonzero(result[0] != result[1])[30] :][:1]),
}


def spoiling(part, error, on_data):
    method, cell_of = CELLS[part]

    def spoil(result, is_data):
        if is_data == on_data:
            cell = cell_of(result)
            cell += error * np.maximum(np.abs(cell), 1)

    return method, spoil


def test_a_sound_kernel_passes(step1):
    assert checked(step1) == set()


@pytest.mark.parametrize("on_data", [True, False], ids=["data", "one replicate"])
@pytest.mark.parametrize("part", CELLS)
def test_one_wrong_number_is_caught(step1, part, on_data):
    assert checked(step1, *spoiling(part, 3e-5, on_data)) == {part}
    assert checked(step1, *spoiling(part, np.nan, on_data))


@pytest.mark.parametrize("rows", [slice(-1, None), slice(None)], ids=["one", "all"])
def test_modes_that_the_kernel_misses_are_caught(step1, rows):
    def spoil(modes, is_data):
        modes.converged[rows] &= is_data

    assert checked(step1, "descend", spoil) == {"likelihood"}


def test_a_wrong_mode_of_one_replicate_is_caught(step1):
    def spoil(modes, is_data):
        modes.states[-1, 7] += 0 if is_data else 0.05

    assert "score" in checked(step1, "descend", spoil)


def test_a_check_in_which_neither_engine_finds_a_mode_does_not_pass(step1):
    claim = local_executor(1).call(claims, step1, (0,))[1]
    nothing = type(claim.answer)(*(np.nan * part for part in claim.answer))
    assert disagreement([replace(claim, answer=nothing, nudged=[])], [nothing], ask_tmb) > AGREEMENT


def test_a_fit_that_failed_is_checked_too(step1):
    failed = replace(step1, solution=replace(step1.solution, fault="failed"))
    assert checked(failed) == set()
    assert checked(failed, *spoiling("score", 3e-5, True)) == {"score"}


@pytest.mark.parametrize("seed", range(3))
def test_any_weights_between_zero_and_one_are_checked(step1, seed):
    class Weighted:
        def loss(self, problem, y):
            generator, active = np.random.default_rng(seed), problem.slots.active
            weights = generator.uniform(size=(len(y), len(active))) ** generator.choice(
                [0, 1, 8], len(active)
            )
            return Loss(weights * active * (np.arange(len(active)) % 17 > 0))

        def scores(self, problem, engine, theta, y, ml, exact):
            return replace(ml, loss=self.loss(problem, y))

    weighted = replace(step1, rule=Weighted())
    assert checked(weighted) == set()
    assert checked(weighted, *spoiling("leverage", 3e-5, False)) == {"leverage"}


def test_rounding_does_not_drop_the_kernel_but_a_larger_error_would():
    step1 = step1_of(1 - 1e-11)
    made = local_executor(1).call(claims, step1, (0,))
    answers = ask_tmb([claim.question for claim in made])
    assert replace(made[1], nudged=[]).differences(answers[1])["score"] > AGREEMENT
    assert checked(step1, *spoiling("score", 0.05, False)) == {"score"}


@pytest.mark.parametrize(("seed", "length"), [(8, 300), (13, 3000)])
def test_tmbs_own_rounding_does_not_drop_the_kernel(seed, length):
    """Where a slope never changes, TMB's score has fewer digits than the kernel's."""
    generator = np.random.default_rng(seed)
    y = generator.normal(0, 0.5, length).cumsum() + generator.normal(size=length)
    fit = rs.fit("local-linear-trend", y * 10.0 ** generator.integers(-8, 6), correction="none")
    assert fit.engine == "kernel"


@pytest.mark.parametrize("method", ["robust", "ml"])
def test_tmb_takes_over_a_fit_that_fails_the_check(monkeypatch, method):
    def with_wrong_leverage(made, answers, ask):
        wrong = [
            replace(claim, answer=too_high(claim.answer), nudged=list(map(too_high, claim.nudged)))
            for claim in made
        ]
        return disagreement(wrong, answers, ask)

    def too_high(answer):
        return answer._replace(leverage=answer.leverage + 1e-4)

    sound = twin_walks(0.5, method=method)
    monkeypatch.setattr(pipeline, "disagreement", with_wrong_leverage)
    fit = twin_walks(0.5, method=method)
    assert (sound.engine, fit.engine, result_of(fit).held_options.engine) == ("kernel", "tmb", "tmb")
    assert fit.params.to_numpy() == pytest.approx(sound.params.to_numpy(), rel=1e-4)
