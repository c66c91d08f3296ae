"""Steps 2 and 3: the robust score's expectation by Monte Carlo, and the Newton step that removes it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import BLOCK, Problem
from robssm.estimate.options import Options
from robssm.estimate.replicates import Design, Scores, replicate_scores
from robssm.estimate.reweighted import Step1
from robssm.estimate.sandwich import Sandwich, sandwich, sandwich_replicates, shifts
from robssm.estimate.settle import Solution
from robssm.estimate.surface import Point
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress

FIRST_REPLICATES, MOST_REPLICATES = 512, 5000
# In standard errors: the Monte Carlo error to reach, and a step so short that another is not worth taking.
MONTE_CARLO_ERROR, SHORT_STEP = 0.05, 0.5
MOST_STEPS = 5
LONGEST_STEP = 0.5  # on the log or logit scale
# A tenth of replicates move ML by over 1.6 standard errors if they are like the data, and by this if not.
WANDERED = 4.0
MOST_FAILED_SHARE = 0.25
_STAGE = "Correction"


@dataclass(frozen=True)
class Correction:
    point: Point
    monte_carlo_se: np.ndarray
    sandwich: Sandwich | None
    replicates: int = 0
    failed: int = 0
    steps: int = 0
    wandered: bool = False
    unsettled: float = 0.0  # in standard errors, the step still wanted when no more were allowed
    fault: str | None = None


def correct(
    executor: Executor,
    design: Design,
    step1: Step1,
    options: Options,
    progress: Progress,
    with_sandwich: bool = True,
) -> Correction:
    """`design` is at the Step 1 solution."""
    solution = step1.solution
    scores, spread = None, None
    if with_sandwich:
        # The exact score has such heavy tails that its variance says little of the estimator's.
        rows = range(sandwich_replicates(design.problem, solution.free))
        scores = replicate_scores(executor, design, rows, [step1.cutoffs], progress, "Covariance")
        spread = sandwich(scores.ml, scores.robust[0], solution.free)
    result = Correction(solution.point, np.zeros(len(design.theta)), spread)
    if options.correction == "none":
        return result

    count, is_tuned = options.replicates, step1.cutoffs.relative
    bounded = np.array([parameter.constraint.is_bounded for parameter in design.problem.parameters])
    # With a given c, one step is the paper's estimator. A tuned one can need more on a long series.
    most_steps = options.steps or (MOST_STEPS if is_tuned else 1)
    origin, step, distance = solution.point, np.zeros(len(design.theta)), np.inf
    for step_number in range(1, most_steps + 1):
        known = scores if step_number == 1 and not step1.exact else None
        steps, wandered = _replicate_steps(executor, design, step1, options, count, known, progress)
        count, usable = len(steps), steps[np.isfinite(steps).all(axis=1)]
        result = replace(
            result, replicates=count, failed=count - len(usable), steps=step_number, wandered=wandered
        )
        if len(usable) < max(2, (1 - MOST_FAILED_SHARE) * count):
            return replace(
                result, fault=f"{result.failed} of {count} simulated samples had no regular state mode."
            )
        wanted = solution.solve(result.point.score) - usable.mean(axis=0)
        left = np.abs(wanted / _errors(solution)).max()
        # Along a nearly flat parameter, one standard error reaches far beyond where the Hessian holds.
        overshot = is_tuned and left > distance
        reach = np.abs(wanted[bounded]).max(initial=0) / LONGEST_STEP if is_tuned else 0
        if overshot:
            step = step / 3
        else:
            origin, step, distance = result.point, wanted / max(reach, 1), left
        point = executor.call(_move, design.problem, design.engine, step1, origin, step)
        if not point.is_regular:
            return replace(result, fault="The states have no regular mode at the corrected estimate.")
        result = replace(result, point=point, monte_carlo_se=_monte_carlo_se(usable))
        design = replace(design, theta=point.theta, states=point.states)
        if left < (SHORT_STEP if options.steps is None else 1e-3) and reach <= 1 and not overshot:
            return result
    return replace(result, unsettled=float(distance)) if most_steps > 1 and distance > SHORT_STEP else result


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
    control, size = options.correction == "control", len(design.theta)
    ml, robust = (
        (np.empty((0, size)),) * 2 if scores is None else (scores.ml[:count], scores.robust[0][:count])
    )
    wanted = count or max(len(ml), FIRST_REPLICATES)
    while True:
        if wanted > len(ml):
            rows, cutoffs = range(len(ml), wanted), [step1.cutoffs]
            more = replicate_scores(
                executor, design, rows, cutoffs, progress, _STAGE, exact=step1.exact, with_ml=control
            )
            ml, robust = np.vstack([ml, more.ml]), np.vstack([robust, more.robust[0]])
        steps, wandered = _as_steps(step1, ml if control else None, robust)
        errors = _monte_carlo_se(steps[np.isfinite(steps).all(axis=1)]) / _errors(step1.solution)
        needed = len(steps) * (errors.max() / MONTE_CARLO_ERROR) ** 2
        if count or not needed > len(steps) or len(steps) >= MOST_REPLICATES:
            return steps, wandered
        wanted = int(min(MOST_REPLICATES, BLOCK * np.ceil(1.2 * needed / BLOCK)))


def _as_steps(step1: Step1, ml: np.ndarray | None, robust: np.ndarray) -> tuple[np.ndarray, bool]:
    """The Newton step that each replicate's score asks for, and whether the replicates wandered.

    Those of a random walk can hold far more information than the real data, and steps with the real
    Hessian then magnify the bias. With a tuned c, they are taken with the replicates' own information.
    """
    solution = step1.solution
    if ml is not None and step1.cutoffs.relative:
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


def _move(problem: Problem, engine: str, step1: Step1, point: Point, step: np.ndarray) -> Point:
    return step1.surface(problem, problem.engine(engine)).at(point.theta + step, point.states)
