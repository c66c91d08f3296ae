from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from robssm.errors import InputError
from robssm.readers import read_series

CLEAN = "year,débit,temp\n2001,1120.5,3.25\n2002,963,NA\n2004,1210,-0.5\n"
EXPECTED = pd.DataFrame(
    {"débit": [1120.5, 963, 1210], "temp": [3.25, np.nan, -0.5]}, pd.Index([2001, 2002, 2004], name="year")
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "series.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path)

    return read


@pytest.fixture
def read_workbook(tmp_path):
    def read(*sheets):
        book = openpyxl.Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "series.xlsx")
        return read_series(tmp_path / "series.xlsx")

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",\n,,\n"),
        CLEAN.replace("NA", "#N/A"),
        CLEAN.replace("NA", ""),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("1120.5", '"1,120.5"').replace("1210", '"1,210"'),
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        "River flow, yearly\n" + CLEAN,
        "2024,,\nSource,gauge 7\n\n" + CLEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1120,5", "1.120,5").replace("1210", "1.210"),
        EUROPEAN.replace("1120,5", "1\u00a0120,5"),
        EUROPEAN.replace("1120,5", "1120.5"),
        "year,débit,temp\n2004,1210,-0.5\n2001.0,1120.5,3.25\n2002,963,NA\n",
        '"","year","débit","temp"\n"1",2001,1120.5,3.25\n"2",2002,963,NA\n"3",2004,1210,-0.5\n',
    ],
)
def test_saved_forms_give_the_same_table(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


DAYS = pd.DatetimeIndex(["2024-01-02", "2024-01-31"])
MONTHS = pd.PeriodIndex(["2023-12", "2024-01"], freq="M")


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("0.5", "1.25", pd.Index([0.5, 1.25])),
        ("2024-01-02", "2024-01-31", DAYS),
        ("02/01/2024", "31/01/2024", DAYS),
        ("1/2/2024", "1/31/2024", DAYS),
        ("2.1.2024", "31.01.2024", DAYS),
        ("2 Jan 2024", '"January 31, 2024"', DAYS),
        ("20240102", "20240131", DAYS),
        ("2024-01-02 12:00 AM", "2024-01-31T00:00:00", DAYS),
        ("2024-01-02T01:00+01:00", "2024-01-31T00:00Z", DAYS.tz_localize("UTC")),
        ("2023-12", "2024M01", MONTHS),
        ("Dec 2023", "01/2024", MONTHS),
        ("202312", "202401", MONTHS),
        ("2023Q4", "Q1 2024", pd.PeriodIndex(["2023Q4", "2024Q1"], freq="Q")),
        ("2020-W53", "2021-W01", pd.period_range("2020-12-28", periods=2, freq="W")),
    ],
)
def test_time_spellings(read, first, second, expected):
    index = read(f"when,y\n{first},1\n{second},2\n").index
    assert type(index) is type(expected)
    assert list(index) == list(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", "line 2: '01/02/2024' is ambiguous"),
        ("t,y\n13/02/2024,1\n01/13/2024,2\n", "line 3: .* has the month first"),
        ("t,y\n13/02/24,1\n", "line 2: .* no four-digit year"),
        ("t,y\n2023-02-30,1\n", "line 2: .* not a valid date"),
        ("t,y\n2023,1\n2024-01,1\n", "line 3: .* is a month"),
        ("t,y\n2024-01-01 00:00Z,1\n2024-01-02,1\n", "line 3: .* time zone"),
        ("date,y\n45293,1\n", "line 2: .* day number"),
        ('t,y\n1,900\n2,"1,234"\n', "line 3: '1,234' is ambiguous"),
        ("t;y\n1;900\n2;1.234\n", "line 3: '1.234' is ambiguous"),
        ("t;y\n1;9,5\n2;1.5\n", "line 3: .* another decimal mark"),
        ("t,y\n1,9,5\n2,1,5\n", "line 2: the row has 3 fields"),
        ("t,y,z\n1,9,5\n2,1\n", "line 3: the row has 2 fields"),
        ("t,y\n1,1\n\n1.0,2\n", "line 4: .* also on line 2"),
        ("t,y\n1,1\n2,inf\n", "line 3: 'inf' is not a number"),
        ("t,y\n1,1e999\n", "line 2: .* too large"),
        ("t,y\n1,1\nTotal,1\n", "line 3: 'Total' is not a time"),
        ("t,y\nl990,1\n1991,1\n", "line 2: .* 'l990' is not a time"),
        (",y\nNA,1\n1991,1\n", "line 2: 'NA' is not a time"),
        ("Gauge,Aswan\nwhen,flow\n1991,1\n", "line 2: .* could be the column names"),
        ("t,y,y\n1,2,3\n", "line 1: two columns"),
        ("t,,y\n1,2,3\n", "line 1: column 2 has values but no name"),
        ("aar,time\n2001,9.8\n2002,9.9\n2003,9.5\n", "line 1: the time may be 'aar' or 'time'"),
        (",aar,y\n1,2001,5\n2,2002,3\n", "line 1: the time may be"),
        ("1,2\n3,4\n", "line 1: .* column names"),
        ("t|y\n1|2\n", "line 2: found no row"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00", "not a text file"),
        (b"\xff\xfet\x00,", "damaged"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_refusals_name_file_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"series.csv.*{message}"):
        read(content)


def test_unnamed_first_column_is_the_time_when_no_other_can_be(read):
    frame = read('"","a","b"\n"1",5,1\n"2",3,2\n')
    assert (frame.index.name, list(frame.index), list(frame)) == ("time", [1, 2], ["a", "b"])


def test_names_stay_text(read):
    assert list(read('t,1,"=A1, <b>",NA\n1,2,3,4\n')) == ["1", "=A1, <b>", "NA"]


def test_text_column_is_left_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="'remark' holds text"):
        assert list(read("t,y,remark\n1,2,checked\n2,3,\n")) == ["y"]


def test_workbook(read_workbook):
    rows = [["Flow"], [], ["year", "débit", "temp"], [2001, 1120.5, 3.25], [2002, "963"], [2004, 1210, -0.5]]
    pd.testing.assert_frame_equal(read_workbook([["Notes"]], rows), EXPECTED)


def test_workbook_keeps_dates_and_stored_numbers(read_workbook):
    frame = read_workbook([["t", "y", "z"], [datetime(2024, 2, 1), 1.234, "1.234,5"]])
    assert frame.loc["2024-02-01"].tolist() == [1.234, 1234.5]


def test_workbook_refusals(read_workbook):
    with pytest.raises(InputError, match="line 2: the formula in B2 has no stored result"):
        read_workbook([["t", "y"], [1, "=1+1"], [2, 3]])
    with pytest.raises(InputError, match="all hold data"):
        read_workbook([["t", "y"], [1, 2]], [["t", "y"], [1, 3]])


def test_limits(read, monkeypatch):
    for module in ("sheets", "header"):
        monkeypatch.setattr(f"robssm.readers.series.{module}.MAX_TIMES", 2)
    with pytest.raises(InputError, match="line 4: .* limit of 2 rows"):
        read(CLEAN)
    monkeypatch.setattr("robssm.readers.text.MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read(CLEAN)


def test_absent_file(tmp_path):
    with pytest.raises(InputError, match="absent.csv: the file cannot be read"):
        read_series(tmp_path / "absent.csv")
