"""When each term lies, in the unit of the search for errors and jumps: one record of a series."""

from __future__ import annotations

import numpy as np


def record_times(times: np.ndarray, groups: np.ndarray, is_record: np.ndarray) -> np.ndarray:
    """`times` count the states' steps, of which a model in continuous time has many between two records.

    A new time begins where a group has a later record, and a step belongs to the next record's time.
    """
    if not is_record.any():
        return times
    pairs = np.unique(np.column_stack([times, groups])[is_record], axis=0)
    moments, firsts = np.unique(pairs[:, 0], return_index=True)
    numbers, number, seen = [], 0, set[int]()
    for own in map(set, np.split(pairs[:, 1], firsts[1:])):
        number, seen = (number + 1, own) if seen & own else (number, seen | own)
        numbers.append(number)
    return np.array(numbers)[np.minimum(np.searchsorted(moments, times), len(moments) - 1)]
