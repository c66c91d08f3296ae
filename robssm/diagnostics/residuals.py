"""One-step-ahead residuals: each record against its prediction from the records before it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.diagnostics.predictive import Predictive
from robssm.diagnostics.state_filter import fitted_path
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import labelled_rows
from robssm.errors import InputError
from robssm.fitting.options import DEFAULT_SEED, check_count
from robssm.gaussian.kalman import StateDistribution
from robssm.gaussian.path_filter import ObservedSeries, PathFilter
from robssm.results.result import Result


def spec_problem(result: Result, wanted: str) -> SpecProblem:
    if not isinstance(result.problem, SpecProblem):
        raise InputError(
            f"{wanted} need a model written with rs.Model: a wrapped template does not say which time "
            "and series each value belongs to."
        )
    return result.problem


def one_step_residuals(result: Result, seed: int = DEFAULT_SEED) -> pd.DataFrame:
    """name, index, time, residual: a row for each observation. `seed` randomises those of counts."""
    check_count("seed", seed, 0, 2**63 - 1)
    problem = spec_problem(result, "One-step-ahead residuals")
    observed = problem.dataset.observed
    residuals = np.full(observed.shape, np.nan)
    state_filter = PathFilter(*fitted_path(result, result.estimate.theta))
    generator = np.random.default_rng(seed)
    predictive = {
        r.term.columns[0]: Predictive(state_filter.path, r, generator) for r in state_filter.records
    }

    def note(record: ObservedSeries, time: int, distribution: StateDistribution) -> None:
        column = record.term.columns[0]
        if observed[time, column]:
            residuals[time, column] = predictive[column].residual(time, distribution)

    # A fit that did not converge may hold any numbers; what cannot be computed from them stays NaN.
    with np.errstate(all="ignore"):
        state_filter.run(note)
    frames = [
        labelled_rows(series.name, series.index, problem.dataset.times, residual=residuals[:, k])[
            observed[:, k]
        ]
        for k, series in enumerate(problem.program.series)
    ]
    return pd.concat(frames, ignore_index=True)
