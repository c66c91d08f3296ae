"""The result that a spec model is fitted for, and how its times are written in a message."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import Headline
from robssm.engine.spec_tables import slopes_of
from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program


def time_label(dataset: Dataset, row: int) -> str:
    return str(dataset.times[row]).removesuffix(" 00:00:00")


def last_ssb(program: Program, dataset: Dataset, theta: np.ndarray, states: np.ndarray) -> Headline | None:
    """None unless the model derives a positive `ssb`. `states` is (time, column)."""
    nodes = [item.node for item in program.derived if item.name.lower() == "ssb" and item.index is None]
    if not nodes:
        return None
    ssb, positions, slopes, by_theta = slopes_of(
        program, dataset, nodes[0], theta, states, np.arange(len(states))
    )
    if not (ssb > 0).any():
        return None
    last = np.flatnonzero(ssb > 0)[-1]
    by_state = np.bincount(positions[last], slopes[last] / ssb[last], states.size)
    return Headline(
        f"SSB in {time_label(dataset, last)}", ssb[last], True, by_state, by_theta[last] / ssb[last]
    )
