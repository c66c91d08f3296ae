"""The cells of an .xlsx workbook that hold something. Empty ones cost nothing, however far out they lie."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from robssm.errors import InputError
from robssm.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from robssm.readers.numerals import is_number
from robssm.readers.series.times import is_time
from robssm.readers.text import Place

_Filled = dict[int, dict[int, str]]  # the texts by row and column, both from 1


def workbook_rows(content: bytes, source: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row that is not empty, in the one visible sheet that holds data."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise Place(source).error(
                    f"the workbook unpacks to over the limit of {MAX_FILE_BYTES:,} bytes. Save it as CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not values
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {
                own.title: _filled(own, source) for own in book.worksheets if own.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds of error through from a damaged file
        raise Place(source).error(f"this is not a readable .xlsx workbook ({error}).") from error
    tables = {title: rows for title, rows in sheets.items() if any(map(_is_record, rows.values()))}
    if len(tables) > 1:
        raise Place(source).error(f"sheets {list(tables)} all hold data. Save the one to use on its own.")
    rows = next(iter((tables or sheets).values()), {})
    width, widest = max(((max(cells), line) for line, cells in rows.items()), default=(0, 0))
    if width * len(rows) > MAX_SHEET_CELLS:
        raise Place(source, widest).error(
            f"with column {get_column_letter(width)}, the sheet's {len(rows):,} rows span more than the "
            f"limit of {MAX_SHEET_CELLS:,} cells. Clear what lies outside the table."
        )
    for line, cells in rows.items():
        yield line, [cells.get(column, "") for column in range(1, width + 1)]


class _Parser(WorkSheetParser):
    """What openpyxl's `iter_rows` is built on. That pads each row up to its last cell, even an empty one."""

    def parse_cell(self, element: Any) -> Any:
        cell: Any = super().parse_cell(element)
        is_empty = cell["value"] is None and cell["data_type"] == "n"
        return cell | {"lacks_result": is_empty and element.find(FORMULA_TAG) is not None}


def _filled(sheet: Any, source: str) -> _Filled:
    book, rows = sheet.parent, _Filled()
    with sheet._get_source() as xml:
        parser = _Parser(
            xml, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
        )
        for line, cells in parser.parse():
            for cell in cells:
                if cell["lacks_result"]:
                    raise Place(source, line).error(
                        f"the formula in {get_column_letter(cell['column'])}{line} has no stored result. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
                if text := _cell_text(cell["value"]):
                    rows.setdefault(line, {})[cell["column"]] = text
    return rows


def _is_record(cells: dict[int, str]) -> bool:
    return sum(map(is_time, cells.values())) > 1 and any(map(is_number, cells.values()))


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A fourth decimal keeps a stored 1.234 from being taken for text with a thousands point.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
