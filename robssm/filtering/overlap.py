"""Where a table without times lies among the known records: it may repeat them before it goes on."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from robssm.filtering.history import agree

# The chance that new records are taken for repeated ones because a run of them is alike.
_BY_CHANCE = 1e-6
# And that a table is taken for the last one, given twice.
_SAME_BY_CHANCE = 1e-3
_FEWEST_ROWS, _LONGEST_RUN = 10, 200
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def first_position(known: np.ndarray, rows: np.ndarray, last_rows: int | None) -> int:
    """The row of `known` that is the first of `rows`: `len(known)` if all are new, and under 0 if earlier.

    Args:
        known, rows: (times, series), with NaN for missing.
        last_rows: How many rows the table before had, since this one may be that one grown. None for a list
            of values, which repeats the whole series or nothing.
    """
    keys, new_keys = _keys(known), _keys(rows)
    chance = _chance_of_agreeing(keys)
    if len(rows) >= len(known):
        differing = np.sum(~agree(known, rows[: len(known)]).all(axis=1))
        if differing <= (1 - chance) * len(known) / 2 * (len(known) >= _FEWEST_ROWS):
            return 0
    starts_as_last = (
        last_rows and len(rows) >= last_rows and agree(known[-last_rows:], rows[:last_rows]).all()
    )
    if last_rows and starts_as_last and (len(rows) > last_rows or chance**last_rows < _SAME_BY_CHANCE):
        return len(known) - last_rows
    position = _position_of_a_run(keys, new_keys, chance)
    if position is None or (last_rows is None and len(rows) <= len(known) / 2):
        return len(known)
    return position


def _keys(rows: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        rounded = np.nan_to_num(rows.astype(np.float32), nan=np.inf) + 0.0
    return pd.util.hash_pandas_object(pd.DataFrame(rounded), index=False).to_numpy()


def _chance_of_agreeing(keys: np.ndarray) -> float:
    """Of two rows; or of two neighbours if that is greater, as in a series of dry spells."""
    shares = np.unique(keys, return_counts=True)[1] / len(keys)
    return max(float(shares @ shares), float(np.mean(keys[1:] == keys[:-1])))


def _position_of_a_run(keys: np.ndarray, new_keys: np.ndarray, chance: float) -> int | None:
    """From runs of rows that are too long to be alike by chance, and occur once among the known ones."""
    if chance >= 1:
        return None
    length = math.ceil(math.log(_BY_CHANCE / (len(keys) * len(new_keys))) / math.log(chance))
    if length > min(len(keys), len(new_keys), _LONGEST_RUN):
        return None
    runs, starts, counts = np.unique(_runs(keys, length), return_index=True, return_counts=True)
    _, old, new = np.intersect1d(runs[counts == 1], _runs(new_keys, length), return_indices=True)
    positions, votes = np.unique(starts[counts == 1][old] - new, return_counts=True)
    return int(positions[votes.argmax()]) if len(positions) else None


def _runs(keys: np.ndarray, length: int) -> np.ndarray:
    """One key for each run of so many rows."""
    count = len(keys) - length + 1
    runs = np.zeros(count, np.uint64)
    for k in range(length):
        runs = runs * _MIXER + keys[k : k + count]
    return runs
