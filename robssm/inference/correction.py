"""Steps 2 and 3: the robust score's expectation by Monte Carlo, and the Newton step that removes it.

With the robust score ψ, its information I, and replicates b = 1 ... B simulated at the Step 1 estimate θ,

    corrected θ = θ - I⁻¹ mean(ψ_b - s_b).

The ML score s has the mean 0 and follows ψ closely, so it serves as a control variate. The paper omits it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import BLOCK
from robssm.findings import Finding, note
from robssm.inference.replicates import MOST_FAILED_SHARE, Design, Replicates, Scores, replicate_scores
from robssm.inference.sandwich import USUAL_REPLICATES, Sandwich, sandwich, shifts
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress
from robssm.solve.solution import Solution
from robssm.solve.surface import Point

MOST_REPLICATES = 5000
# In standard errors: the Monte Carlo error to reach, and a step so short that another is not worth taking.
MONTE_CARLO_ERROR, SHORT_STEP = 0.05, 0.5
# The longest step of a safeguarded correction, on the log or logit scale.
LONGEST_CORRECTION = 0.5
# A tenth of replicates move ML by over 1.6 standard errors if they are like the data, and by this if not.
WANDERED = 4.0

LOCAL_REPLICATES = note(
    "local_replicates",
    "Whole simulated histories ran out of range, so the bias and the standard errors come from records "
    "simulated around the fitted states. Both are a little less exact for it.",
)
WANDERING_REPLICATES = note(
    "wandering_replicates",
    "Simulated histories wander far from the real one, and hold more information than it does. The bias "
    "correction allows for that.",
)
UNSETTLED = note(
    "correction_unsettled", "The correction did not settle: {bias:.1f} standard errors of bias may remain."
)
NOISY = note(
    "monte_carlo_error", "Simulation adds an error of {error:.2f} SE: more replicates would lower it."
)


@dataclass(frozen=True)
class Request:
    """The user's options `correction`, `replicates` and `steps`."""

    method: str
    replicates: int | None
    steps: int | None


UNCORRECTED = Request("none", None, None)


@dataclass(frozen=True)
class Correction:
    point: Point  # the corrected estimate
    monte_carlo_se: np.ndarray | None = None
    sandwich: Sandwich | None = None
    replicates: int = 0
    failed: int = 0
    steps: int = 0
    findings: tuple[Finding, ...] = ()
    fault: str | None = None


def correct(
    executor: Executor, step1: Step1, replicates: Replicates, request: Request, progress: Progress
) -> Correction:
    solution, design, first = step1.solution, replicates.design, replicates.scores
    spread = None if first is None else sandwich(first.ml, first.robust, solution.free)
    result = Correction(solution.point, None, spread, findings=(LOCAL_REPLICATES(),) * design.is_local)
    if request.method == "none":
        return result

    is_safeguarded, most_steps = step1.rule.is_safeguarded, request.steps or step1.rule.most_corrections
    bounded = np.array([parameter.constraint.is_bounded for parameter in design.problem.parameters])
    origin, step, distance = solution.point, np.zeros(len(design.theta)), np.inf
    for step_number in range(1, most_steps + 1):
        known = first if step_number == 1 and not step1.exact else None
        count = result.replicates or request.replicates
        steps, wandered = _replicate_steps(executor, design, step1, request.method, count, known, progress)
        count, usable = len(steps), steps[np.isfinite(steps).all(axis=1)]
        findings = (WANDERING_REPLICATES(),) if wandered else result.findings
        result = replace(
            result, replicates=count, failed=count - len(usable), steps=step_number, findings=findings
        )
        if len(usable) < max(2, (1 - MOST_FAILED_SHARE) * count):
            return replace(result, fault=f"{result.failed} of {count} simulated samples could not be fitted.")
        bias = usable.mean(axis=0)
        wanted = solution.solve(result.point.score) - bias
        left = np.abs(wanted / solution.errors).max()
        # Along a nearly flat parameter, one standard error reaches far beyond where the Hessian holds.
        overshot = is_safeguarded and left > distance
        length = np.abs(wanted[bounded]).max(initial=0) / LONGEST_CORRECTION if is_safeguarded else 0
        if overshot:
            step = step / 3
        else:
            origin, step, distance = result.point, wanted / max(length, 1), left
        point = executor.call(_move, design.engine, step1, origin, step)
        if not point.is_regular:
            return replace(result, fault="The states cannot be estimated at the corrected parameters.")
        result = replace(result, point=point, monte_carlo_se=_monte_carlo_se(usable))
        theta = np.where(solution.boundary, design.theta, point.theta)
        design = replace(design, theta=theta, states=point.states)
        if left < (SHORT_STEP if request.steps is None else 1e-3) and length <= 1 and not overshot:
            break
    error = np.max(_monte_carlo_se(usable) / solution.errors)
    findings += (UNSETTLED(bias=distance),) if most_steps > 1 and distance > SHORT_STEP else ()
    findings += (NOISY(error=error),) if request.replicates is None and error > MONTE_CARLO_ERROR else ()
    return replace(result, findings=findings)


