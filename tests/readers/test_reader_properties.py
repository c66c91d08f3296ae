"""Whatever is written reads back, and a damaged file gives a checked result or an InputError."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robssm.errors import InputError
from robssm.readers import Stock, read_series, read_stock
from robssm.readers.lowestoft.formats import read_survey_tables, read_table

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
line_ends = st.sampled_from(["\n", "\r\n", "\r", "\n\n"])
numbers = st.floats(allow_infinity=False)
PIECES = [
    "",
    " ",
    "\n",
    "\t",
    ",",
    ";",
    '"',
    "#",
    "$",
    "-",
    ".",
    "/",
    "0",
    "9" * 12,
    "NA",
    "x",
    "e9",
    "\0",
    "é",
]


def matrices(cells, n_rows, n_columns):
    return st.lists(st.lists(cells, min_size=n_columns, max_size=n_columns), min_size=n_rows, max_size=n_rows)


tables = st.tuples(st.integers(1, 4), st.integers(1, 4)).flatmap(lambda shape: matrices(numbers, *shape))


def spell(rows, separator, mark):
    return [
        separator.join("NA" if np.isnan(x) else f"{x:.17e}".replace(".", mark) for x in row) for row in rows
    ]


@st.composite
def mutations(draw, text):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(text) + 1)))
        text = text[:start] + draw(st.sampled_from(PIECES)) + text[start + draw(st.integers(0, 4)) :]
    return text


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "sample"


@quick
@given(tables, st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]), encodings, line_ends, st.integers(-5, 2000))
def test_series_round_trip(path, rows, marks, encoding, line_end, start):
    separator, mark = marks
    names = [f"é{column}" for column in range(len(rows[0]))]
    body = [f"{start + i}{separator}{line}" for i, line in enumerate(spell(rows, separator, mark))]
    path.write_bytes(line_end.join([separator.join(["t", *names]), *body]).encode(encoding))
    frame = read_series(path)
    np.testing.assert_array_equal(frame, rows)
    assert list(frame) == names and list(frame.index) == list(range(start, start + len(rows)))


@quick
@given(tables, st.sampled_from([" .", " ,", "\t.", ",.", ";,"]), encodings, line_ends)
def test_lowestoft_round_trip(path, rows, marks, encoding, line_end):
    separator, mark = marks
    years, ages = f"1990{separator}{1989 + len(rows)}", f"1{separator}{len(rows[0])}"
    lines = ["Título", "1 2", years, ages, "1", *spell(rows, separator, mark)]
    path.write_bytes(line_end.join(lines).encode(encoding))
    np.testing.assert_array_equal(read_table(path, []), rows)

    body = spell([[2, *row] for row in rows], separator, mark)
    survey = ["Año", years, *spell([[1, 1, 0.25, 0.5]], separator, mark), ages, *body]
    path.write_bytes(line_end.join(["Título", "102", *survey, *survey]).encode(encoding))
    first, second = read_survey_tables(path, [])
    np.testing.assert_array_equal([first.values, second.values], [rows, rows])
    assert (second.name, second.timing, set(second.effort)) == ("Año", 0.375, {2})


@quick
@given(matrices(st.integers(-1, 99), 3, 3), st.sampled_from(" \t;"), encodings, line_ends)
def test_cfg_round_trip(write_stock, keys, separator, encoding, line_end):
    lines = ["# é", "$keyQpow", *(separator.join(map(str, row)) for row in keys)]
    stock = read_stock(write_stock({"model.cfg": line_end.join(lines).encode(encoding)}))
    assert stock.config.key_q_power.tolist() == keys


@pytest.mark.filterwarnings("ignore:.*holds text")
@pytest.mark.parametrize(
    "text", ["t,a,b\n1,2.5,3\n2,NA,4\n3,1,1\n", "t;a\n13/01/2024 10:00;2,5\n2024-02-01;1\n"]
)
@quick
@given(st.data())
def test_mutated_series(path, text, data):
    path.write_bytes(data.draw(mutations(text)).encode())
    try:
        frame = read_series(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert frame.index.is_unique and frame.index.is_monotonic_increasing
        assert all(map(pd.api.types.is_float_dtype, frame.dtypes)) and not np.isinf(frame).any(axis=None)


@pytest.mark.parametrize("name", ["cn.dat", "survey.dat", "model.cfg"])
@quick
@given(st.data())
def test_mutated_stock(write_stock, small_files, name, data):
    folder = write_stock({name: data.draw(mutations(small_files[name]))})
    try:
        stock = read_stock(folder)
    except InputError as error:
        assert str(error).startswith((str(folder), folder.name))
    else:
        assert Stock.from_dict(stock.to_dict()).to_dict() == stock.to_dict()
