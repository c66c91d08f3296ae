"""How the residuals of the kept records look. Replicates show how they would look if the model held."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from robssm.engine.interface import EVALUATE, Engine, Loss, Problem
from robssm.findings import Finding, FindingKind, warning

# Fewer records in a group, or replicates, say too little of a distribution.
FEWEST_RECORDS = 20
# The chance that clean data get a warning of heavy tails, of light tails, and of autocorrelation.
FALSE_ALARMS = (0.015, 0.001, 0.002)
# A large sample shows even a harmless departure. These are the least that count, in the same order.
SMALLEST_DEPARTURES = (0.03, 0.05, 0.2)


def _departure(code: str, words: str) -> FindingKind:
    return warning(
        code, lambda groups: f"The residuals of the trusted records of {', '.join(groups)} {words}"
    )


HEAVY_TAILS = _departure(
    "heavy_tails",
    "have heavier tails than the model allows. Errors too small to single out may remain, and then inflate "
    "the standard deviations.",
)
LIGHT_TAILS = _departure(
    "light_tails",
    "are far from normal: too few lie near 0. The records may be of two kinds, or many may be wrong.",
)
AUTOCORRELATION = _departure(
    "autocorrelation",
    "are autocorrelated: they depend on those just before. The model misses a pattern, such as a season or a "
    "trend, so do not rely on its intervals.",
)


def residual_shape(
    problem: Problem,
    engine: Engine,
    at: tuple[np.ndarray, np.ndarray, np.ndarray],
    loss: Loss,
    misfits: np.ndarray,
    calm: np.ndarray,
    judged: np.ndarray,
) -> np.ndarray:
    """(sample, group, 2): mean |residual| over its root mean square, and the correlation with the one before.

    The first is 0.8 for normal residuals, and less with heavy tails. Each residual is taken against what all
    the other records predict. Groups that cannot be judged have NaN.

    `at` is theta, y and the state modes, `misfits` (sample, slot) are half the squared residuals, and
    `calm` the probabilities by which they count. `judged` marks the groups to judge.
    """
    slots, (theta, y, states) = problem.slots, at
    kept = np.where((loss.weight > 0) & ~slots.of_states, calm, 0)
    # A record above its expected value fits worse when it is raised.
    nudge = 1e-7 * np.abs(y)
    lowered, raised = (
        engine.descend(theta, moved, states, loss, EVALUATE).log_density
        for moved in (y - nudge, y + np.where(nudge > 0, nudge, 1e-7))
    )
    sizes = np.sqrt(np.where(kept > 0, misfits, 0))
    residuals = np.copysign(kept * sizes, lowered - raised)
    shape = np.full((len(kept), len(problem.groups), 2), np.nan)
    for group in np.flatnonzero(judged[: len(problem.groups)]):
        own = np.flatnonzero(slots.active & ~slots.of_states & (slots.group == group))
        if len(own) < FEWEST_RECORDS or slots.dimension[own].max() > 1:
            continue
        count, squares = kept[:, own].sum(axis=1), np.sum(kept[:, own] * sizes[:, own] ** 2, axis=1)
        later = own[slots.previous[own] >= 0]
        products = np.sum(residuals[:, later] * residuals[:, slots.previous[later]], axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            both = np.abs(residuals[:, own]).sum(axis=1) / np.sqrt(count * squares), products / squares
        shape[:, group] = np.column_stack(both)
    return shape


def odd_residuals(problem: Problem, ours: np.ndarray, simulated: np.ndarray) -> Iterator[Finding]:
    """Both are from `residual_shape`: of the real data, and of the replicates."""
    groups = np.flatnonzero(np.isfinite(ours).all(axis=1))
    limits = np.array([-NormalDist().inv_cdf(chance / max(len(groups), 1)) for chance in FALSE_ALARMS])
    found: list[list[str]] = [[], [], []]
    for group in groups:
        usual = simulated[np.isfinite(simulated[:, group]).all(axis=1), group]
        if len(usual) < FEWEST_RECORDS:
            continue
        (tails, correlation), spread = ours[group] - usual.mean(axis=0), usual.std(axis=0)[[0, 0, 1]]
        departures = np.array([-tails, tails, abs(correlation)])
        for kind in np.flatnonzero(departures > np.maximum(limits * spread, SMALLEST_DEPARTURES)):
            found[kind].append(problem.groups[group])
    kinds = (HEAVY_TAILS, LIGHT_TAILS, AUTOCORRELATION)
    return (kind(groups=names) for kind, names in zip(kinds, found, strict=True) if names)
