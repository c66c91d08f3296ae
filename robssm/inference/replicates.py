"""Scores of samples simulated from a fit: the one operation behind tuning, correction and covariance."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import BLOCK, Problem, Search
from robssm.engine.modes import AVERAGED, MOST_STEPS, ROUGH, score_at
from robssm.inference.sandwich import needed_replicates
from robssm.inference.step1 import Rule, Sample, Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress

# Replicates in one task.
_TASK_SIZE = {"kernel": BLOCK, "tmb": 16}
_SMALLEST_SHARE = 32
# A search for a mode starts at the true states, so one that takes more steps than this is hardly worth them.
_STEPS_WITHOUT_KERNEL = 40
_STAGE = "Simulated samples"
# A limit on the log-densities in one call of an engine.
MOST_CELLS = 1_000_000
# If more of the replicates fail, the rest are no fair sample.
MOST_FAILED_SHARE = 0.25
# While more than this share fail, parameters on a boundary are moved off it by 1, at most so many times.
FEW_FAILED, MOST_LIFTS = 0.05, 3
# Without a kernel: so many replicates show whether most fail, whether much efficiency is lost, and how much.
PILOT, FEWEST_REPLICATES, MOST_WITHOUT_KERNEL = 16, 64, 256


class Stream(enum.IntEnum):
    """Independent uses of one seed."""

    CORRECTION = 0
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
    is_local: bool = False  # the states stay those of the fit, and only the records are drawn
    deadline: float = math.inf  # at which scoring ends with a TimeoutError; see `seconds_until`


@dataclass(frozen=True)
class Scores:
    """Scores (replicate, p), with NaN for a replicate that failed."""

    ml: np.ndarray
    robust: np.ndarray
    shape: np.ndarray  # (replicate, group, 2); see `residual_shape`

    @property
    def failed(self) -> np.ndarray:
        return ~np.isfinite(self.robust).all(axis=1)

    def is_futile(self, tolerated: float = MOST_FAILED_SHARE) -> bool:
        """Whether so many failed that more would hardly bring their share down to the `tolerated` one."""
        return bool(self.failed.mean() >= 2 * tolerated)

    @staticmethod
    def joined(parts: Sequence[Scores]) -> Scores:
        return Scores(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("ml", "robust", "shape"))
        )


@dataclass(frozen=True)
class Replicates:
    """Those of a Step 1 solution: how they are drawn, and the scores of the first, if they have been."""

    design: Design
    scores: Scores | None = None


def first_replicates(executor: Executor, design: Design, step1: Step1, progress: Progress) -> Replicates:
    """Those of the sandwich, with local ones in their place if too many fail.

    They have the reweighted score: the exact one has such heavy tails that its variance says little.
    """
    rule = step1.rule
    # A standard deviation next to 0 makes the states hard to find, and one a little higher fits as well.
    inwards = np.sign(design.problem.start - design.theta) * step1.solution.boundary
    for lifts in reversed(range(1 + MOST_LIFTS * (rule.is_safeguarded and inwards.any()))):
        scores = _enough(executor, design, step1, progress, FEW_FAILED if lifts else MOST_FAILED_SHARE)
        if not lifts or scores.failed.mean() <= FEW_FAILED:
            break
        design = replace(design, theta=design.theta + inwards)
    if rule.is_safeguarded and scores.failed.mean() > MOST_FAILED_SHARE:
        design = replace(design, is_local=True)
        scores = _enough(executor, design, step1, progress, MOST_FAILED_SHARE)
    return Replicates(design, scores)


def _enough(executor: Executor, design: Design, step1: Step1, progress: Progress, tolerated: float) -> Scores:
    """As many as the rule asks for. Without a kernel they are dear, and stop once more would not help."""
    rule, free = step1.rule, step1.solution.free
    most = rule.sandwich_replicates(design.problem, free)
    if design.problem.has_kernel:
        return replicate_scores(executor, design, range(most), rule, progress)
    wanted = min(most, max(FEWEST_REPLICATES, 4 * int(free.sum())))
    most = min(most, max(MOST_WITHOUT_KERNEL, 8 * int(free.sum())))
    scores = replicate_scores(executor, design, range(PILOT), rule, progress, total=wanted)
    while len(scores.ml) < wanted and not scores.is_futile(tolerated):
        more = replicate_scores(executor, design, range(len(scores.ml), wanted), rule, progress)
        scores = Scores.joined([scores, more])
        wanted = min(
            most, 2 * wanted, PILOT * math.ceil(needed_replicates(scores.ml, scores.robust, free) / PILOT)
        )
    return scores


def replicate_scores(
    executor: Executor,
    design: Design,
    rows: range,
    rule: Rule,
    progress: Progress,
    *,
    exact: bool = False,
    with_ml: bool = True,
    total: int | None = None,
) -> Scores:
    """`total` is the number that the progress counts towards, if more are to follow."""
    done, total = rows.start, total or rows.stop

    def advance(part: range) -> None:
        nonlocal done
        done += len(part)
        progress(_STAGE, done, total)

    progress(_STAGE, done, total)
    parts = [
        part for share in _shares(rows, executor.width) for part in split(share, _TASK_SIZE[design.engine])
    ]
    return Scores.joined(
        executor.map(_score, (design, rule, exact, with_ml), parts, advance, design.deadline)
    )


def _shares(rows: range, workers: int) -> list[range]:
    """An equal one for each worker. A few blocks, the last of them short, would leave some workers idle."""
    size = max(-(-len(rows) // workers), _SMALLEST_SHARE)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def split(rows: range, size: int) -> list[range]:
    """Parts that end at multiples of `size`."""
    edges = [rows.start, *range((rows.start // size + 1) * size, rows.stop, size), rows.stop]
    return [range(a, b) for a, b in zip(edges, edges[1:], strict=False)]


def parts_in_memory(count: int, width: int) -> list[slice]:
    """Of `count` rows, so that each fits in memory."""
    size = max(MOST_CELLS // width, 8)
    return [slice(first, first + size) for first in range(0, count, size)]


def _score(shared: tuple[Design, Rule, bool, bool], rows: range) -> Scores:
    design, rule, exact, with_ml = shared
    with_ml |= rule.needs_ml_score
    problem, theta = design.problem, design.theta[None]
    engine, plain = problem.engine(design.engine), problem.unweighted()
    search = Search(
        0, MOST_STEPS if problem.has_kernel else _STEPS_WITHOUT_KERNEL, AVERAGED if with_ml else ROUGH
    )
    all_states, all_y = problem.simulate(design.theta, design.states, design.seed, rows, design.is_local)
    sizes = (theta.shape[1:], theta.shape[1:], (len(problem.groups), 2))
    scores = Scores(*(np.full((len(rows), *size), np.nan) for size in sizes))
    drawn = np.flatnonzero(np.isfinite(all_states).all(axis=1) & np.isfinite(all_y).all(axis=1))
    for part in parts_in_memory(len(drawn), len(problem.slots.active)):
        own = drawn[part]
        modes = engine.descend(theta, all_y[own], all_states[own], plain, search)
        if with_ml:
            scores.ml[own] = score_at(engine, theta, all_y[own], modes, plain, True)[1]
        # Without an ML mode the robust fit has no start, so the replicate has failed.
        if len(own := own[modes.converged]):
            ml = Sample(modes.take(modes.converged), plain, scores.ml[own])
            robust = rule.scores(problem, engine, design.theta, all_y[own], ml, exact)
            scores.robust[own], scores.shape[own] = (
                robust.score,
                np.nan if robust.shape is None else robust.shape,
            )
    return scores
