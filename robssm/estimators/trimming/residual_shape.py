"""How the residuals of the kept records look. Replicates show how they would look if the model held."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import EVALUATE
from robssm.estimators.trimming.explanations import Explanations, Judge
from robssm.solve.constants import FEWEST_RECORDS


def residual_shape(judge: Judge, found: Explanations, misfits: np.ndarray) -> np.ndarray:
    """(sample, group, 2): mean |residual| over its root mean square, and the correlation with the one before.

    The first is 0.8 for normal residuals, and less with heavy tails. Each residual is taken against what all
    the other records predict. Groups that cannot be judged have NaN.
    """
    slots, loss = judge.problem.slots, judge.loss(found.left_out)
    kept = (loss.weight > 0) & ~slots.of_states
    # A record above its expected value fits worse when it is raised.
    nudge = 1e-7 * np.abs(judge.y)
    lowered, raised = (
        judge.engine.descend(judge.theta, y, found.modes.states, loss, EVALUATE).log_density
        for y in (judge.y - nudge, judge.y + np.where(nudge > 0, nudge, 1e-7))
    )
    sizes = np.sqrt(np.where(kept, misfits, 0))
    residuals = np.copysign(sizes, lowered - raised)
    shape = np.full((len(kept), len(judge.problem.groups), 2), np.nan)
    for own in judge.prices.records:
        if len(own) < FEWEST_RECORDS or slots.dimension[own].max() > 1:
            continue
        count, squares = kept[:, own].sum(axis=1), np.square(sizes[:, own]).sum(axis=1)
        later = own[slots.previous[own] >= 0]
        products = np.sum(residuals[:, later] * residuals[:, slots.previous[later]], axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            both = sizes[:, own].sum(axis=1) / np.sqrt(count * squares), products / squares
        shape[:, slots.group[own[0]]] = np.column_stack(both)
    return shape
