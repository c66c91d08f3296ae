"""Small files cost little, and a file beyond a limit is refused before it is held in memory."""

import io
import json
import tracemalloc
import zipfile
from contextlib import contextmanager

import numpy as np
import openpyxl
import pytest

import robssm as rs
from robssm import load  # now, or its imports would count as memory
from robssm.readers.series import workbook
from robssm.storage import archive


@contextmanager
def memory_under(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def test_a_workbook_costs_only_the_cells_that_it_stores(reference_data, monkeypatch):
    """Padded to their styled cells in the last column, its rows hold over 300 million."""
    path, seen, cell_text = reference_data / "everyday" / "styled_empty_cells.xlsx", [], workbook._cell_text
    monkeypatch.setattr(workbook, "_cell_text", lambda value: seen.append(value) or cell_text(value))
    frame = rs.read_series(path)
    assert len(seen) == zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml").count(b"<c ")
    book = openpyxl.load_workbook(path, read_only=True)
    rows = list(book.active.iter_rows(2, 41, 1, 3, values_only=True))
    book.close()
    assert list(frame.itertuples(name=None)) == rows


def test_a_stray_cell_far_out_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["t", "y"], *([k, 1] for k in range(2000))]:
        book.active.append(row)
    book.active["XFD7"] = "x"
    book.save(tmp_path / "stray.xlsx")
    refusal = pytest.raises(rs.InputError, match="line 7: with column XFD.* limit of 20,000,000 cells")
    with memory_under(10e6), refusal:
        rs.read_series(tmp_path / "stray.xlsx")


@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), (" ", "\n")])
def test_one_row_too_many_is_refused_before_rows_are_kept(tmp_path, monkeypatch, separator, end):
    for module in ("sheets", "header"):
        monkeypatch.setattr(f"robssm.readers.series.{module}.MAX_TIMES", 10_000)
    path, rows = tmp_path / "long.csv", ["Flows", "", "t,y", *(f"{k},{k % 97}.5" for k in range(10_001))]
    lines = [(row.replace(",", separator) + end).encode() for row in rows]
    path.write_bytes(b"".join(lines[:-1]))
    assert len(rs.read_series(path)) == 10_000
    path.write_bytes(b"".join(lines))
    # The rows would take 3 MB; reading any file takes a buffer of 1 MB.
    with memory_under(1.5e6), pytest.raises(rs.InputError, match="line 10004: .* limit of 10,000 rows"):
        rs.read_series(path)


def zeros(count):
    content = io.BytesIO()
    np.save(content, np.zeros(count))
    return content.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ({"$array": "a.npy"}, zeros(3_000_000)),
        lambda: ([{"$array": "a.npy"}] * 100, zeros(100_000)),
        lambda: ([[]] * 500_000, b""),
        lambda: (" " * 20_000_000, b""),
    ],
    ids=["array", "one array many times", "lists", "text"],
)
def test_a_small_saved_fit_cannot_take_much_memory(tmp_path, monkeypatch, make):
    monkeypatch.setattr(archive, "SAVED_BYTES_FOR_ANY_FILE", 5_000_000)
    value, array = make()
    with zipfile.ZipFile(path := tmp_path / "fit.robssm", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("fit.json", json.dumps({"format": "robssm-fit", "version": 2, "problem": value}))
        packed.writestr("a.npy", array)
    cause = f"memory or more, and the limit for a saved fit of {path.stat().st_size:,} bytes"
    with memory_under(8e6), pytest.raises(rs.InputError, match=cause):
        load(path)


def test_what_is_saved_opens_however_well_it_packs(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "SAVED_BYTES_FOR_ANY_FILE", 1000)
    (tmp_path / "file").write_bytes(archive.pack({"a": np.zeros(100_000), "b": ["y"] * 100_000}))
    fields = archive.unpack(tmp_path / "file")
    assert fields["a"].tolist() == [0] * 100_000 and fields["b"] == ["y"] * 100_000
