"""Scores of samples simulated from a fit: the one operation behind tuning, correction and covariance."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robssm.engine.interface import BLOCK, Problem
from robssm.engine.modes import AVERAGED, ROUGH, choose_modes, nearest_modes, score_at
from robssm.estimate.cutoffs import Cutoffs
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress

# Replicates in one task, and in one call of an engine.
_TASK_SIZE = {"kernel": BLOCK, "tmb": 16}
_CALL_SIZE = 128


class Stream(enum.IntEnum):
    """Independent uses of one seed."""

    CORRECTION = 0
    TUNING = 1
    CHECK = 2
    REFITS = 3
    SIMULATION = 4


@dataclass(frozen=True)
class Design:
    """What replicates are drawn from, and which engine scores them."""

    problem: Problem
    engine: str
    theta: np.ndarray
    states: np.ndarray
    seed: tuple[int, ...]


@dataclass(frozen=True)
class Scores:
    """Scores (replicate, p), with NaN for a replicate that failed."""

    ml: np.ndarray
    robust: list[np.ndarray]  # for each set of cutoffs


def replicate_scores(
    executor: Executor,
    design: Design,
    rows: range,
    cutoffs: Sequence[Cutoffs],
    progress: Progress,
    stage: str,
    *,
    exact: bool = False,
    with_ml: bool = True,
) -> Scores:
    done = rows.start

    def advance(part: range) -> None:
        nonlocal done
        done += len(part)
        progress(stage, done, rows.stop)

    progress(stage, done, rows.stop)
    parts = split(rows, _TASK_SIZE[design.engine])
    results = executor.map(_score, (design, tuple(cutoffs), exact, with_ml), parts, advance)
    ml, *robust = np.concatenate(results, axis=1)
    return Scores(ml, robust)


def split(rows: range, size: int) -> list[range]:
    """Parts that end at multiples of `size`."""
    edges = [rows.start, *range((rows.start // size + 1) * size, rows.stop, size), rows.stop]
    return [range(a, b) for a, b in zip(edges, edges[1:], strict=False)]


def _score(shared: tuple[Design, tuple[Cutoffs, ...], bool, bool], rows: range) -> np.ndarray:
    design, settings, exact, with_ml = shared
    problem, theta = design.problem, design.theta[None]
    engine, plain = problem.engine(design.engine), problem.unweighted()
    all_states, all_y = problem.simulate(design.theta, design.states, design.seed, rows)
    scores = np.full((1 + len(settings), len(rows), theta.shape[1]), np.nan)
    drawn = np.flatnonzero(np.isfinite(all_states).all(axis=1) & np.isfinite(all_y).all(axis=1))
    for first in range(0, len(drawn), _CALL_SIZE):
        own = drawn[first : first + _CALL_SIZE]
        y = all_y[own]
        ml = nearest_modes(engine, theta, y, all_states[own], plain, AVERAGED if with_ml else ROUGH)
        if with_ml:
            scores[0, own] = score_at(engine, theta, y, ml, plain, True)[1]
        # Without an ML mode the rule for the robust one has no start, so the replicate has failed.
        own, y, ml_states = own[ml.converged], y[ml.converged], ml.states[ml.converged]
        for k, cutoffs in enumerate(settings if len(own) else (), start=1):
            loss = cutoffs.loss(problem, y, ml_states)
            modes = choose_modes(engine, theta, y, ml_states, loss, problem.slots.of_states, AVERAGED)
            scores[k, own] = score_at(engine, theta, y, modes, loss, exact)[1]
    return scores
