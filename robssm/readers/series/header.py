"""Where in a sheet the table lies: its row of column names, and its rows of values."""

from __future__ import annotations

import re
import statistics
from dataclasses import dataclass

from robssm.limits import MAX_TIMES
from robssm.readers.numerals import is_missing, is_number
from robssm.readers.series.sheets import SAMPLE_ROWS, Row, Sheet, too_many_rows
from robssm.readers.series.times import TIME_NAMES, Cell, is_time, is_value
from robssm.readers.text import Place, excerpt

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°²³].*|[kcm]?m[23]?|[km]?g|t|s|h|[hk]?pa|deg ?[cf]|[cfk]|pp[mb]|units?|-"
)


@dataclass(frozen=True)
class Table:
    """Every row of `body` has a cell for each name."""

    header: Row
    body: list[Row]

    @property
    def names(self) -> list[str]:
        return self.header.cells

    def cells(self, column: int) -> list[Cell]:
        return [(place, cells[column]) for place, cells in self.body]

    def texts(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.body]


def find_table(sheet: Sheet, file: Place) -> Table:
    """What precedes the column names is a title, and a row of units below them is skipped."""
    rows = sheet.rows
    if not rows:
        raise file.error("the file is empty.")
    key = _first_column_of_values(rows)
    start = None if key is None else _first_row_of_values(rows, key)
    if key is None or start is None:
        raise rows[min(1, len(rows) - 1)].place.error(
            "found no row of numbers. Separate columns with commas, semicolons, tabs or spaces, and write "
            "times as numbers or as 2024-01-31."
        )
    if start == 0:
        raise rows[0].place.error("the table starts with values. Add a row of column names above them.")
    names = start - 2 if start > 1 and _are_units(rows[start - 1], rows[start - 2]) else start - 1
    _refuse_second_header(rows[names], rows[:names], key)
    body = [row for row in rows[start:] if not row.cells[0].startswith("# ")]
    if len(body) > MAX_TIMES:
        raise too_many_rows(body[MAX_TIMES].place)
    place, cells = rows[names]
    cells = [cells[0].lstrip("# "), *cells[1 : extent(cells)]]
    if sheet.separator == " " and all(
        len(row.cells) == len(cells) + 1 and row.cells[0] == str(k) for k, row in enumerate(body, start=1)
    ):
        cells = ["", *cells]  # R's write.table gives its row numbers no field in the header
    _check_widths(Row(place, cells), body, key)
    return Table(Row(place, cells), body)


def without_left_margin(rows: list[Row]) -> list[Row]:
    table = [cells for _, cells in rows if sum(map(bool, cells)) > 1] or [cells for _, cells in rows]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in table), default=0)
    return [row if any(row.cells[:margin]) else Row(row.place, row.cells[margin:]) for row in rows]


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def _first_column_of_values(rows: list[Row]) -> int | None:
    """The first column in which numbers or times are no exception, as they are among labels."""
    sample = [cells for _, cells in rows[: 2 * SAMPLE_ROWS] if not cells[0].startswith("#")]
    counts = [
        sum(is_value(cells[column]) for cells in sample if column < len(cells))
        for column in range(max(map(len, sample), default=0))
    ]
    return next((column for column, count in enumerate(counts) if count and 2 * count >= max(counts)), None)


def _first_row_of_values(rows: list[Row], key: int) -> int | None:
    width = statistics.median_low(extent(cells) for _, cells in rows[len(rows) // 2 :][:SAMPLE_ROWS])

    def holds_value(position: int) -> bool:
        return position >= 0 and any(map(is_value, rows[position].cells[key : key + 1]))

    def can_start(position: int) -> bool:
        # A time with no value is a title such as "2024,,", unless column names stand above it.
        nearby = rows[max(position - 1, 0) : position + 1]
        return holds_value(position) and (width == 1 or any(any(cells[1:]) for _, cells in nearby))

    def has_names_above(position: int) -> bool:
        above = rows[max(position - 2, 0) : position]
        return not holds_value(position - 1) and any(extent(cells) >= width for _, cells in above)

    first = next(filter(can_start, range(len(rows))), None)
    if first is None:
        return None
    # A title such as "Updated,2024-06-28" is narrower than the table.
    later = range(first, min(first + SAMPLE_ROWS, len(rows))) if extent(rows[first].cells) < width else ()
    start = next((k for k in later if can_start(k) and has_names_above(k)), first)
    while start > 1 and all(is_missing(cell) or is_value(cell) for cell in rows[start - 1].cells[key:]):
        if _are_units(rows[start - 1], rows[start - 2]) and _holds_no_record(rows[start - 1], width):
            break
        start -= 1
    return start


def _holds_no_record(row: Row, width: int) -> bool:
    """A dash is the unit of a count, but also a missing value; a record would have a time or a value."""
    return width > 1 and set(row.cells) <= {"", "-", "–", "—"}


def _are_units(row: Row, above: Row) -> bool:
    units, names = ([cell.lower() for cell in cells] for cells in (row.cells, above.cells))
    if any(map(is_time, units)) or any(map(is_time, names)) or names[0].startswith("#"):
        return False
    if (row.place.line or 0) - (above.place.line or 0) != 1 or extent(names) < extent(units):
        return False
    if not all(name for name, unit in zip(names, units, strict=False) if unit):
        return False
    of_values = [unit for name, unit in zip(names, units, strict=False) if unit and name not in TIME_NAMES]
    if TIME_NAMES.intersection(names) and not TIME_NAMES.intersection(units):
        return True
    return not TIME_NAMES.intersection(of_values) and all(map(_UNIT.fullmatch, of_values))


def _refuse_second_header(header: Row, above: list[Row], key: int) -> None:
    """A first row with a mistyped time must not replace the column names."""
    others, name = header.cells[key + 1 :], "".join(header.cells[key : key + 1])
    if above and not any(others) and name[:1].isdigit() and not any(map(str.isalpha, name)):
        raise header.place.error(f"{excerpt(name)} is not a number. Write NA for a missing value.")
    holds_values = bool(others) and all(is_number(cell) or is_missing(cell) for cell in others)
    for row in reversed(above):
        adjacent = (header.place.line or 0) - (row.place.line or 0) == 1
        is_as_wide = sum(map(bool, row.cells[1:])) >= sum(map(bool, header.cells[1:]))
        if (adjacent or holds_values) and is_as_wide and any(row.cells[1:]) and row.cells[0][:1] != "#":
            raise header.place.error(
                f"both this row and line {row.place.line} could be the column names. Keep one row of names. "
                f"If this row holds values, {excerpt(name)} is not a time "
                "or a number."
            )


def _check_widths(header: Row, body: list[Row], key: int) -> None:
    width = len(header.cells)
    for place, cells in body:
        if len(cells) >= width and not any(cells[width:]):
            continue
        if not any(map(is_value, cells[: key + 1])):
            raise place.error(f"{excerpt(cells[0])} is not a time or a value. Remove notes from the table.")
        raise place.error(
            f"the row has {len(cells)} fields, but line {header.place.line} names {width} columns. "
            "Name every column, write NA for a missing value, and quote numbers that hold the separator."
        )
