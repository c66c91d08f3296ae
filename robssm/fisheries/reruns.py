"""Assess a stock again with the same design: from other starting values, or from simulated records.

A robust run keeps the fit's c and leaves out the bias correction, which would take most of the time.
"""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import refit, run_tasks, warm_problem, warn, warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.engine.interface import Problem
from robssm.errors import InputError
from robssm.estimators.estimate import Estimate
from robssm.fisheries.stock_result import COMPARED, StockResult
from robssm.fitting.options import Options, check_count
from robssm.limits import MAX_REPLICATES
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.simulate import draw_series

DEFAULT_SAMPLES, DEFAULT_STARTS, DEFAULT_SPREAD = 20, 10, 0.25


class Workers(NamedTuple):
    jobs: int | None = None
    scheduler: Any = None
    progress: bool = False


def self_test(result: StockResult, samples: int, seed: int, workers: Workers) -> pd.DataFrame:
    """Records are drawn around the fitted stock, which each refit should then find again."""
    check_count("samples", samples, 1, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    problem, start, fitted = spec_problem(result, "Self-tests"), warm_problem(result), result.estimate
    states, dataset = fitted.states.reshape(1, *problem.shape), problem.dataset

    def sample(number: int) -> Problem:
        generator = np.random.default_rng([seed, number])
        drawn = draw_series(
            problem.program, fitted.theta, problem.covariates, states, dataset.linked, generator
        )
        return start.with_y(np.where(dataset.observed.ravel(), drawn.ravel(), problem.y))

    truth, tables = by_year(result, fitted), {}
    found = _refits(result, "Self-test", [sample(number) for number in range(samples)], workers)
    for number, own in enumerate(found, start=1):
        table = by_year(result, own)
        tables[number] = table.join((table / truth - 1).add_suffix("_error")).assign(converged=own.converged)
    return pd.concat(tables, names=["sample"]).reset_index()


def jitter(result: StockResult, starts: int, spread: float, seed: int, workers: Workers) -> pd.DataFrame:
    check_count("starts", starts, 1, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    if not isinstance(spread, numbers.Real) or not 0 < spread <= 10:
        raise InputError(f"spread must be above 0 and at most 10, not {spread!r}.")
    problem = result.problem

    def moved(number: int) -> Problem:
        generator = np.random.default_rng([seed, number])
        theta = np.where(problem.fixed, problem.start, generator.normal(problem.start, spread))
        return replace(problem, start=theta, state_start=generator.normal(problem.state_start, spread))

    # The correction moves SSB a little, so a corrected fit is first made again without it.
    # Either of these two starts may lead to another optimum than the fit's.
    again = [problem, warm_problem(result)] * result.corrected
    found = _refits(result, "Jitter", again + [moved(number) for number in range(starts)], workers)
    nll = result.estimate.nll
    base = min(found[: len(again)], key=lambda own: abs(own.nll - nll), default=result.estimate)
    ssb, free = by_year(result, base)["ssb"], result.estimate.free
    se = np.sqrt(np.diag(result.estimate.covariance))[free]
    rows = [
        {
            "nll": own.nll,
            "nll_change": own.nll - nll,
            "parameter_change": np.max(np.abs(own.theta - base.theta)[free] / se, initial=0),
            "ssb_change": (by_year(result, own)["ssb"] / ssb - 1).abs().max(),
            "converged": own.converged and base.converged,
        }
        for own in found[len(again) :]
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, starts + 1, name="start"))


def _refits(result: StockResult, stage: str, problems: list[Problem], workers: Workers) -> list[Estimate]:
    warn_if_unconverged(result)
    found = run_tasks(stage, _refit, replace(result.held_options, correction="none"), problems, *workers)
    if faults := [own.fault for own in found if not own.converged]:
        warn(f"{stage}: {len(faults)} of {len(found)} runs did not converge. {faults[0]}")
    return found


def _refit(options: Options, problem: Problem) -> Estimate:
    return replace(refit(problem, options), ml=None)


def by_year(result: StockResult, found: Estimate) -> pd.DataFrame:
    problem = spec_problem(result, "Refits")
    nodes = {item.name: item.node for item in problem.program.derived}
    states, times = found.states.reshape(problem.shape), problem.dataset.times
    leaf = table_leaf(found.theta, np.arange(len(times)), state=states, covariate=problem.dataset.covariates)
    values = Formulas(problem.program, [nodes[name] for name in COMPARED])(leaf)
    return pd.DataFrame(stacked(values, times.shape), times, COMPARED)
