"""The study's bias, spread and efficiency. Spread is the MAD about the true value, as in section 3.2."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.paper.cells import Cell, Cells
from robssm.paper.settings import ML

_RESAMPLES = 400


def mad(cell: Cell, estimator: str, converged_only: bool) -> pd.Series:
    return (cell.estimates(estimator, converged_only) - cell.truth).abs().median()


def bias(cells: Cells, model: str, contaminated: bool, estimator: str, converged_only: bool) -> pd.Series:
    """The median error in ML spreads: ML's MAD at the model, scaled to a normal standard deviation."""
    cell = cells[model, contaminated]
    error = cell.estimates(estimator, converged_only).median() - cell.truth
    return error / (1.4826 * mad(cells[model, False], ML, converged_only))


def efficiency(cell: Cell, estimator: str, converged_only: bool) -> pd.DataFrame:
    """ML's MAD over the estimator's on the same samples, with a bootstrap interval over the samples.

    There is a row for each parameter, and one named "median" for the median over the parameters.
    """
    ml, robust = ((cell.estimates(e, converged_only) - cell.truth).abs() for e in (ML, estimator))
    errors = np.array([frame.to_numpy() for frame in ml.align(robust, join="inner")])
    count = errors.shape[1]
    table = pd.DataFrame(np.nan, [*cell.truth.index, "median"], ["efficiency", "lower", "upper"])

    def ratios(rows: np.ndarray) -> np.ndarray:
        of_ml, of_robust = np.median(errors[:, rows], axis=1)
        return np.append(of_ml / of_robust, np.median(of_ml / of_robust))

    if count:
        resampled = [
            ratios(rows) for rows in np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
        ]
        table.loc[:] = np.vstack([ratios(np.arange(count)), np.quantile(resampled, [0.025, 0.975], axis=0)]).T
    return table.assign(samples=count)
