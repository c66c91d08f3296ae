"""The rule that picks a state mode, and the score at it: the same for real and simulated data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Loss, Modes, Search, take
from robssm.spec.rho import NO_DOWNWEIGHTING

# Newton's last step squares the error. Finite differences of a score need more digits than its average.
PRECISE, AVERAGED, ROUGH = 1e-9, 1e-5, 0.05
MOST_STEPS = 100
REWEIGHTED_STEPS = 3
ONE_SIDED = Search(6, 6, ROUGH)
# A weight this low may have a rival explanation, such as two jumps in a state for one bad record.
CONTESTED_WEIGHT = 0.1


def nearest_modes(
    engine: Engine,
    theta: np.ndarray,
    y: np.ndarray,
    states: np.ndarray,
    loss: Loss,
    tolerance: float = PRECISE,
) -> Modes:
    return engine.descend(theta, y, states, loss, Search(0, MOST_STEPS, tolerance))


def choose_modes(
    engine: Engine,
    theta: np.ndarray,
    y: np.ndarray,
    ml_states: np.ndarray,
    loss: Loss,
    of_states: np.ndarray,
    tolerance: float = PRECISE,
) -> Modes:
    """From the ML mode, take a few reweighted steps and then Newton's.

    Where that distrusts something strongly, also blame only the observations at first, and then only the
    states, and keep the highest of the three modes.
    """
    search = Search(REWEIGHTED_STEPS, MOST_STEPS, tolerance)
    modes = engine.descend(theta, y, ml_states, loss, search)
    lowest = np.where(loss.weight > 0, loss.weights(modes.log_density), 1).min(axis=1)
    rows = np.flatnonzero(~(lowest >= CONTESTED_WEIGHT) | ~modes.converged)
    if len(rows) == 0 or of_states.all() or not of_states.any():
        return modes
    theta, y, ml_states, loss = take(theta, rows), take(y, rows), take(ml_states, rows), loss.take(rows)
    for trusted in (of_states, ~of_states):
        one_sided = replace(loss, c=np.where(trusted, NO_DOWNWEIGHTING, loss.c))
        start = engine.descend(theta, y, ml_states, one_sided, ONE_SIDED).states
        rival = engine.descend(theta, y, start, loss, search)
        modes.put(rows, rival, is_higher(rival, modes, rows))
    return modes


def is_higher(rival: Modes, modes: Modes, rows: np.ndarray) -> np.ndarray:
    return rival.converged & (~modes.converged[rows] | (rival.value > modes.value[rows] + 1e-6))


def score_at(
    engine: Engine, theta: np.ndarray, y: np.ndarray, modes: Modes, loss: Loss, exact: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and score, with NaN for samples that have no regular mode.

    Unless `exact`, the Laplace approximation is that of the weighted density with its weights held fixed.
    """
    if exact or loss.rho is None:
        log_likelihood, score = engine.laplace(theta, y, modes.states, loss)
    else:
        weights = loss.weights(modes.log_density)
        log_likelihood, score = engine.laplace(theta, y, modes.states, Loss(weights))
        log_likelihood += loss.excess_over_weighted(modes.log_density, weights)
    failed = ~(modes.converged & np.isfinite(log_likelihood) & np.isfinite(score).all(axis=1))
    log_likelihood[failed], score[failed] = np.nan, np.nan
    return log_likelihood, score
