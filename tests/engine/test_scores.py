"""The two engines against each other, and their scores against finite differences."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import robssm as rs
from robssm.api import prepare
from robssm.engine.interface import EVALUATE, Loss, Solved
from robssm.engine.modes import choose_modes, nearest_modes, score_at
from robssm.estimators.estimator import Job
from robssm.estimators.ml import ml_optima
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.inference.step1 import Sample
from robssm.paper.design import design
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.parallel.lockstep import in_lockstep
from robssm.parallel.progress import silent


def everything():
    """Every density and function, long lags that reach before the data, and names that C++ dislikes."""
    m = rs.Model('*/ #error "x"\n\\')
    sd, k = m.parameter("class", rs.positive, start=0.3), m.parameter("int", rs.interval(1, np.inf), start=6)
    phi, b = m.parameter("theta", rs.interval(-1, 1), start=0.4), m.parameter("a b", start=0.2)
    x, z, rain = m.state("state", ["α", "β"], start=0.0), m.state("a-b", start=1.0), m.covariate("t")
    mean = phi * x.lag(1) + b * rs.tanh(x.lag(1) * x.lag(3)) + 0.1 * rs.sin(rain.lag(2))
    m.transition(x, rs.MultivariateNormal(mean, [[sd**2, sd * 0.1], [sd * 0.1, 0.2]]), start=1)
    m.initial(x, rs.Normal(0, 1))
    m.transition(z, rs.Gamma(rs.sqrt(z.lag(1)) * rs.exp(0.2 * x["α"]), 9 * k))
    m.initial(z, rs.LogNormal(0, sd))
    u, v = x
    m.observe(
        "</script>", rs.MarkovNormal([u, v, u + z], [sd, 0.4, sd], phi, t_fraction=0.05), index=range(3)
    )
    m.observe("student", rs.StudentT(rs.cos(u) + rs.maximum(v, -5), sd, k))
    m.observe("beta", rs.Beta(rs.logistic(u), 4 * k))
    m.observe("counts", rs.NegativeBinomial(rs.exp(v + 2) * z**phi, k))
    m.observe("trials", rs.Binomial(12, rs.logistic(b + v)))
    m.observe("gamma", rs.Gamma(rs.log1p(z) - rs.expm1(-abs(z)), k))
    columns = {f"</script>_{i}": 0.0 for i in range(3)} | {
        "student": 0,
        "beta": 0.5,
        "counts": 1,
        "trials": 1,
    }
    frame = pd.DataFrame(columns | {"gamma": 1}, range(25), dtype=float)
    return m, frame.mask(np.random.default_rng(0).random(frame.shape) < 0.2).assign(t=np.arange(25))


def series(name):
    y = np.random.default_rng(0).poisson(20, 40) + 1.0
    return name, pd.DataFrame({"y": y, "catch": 3.0} if name == "surplus-production" else {"y": y})


def pollock(name):
    return name, design(name).stock(0)


CASES = {"everything": everything} | {
    name: lambda name=name: pollock(name) for name in rs.models.catalogue.STOCK_MODELS if name != "sam"
}
CASES |= {name: lambda name=name: series(name) for name in rs.models.catalogue.SERIES_MODELS}


def replicates(problem, rho):
    theta = problem.start[None]
    states, y = problem.simulate(problem.start, problem.state_start, (5,), range(3))
    ml = nearest_modes(problem.engine("kernel"), theta, y, states, problem.unweighted())
    cutoffs = Cutoffs(rho, np.ones(len(problem.groups)), True)
    loss = cutoffs.anchored(problem, problem.start, ml.states[0], ml.log_density[0]).loss(
        problem, y, ml.states
    )
    return theta, y, ml.states, loss


def both_engines(problem, rho):
    theta, y, ml_states, loss = replicates(problem, rho)
    engines = [problem.engine("kernel"), problem.engine("tmb")]
    modes = [choose_modes(engine, theta, y, ml_states, loss, problem.slots.of_states) for engine in engines]
    ml = replace(modes[0], states=ml_states)
    cases = [(ml, problem.unweighted(), True), (modes[0], loss, True), (modes[0], loss, False)]
    results = [[np.column_stack(score_at(engine, theta, y, *case)) for case in cases] for engine in engines]
    return modes, loss.weights(modes[0].log_density)[:, problem.slots.active], np.array(results)


def assert_engines_agree(problem, rho="ssh"):
    (ours, theirs), weights, (kernel, tmb) = local_executor(1).call(both_engines, problem, rho)
    assert weights.min() < 0.99, "ρ must bend somewhere for this to test it"
    assert ours.states == pytest.approx(theirs.states, abs=1e-6)
    assert ours.log_density == pytest.approx(theirs.log_density, abs=1e-5)
    assert (np.abs(kernel - tmb) <= 1e-8 * np.abs(tmb[..., 1:]).max(axis=2, keepdims=True)).all()


@pytest.mark.parametrize(("case", "rho"), [*((case, "ssh") for case in CASES), ("everything", "loglogistic")])
def test_kernel_and_tmb_agree(case, rho):
    assert_engines_agree(prepare(*CASES[case]())[0], rho)


@pytest.mark.parametrize("stock", ["cod_7ek_2020", "pok_nea_2020"])
def test_kernel_and_tmb_agree_on_sam(reference_data, stock):
    assert_engines_agree(prepare("sam", reference_data / "stocks" / stock)[0])


def default_on_both_engines(problem):
    """The default estimator's score, on replicates that have one wrong record each."""
    job = Job(problem, "kernel", InlineExecutor(), silent, 0, False, lambda *_: nullcontext())
    step1, _ = Options().estimator.step1(job, ml_optima(problem, "kernel", False))
    theta, found = problem.start[None], []
    states, y = problem.simulate(theta[0], step1.solution.point.states, (5,), range(3), local=True)
    observed = np.flatnonzero(problem.dataset.observed)
    y[:, observed[len(observed) // 2]] *= 20
    for kind in ("kernel", "tmb"):
        engine, plain = problem.engine(kind), problem.unweighted()
        modes = nearest_modes(engine, theta, y, states, plain)
        ml = Sample(modes, plain, score_at(engine, theta, y, modes, plain, True)[1])
        found.append(step1.rule.scores(problem, engine, theta[0], y, ml, False))
    return found, ml.score


@pytest.mark.parametrize("case", ["local-level", "gompertz", "pollock"])
def test_the_default_estimator_is_the_same_on_both_engines(case):
    problem = prepare(*CASES[case]())[0]
    y = problem.simulate(problem.start, problem.state_start, (1,), range(1))[1][0]
    (kernel, tmb), plain = local_executor(1).call(default_on_both_engines, problem.with_y(y))
    assert (np.abs(plain - kernel.score).max(axis=1) > 1).all(), "each must distrust a term to test this"
    assert kernel.modes.states == pytest.approx(tmb.modes.states, abs=1e-6)
    assert kernel.score == pytest.approx(tmb.score, abs=1e-6 * np.abs(tmb.score).max())


def test_the_default_fit_is_the_same_on_both_engines(nile_flows):
    flows = nile_flows.mask(nile_flows.index == 1940, 2500)
    kernel, tmb = (rs.fit("local-level", flows, engine=kind, replicates=32) for kind in ("auto", "tmb"))
    assert (kernel.engine, tmb.engine, tmb.outliers()["time"][0]) == ("kernel", "tmb", 1940)
    for table, column in (("parameters", "estimate"), ("states", "estimate"), ("states", "se")):
        np.testing.assert_allclose(getattr(tmb, table)[column], getattr(kernel, table)[column], rtol=1e-4)
    np.testing.assert_allclose(tmb.weights["weight"], kernel.weights["weight"], atol=1e-4)


def score_and_differences(problem, kind, rho, exact):
    engine, (theta, y, ml_states, loss) = problem.engine(kind), replicates(problem, rho or "ssh")
    y, loss = y[:1], loss.take([0]) if rho else problem.unweighted()
    modes = choose_modes(engine, theta, y, ml_states[:1], loss, problem.slots.of_states)
    score = score_at(engine, theta, y, modes, loss, exact)[1][0]
    held = loss if exact else Loss(loss.weights(modes.log_density))
    thetas = theta + 1e-5 * np.vstack([np.eye(len(score)), -np.eye(len(score))])
    values = score_at(engine, thetas, y, nearest_modes(engine, thetas, y, modes.states, held), held, True)[0]
    return score, (values[: len(score)] - values[len(score) :]) / 2e-5


@pytest.mark.parametrize("kind", ["kernel", "tmb"])
@pytest.mark.parametrize(
    ("rho", "exact"), [(None, True), ("ssh", True), ("loglogistic", True), ("ssh", False)]
)
@pytest.mark.parametrize("case", ["everything", "pollock"])
def test_scores_are_derivatives(case, rho, exact, kind):
    problem = prepare(*CASES[case]())[0]
    score, differences = local_executor(1).call(score_and_differences, problem, kind, rho, exact)
    assert score == pytest.approx(differences, rel=1e-5, abs=1e-5)


def alone_and_together(problems):
    def fit(problem):
        return estimate(
            problem, Options(c=(7, 7), replicates=16), InlineExecutor(), wanted=Wanted(False, False)
        ).theta

    return [fit(problem) for problem in problems], in_lockstep(fit, problems)


def test_fits_in_lockstep_equal_fits_alone(robust_nile):
    problems = [prepare("local-level", sample)[0] for sample in robust_nile.simulate(11)]
    alone, together = local_executor(1).call(alone_and_together, problems)
    assert np.array_equal(alone, together) and len(np.unique(alone)) == 22


def leverages(problem):
    theta, y, states, _ = replicates(problem, "ssh")
    weight = problem.unweighted().weight * np.random.default_rng(0).uniform(0.5, 1, len(problem.slots.active))
    kernel, sample = problem.engine("kernel"), (theta, y[:1])
    modes = nearest_modes(kernel, *sample, states[:1], Loss(weight))
    found = [
        problem.engine(kind).leverage(*sample, modes.states, Loss(weight))[0] for kind in ("kernel", "tmb")
    ]
    steps = 1e-6 * np.eye(weight.size)[problem.slots.active]
    up, down = (kernel.laplace(*sample, modes.states, Loss(weight + sign * steps))[0] for sign in (1, -1))
    expected = 2 * (modes.log_density[0, problem.slots.active] - (up - down) / 2e-6)
    return np.array(found)[:, problem.slots.active], expected


def test_leverage_is_the_derivative_of_the_log_determinant_in_a_weight():
    (kernel, tmb), expected = local_executor(1).call(leverages, prepare(*everything())[0])
    assert kernel == pytest.approx(tmb, abs=1e-8) and kernel == pytest.approx(expected, abs=1e-5)


def laplace_of(problem, kind, weight):
    engine, sample = problem.engine(kind), (problem.start[None], problem.y[None])
    modes = nearest_modes(engine, *sample, problem.state_start[None], Loss(weight[None]))
    return np.column_stack(score_at(engine, *sample, modes, Loss(weight[None]), True))


@pytest.mark.parametrize("kind", ["kernel", "tmb"])
def test_a_correlated_record_of_weight_zero_is_missing(kind):
    model, frame = everything()
    frame.loc[7, ["</script>_0", "</script>_1", "</script>_2"]] = 0.5, 9.0, -0.5
    whole = prepare(model, frame)[0]
    frame.loc[7, "</script>_1"] = np.nan
    gap = prepare(model, frame)[0]
    gap = replace(gap, start=whole.start, state_start=whole.state_start)
    weighted, missing = (
        local_executor(1).call(laplace_of, p, kind, gap.slots.active * 1.0) for p in (whole, gap)
    )
    assert weighted == pytest.approx(missing, rel=1e-9)


def state_hessians(problem):
    theta, y, states, _ = replicates(problem, "ssh")
    weights = problem.slots.active * np.random.default_rng(0).uniform(0.5, 1, len(problem.slots.active))
    states = nearest_modes(problem.engine("kernel"), theta, y[:1], states[:1], Loss(weights[None])).states
    problem, pull, matrices = problem.with_y(y[0]), np.cos(np.arange(states.shape[1])), []
    for kind in ("tmb", "kernel"):
        rows, columns, values = problem.engine(kind).state_hessian(theta[0], y[0], states[0], weights)
        matrices.append(np.zeros((len(pull), len(pull))))
        matrices[-1][rows, columns] = matrices[-1][columns, rows] = values
    solved = Solved(theta[0], None, states[0], None, weights, "kernel", None)
    return matrices, pull, problem.state_covariance(solved).times(pull)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_has_tmbs_hessian_in_the_states_and_solves_with_it(case):
    (tmb, kernel), pull, response = local_executor(1).call(state_hessians, prepare(*CASES[case]())[0])
    assert kernel == pytest.approx(tmb, abs=1e-9 * np.abs(tmb).max())
    assert tmb @ response == pytest.approx(pull, abs=1e-7)


def slopes_and_differences(problem):
    """An earlier call, where many slopes are 0, must leave no trace."""
    theta, y, states, _ = replicates(problem, "ssh")
    generator, active = np.random.default_rng(0), problem.slots.active
    weights = active * generator.uniform(0.5, 1, len(active)) * (generator.uniform(size=len(active)) > 0.1)
    slots, size, found = np.flatnonzero(weights)[1:], states.shape[1], []
    at, direction = states[0] + generator.normal(0, 0.01, size), generator.normal(size=size)
    for kind in ("kernel", "tmb"):
        engine = problem.engine(kind)
        engine.slopes(theta[0], y[1], 0 * at, active * 1.0, np.flatnonzero(active))
        rows, columns, slopes = engine.slopes(theta[0], y[0], at, weights, slots)
        found.append(sparse.coo_array((slopes, (rows, columns)), (len(active), size)).toarray())
    sides = at + 1e-6 * np.outer([1, -1], direction)
    up, down = engine.descend(theta, y[:1], sides, Loss(weights[None]), EVALUATE).log_density[:, slots]
    return found, found[0][slots] @ direction, (up - down) / 2e-6


@pytest.mark.parametrize("case", CASES)
def test_both_engines_have_each_terms_slopes_in_the_states(case):
    problem = prepare(*CASES[case]())[0]
    (kernel, tmb), along, differences = local_executor(1).call(slopes_and_differences, problem)
    assert along == pytest.approx(differences, rel=1e-5, abs=1e-5)
    np.testing.assert_allclose(tmb, kernel, rtol=1e-8, atol=1e-9)


def test_replicates_of_a_long_series_do_not_depend_on_how_they_are_shared_out(monkeypatch, nile_flows):
    monkeypatch.setattr("robssm.engine.spec_problem._DRAWN_CELLS", 2000)
    problem = prepare("local-level", nile_flows)[0]
    whole, *parts = (
        problem.simulate(problem.start, problem.state_start, (1,), rows)[1]
        for rows in (range(30), range(5), range(5, 19), range(19, 30))
    )
    assert np.array_equal(whole, np.vstack(parts)) and len(np.unique(whole[:, -1])) == 30


def test_the_peaks_at_many_parameters_are_those_at_each(nile_flows):
    problem = prepare("local-level", nile_flows)[0]
    anchor = problem.anchor(problem.start, problem.state_start, np.zeros(len(problem.slots.active)))
    thetas = problem.start + np.array([[0, 0], [1, 0], [0, 2]])
    peaks = problem.peaks_at(anchor, thetas)
    assert (peaks - peaks[0])[:, 2:4] == pytest.approx(problem.start - thetas)
