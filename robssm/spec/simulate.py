"""Draw states and observations from a program."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from robssm.spec.evaluate import OPERATIONS, Formulas, stacked, table_leaf
from robssm.spec.program import Program


def draw_states(
    program: Program,
    theta: np.ndarray,
    covariates: np.ndarray,
    states: np.ndarray,
    generator: np.random.Generator,
    first: int = 0,
) -> None:
    """Overwrite `states` (sample, time, column) from the time `first` on. Flat states keep their values."""
    operations = with_draws(generator, states.shape[:1])
    of_states = [density for density in program.densities if density.kind != "observation"]
    densities = [(density, Formulas(program, density.samples, theta)) for density in of_states]
    for time in range(first, states.shape[1]):
        leaf = table_leaf(theta, time, state=states, covariate=covariates)
        for density, samples in densities:
            if density.holds_at(time):
                for column, value in zip(density.columns, samples(leaf, operations), strict=True):
                    states[:, time, column] = value


def draw_series(
    program: Program,
    theta: np.ndarray,
    covariates: np.ndarray,
    states: np.ndarray,
    linked: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """Every observation (sample, time, column) given `states`. For `linked`, see `Dataset`."""
    shape = states.shape[:2]
    leaf = table_leaf(theta, np.arange(shape[1]), state=states, covariate=covariates, observed=linked * 1.0)
    roots = [node for d in program.densities if d.kind == "observation" for node in d.samples]
    return stacked(Formulas(program, roots)(leaf, with_draws(generator, shape)), shape)


def with_draws(generator: np.random.Generator, shape: tuple[int, ...]) -> dict[str, Callable[..., Any]]:
    # An argument out of range spoils its own sample, as NaN, and not the whole batch.
    def gamma(k: Any) -> np.ndarray:
        valid = np.greater(k, 0)
        return np.where(valid, generator.gamma(np.where(valid, k, 1), size=shape), np.nan)

    def poisson(mean: Any) -> np.ndarray:
        valid = np.greater_equal(mean, 0) & np.less(mean, 1e15)
        return np.where(valid, generator.poisson(np.where(valid, mean, 0), shape), np.nan)

    def binomial(trials: Any, p: Any) -> np.ndarray:
        valid = np.greater_equal(trials, 0) & np.greater_equal(p, 0) & np.less_equal(p, 1)
        counts = generator.binomial(np.where(valid, trials, 0).astype(np.int64), np.where(valid, p, 0), shape)
        return np.where(valid, counts, np.nan)

    return OPERATIONS | {
        "draw_normal": lambda: generator.standard_normal(shape),
        "draw_uniform": lambda: generator.random(shape),
        "draw_gamma": gamma,
        "draw_poisson": poisson,
        "draw_binomial": binomial,
    }
