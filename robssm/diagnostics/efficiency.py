"""The efficiency of a robust fit, measured by refits (Aeberhard et al. 2020, section 3.2)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import refit, run_tasks, warm_problem, warn, warn_if_unconverged
from robssm.engine.interface import Problem
from robssm.errors import InputError
from robssm.fitting.options import DEFAULT_SEED, Options, check_count
from robssm.inference.replicates import Stream, split
from robssm.limits import MAX_REPLICATES
from robssm.results.result import Result

DEFAULT_SAMPLES = 200
_TASK_SIZE = 4
_RESAMPLES = 500


def efficiency(
    result: Result,
    samples: int = DEFAULT_SAMPLES,
    *,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    if result.method != "robust":
        raise InputError(
            "Efficiency compares a robust fit with ML, so it needs a fit whose method is robust."
        )
    check_count("samples", samples, 2, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    if result.problem.cannot_simulate:
        raise InputError(f"Efficiency is measured by simulation. {result.problem.cannot_simulate}")
    warn_if_unconverged(result)
    shared = (warm_problem(result), result.held_options, result.estimate.theta, result.estimate.states, seed)
    parts = split(range(samples), _TASK_SIZE)
    stage = "Refitting simulated samples"
    estimates = np.concatenate(run_tasks(stage, _refit_samples, shared, parts, jobs, scheduler, progress))
    failed = np.isnan(estimates).any(axis=2)
    if failed.any():
        warn(f"A refit failed on {failed.any(axis=1).sum()} of {samples} samples, which are left out.")
    deviations = np.abs(estimates[~failed.any(axis=1)] - result.params.to_numpy())
    table = pd.DataFrame(_spreads(deviations, seed), result.params.index, dtype=float)
    table.insert(2, "predicted", result.efficiency)
    table.loc[~result.estimate.free] = np.nan
    failed_ml, failed_robust = failed.sum(axis=0)
    return table.assign(samples=len(deviations), failed_ml=failed_ml, failed_robust=failed_robust)


def _refit_samples(shared: tuple[Problem, Options, np.ndarray, np.ndarray, int], rows: range) -> np.ndarray:
    """Natural estimates (sample, ML or robust, parameter), with NaN for a refit that failed."""
    problem, options, theta, fitted_states, seed = shared
    estimates = np.full((len(rows), 2, len(theta)), np.nan)
    drawn = problem.simulate(theta, fitted_states, (seed, Stream.REFITS), rows)
    for own, row, states, y in zip(estimates, rows, *drawn, strict=True):
        if not (np.isfinite(states).all() and np.isfinite(y).all()):
            continue
        # With a seed of its own, each correction adds its Monte Carlo error to the spread, as in real use.
        own_seed = int(np.random.default_rng([seed, Stream.REFITS, row, 1]).integers(2**62))
        robust = refit(replace(problem.with_y(y), state_start=states), replace(options, seed=own_seed))
        for k, found in enumerate((robust.ml, robust)):
            if found is not None and found.converged:
                own[k] = [
                    p.constraint.natural(x) for p, x in zip(problem.parameters, found.theta, strict=True)
                ]
    return estimates


def _spreads(deviations: np.ndarray, seed: int) -> dict[str, Any]:
    names = ("efficiency", "mc_se", "mad_ml", "mad_robust")
    if len(deviations) < 2:
        return dict.fromkeys(names, np.nan)
    generator = np.random.default_rng(seed)
    ml, robust = np.median(deviations, axis=0)
    again = np.array([np.median(generator.choice(deviations, len(deviations)), 0) for _ in range(_RESAMPLES)])
    with np.errstate(all="ignore"):
        error = np.std(again[:, 0] / again[:, 1], axis=0)
        return dict(zip(names, (ml / robust, error, ml, robust), strict=True))
