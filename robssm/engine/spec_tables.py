"""The tables of a fitted spec model: states, derived quantities and weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.interface import Solved, Tables
from robssm.gaussian.state_covariance import BandedCovariance
from robssm.spec.data.dataset import Dataset, active_terms
from robssm.spec.data.unseen import without_unseen
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.program import Derived, Program, Variable

NORMAL_975 = 1.959963984540054
DERIVED_COLUMNS = ["name", "index", "time", "estimate", "se", "lower", "upper"]
# A projection may start from any of so many last times.
_RECENT_TIMES = 10


def spec_tables(program: Program, dataset: Dataset, solved: Solved, given_theta: BandedCovariance) -> Tables:
    length, width = len(dataset.times), len(program.states)
    estimate = solved.states.reshape(length, width)
    se = np.sqrt(_covariance(solved, given_theta, np.arange(length * width)[:, None])).reshape(length, width)
    states = [
        labelled_rows(state.name, state.index, dataset.times, estimate=estimate[:, k], se=se[:, k])
        for k, state in enumerate(program.states)
        if not is_auxiliary(state)
    ]
    last = np.arange(max(length - max(program.longest_lag, 1), 0) * width, length * width)
    derived = [_derived(program, dataset, solved, given_theta, item) for item in program.derived]
    weights = _weights(program, dataset, solved)
    return Tables(
        without_unseen(_joined(states, DERIVED_COLUMNS[:5]), program, dataset.times),
        without_unseen(_joined(derived, DERIVED_COLUMNS), program, dataset.times),
        without_unseen(weights.drop(columns="slot"), program, dataset.times),
        _covariance(solved, given_theta, last),
        solved.doubt[-_RECENT_TIMES * width :],
        slots=weights["slot"].to_numpy(int),
    )


def is_auxiliary(state: Variable) -> bool:
    """A leading dot keeps a state out of the tables."""
    return state.name.startswith(".")


def _covariance(solved: Solved, given_theta: BandedCovariance, positions: np.ndarray) -> np.ndarray:
    """Of the states at `positions`: that given theta, plus what theta's error and rival explanations add."""
    movement, doubt = solved.movement[positions], solved.doubt[positions]
    added = movement @ solved.covariance @ movement.swapaxes(-1, -2) + doubt @ doubt.swapaxes(-1, -2)
    return given_theta.among(positions) + added


def _derived(
    program: Program, dataset: Dataset, solved: Solved, given_theta: BandedCovariance, item: Derived
) -> pd.DataFrame:
    """By the delta method."""
    varies = program.time_varying[item.node]
    times = np.arange(len(dataset.times) if varies else 1)
    states = solved.states.reshape(len(dataset.times), -1)
    estimate, positions, by_state, by_theta = slopes_of(
        program, dataset, item.node, solved.theta, states, times
    )
    by_theta += np.einsum("tk,tkp->tp", by_state, solved.movement[positions])
    variance = np.einsum("ti,tij,tj->t", by_state, given_theta.among(positions), by_state)
    variance += np.sum(np.einsum("tk,tkd->td", by_state, solved.doubt[positions]) ** 2, axis=1)
    se = np.sqrt(variance + np.sum(by_theta @ solved.covariance * by_theta, axis=1))
    reach = NORMAL_975 * np.outer([-1, 1], se)
    lower, upper = estimate * np.exp(reach / estimate) if item.log_scale else estimate + reach
    when = dataset.times if varies else pd.Index([None])
    rows = labelled_rows(item.name, item.index, when, estimate=estimate, se=se, lower=lower, upper=upper)
    return rows[~np.isnan(estimate)]


def slopes_of(
    program: Program, dataset: Dataset, node: int, theta: np.ndarray, states: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By time: a formula's value, the positions of its states, and its slopes in those and in theta."""
    plain = table_leaf(theta, times, state=states, covariate=dataset.covariates)
    inputs = [(op, *leaf) for op in ("state", "theta") for leaf in program.leaves([node], op)]
    n_states = sum(op == "state" for op, _, _ in inputs)
    steps = np.array([1e-6 * (np.abs(plain(*leaf)).max() or 1.0) for leaf in inputs])
    shifts = dict(
        zip(inputs, np.hstack([np.diag(steps), -np.diag(steps), np.zeros((len(steps), 1))]), strict=True)
    )

    def shifted(*leaf: Any) -> Any:
        return plain(*leaf) + shifts[leaf][:, None] if leaf in shifts else plain(*leaf)

    values = np.broadcast_to(Formulas(program, [node])(shifted)[0], (2 * len(inputs) + 1, len(times)))
    slopes = (values[: len(inputs)] - values[len(inputs) : -1]).T / (2 * steps)
    by_state = slopes[:, :n_states]
    places = [np.maximum(times - lag, 0) * states.shape[1] + column for _, column, lag in inputs[:n_states]]
    positions = stacked(places, times.shape).astype(int)
    by_theta = np.zeros((len(times), len(theta)))
    by_theta[:, [column for _, column, _ in inputs[n_states:]]] += slopes[:, n_states:]
    return values[-1], positions, by_state, by_theta


def _weights(program: Program, dataset: Dataset, solved: Solved) -> pd.DataFrame:
    times = np.arange(len(dataset.times))
    states = solved.states.reshape(len(times), -1)
    tables = {"series": np.nan_to_num(dataset.series), "observed": dataset.linked * 1.0}
    leaf = table_leaf(solved.theta, times, state=states, covariate=dataset.covariates, **tables)
    nodes = [term.center for _, term in program.terms if term.center is not None]
    centers = dict(zip(nodes, Formulas(program, nodes)(leaf), strict=True))
    weights, active = solved.weights.reshape(len(times), -1), active_terms(program, dataset)
    frames = []
    for k, (density, term) in enumerate(program.terms):
        variable, is_single = program.variables(density)[term.columns[0]], len(term.columns) == 1
        is_observation = density.kind == "observation"
        if not is_observation and is_auxiliary(variable):
            continue
        value = (dataset.series if is_observation else states)[:, term.columns[0]] if is_single else np.nan
        expected = np.nan if term.center is None else centers[term.center]
        if variable.logged:
            value, expected = np.exp(value), np.exp(expected)
        kind = "observation" if is_observation else "state"
        columns = {
            "group": term.group,
            "weight": weights[:, k],
            "kind": kind,
            "observed": value,
            "expected": expected,
            "slot": times * len(program.terms) + k,
        }
        frames.append(
            labelled_rows(variable.name, variable.index if is_single else None, dataset.times, **columns)[
                active[:, k]
            ]
        )
    return _joined(
        frames, ["group", "index", "time", "weight", "name", "kind", "observed", "expected", "slot"]
    )


def labelled_rows(name: str, index: Any, times: pd.Index, **columns: Any) -> pd.DataFrame:
    labels = pd.Series([index] * len(times), dtype=object)
    return pd.DataFrame({"name": name, "index": labels, "time": times, **columns})


def _joined(frames: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
