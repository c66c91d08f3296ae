"""Which value of a revision the rest of the data favour.

The *rest* are the new data without any revised record. Their fit predicts each such record, and the
*evidence* is the log of how many times likelier they make the new value than the old. A revision of biology,
of the configuration or of most of a series leaves no such rest. It is judged by ML's fits around its step.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import refit, warm_problem
from robssm.engine.interface import Loss
from robssm.engine.modes import nearest_modes, score_at
from robssm.engine.spec_problem import SpecProblem
from robssm.fisheries.comparison.changes import RECORDS, REVISIONS
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import Options
from robssm.models.sam_fleets import series_name

# A value is favoured if it is so many times as likely as the other.
CLEAR_ODDS = 10.0
# A value that has no rival is disfavoured if it lies so many standard deviations from its prediction.
FAR = 3.0
# Of the log records at which the likelihood's parabola is measured.
_OFFSETS = np.array([-0.2, 0.0, 0.2])
OF_A_RECORD = ["expected", "z_before", "z_after", "evidence"]


class Question(NamedTuple):
    problem: SpecProblem  # of the new stock, starting from its fit
    options: Options
    records: pd.DataFrame  # rows of the changes, with the row, column and slot of each in the problem


class Predicted(NamedTuple):
    records: pd.DataFrame  # OF_A_RECORD, by the row of the changes
    years: pd.Series  # the evidence of each fleet and year, for all its revised records together


def question_of(changes: pd.DataFrame, new: StockResult) -> Question | None:
    """None if no revised record has a rest to judge it."""
    problem = warm_problem(new)
    assert isinstance(problem, SpecProblem)
    program, fleets = problem.program, {fleet.name: fleet for fleet in new.data.fleets}
    places = {}
    for k, (density, term) in enumerate(program.terms):
        if density.kind == "observation":
            variable = program.series[term.columns[0]]
            places[variable.name, variable.index] = term.columns[0], k
    revised = changes[changes["table"].isin(RECORDS) & changes["kind"].isin(REVISIONS)]
    found = {}
    for number, fleet, year, age in revised[["fleet", "year", "age"]].itertuples():
        if place := places.get((series_name(fleets[fleet]), None if pd.isna(age) else age)):
            row = problem.dataset.times.get_loc(year)
            found[number] = row, place[0], row * len(program.terms) + place[1]
    records = revised.join(
        pd.DataFrame.from_dict(found, "index", int, ["row", "column", "slot"]), how="inner"
    )
    if records.empty:
        return None
    # Without most of an age's records, its catchability and variance are not known.
    is_kept = records["after"].notna()
    lost = is_kept.groupby(records["column"]).transform("sum")
    records = records[2 * lost <= problem.dataset.observed.sum(axis=0)[records["column"]]]
    records = records.astype({"before": float, "after": float})
    return Question(problem, replace(new.held_options, correction="none"), records) if len(records) else None


def predicted(_: None, question: Question) -> Predicted | None:
    """In a worker. None if the fit of the rest did not converge."""
    problem, options, records = question
    before, after = np.log(records[["before", "after"]].to_numpy()).T
    rest = refit(_with_records(problem, records, np.nan), options)
    if not rest.converged:
        return None
    whole = _with_records(problem, records, np.fmax(before, after))
    engine, slots = whole.engine(rest.engine), records["slot"].to_numpy()
    cells = np.ravel_multi_index((records["row"], records["column"]), whole.dataset.series.shape)

    def log_likelihoods(own: np.ndarray | list[int], values: np.ndarray) -> np.ndarray:
        """Of the rest together with the records `own`, for each row of their log `values`."""
        y, weights = np.tile(whole.y, (len(values), 1)), rest.used_weights.copy()
        y[:, cells[own]], weights[slots] = values, 0
        weights[slots[own]] = 1
        theta, loss = rest.theta[None], Loss(weights[None])
        modes = nearest_modes(engine, theta, y, rest.states[None], loss)
        return score_at(engine, theta, y, modes, loss, True)[0]

    rows = []
    for k, centre in enumerate(np.nanmean([before, after], axis=0)):
        low, middle, high = log_likelihoods([k], centre + _OFFSETS[:, None])
        precision = (2 * middle - low - high) / _OFFSETS[2] ** 2
        precision = precision if precision > 0 else np.nan
        mean = centre + (high - low) / (2 * _OFFSETS[2]) / precision
        z = (np.array([before[k], after[k]]) - mean) * precision**0.5
        rows.append((np.exp(mean), *z, (z[0] ** 2 - z[1] ** 2) / 2))
    years = {}
    for key, own in records.groupby(["fleet", "year"], sort=False).indices.items():
        both = own[np.isfinite(before + after)[own]]
        was, now = (
            log_likelihoods(both, np.array([before[both], after[both]])) if len(both) else (np.nan,) * 2
        )
        years[key] = now - was
    return Predicted(pd.DataFrame(rows, records.index, OF_A_RECORD), pd.Series(years))


def _with_records(problem: SpecProblem, records: pd.DataFrame, values: np.ndarray | float) -> SpecProblem:
    series = problem.dataset.series.copy()
    series[records["row"], records["column"]] = values
    dataset = replace(problem.dataset, series=series, unlinked=None)
    return SpecProblem.from_parts(problem.program, dataset, problem.start, problem.fixed, problem.state_start)


def step_evidence(before: StockResult, after: StockResult) -> float:
    """Half the fall in ML's AIC. NaN unless both fits converged, and have records in the same cells."""
    fits = before.ml, after.ml
    cells = [own.records.groupby(["name", "index", "time"], dropna=False).groups.keys() for own in fits]
    if set(map(str, cells[0])) != set(map(str, cells[1])) or not all(own.converged for own in fits):
        return np.nan
    was, now = (own.estimate.nll + np.sum(~own.problem.fixed) for own in fits)
    return float(was - now)


def favoured(table: pd.DataFrame) -> pd.Series:
    """The verdict from evidence, z_before and z_after: before, after, neither, or missing if unjudged."""
    evidence, before, after = table["evidence"], table["z_before"].abs(), table["z_after"].abs()
    limit, is_single = np.log(CLEAR_ODDS), evidence.isna()
    rules = [
        ((evidence > limit) | (is_single & (before > FAR) & ~(after > FAR)), "after"),
        ((evidence < -limit) | (is_single & (after > FAR) & ~(before > FAR)), "before"),
        (evidence.notna() | before.notna() | after.notna(), "neither"),
    ]
    verdicts = pd.Series(None, table.index, object)
    for applies, verdict in reversed(rules):
        verdicts[applies] = verdict
    return verdicts
