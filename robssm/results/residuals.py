"""One-step-ahead residuals: each record against its prediction from the records before it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import labelled_rows
from robssm.errors import InputError
from robssm.estimate.options import check_count
from robssm.results.belief import Belief
from robssm.results.predictive import Predictive
from robssm.results.state_filter import Record, StateFilter

if TYPE_CHECKING:
    from robssm.results.fit import Fit


def spec_problem(fit: Fit, wanted: str) -> SpecProblem:
    if not isinstance(fit._problem, SpecProblem):
        raise InputError(
            f"{wanted} need a model written with rs.Model: a wrapped template does not say which time "
            "and series each value belongs to."
        )
    return fit._problem


def one_step_residuals(fit: Fit, seed: int) -> pd.DataFrame:
    """name, index, time, residual: a row for each observation. `seed` randomises those of counts."""
    check_count("seed", seed, 0, 2**63 - 1)
    problem = spec_problem(fit, "One-step-ahead residuals")
    observed = problem.dataset.observed
    residuals = np.full(observed.shape, np.nan)
    state_filter = StateFilter.of(fit, fit._estimate.theta)
    generator = np.random.default_rng(seed)
    predictive = {
        r.term.columns[0]: Predictive(state_filter.path, r, generator) for r in state_filter.records
    }

    def note(record: Record, time: int, belief: Belief) -> None:
        column = record.term.columns[0]
        if observed[time, column]:
            residuals[time, column] = predictive[column].residual(time, belief)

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
