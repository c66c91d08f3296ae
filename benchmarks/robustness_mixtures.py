"""Are the default fit's probabilities calibrated, on local levels with every kind of event?"""

import warnings

import numpy as np
import pandas as pd
from robustness_series import SIGMA_LEVEL, SIGMA_OBS, fitted

from robssm.fitting.options import Options
from robssm.parallel.executor import local_executor

LENGTH = 150
# At each time, the chance of each kind of event. Neither these nor the sizes are those of robssm's prior.
ERROR, SHARED_ERROR, JUMP, LARGE_STEPS = 0.03, 0.005, 0.005, 0.003
SIZE, SHORTEST, LONGEST = 8.0, 2, 5
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]


def draw(generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The records, and the offsets (time, 2) of the steps and of the records."""
    offsets = np.zeros((LENGTH, 2))
    for chance, column, lasts in ((ERROR, 1, 0), (SHARED_ERROR, 1, 1), (JUMP, 0, 0), (LARGE_STEPS, 0, 1)):
        for time in np.flatnonzero(generator.random(LENGTH) < chance):
            own = offsets[time : time + (generator.integers(SHORTEST, LONGEST + 1) if lasts else 1), column]
            own += generator.normal(0, SIZE, 1 if column else len(own))
    level = np.cumsum(generator.normal(offsets[:, 0], SIGMA_LEVEL))
    return generator.normal(level + offsets[:, 1], SIGMA_OBS), offsets


def one_sample(seed: int, number: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    y, offsets = draw(np.random.default_rng([seed, number]))
    weights = fitted("local-level", y, Options(seed=number, correction="none")).weights
    rows = {
        "term": ["step", "record"] * LENGTH,
        "probability": 1 - weights,
        "disturbed": offsets.ravel() != 0,
    }
    return pd.DataFrame(rows)[1:]  # there is no step into the first time


def run(samples: int, seed: int) -> pd.DataFrame:
    return pd.concat(local_executor().map(one_sample, seed, range(samples)))


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    by = rows.groupby(["term", pd.cut(rows["probability"], BINS, include_lowest=True)], observed=True)
    return by[["probability", "disturbed"]].mean().assign(terms=by.size())
