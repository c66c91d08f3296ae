"""Find a code for "missing", such as -999, that stands among the values."""

import re

import numpy as np
import pandas as pd

from robssm.findings import Finding, warning

_NINES = re.compile(r"-9|-?9[9.]*9")
# How far from the other values a repeated one must lie, as a multiple of their range.
_FAR, _FAR_FOR_NINES = 3.0, 0.5
_FEWEST_OTHERS = 3

FILL_VALUE = warning(
    "fill_value",
    "{series!r} is {value:.12g} in {count} rows, far from its other values. If that stands for a missing "
    "value, give --missing {value:.12g}.",
)


def fill_values(frame: pd.DataFrame) -> list[Finding]:
    found = []
    for name, column in frame.select_dtypes("number").items():
        numbers = column.to_numpy(float, na_value=np.nan)
        values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
        if len(values) <= _FEWEST_OTHERS:
            continue
        for end, nearest, others in ((0, 1, values[1:]), (-1, -2, values[:-1])):
            code = f"{values[end]:.12g}"
            far = _FAR_FOR_NINES if _NINES.fullmatch(code) else _FAR
            if counts[end] > 1 and abs(values[end] - values[nearest]) > far * np.ptp(others):
                found.append(FILL_VALUE(series=str(name), value=values[end], count=counts[end]))
    return found