def _replicate_steps(
    executor: Executor,
    design: Design,
    step1: Step1,
    method: str,
    count: int | None,
    scores: Scores | None,
    progress: Progress,
) -> tuple[np.ndarray, bool]:
    """`_as_steps` of `count` replicates, or of as many as are needed. `scores` are the first, if known."""
    is_control = method == "control" or design.is_local
    rule = step1.bias_rule
    parts = [scores] if scores is not None and rule is step1.rule else []
    wanted = count or (USUAL_REPLICATES if scores is None else len(scores.ml))
    while True:
        if rows := range(sum(len(part.ml) for part in parts), wanted):
            more = replicate_scores(
                executor, design, rows, rule, progress, exact=step1.exact, with_ml=is_control
            )
            parts.append(more)
        scores = Scores.joined(parts)
        ml = scores.ml[:wanted] if is_control else None
        steps, wandered = _as_steps(step1, ml, scores.robust[:wanted], design.is_local)
        errors = _monte_carlo_se(steps[np.isfinite(steps).all(axis=1)]) / step1.solution.errors
        needed = len(steps) * (errors.max() / MONTE_CARLO_ERROR) ** 2
        if count or not needed > len(steps) or len(steps) >= MOST_REPLICATES or scores.is_futile():
            return steps, wandered
        size = min(BLOCK, len(steps))
        wanted = int(min(MOST_REPLICATES, size * np.ceil(1.2 * needed / size)))


def _as_steps(
    step1: Step1, ml: np.ndarray | None, robust: np.ndarray, is_local: bool
) -> tuple[np.ndarray, bool]:
    """The Newton step that each replicate's score asks for, and whether the replicates wandered.

    Those of a random walk can hold far more information than the real data, and steps with the real
    Hessian then magnify the bias. A safeguarded rule takes them with the replicates' own information.
    """
    solution = step1.solution
    if ml is not None and step1.rule.is_safeguarded and not is_local:
        own, spread = shifts(ml, robust, solution.free), np.abs(_solved(solution, ml))
        if own is not None and (np.nanquantile(spread, 0.9, axis=0) > WANDERED * solution.errors).any():
            return own, True
    return _solved(solution, robust if ml is None else robust - ml), False


def _solved(solution: Solution, scores: np.ndarray) -> np.ndarray:
    steps = solution.solve(np.nan_to_num(scores).T).T
    return np.where(np.isfinite(scores).all(axis=1)[:, None], steps, np.nan)


def _monte_carlo_se(steps: np.ndarray) -> np.ndarray:
    return (
        steps.std(axis=0, ddof=1) / np.sqrt(len(steps)) if len(steps) > 1 else np.full(steps.shape[1], np.nan)
    )


def _move(kind: str, step1: Step1, origin: Point, step: np.ndarray) -> Point:
    return step1.surface(step1.problem.engine(kind)).at(origin.theta + step, origin.states)
