"""The same series, laid out in the ways that people keep them, reads the same."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robssm.errors import InputError
from robssm.readers import read_series

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
values = st.lists(st.integers(-4000, 4000).map(lambda k: k / 4), min_size=4, max_size=15, unique=True)
separators = st.sampled_from([",", ";", "\t", " ", "   "])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "series.csv"

    def read(rows, separator=",", **layout):
        lines = rows if isinstance(rows, str) else "\n".join(separator.join(map(str, row)) for row in rows)
        path.write_text(lines + "\n")
        return read_series(path, **layout)

    return read


SPELLINGS = {
    "date": ("D", {"date": "%Y-%m-%d"}),
    "date and clock": ("5h", {"Date": "%d.%m.%Y", "Time": "%H:%M"}),
    "date and hour": ("h", {"date": "%Y-%m-%d", "hour": "%H"}),
    "three parts": ("D", {"year": "%Y", "month": "%m", "day": "%d"}),
    "five parts": ("10min", {"year": "%Y", "month": "%b", "day": "%d", "hour": "%H", "minute": "%M"}),
    "day of the year": ("D", {"year": "%Y", "doy": "%j"}),
    "months": ("MS", {"Year": "%Y", "Month": "%m"}),
    "month names": ("MS", {"year": "%Y", "month": "%B"}),
}


@quick
@given(values, st.sampled_from(list(SPELLINGS)), separators, st.booleans(), st.booleans(), st.randoms())
def test_time_in_any_columns(read, y, spelling, separator, has_id, has_units, random):
    step, formats = SPELLINGS[spelling]
    times = pd.date_range("2019-12-01", periods=len(y), freq=step)
    columns = [[name, "-", *times.strftime(form)] for name, form in formats.items()] + [["flow", "m3/s", *y]]
    columns += [["station", "-", *["A1"] * len(y)]] * has_id
    random.shuffle(columns)
    rows = list(zip(*columns, strict=True))
    frame = read(rows if has_units else rows[:1] + rows[2:], separator)
    assert frame.to_dict("list") == {"flow": y}
    assert list(frame.index) == list(times.to_period("M") if step == "MS" else times)


@quick
@given(values, values, separators, st.randoms())
def test_long_wide_and_across_agree(read, north, south, separator, random):
    wide = pd.DataFrame({"north": pd.Series(north), "south": pd.Series(south)}).rename(lambda k: 1990 + k)
    long = [(site, year, value) for site in wide for year, value in wide[site].dropna().items()]
    random.shuffle(long)
    across = [("place", "unit", *wide.index), *((site, "t", *wide[site]) for site in wide)]
    for frame in (
        read([("site", "year", "value"), *long], separator),
        read([("where", "aar", "value"), *long], separator, by="where", time="aar"),
        read(across, separator),
    ):
        pd.testing.assert_frame_equal(frame[["north", "south"]], wide, check_names=False)


@quick
@given(values, values)
def test_measurements_are_never_silently_the_time(read, first, second):
    rows = list(zip(first, second, strict=False))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        frame = read([("cases", "deaths"), *rows])
    steps = np.diff(first[: len(rows)])
    assert said or np.isclose(steps, np.median(steps), rtol=0.15).mean() >= 0.75
    assert "cases" not in frame or frame.to_numpy().tolist() == [list(row) for row in rows]
    assert read([("cases", "deaths"), *rows], time="none")["cases"].tolist() == first[: len(rows)]


@quick
@given(values, st.integers(1890, 2015), st.sampled_from("/-–"), st.sampled_from([0, 2]))
def test_seasons_are_years(read, y, first, mark, cut):
    years = range(first, first + len(y))
    frame = read(
        [
            ("season", "v"),
            *((f"{year}{mark}{str(year + 1)[cut:]}", v) for year, v in zip(years, y, strict=True)),
        ]
    )
    assert list(frame.index) == list(years)


def days(*texts):
    return list(pd.to_datetime(list(texts)))


@pytest.mark.filterwarnings("ignore:.*counts as a missing value")
@pytest.mark.parametrize(
    ("content", "layout", "times", "y"),
    [
        ("y\n5\n\n7\n6", {}, [1, 3, 4], [5, 7, 6]),
        ("site_no,year,y\n0164,2001,5\n0164,2002,3", {}, [2001, 2002], [5, 3]),
        ("y\nNA\n7\n6", {}, [1, 2, 3], [np.nan, 7, 6]),
        ("y,year\nNA,2001\n7,2002", {}, [2001, 2002], [np.nan, 7]),
        ("t,y\n01/02/2024,1\n01/03/2024,2", {"dayfirst": True}, days("2024-02-01", "2024-03-01"), [1, 2]),
        ("t,y\n01/02/2024,1\n01/03/2024,2", {"dayfirst": False}, days("2024-01-02", "2024-01-03"), [1, 2]),
        ("t;y\n1;-999,00\n2;bdl\n3;-9990", {"missing": [-999, "bdl"]}, [1, 2, 3], [np.nan, np.nan, -9990]),
        ('"year" "y"\n"1" 2001 5\n"2" 2002 3', {}, [2001, 2002], [5, 3]),
        ("# Gauge 7, Aswan\n# year y\n2001 5,5\n2002 3,5\n2003 1,5", {}, [2001, 2002, 2003], [5.5, 3.5, 1.5]),
        ("rownames,time,y\n1,1949,5\n2,1949.25,3", {}, [1949, 1949.25], [5, 3]),
        ("Updated,2024-06-28\n\nsite,year,y\nA,2001,5\nA,2002,3", {}, [2001, 2002], [5, 3]),
        (
            "y,a,m\n5,2001,12\n3,2002,1",
            {"time": "a,m"},
            list(pd.period_range("2001-12", "2002-01", freq="M")),
            [5, 3],
        ),
        (
            "year,quarter,y\n2001,Q3,5\n2001,Q4,3",
            {},
            list(pd.period_range("2001Q3", "2001Q4", freq="Q")),
            [5, 3],
        ),
        ("year,date,y\n2001,2001-05-01,5\n2001,2001-05-02,3", {}, days("2001-05-01", "2001-05-02"), [5, 3]),
    ],
)
def test_layouts(read, content, layout, times, y):
    frame = read(content, **layout)
    assert (list(frame), list(frame.index)) == (["y"], times)
    np.testing.assert_equal(frame["y"].to_numpy(), y)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("y\n5\n\n7\n6", "empty one above line 4 counts as a missing value"),
        ("site,t,y\nA,1,5\nA,2,6\nB,1,5\nB,2,6\nb.,3,6\nA,3,1", "'B' and 'b.' are taken for two series"),
        ("time,y\n43831.5,1\n43832.5,2", "43831.5 may be a spreadsheet's day number"),
    ],
)
def test_guesses_are_said(read, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(content)


def test_stations_numbered_like_years_stay_columns(read):
    assert list(read("date,2001,2002,2003\n2024-01-01,1,2,3")) == ["2001", "2002", "2003"]


def test_sites_with_their_own_dates_are_not_merged(read):
    frame = read("site,t,y,rain\nA,1,5,0\nA,3,6,1\nB,2,50,0\nB,4,60,0")
    assert frame["y"].count().to_dict() == {"A": 2, "B": 2}


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("t,y\n1,2", {"time": "yr"}, "line 1: --time names 'yr', but the columns are 't', 'y'"),
        ("t,y\n01/13/2024,1", {"dayfirst": True}, "line 2: .* cannot have the day first"),
        ("s,y\n2001/02,1\n2002/03,1\n2003/05,1", {}, "line 4: '2003/05' is not a season"),
        ("site,t,y\nA,1,1\nA,2,1\nB,1,1\nB,1,2", {}, "line 5: the time '1' of 'B' is also on line 4"),
        ("t,y,note\n1,1,a\n2,1,a\n2,2,b\n3,1,b\n4,1,a", {}, "line 4: the time '2' is also on line 3"),
        ("week,y\n51,1\n52,1\n1,2", {}, "line 4: 'week' starts again"),
        ("year,month,y\n2001,12,1\n2001,13,1", {}, "line 3: .* not a valid date"),
        ("a,k,y\n2001,1,1\n2001,2,1", {"time": ["a", "k"]}, "line 1: 'k' may count months or quarters"),
        ("t,y,z\n1,5%,1\n2,6%,1", {}, "line 2: '5%' is not a number"),
        ("flow\n1120*\n963\n1210", {}, "line 2: .1120\\*. is not a number"),
        ("place,2001,2002,2003\nA,1,2", {}, "line 2: .* 3 values"),
    ],
)
def test_refusals(read, content, layout, message):
    with pytest.raises(InputError, match=f"series.csv, {message}"):
        read(content, **layout)


SHARED = {
    "no_time": (1, 6, ["flow"]),
    "no_time_column": (1, 8, ["cases", "deaths"]),
    "season_years": (2001, 2005, ["v"]),
    "note_with_digit": (2001, 2003, ["flow"]),
    "space": (1871, 1873, ["flow"]),
    "units": ("2020-01-01 00:00:00", "2020-01-03 00:00:00", ["flow"]),
    "time_second": (1871, 1876, ["flow"]),
    "id_first": ("2020-01-01 00:00:00", "2020-01-04 00:00:00", ["flow"]),
    "year_month": ("2001-11", "2002-03", ["value"]),
    "date_time_cols": ("2020-01-01 00:00:00", "2020-01-01 02:00:00", ["v"]),
    "long": (2001, 2003, ["north", "south"]),
    "worldbank": (1960, 1963, ["Aruba", "Angola"]),
    "eurostat": (2019, 2022, ["AT", "BE"]),
}


@pytest.mark.filterwarnings("ignore:.*(holds text|numbered as they stand)")
@pytest.mark.parametrize("name", SHARED)
def test_reference_tables(reference_data, name):
    frame = read_series(reference_data / "series" / f"{name}.csv")
    first, last, columns = SHARED[name]
    assert (str(frame.index[0]), str(frame.index[-1]), list(frame)) == (str(first), str(last), columns)
    if name == "eurostat":
        np.testing.assert_equal(frame["AT"].to_numpy(), [4.8, 6.0, 6.2, np.nan])


def test_censored_records_and_fill_values_are_named(reference_data):
    with pytest.raises(InputError, match="line 3: '<0.5' is a censored record"):
        read_series(reference_data / "series" / "flags.csv")
    with pytest.warns(UserWarning, match="is -999 in 4 rows.*--missing -999"):
        read_series(reference_data / "series" / "run_of_999.csv")
    assert read_series(reference_data / "series" / "run_of_999.csv", missing=-999)["y"].isna().sum() == 4
