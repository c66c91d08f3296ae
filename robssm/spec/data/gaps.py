"""Irregular times: a model that reads the time since the row before needs no equal steps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.data.timeline import IrregularTimes, regular_times
from robssm.spec.program import Program, Variable

GAP = Variable(".gap")
_UNITS = {name: pd.Timedelta(**{f"{name}s": 1}) for name in ("day", "hour", "minute", "second")}
# One or two times that lie this many spans of the others away from them are mistyped.
_STRAY_SPANS, _MOST_STRAYS = 10, 2


def gap_column(program: Program) -> int | None:
    return program.covariates.index(GAP) if GAP in program.covariates else None


def are_irregular(times: pd.Index) -> bool:
    """Whether sorted times lie on no equal steps, or on none longer than a day, and skip most of those."""
    try:
        grid = regular_times(times)
    except IrregularTimes:
        return True
    if not isinstance(times, pd.DatetimeIndex) or (grid[1:] - grid[:-1]).median() > _UNITS["day"]:
        return False
    return bool(np.median(np.diff(grid.get_indexer(times))) > 2)


def unit_of(times: pd.Index) -> tuple[Any, str]:
    """The length of time in which gaps are counted, and its name."""
    usual = _differences(times).median()
    if isinstance(times, pd.DatetimeIndex):
        name = next((name for name, unit in _UNITS.items() if usual >= unit / 2), "second")
        return _UNITS[name], name
    unit = 1.0 if 0.1 <= usual < 1000 else 10.0 ** np.floor(np.log10(usual))
    return unit, "unit of time" if unit == 1 else f"{unit:g} units of time"


def gaps_of(times: pd.Index, unit: Any = None) -> np.ndarray:
    """The time since the row before; NaN for the first."""
    return np.array([np.nan, *(_differences(times) / (unit_of(times)[0] if unit is None else unit))])


def fitted_unit(times: pd.Index, gaps: np.ndarray) -> Any:
    """The unit in which `gaps` were counted."""
    return _differences(times[-2:]).iloc[0] / gaps[-1]


def with_usual_gaps(times: pd.Index, extra: int) -> pd.Index:
    """`times`, and `extra` further ones at a usual distance."""
    usual = _differences(times).quantile(0.5, interpolation="lower")
    return times.append(pd.Index([times[-1] + usual * k for k in range(1, extra + 1)], name=times.name))


def refuse_strays(times: pd.Index) -> None:
    gaps = gaps_of(times)[1:]
    at = int(gaps.argmax())
    is_at_an_end = len(gaps) > 1 and min(at + 1, len(gaps) - at) <= min(_MOST_STRAYS, len(gaps) // 2)
    if is_at_an_end and gaps[at] > _STRAY_SPANS * (gaps.sum() - gaps[at]):
        raise InputError(
            f"The step from {times[at]} to {times[at + 1]} is far longer than all the other steps together. "
            "Look for a mistyped time, or remove the rows that lie apart."
        )


def _differences(times: pd.Index) -> pd.Series:
    if not (isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) or pd.api.types.is_numeric_dtype(times)):
        raise InputError(f"Times must be numbers, dates or periods, unlike {times[0]!r}.")
    return pd.Series(times.asi8 if isinstance(times, pd.PeriodIndex) else times).diff()[1:]
