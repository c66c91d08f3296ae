"""Starting values: the user's where given, and otherwise from the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.data.dataset import Dataset, active_terms
from robssm.spec.data.noiseless import zeros_among
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.language.model import Draft
from robssm.spec.program import Parameter, Program


def step_spread(values: Any) -> float:
    """A robust standard deviation of the changes in a series; never zero."""
    values = np.asarray(values, float)
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) == 0:
        return 1.0
    deviations = np.abs(steps - np.median(steps))
    return float(1.4826 * np.median(deviations) or deviations.mean() or 1.0)


def running_median(values: Any) -> np.ndarray:
    """A path through a series that ignores single outliers and bridges gaps."""
    filled = pd.Series(np.asarray(values, float)).interpolate(limit_direction="both")
    return filled.rolling(5, center=True, min_periods=1).median().to_numpy()


def unconstrained(parameters: tuple[Parameter, ...], values: Mapping[str, Any]) -> dict[int, float]:
    """Natural values by name, as unconstrained values by position."""
    positions = {parameter.name: i for i, parameter in enumerate(parameters)}
    result = {}
    for name, value in values.items():
        if name not in positions:
            raise InputError(f"The model has no parameter {name!r}. It has {', '.join(positions)}.")
        constraint = parameters[positions[name]].constraint
        if not isinstance(value, int | float | np.number) or not constraint.contains(float(value)):
            raise InputError(f"The value {value!r} for {name} is not a number inside its range {constraint}.")
        result[positions[name]] = constraint.unconstrained(float(value))
    return result


def starting_values(
    draft: Draft, program: Program, frame: pd.DataFrame, dataset: Dataset
) -> tuple[np.ndarray, np.ndarray]:
    """Unconstrained parameters, and states (time, column)."""
    given = {name: start(frame) if callable(start) else start for name, start in draft.starts.items()}
    zeros = [program.parameters[k].name for k in zeros_among(program.parameters, draft.fixed)]
    fixed = {name: value for name, value in draft.fixed.items() if name not in zeros}
    known = unconstrained(program.parameters, given | fixed)
    states = _given_states(draft, program, frame)
    if len(known) == len(program.parameters) and not np.isnan(states).any():
        return np.array([known[i] for i in range(len(known))], float), states
    candidates = [
        (
            _guess_parameters(draft, program, dataset, guide, level, known),
            np.where(np.isnan(states), guide, states),
        )
        for guide in _guides(dataset)
        for level in (0.0, float(np.median(guide)))
    ]
    return max(candidates, key=lambda candidate: _plausibility(program, dataset, *candidate))


def _given_states(draft: Draft, program: Program, frame: pd.DataFrame) -> np.ndarray:
    states = np.full((len(frame), len(program.states)), np.nan)
    for name, start in draft.state_starts.items():
        columns = [k for k, state in enumerate(program.states) if state.name == name]
        values = np.asarray(start(frame) if callable(start) else start, float)
        if values.shape == (len(frame),):
            values = values[:, None]
        try:
            states[:, columns] = values
        except ValueError:
            wanted = (len(frame), len(columns))
            raise InputError(
                f"The start of the state {name} has the shape {values.shape}, not {wanted}."
            ) from None
    return states


def _guides(dataset: Dataset) -> list[np.ndarray]:
    """Paths (time, 1) that the states may resemble: the smoothed data, their logarithm, or zero."""
    smooth = running_median(pd.DataFrame(dataset.series).median(axis=1))[:, None]
    size = np.abs(smooth)
    log_size = np.log(np.maximum(size, 0.05 * size.mean() or 1.0))
    return [smooth, log_size, np.zeros_like(smooth), np.full_like(smooth, 2 * np.median(log_size))]


def _guess_parameters(
    draft: Draft, program: Program, dataset: Dataset, guide: np.ndarray, level: float, known: dict[int, float]
) -> np.ndarray:
    """A standard deviation starts at the spread of its variable, and an unbounded parameter at `level`."""
    theta = np.array([0.0 if p.constraint.is_bounded else level for p in program.parameters])
    by_name = {parameter.name: parameter for parameter in program.parameters}
    spreads: dict[str, float] = {}
    for statement in draft.statements:
        for scales in statement.scales:
            for target, scale in zip(statement.targets, scales, strict=True):
                if scale.op != "named":
                    continue
                if statement.kind == "observation":
                    spread = step_spread(dataset.series[:, program.series.index(target)]) / 2
                else:
                    spread = float(np.diff(guide[:, 0]).std()) or 0.3
                if by_name[scale.value].constraint.contains(spread):
                    spreads.setdefault(scale.value, spread)
    for position, value in (unconstrained(program.parameters, spreads) | known).items():
        theta[position] = value
    return theta


def _plausibility(program: Program, dataset: Dataset, theta: np.ndarray, states: np.ndarray) -> float:
    """How well each term is predicted at a typical time, whatever its scale; the best guess has the most."""
    times = np.arange(len(states))
    tables = {"series": np.nan_to_num(dataset.series), "observed": dataset.observed * 1.0}
    leaf = table_leaf(theta, times, state=states, covariate=dataset.covariates, **tables)
    terms = [term for _, term in program.terms]
    here = stacked(Formulas(program, [term.log_density for term in terms])(leaf), times.shape)
    total = 0.0
    for values, active, (density, _) in zip(
        here.T, active_terms(program, dataset).T, program.terms, strict=True
    ):
        if not np.isfinite(values[active]).all():
            return -np.inf
        if active.any():
            # A state's own units are unknown, so only its misfit counts and not its height.
            typical = np.median(values[active])
            misfit = typical if density.kind == "observation" else typical - values[active].max()
            total += misfit * active.sum()
    return total
