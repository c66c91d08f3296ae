"""Steps 2 and 3: the robust score's expectation by Monte Carlo, and the Newton step that removes it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import BLOCK, Problem
from robssm.estimators.trimming.estimator import Trimming
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.search import search
from robssm.estimators.trimming.trimmed import judged
from robssm.fitting.options import Options
from robssm.inference.replicates import Design, Scores, replicate_scores
from robssm.inference.sandwich import Sandwich, sandwich, sandwich_replicates, shifts
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress
from robssm.solve.bfgs import reach
from robssm.solve.constants import (
    FEW_FAILED,
    LONGEST_CORRECTION,
    MONTE_CARLO_ERROR,
    MOST_CORRECTIONS,
    MOST_FAILED_SHARE,
    MOST_LIFTS,
    MOST_REPLICATES,
    SHORT_STEP,
    USUAL_REPLICATES,
    WANDERED,
)
from robssm.solve.solution import Solution
from robssm.solve.surface import Point

_LOCAL = (
    "Whole simulated histories ran out of range, so the bias and the standard errors come from records "
    "simulated around the fitted states. Both are a little less exact for it."
)
_WANDERED = (
    "Simulated histories wander far from the real one, and hold more information than it does. The bias "
    "correction allows for that."
)


@dataclass(frozen=True)
class Correction:
    point: Point
    monte_carlo_se: np.ndarray
    sandwich: Sandwich | None
    replicates: int = 0
    failed: int = 0
    steps: int = 0
    notes: tuple[str, ...] = ()
    fault: str | None = None
    problem: Problem | None = None  # without the terms that the default leaves out at `point`


def first_replicates(
    executor: Executor, design: Design, step1: Step1, progress: Progress
) -> tuple[Design, Scores]:
    """Those of the sandwich, with local ones in their place if too many fail.

    They have the reweighted score: the exact one has such heavy tails that its variance says little.
    """
    rows = range(sandwich_replicates(design.problem, step1.solution.free, isinstance(step1.rule, Trimming)))
    scores = replicate_scores(executor, design, rows, step1.rule, progress)
    # A standard deviation next to 0 makes the states hard to find, and one a little higher fits as well.
    inwards = np.sign(design.problem.start - design.theta) * step1.solution.boundary
    for _ in range(MOST_LIFTS if step1.rule.relative and inwards.any() else 0):
        if scores.failed.mean() <= FEW_FAILED:
            break
        design = replace(design, theta=design.theta + inwards)
        scores = replicate_scores(executor, design, rows, step1.rule, progress)
    if step1.rule.relative and scores.failed.mean() > MOST_FAILED_SHARE:
        design = replace(design, is_local=True)
        scores = replicate_scores(executor, design, rows, step1.rule, progress)
    return design, scores


def correct(
    executor: Executor,
    design: Design,
    step1: Step1,
    options: Options,
    progress: Progress,
    first: Scores | None,
) -> Correction:
    """`design` is at the Step 1 solution, and `first` are from `first_replicates`."""
    solution = step1.solution
    spread = None if first is None else sandwich(first.ml, first.robust, solution.free)
    result = Correction(
        solution.point, np.zeros(len(design.theta)), spread, notes=(_LOCAL,) * design.is_local
    )
    if options.correction == "none":
        return result

    count, is_tuned = options.replicates, step1.rule.relative
    bounded = np.array([parameter.constraint.is_bounded for parameter in design.problem.parameters])
    # One set of replicates is the paper's estimator, and enough for the default. A tuned ρ can need more.
    most_steps = options.steps or (MOST_CORRECTIONS if is_tuned and options.rho else 1)
    origin, step, distance = solution.point, np.zeros(len(design.theta)), np.inf
    for step_number in range(1, most_steps + 1):
        known = first if step_number == 1 and not step1.exact else None
        steps, wandered = _replicate_steps(executor, design, step1, options, count, known, progress)
        count, usable = len(steps), steps[np.isfinite(steps).all(axis=1)]
        notes = (_WANDERED,) if wandered else result.notes
        result = replace(result, replicates=count, failed=count - len(usable), steps=step_number, notes=notes)
        if len(usable) < max(2, (1 - MOST_FAILED_SHARE) * count):
            return replace(result, fault=f"{result.failed} of {count} simulated samples could not be fitted.")
        wanted = solution.solve(result.point.score) - usable.mean(axis=0)
        left = np.abs(wanted / _errors(solution)).max()
        # Along a nearly flat parameter, one standard error reaches far beyond where the Hessian holds.
        overshot = is_tuned and left > distance
        length = np.abs(wanted[bounded]).max(initial=0) / LONGEST_CORRECTION if is_tuned else 0
        if overshot:
            step = step / 3
        else:
            origin, step, distance = result.point, wanted / max(length, 1), left
        point = executor.call(_move, design.engine, step1, origin, step)
        if not point.is_regular:
            return replace(result, fault="The states cannot be estimated at the corrected parameters.")
        if isinstance(step1.rule, Trimming):
            problem, point = executor.call(_judged_again, design.engine, step1, point, usable.mean(axis=0))
            step1, result = replace(step1, problem=problem), replace(result, problem=problem)
        result = replace(result, point=point, monte_carlo_se=_monte_carlo_se(usable))
        theta = np.where(solution.boundary, design.theta, point.theta)
        design = replace(design, theta=theta, states=point.states)
        if left < (SHORT_STEP if options.steps is None else 1e-3) and length <= 1 and not overshot:
            return result
    note = f"The correction did not settle: {distance:.1f} standard errors of bias may remain."
    return (
        replace(result, notes=(*result.notes, note)) if most_steps > 1 and distance > SHORT_STEP else result
    )


def _replicate_steps(
    executor: Executor,
    design: Design,
    step1: Step1,
    options: Options,
    count: int | None,
    scores: Scores | None,
    progress: Progress,
) -> tuple[np.ndarray, bool]:
    """`_as_steps` of `count` replicates, or of as many as are needed. `scores` are the first, if known."""
    is_control = options.correction == "control" or design.is_local
    parts = [] if scores is None else [scores]
    wanted = count or (USUAL_REPLICATES if scores is None else len(scores.ml))
    while True:
        if wanted > (known := sum(len(part.ml) for part in parts)):
            rows = range(known, wanted)
            parts.append(
                replicate_scores(
                    executor,
                    design,
                    rows,
                    step1.rule,
                    progress,
                    exact=step1.exact,
                    with_ml=is_control or options.rho is None,
                )
            )
        scores = Scores.joined(parts)
        ml = scores.ml[:wanted] if is_control else None
        steps, wandered = _as_steps(step1, ml, scores.robust[:wanted], design.is_local)
        errors = _monte_carlo_se(steps[np.isfinite(steps).all(axis=1)]) / _errors(step1.solution)
        needed = len(steps) * (errors.max() / MONTE_CARLO_ERROR) ** 2
        if count or not needed > len(steps) or len(steps) >= MOST_REPLICATES:
            return steps, wandered
        size = min(BLOCK, len(steps)) if options.rho is None else BLOCK
        wanted = int(min(MOST_REPLICATES, size * np.ceil(1.2 * needed / size)))


def _as_steps(
    step1: Step1, ml: np.ndarray | None, robust: np.ndarray, is_local: bool
) -> tuple[np.ndarray, bool]:
    """The Newton step that each replicate's score asks for, and whether the replicates wandered.

    Those of a random walk can hold far more information than the real data, and steps with the real
    Hessian then magnify the bias. With a tuned c, they are taken with the replicates' own information.
    """
    solution = step1.solution
    if ml is not None and step1.rule.relative and not is_local:
        own, spread = shifts(ml, robust, solution.free), np.abs(_solved(solution, ml))
        if own is not None and (np.nanquantile(spread, 0.9, axis=0) > WANDERED * _errors(solution)).any():
            return own, True
    return _solved(solution, robust if ml is None else robust - ml), False


def _solved(solution: Solution, scores: np.ndarray) -> np.ndarray:
    steps = solution.solve(np.nan_to_num(scores).T).T
    return np.where(np.isfinite(scores).all(axis=1)[:, None], steps, np.nan)


def _errors(solution: Solution) -> np.ndarray:
    return np.sqrt(np.diag(solution.inverse()))


def _monte_carlo_se(steps: np.ndarray) -> np.ndarray:
    return (
        steps.std(axis=0, ddof=1) / np.sqrt(len(steps)) if len(steps) > 1 else np.full(steps.shape[1], np.nan)
    )


def _move(engine: str, step1: Step1, point: Point, step: np.ndarray) -> Point:
    return step1.surface(step1.problem.engine(engine)).at(point.theta + step, point.states)


def _judged_again(kind: str, step1: Step1, point: Point, bias: np.ndarray) -> tuple[Problem, Point]:
    """The corrected standard deviations are larger, so some records come back, and raise them further."""
    whole, engine = replace(step1.problem, left_out=None), step1.problem.engine(kind)
    prices, seen = Prices(whole.slots, step1.rule.c), [step1.left_out]
    for _ in range(MOST_CORRECTIONS):
        judge, found = judged(whole, engine, prices, point, step1.left_out)
        search(judge, found)
        if any(np.array_equal(found.left_out[0], earlier) for earlier in seen):
            break
        seen.append(found.left_out[0])
        other = replace(step1, problem=whole.leaving_out(found.left_out[0]))
        surface = other.surface(engine)
        moved = surface.at(point.theta, found.modes.states[0])
        # Two steps, since the information is that of other terms.
        for _ in range(2 * moved.is_regular):
            step = step1.solution.solve(np.nan_to_num(moved.score)) - bias
            moved = surface.at(
                moved.theta + step / max(np.abs(step / reach(surface, moved)).max(), 1), moved.states
            )
        left = step1.solution.solve(np.nan_to_num(moved.score)) - bias
        if not (moved.is_regular and np.abs(left / _errors(step1.solution)).max() < SHORT_STEP):
            break
        step1, point = other, moved
    return step1.problem, point
