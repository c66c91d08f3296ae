"""How far each block stands out from the others of its group, such as one year among a survey's years."""

from __future__ import annotations

import numpy as np

from robssm.estimators.mixture.approximation import Approximation

# Of normal terms: the median misfit, and the standard error of its logarithm times the root of their number.
_MEDIAN_MISFIT, _ERROR_OF_MEDIAN = 0.2275, 2.33
# The blocks' scatter counts only as far as it exceeds the model's by so many of those errors.
SHOWN = 1.5
# A block with an offset is set aside, which is fair only if the offset is larger than its records' own noise.
# So its unit is at least this share of their standard deviation.
LEAST_UNIT = 0.4


def screened(local: Approximation, blocks: np.ndarray) -> tuple[Approximation, np.ndarray, np.ndarray]:
    """The approximation with the blocks' usual scatter, and each block's misfit and unit.

    A survey's years often scatter more than the model says. That is no event, and only a year beyond it is.
    """
    places, (misfit, variance) = local.places, local.alone(blocks)
    is_block, track = np.isin(np.arange(len(places.track)), blocks), places.track[blocks]

    def usual(values: np.ndarray) -> np.ndarray:
        return places.medians(np.bincount(blocks, values, len(is_block)), is_block)[blocks]

    chance = np.exp(SHOWN * _ERROR_OF_MEDIAN / np.sqrt(np.bincount(track)[track]))
    extra = (usual(misfit) / _MEDIAN_MISFIT / chance - 1) * usual(variance)
    loadings = local.loadings(blocks)
    of_records = np.diff(loadings.indptr) / np.maximum((loadings**2).sum(axis=0), 1e-200)
    units = np.sqrt(np.maximum(usual(variance), LEAST_UNIT**2 * usual(of_records)))
    if (extra > 0).any():
        local = local.with_scatter(blocks[extra > 0], np.sqrt(extra[extra > 0]))
        misfit = local.alone(blocks)[0]
    return local, misfit, units
