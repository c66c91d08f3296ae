"""Whether data simulated from a fit resemble the real ones.

A normal noise is fitted to the size of the data's changes. Other families, such as counts, have no such
freedom: to explain one feature, as many zeros, they may imply values far beyond any that were seen.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robssm.engine.interface import Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Estimate
from robssm.findings import Finding, number, warning
from robssm.gaussian.path_filter import LOCATION_FAMILIES
from robssm.spec.simulate import draw_series, draw_states

SAMPLES, FEWEST_RECORDS, MOST_TIMES = 200, 20, 2000
# The simulated changes are wrong if all but this share of the samples are wilder, and half by this factor.
CALMER_SHARE, WILDER = 0.01, 3.0

UNLIKE_THE_DATA = warning(
    "unlike_the_data",
    lambda series, spread, simulated_spread, zeros: (
        f"The model does not suit {series}: from one record to the next it changes by about "
        f"{number(spread)}, but data simulated from the fit change by about {number(simulated_spread)}. "
        "Do not use its forecasts. "
        + (
            f"{zeros:.0%} of the records are 0: try rs.ZeroInflated or rs.NegativeBinomial in a model of "
            "your own."
            if zeros > 0.25
            else "Try another distribution for the records."
        )
    ),
)


def unlike_the_data(problem: Problem, fit: Estimate) -> Iterator[Finding]:
    """Only wilder samples count: errors and jumps make real data wilder than those of a model that suits."""
    if not isinstance(problem, SpecProblem):
        return
    program, dataset, times = problem.program, problem.dataset, slice(MOST_TIMES)
    observed = dataset.observed[times]
    columns = [
        column
        for density, term in program.terms
        if density.kind == "observation" and term.family not in (*LOCATION_FAMILIES, "multivariate_normal")
        for column in term.columns
        if observed[:, column].sum() >= FEWEST_RECORDS
    ]
    if not columns:
        return
    generator, covariates = np.random.default_rng(0), problem.covariates[times]
    states = np.tile(fit.states.reshape(problem.shape)[times], (SAMPLES, 1, 1))
    with np.errstate(all="ignore"):
        draw_states(program, fit.theta, covariates, states, generator)
        drawn = draw_series(program, fit.theta, covariates, states, dataset.linked[times], generator)
        spreads = {k: _spread(drawn[:, observed[:, k], k]) for k in columns}
    for column, simulated in spreads.items():
        # A sample that cannot be drawn has run beyond all numbers, and counts as the wildest of the others.
        simulated = np.where(
            np.isfinite(simulated), simulated, simulated[np.isfinite(simulated)].max(initial=0)
        )
        real = dataset.series[times, column][observed[:, column]]
        spread, typical = _spread(real), np.median(simulated)
        # One age of a table that never changes, as the maturity of the oldest, is assumed and not measured.
        if program.series[column].index is not None and np.allclose(real, real[0], rtol=1e-12, atol=0):
            continue
        if typical > WILDER * spread and np.mean(simulated <= spread) <= CALMER_SHARE:
            name, zeros = str(program.series[column]), np.mean(real == 0)
            yield UNLIKE_THE_DATA(series=name, spread=spread, simulated_spread=typical, zeros=zeros)


def _spread(values: np.ndarray) -> np.ndarray:
    """The root mean square of the changes along the last axis."""
    return np.sqrt(np.mean(np.diff(values) ** 2, axis=-1))
