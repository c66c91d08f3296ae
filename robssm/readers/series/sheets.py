"""A CSV file or a workbook to rows of text cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from robssm.errors import InputError
from robssm.limits import MAX_TIMES
from robssm.readers.numerals import is_missing
from robssm.readers.series.times import is_value
from robssm.readers.text import Place, decode, read_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
SAMPLE_ROWS = 200
_LINE = re.compile(r".*\n|.+")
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
        from robssm.readers.series.workbook import workbook_rows  # openpyxl is slow to import

        rows = workbook_rows(content, str(path))
        return Sheet([Row(Place(str(path), line), cells) for line, cells in rows], None)
    text = decode(content, str(path))
    separator = _separator(text)
    if text.count("\n") >= MAX_TIMES:
        _count_rows(text, separator, str(path))
    return Sheet(list(_csv_rows(text, separator, str(path))), separator)


def too_many_rows(first_beyond: Place) -> InputError:
    return first_beyond.error(f"the table has more than the limit of {MAX_TIMES:,} rows.")


def _count_rows(text: str, separator: str, source: str) -> None:
    """Refuse too many before any is kept. Titles and names, which are unlike later rows, do not count."""
    sample = [row.cells for row in islice(_csv_rows(text, separator, source), SAMPLE_ROWS)]
    titles = sum(len(cells) != len(sample[-1]) or not any(map(is_value, cells)) for cells in sample)
    records = _records(text, separator, source)
    lines = (line for line, cells in records if "".join(cells).strip() and not cells[0].startswith("# "))
    for line in islice(lines, MAX_TIMES + titles, None):
        raise too_many_rows(Place(source, line))


def _csv_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    for line, raw_cells in _records(text, separator, source):
        cells = raw_cells if separator == " " else [cell.strip() for cell in raw_cells]
        if any(cells) and not re.fullmatch(r"sep=.?|```\w*", cells[0]):
            yield Row(Place(source, line), cells)


def _records(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The fields of each row, after the line on which it starts."""
    lines = map(itemgetter(0), _LINE.finditer(text))  # StringIO would copy the text at four times its size
    if separator == " ":
        yield from enumerate(map(_spaced_cells, lines), start=1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise Place(source, line).error(f"the row cannot be read ({error}). Is a quote left open?") from error


def _spaced_cells(line: str) -> list[str]:
    cells = [quoted or plain for quoted, plain in _SPACED_CELL.findall(line.removeprefix("#"))]
    return [f"# {cells[0]}", *cells[1:]] if cells and line[0] == "#" else cells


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
