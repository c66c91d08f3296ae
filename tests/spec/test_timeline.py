import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robssm as rs
from robssm.spec.data.timeline import regular_times

GRIDS = {
    "years": pd.Index(range(1990, 2030)),
    "every fifth year": pd.Index(range(1800, 2000, 5)),
    "month starts": pd.date_range("2001-01-01", periods=40, freq="MS"),
    "month ends": pd.date_range("2001-01-31", periods=40, freq="ME"),
    "business month ends": pd.date_range("2024-03-01", periods=40, freq="BME"),
    "business month starts": pd.date_range("2024-01-01", periods=40, freq="BMS"),
    "four weeks": pd.date_range("2001-01-30", periods=40, freq="28D"),
    "quarter ends": pd.date_range("2001-03-31", periods=40, freq="QE"),
    "weeks": pd.date_range("2001-01-03", periods=40, freq="7D"),
    "days over a clock change": pd.date_range("2021-03-10", periods=40, tz="Europe/Oslo"),
    "weekdays": pd.bdate_range("2021-03-01", periods=40),
    "hours": pd.date_range("2021-03-27", periods=40, freq="h", tz="Europe/Oslo"),
    "periods": pd.period_range("2001Q1", periods=40, freq="Q"),
    "decimal years": pd.Index(2000 + np.arange(40) / 4),
}


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(list(GRIDS)), st.sets(st.integers(3, 30), max_size=12))
def test_gaps_are_filled_and_the_grid_goes_on(name, dropped):
    grid = GRIDS[name]
    assert list(regular_times(grid[:35].delete(list(dropped)), extra=5)) == list(grid)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(-9, 9), min_size=30, max_size=30), st.sets(st.integers(3, 25), max_size=8))
def test_a_logger_that_is_seconds_off_keeps_its_step_and_its_times(errors, dropped):
    grid = pd.date_range("2020-01-01", periods=32, freq="10min")
    logged = (grid[:30] + pd.to_timedelta(errors, "s")).delete(list(dropped))
    found = regular_times(logged, extra=2)
    assert logged.isin(found).all() and abs(found - grid).max().seconds <= 9


@pytest.mark.parametrize("times", [[1990, 1991, 19920], [0.0, 1.0, 2.37, 3.0, 4.6], ["a", "b"]])
def test_times_off_any_grid_are_refused(times):
    with pytest.raises(rs.InputError, match="steps|Times must be"):
        regular_times(pd.Index(times))
