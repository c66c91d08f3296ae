"""A CSV file or a workbook to rows of text cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from robssm.errors import InputError
from robssm.limits import MAX_FILE_BYTES, MAX_TIMES
from robssm.readers.numerals import is_missing, is_number
from robssm.readers.series.times import is_time, is_value
from robssm.readers.text import Place, decode, read_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
SAMPLE_ROWS = 200
_EXCEL_ROWS = 2**20
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t\n]+)')


class Row(NamedTuple):
    place: Place
    cells: list[str]


class Sheet(NamedTuple):
    """The rows that are not empty. A workbook has no separator."""

    rows: list[Row]
    separator: str | None


def read_sheet(path: Path) -> Sheet:
    content = read_bytes(path)
    if content.startswith(_OLD_EXCEL_SIGNATURE):
        raise Place(str(path)).error(
            "this is an old or password-protected workbook. Save it as .xlsx or CSV."
        )
    if content.startswith(_ZIP_SIGNATURE):
        return Sheet(_workbook_rows(content, str(path)), None)
    text = decode(content, str(path))
    separator = _separator(text)
    return Sheet(_within_limit(_csv_rows(text, separator, str(path))), separator)


def _within_limit(rows: Iterable[Row]) -> list[Row]:
    kept = list(islice(rows, MAX_TIMES + SAMPLE_ROWS + 1))
    if len(kept) > MAX_TIMES + SAMPLE_ROWS:
        raise kept[-1].place.error(f"the series is longer than the limit of {MAX_TIMES:,} times.")
    return kept


def _csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    if separator == " ":
        yield from _spaced_rows(text, source)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if any(cells) and not re.fullmatch(r"sep=.?|```\w*", cells[0]):
                yield Row(Place(source, line), cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise Place(source, line).error(f"the row cannot be read ({error}). Is a quote left open?") from error


def _spaced_rows(text: str, source: str) -> Iterator[Row]:
    for line, content in enumerate(io.StringIO(text), start=1):
        cells = [quoted or plain for quoted, plain in _SPACED_CELL.findall(content.removeprefix("#"))]
        if cells and not cells[0].startswith("```"):
            yield Row(Place(source, line), [f"# {cells[0]}", *cells[1:]] if content[0] == "#" else cells)


def _separator(text: str) -> str:
    """Spaces also stand inside names and dates, so they count only where nothing else makes a table."""
    scores = {separator: _separator_score(text, separator) for separator in "\t;, "}
    best = max("\t;,", key=scores.__getitem__)
    ours, spaces = scores[best], scores[" "]
    if spaces.values and 2 * ours.values < spaces.split:
        return " "
    return " " if best == "," and spaces.whole > 2 * ours.whole and spaces.split > ours.split else best


class _Score(NamedTuple):
    whole: int  # rows that a separator turns into values alone
    values: int  # cells that it turns into numbers or times
    split: int  # rows that it splits at all


def _separator_score(text: str, separator: str) -> _Score:
    try:
        sample = list(islice(_csv_rows(text, separator, ""), SAMPLE_ROWS))
    except InputError:
        return _Score(0, 0, 0)
    split = [row.cells for row in sample if len(row.cells) > 1]
    whole = sum(all(is_missing(cell) or is_value(cell) for cell in cells) for cells in split)
    return _Score(whole, sum(is_value(cell) for cells in split for cell in cells), len(split))


def _workbook_rows(content: bytes, source: str) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise Place(source).error(f"the workbook unpacks to more than {MAX_FILE_BYTES:,} bytes.")
        sheets = _visible_sheets(content, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds of error through from a damaged file
        raise Place(source).error(f"this is not a readable .xlsx workbook ({error}).") from error
    tables = {
        title: rows
        for title, rows in sheets.items()
        if any(sum(map(is_time, cells)) > 1 and any(map(is_number, cells)) for _, cells in rows)
    }
    if len(tables) > 1:
        raise Place(source).error(f"sheets {list(tables)} all hold data. Save the one to use on its own.")
    rows = next(iter((tables or sheets).values()), [])
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_FILE_BYTES:
        raise Place(source).error(f"the sheet spans more than {MAX_FILE_BYTES:,} cells.")
    return [Row(place, cells + [""] * (width - len(cells))) for place, cells in rows]


def _visible_sheets(content: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl  # slow to import, and only workbooks need it

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not values
        results = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        return {
            sheet.title: _within_limit(_sheet_rows(sheet, formulas[sheet.title], source))
            for sheet in results.worksheets
            if sheet.sheet_state == "visible"
        }


def _sheet_rows(results: Any, formulas: Any, source: str) -> Iterator[Row]:
    # Some programs record a wrong extent, which would cut the table short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    both = islice(zip(results.iter_rows(), formulas.iter_rows(), strict=True), _EXCEL_ROWS)
    for line, (result_row, formula_row) in enumerate(both, start=1):
        place = Place(source, line)
        for result, formula in zip(result_row, formula_row, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise place.error(
                    f"the formula in {formula.coordinate} has no stored result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )
        cells = [_cell_text(cell.value) for cell in result_row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(place, cells)


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A fourth decimal keeps a stored 1.234 from being taken for text with a thousands point.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
