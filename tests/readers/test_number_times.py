"""Times written as numbers are read as they were meant, or refused with the flag that settles it."""

import dataclasses
import json
import re
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robssm as rs
from robssm.errors import InputError
from robssm.readers.series.frames import table_of
from robssm.readers.series.layout import Layout
from robssm.readers.series.table import read_table

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None, phases=["generate"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "series.csv"

    def read(name, times, layout=None, **options):
        times = times.split() if isinstance(times, str) else times
        path.write_text(f"{name}\ty\n" + "".join(f"{time}\t{k * k % 7}\n" for k, time in enumerate(times)))
        return read_table(path, layout or Layout.of(**options))

    return read


def index_of(table):
    return list(table.frames[""].index)


def periods(first, count, frequency):
    times = pd.period_range(first, periods=count, freq=frequency)
    return list(times if frequency in "MQW" else times.to_timestamp())


def strftime(form):
    return lambda time: (time.start_time if isinstance(time, pd.Period) else time).strftime(form)


def through_a_spreadsheet(form):
    return lambda time: f"{float(strftime(form)(time)):.12g}"


def formatted(form, style):
    return lambda time: format(float(strftime(form)(time)), style).removesuffix(".0")


SPELLINGS = [
    *(("M", strftime(form)) for form in ("%Y.%m", "%m.%Y", "%m,%Y", "%Y%m", "%m%Y", "%Y%m.0")),
    *(("M", through_a_spreadsheet(form)) for form in ("%Y.%m", "%m.%Y", "%m%Y")),
    *(("M", formatted(form, style)) for form in ("%Y.%m", "%Y%m") for style in (",.2f", ".5E", ",")),
    ("M", lambda time: f"{time.year}.{time.month}"),
    ("M", lambda time: f"{time.year}{time.month}"),
    *(("Q", form.format) for form in ("{0.year}.{0.quarter}", "{0.year}{0.quarter}")),
    *(("W", strftime(form)) for form in ("%G%V", "%G.%V", "%V.%G", "%V%G")),
    *(("D", strftime(form)) for form in ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%j")),
    ("D", through_a_spreadsheet("%d%m%Y")),
    *(("h", strftime(form)) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")),
]


@pytest.mark.parametrize(("frequency", "spell"), SPELLINGS)
@pytest.mark.parametrize("name", ["date", "Zeitraum"])
def test_a_full_column_needs_no_flag(read, name, frequency, spell):
    times = periods("2019-11-25", 70, frequency)
    assert index_of(read(name, map(spell, times))) == times


@quick
@given(st.sampled_from(SPELLINGS), st.dates(), st.integers(60, 120), st.floats(0.15, 1), st.integers(0, 99))
def test_rows_in_any_order_and_with_gaps_are_read_right_or_settled_by_a_flag(
    read, spelling, day, count, share, seed
):
    (frequency, spell), random = spelling, Random(seed)
    times = periods(day.replace(1950 + day.year % 70, day=1), count, frequency)
    times = sorted(random.sample(times, max(int(share * count), 30)))
    rows = random.choice([times, times[::-1], random.sample(times, len(times))])
    texts = list(map(spell, rows))
    try:
        tables = [read("time", texts)]
    except InputError as error:
        tables = [read("time", texts, time_format=f) for f in re.findall(r"-format ([A-Z.]+\b)", str(error))]
    (table, *_) = [table for table in tables if index_of(table) == times]
    assert any("reordered" in note for note in table.notes) == (rows != times)
    saved = json.loads(json.dumps(dataclasses.asdict(table.layout)))
    assert index_of(read("time", texts[-1:], Layout.of(**saved))) == rows[-1:]


@quick
@given(
    st.integers(1850, 2020),
    st.sampled_from([1, 2, 4, 5, 10, 12, 24, 52, 365]),
    st.integers(0, 400),
    st.integers(5, 80),
    st.integers(0, 3),
    st.sampled_from(["time", "year", "date"]),
)
def test_decimal_years_stay_numbers(read, year, per_year, first, count, more_digits, name):
    digits = len(str(per_year)) + more_digits + (per_year == 4)
    times = [round(year + k / per_year, digits) for k in range(first, first + count)]
    assert index_of(read(name, times)) == times


@pytest.mark.parametrize(
    ("name", "texts", "options", "times"),
    [
        ("year", "98 99 00 01", {}, [1998, 1999, 2000, 2001]),
        ("year", "5 0 95 85", {}, [1985, 1995, 2000, 2005]),
        ("t", "98 99 00", {}, [1998, 1999, 2000]),
        ("year", "98 99 00", {"time_format": "yy from 1850"}, [1898, 1899, 1900]),
        ("year", "1 2 3 9", {}, [1, 2, 3, 9]),
        ("t", [*range(40), *range(55, 100)], {}, [*range(40), *range(55, 100)]),
        ("year", "1901 1902 1903 1904 2001 2002", {}, [1901, 1902, 1903, 1904, 2001, 2002]),
        ("year", "2001.31 2002.28 2003.35 2004.3 2005.33", {}, [2001.31, 2002.28, 2003.35, 2004.3, 2005.33]),
        ("year", "1969.1 1970.2 1971.2 1972.3 1973.2", {}, [1969.1, 1970.2, 1971.2, 1972.3, 1973.2]),
        ("year", "2001.5 2002.5 2003.5", {}, [2001.5, 2002.5, 2003.5]),
        ("season", "199798 199899 199900 200001", {}, [1997, 1998, 1999, 2000]),
        ("t", "2005.1 2005.2 2006.1", {"time_format": "YYYY.H"}, [2005, 2005.5, 2006]),
        ("t", "2005.4 2006.1", {"time_format": "number"}, [2005.4, 2006.1]),
        ("date", "45293 45294", {"time_format": "number"}, [45293, 45294]),
        ("week", "202001 202002", {}, periods("2020-01-01", 2, "W")),
        ("year_week", "2020-53 2021-01", {}, periods("2021-01-01", 2, "W")),
        ("quarter", "2005-4 2006-1", {}, periods("2005Q4", 2, "Q")),
        ("quarter", "200504 200601", {}, periods("2005Q4", 2, "Q")),
        ("yymm", "9911 9912 0001 0002", {"time": "yymm"}, periods("1999-11", 4, "M")),
        ("t", "Dec-99 Jan-00", {"time_format": "MMM-YY"}, periods("1999-12", 2, "M")),
        ("t", "31/12/99 1/1/00", {"time_format": "DD/MM/YY"}, periods("1999-12-31", 2, "D")),
        ("t", "01022021 02022021", {"dayfirst": True}, periods("2021-02-01", 2, "D")),
        ("t", "2021-01 2021-02", {"time_format": "MM.YYYY"}, periods("2021-01", 2, "M")),
        ("yy\tmonth", ["99\t12", "00\t1"], {}, periods("1999-12", 2, "M")),
        ("date\thour", ["25012021\t0", "25012021\t1"], {}, periods("2021-01-25", 2, "h")),
    ],
)
def test_readings(read, name, texts, options, times):
    assert index_of(read(name, texts, **options)) == times


@pytest.mark.parametrize(
    ("name", "texts", "message"),
    [
        ("t", "01022021 02022021", "--time-format DDMMYYYY.*--time-format MMDDYYYY"),
        ("t", "2005.1 2005.3 2006.1 2006.4 2008.2", "--time-format YYYY.Q.*--time-format number"),
        ("t", "3.2005 4.2005 1.2006 2.2006", "--time-format Q.YYYY.*--time-format MM.YYYY"),
        ("t", "2005.1 2005.2 2006.1 2006.2", "--time-format YYYY.H"),
        ("t", "2005-1 2005-2 2005-3 2005-4 2006-1", "--time-format YYYY-Q"),
        ("t", "200503 200504 200601 200602", "--time-format YYYYQQ.*--time-format YYYYMM"),
        ("date", "210130 210131 210201 210202", "--time-format YYMMDD"),
        ("t", "210105 210220 210411 210615 210902 211130 220107 220319", "--time-format YYMMDD"),
        ("year", "2006.08 2007.07 2008.02 2009.07 2010.02", "--time-format YYYY.MM.*--time-format number"),
        ("month", "99.11 99.12 00.01 00.02", "--time-format YY.MM"),
        ("year", "0 1 2 97 98 99", "--time-format YY;"),
        ("date", "30.01 31.01 01.02 02.02", "--time none"),
        ("date", "30.12 31.12 01.01 02.01", "--time none"),
        ("time", "13.30 13.45 14.00 14.15", "HH.MM"),
        ("Woche", "48 49 50 51 52 1 2 3 4", "starts again"),
        ("t", "2015.10 2015.11 2015.13 2016.01 2016.02", "line 4: '2015.13' is not a valid time"),
        ("t", "202151 202152 202153 202201 202202", "line 4: '202153' is not a valid time"),
        ("t", "20210130 20210231 20210315 20210402 20210519", "line 3: '20210231' is not a valid time"),
        ("t", "31/12/99 01/01/00", "--time-format DD/MM/YY"),
    ],
)
def test_doubts_are_refused(read, name, texts, message):
    with pytest.raises(InputError, match=message):
        read(name, texts)


@pytest.mark.parametrize("text", ["", "MM", "YYYYMMQ", "YYYYYYYY", "%Y", "YY from then", "YYYY."])
def test_a_format_must_make_a_time(text):
    with pytest.raises(InputError, match="is not a time format"):
        Layout.of(time_format=text)


@pytest.mark.parametrize(
    ("texts", "later", "time"),
    [
        ("97 98 99 00", "1", 2001),
        ("2009/10 2010/11", "2011/12", 2011),
        ("30/01/2024 31/01/2024", "01/02/2024", pd.Timestamp("2024-02-01")),
        ("2015.08 2015.09", "2015.1", pd.Period("2015-10")),
        ("2015.9 2016 2016.05", "2016.1", 2016.1),
    ],
)
def test_a_layout_reads_later_records_in_the_same_way(read, texts, later, time):
    assert index_of(read("year", later, read("year", texts).layout)) == [time]


def test_the_point_in_a_month_is_no_decimal_mark(tmp_path):
    (tmp_path / "sales.csv").write_text("date;y\n01.2015;1.234\n02.2015;987\n")
    with pytest.raises(InputError, match="'1.234' is ambiguous"):
        rs.read_series(tmp_path / "sales.csv")


def test_frames_are_read_like_files():
    frame = pd.DataFrame({"t": [2005.3, 2005.4, 2006.1, 2006.2], "y": 1.0})
    assert index_of(table_of(frame, Layout.of("t"))) == periods("2005Q3", 4, "Q")
    indexed = frame.set_index("t")
    assert index_of(table_of(indexed, Layout.of(time_format="YYYY.Q"))) == periods("2005Q3", 4, "Q")
    assert index_of(table_of(indexed, Layout())) == list(frame["t"])


@pytest.mark.parametrize("units", [",-", "-,-", "yr,-", ",[-]", ",–", "(year),(-)"])
def test_a_dash_is_a_unit(tmp_path, units):
    (tmp_path / "counts.csv").write_text(f"year,count\n{units}\n1980,1513\n1981,-\n1982,1541\n")
    counts = rs.read_series(tmp_path / "counts.csv")["count"]
    pd.testing.assert_series_equal(
        counts, pd.Series([1513, np.nan, 1541], [1980, 1981, 1982]), check_names=False
    )


def test_everyday_units(reference_data):
    frame = rs.read_series(reference_data / "everyday" / "units_dash.csv")
    expected = pd.read_csv(reference_data / "everyday" / "units_dash.csv", skiprows=[1], index_col=0)
    pd.testing.assert_frame_equal(frame, expected.astype(float))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("month_dot_year", "Time is read from 'date' as months written MM.YYYY: 2015-01 to 2020-12."),
        ("year_dot_month", "Time is read from 'month' as months written YYYY.MM: 2015-01 to 2020-12."),
        ("two_digit_years", "Time is read from 'year' as years written YY: 1950 to 2021."),
    ],
)
def test_everyday_spellings_give_one_fit(reference_data, name, note):
    iso, fit = (
        rs.fit(reference_data / "everyday" / f"{own}.csv", method="ml", jobs=1) for own in ("month_iso", name)
    )
    pd.testing.assert_series_equal(fit.params, iso.params)
    assert note in fit.summary() and "reordered" not in fit.summary()


def test_everyday_quarters(reference_data):
    fit = rs.fit(reference_data / "everyday" / "year_dot_quarter.csv", season=4, method="ml", jobs=1)
    assert fit.params["sigma_obs"] == pytest.approx(0.736, abs=0.001)  # 9.4 if read as decimal years


def test_summaries_say_what_became_of_a_frames_times():
    months = [100 * year + month for year in (2016, 2015) for month in range(12, 0, -1)]
    series = pd.Series(np.random.default_rng(1).normal(size=24).cumsum(), months)
    as_numbers = rs.fit(series, method="ml", jobs=1).summary()
    assert "201612 looks like a date" in as_numbers and "The rows were reordered" in as_numbers
    many = rs.fit_many(series.to_frame("a"), time_format="YYYYMM", method="ml", jobs=1).summary()
    assert "as months written YYYYMM: 2015-01 to 2016-12" in many and "The rows were reordered" in many
