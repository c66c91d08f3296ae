from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.diagnostics import efficiency, influence_curve, refits
from robssm.inference.replicates import Stream
from robssm.parallel.executor import InlineExecutor, local_executor


def test_influence_is_bounded_for_the_robust_fit_and_not_for_ml(robust_nile):
    table = robust_nile.influence(1920, values=[821, 3e3, 3e4, 3e5], jobs=1)
    assert table["converged"].all()
    curves = table.pivot(index="value", columns=["method", "name"], values="estimate")
    np.testing.assert_allclose(curves.loc[821, "ml"], robust_nile.ml.params, rtol=1e-3)
    assert ((curves["robust"] - robust_nile.params).abs() < 0.5 * robust_nile.bse).all(axis=None)
    assert (curves["ml", "sigma_obs"].iloc[1:].pct_change().dropna() > 5).all()
    weights = table[table["method"] == "robust"].groupby("value")["weight"].first().round(6)
    assert weights.is_monotonic_decreasing and weights.iloc[0] > 0.9 and weights.iloc[-1] < 1e-3


def test_influence_of_an_ml_fit_equals_a_fit_of_the_changed_data(robust_nile, nile_flows):
    table = robust_nile.ml.influence(1900, jobs=1)
    assert set(table["method"]) == {"ml"} and nile_flows[1900] in set(table["value"])
    highest = table[table["value"] == table["value"].max()]
    changed = nile_flows.mask(nile_flows.index == 1900, highest["value"].iloc[0])
    expected = rs.fit("local-level", changed, method="ml", jobs=1).params
    np.testing.assert_allclose(highest["estimate"], expected, rtol=1e-3)


def test_default_values_respect_the_support(at_start):
    m = rs.Model("bounded")
    x = m.state("x", start=0.0)
    m.transition(x, rs.Normal(0, m.parameter("s", rs.positive, start=1)))
    m.observe("hits", rs.Binomial(9, rs.logistic(x)))
    m.observe("share", rs.Beta(rs.logistic(x), 5))
    m.observe("size", rs.Normal(x, 1), log=True)
    frame = pd.DataFrame({"hits": [1, 8, 3, 4], "share": [0.01, 0.9, 0.2, 0.5], "size": [1, 9, 2, 5]})
    problem = at_start(m, frame)._result.problem
    for column, name in enumerate(frame):
        values = influence_curve._default_values(problem, 2, column)
        assert values[0] < frame[name][2] < values[-1]
        assert np.isfinite(
            [influence_curve._on_model_scale(problem, 2, column, value) for value in values]
        ).all()
    for arguments, values, message in [
        ((2,), None, "match 3 series"),
        ((7, "hits"), None, "not one of the data's times"),
        ((2, "hits"), [10], "trials"),
        ((2, "size"), [-1], "above 0"),
        ((2, "size"), [], "values must be"),
    ]:
        with pytest.raises(rs.InputError, match=message):
            at_start(m, frame).influence(*arguments, values=values)


def test_efficiency_equals_the_five_steps_done_with_fit(nile_flows):
    options = {"c": 7.0, "correction": "none", "jobs": 1}
    fit = rs.fit("local-level", nile_flows, **options)
    problem, found = fit._result.problem, fit._result.estimate
    _, samples = problem.simulate(found.theta, found.states, (5, Stream.REFITS), range(5))
    again = [rs.fit("local-level", problem.describer.as_data(y), **options) for y in samples]
    ml = np.median([abs(own.ml.params - fit.params) for own in again], axis=0)
    robust = np.median([abs(own.params - fit.params) for own in again], axis=0)
    table = rs.efficiency(fit, 5, seed=5, jobs=1)
    assert np.abs(ml / robust - 1).max() > 0.05
    np.testing.assert_allclose(table["efficiency"], ml / robust, rtol=0.01)
    assert table["predicted"].equals(fit.efficiency)


def test_efficiency_counts_failures_and_leaves_them_out(robust_nile, monkeypatch):
    """Refit k lies k from the estimate by ML and 2k robustly, and every fourth robust one fails."""
    counter = iter(range(1, 9))

    def refit(problem, options):
        k = next(counter)
        ml, robust = (
            replace(robust_nile._result.estimate, theta=np.log(robust_nile.params.to_numpy() + shift))
            for shift in (-k, 2 * k)
        )
        return replace(robust, ml=ml, fault=None if k % 4 else "Stuck.")

    monkeypatch.setattr(efficiency, "refit", refit)
    monkeypatch.setattr("robssm.parallel.cluster.local_executor", lambda jobs: InlineExecutor())
    with pytest.warns(rs.ConvergenceWarning, match="2 of 8"):
        row = rs.efficiency(robust_nile, 8).iloc[0]
    assert list(row[["samples", "failed_ml", "failed_robust"]]) == [6, 0, 2]
    assert list(row[["mad_ml", "mad_robust", "efficiency"]]) == pytest.approx([4, 8, 0.5])


def test_efficiency_does_not_depend_on_jobs(robust_nile):
    assert rs.efficiency(robust_nile, 6, jobs=2).equals(rs.efficiency(robust_nile, 6, jobs=1))


def test_efficiency_refuses_an_ml_fit(robust_nile):
    with pytest.raises(rs.InputError, match="robust"):
        rs.efficiency(robust_nile.ml)


def test_a_refit_starts_off_the_boundary(robust_nile):
    found = replace(robust_nile._result.estimate, boundary=np.array([True, False]))
    start = refits.warm_problem(replace(robust_nile._result, estimate=found)).start
    assert list(start) == [robust_nile._result.problem.start[0], found.theta[1]]


def test_a_wrapped_template_has_an_efficiency_and_no_other_diagnostic(nile_flows):
    template = Path(__file__).parents[1] / "wrapping/templates/level.cpp"
    y = nile_flows.to_numpy()[:40] / 100
    parameters = {"level": y, "log_sd_level": 0, "log_sd_obs": 0}
    model = rs.wrap(template, data={"y": y}, parameters=parameters, random=["level"])
    fit = rs.fit(model, c=2.0, correction="none", jobs=1)
    table = rs.efficiency(fit, 3, jobs=1)
    assert (table["samples"] == 3).all()
    problem, found = fit._result.problem, fit._result.estimate
    seed = (fit._result.options.seed, Stream.REFITS)
    _, samples = local_executor(1).call(
        type(problem).simulate, problem, found.theta, found.states, seed, range(3)
    )
    again = [
        rs.fit(
            rs.wrap(template, data={"y": y}, parameters=parameters, random=["level"]),
            c=2.0,
            correction="none",
            jobs=1,
        )
        for y in samples
    ]
    ml = np.median([abs(own.ml.params - fit.params) for own in again], axis=0)
    robust = np.median([abs(own.params - fit.params) for own in again], axis=0)
    assert np.abs(ml / robust - 1).max() > 0.05
    np.testing.assert_allclose(table["efficiency"], ml / robust, rtol=0.01)
    for diagnostic in (fit.residuals, lambda: fit.forecast(1), lambda: fit.influence(0)):
        with pytest.raises(rs.InputError, match="wrapped template"):
            diagnostic()
