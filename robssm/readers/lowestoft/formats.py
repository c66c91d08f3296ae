"""The Lowestoft formats: one year-by-age table in a file, or a file of surveys."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.limits import MAX_FLEETS
from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.tables import BIOMASS_AGE, age_range, year_by_age, year_range
from robssm.readers.text import Line, Place, excerpt, read_lines

# Data code: whether the file has a row for each year, and a column for each age.
_LAYOUTS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
_MAX_TITLE_LINES = 30
_COMMA_SEPARATED_YEARS = re.compile(r'"?\d{4}"?\s*,\s*"?\d{4}"?[\s,]*')


@dataclass(frozen=True)
class SurveyTable:
    """One survey as written: the values are not yet divided by the effort."""

    name: str
    place: Place
    timing: float
    effort: np.ndarray
    values: pd.DataFrame


@dataclass(frozen=True)
class _Row:
    place: Place
    text: str
    cells: list[str]

    @property
    def is_numeric(self) -> bool:
        return bool(self.cells) and all(is_number(cell) or is_missing(cell) for cell in self.cells)

    @property
    def is_remark(self) -> bool:
        """Words, which may follow a year."""
        return any(cell[:1].isalpha() and not is_missing(cell) for cell in self.cells[:2])

    def holds(self, count: int) -> bool:
        return len(self.cells) == count and self.is_numeric


def read_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read a table with data code 1, 2, 3 or 5, expanded to all its years and ages."""
    rows = [row for row in _read_rows(path) if row.cells]
    start = _find_header(rows, (2, 2, 1))
    if start is None:
        start = _position_after_titles(rows)
    if len(rows) < start + 3:
        raise Place(str(path)).error(
            "the file ends inside its header. A Lowestoft table has two title lines, then the years, "
            "the ages and the data code on a line each."
        )
    year_row, age_row, code_row, *body = rows[start:]
    years = _years(year_row)
    first_age, last_age = _whole_numbers(age_row, 2, "the first and last age")
    ages = age_range(first_age, last_age, age_row.place)
    (code,) = _whole_numbers(code_row, 1, "the data code")
    if code not in _LAYOUTS:
        raise code_row.place.error(f"the data code is {code}, but must be 1, 2, 3 or 5.")
    by_year, by_age = _LAYOUTS[code]
    n_rows, n_columns = len(years) if by_year else 1, len(ages) if by_age else 1
    if (below := body[n_rows:]) and all(row.is_remark for row in below):
        notes.append(f"{path.name}: the text from line {below[0].place.line} on is taken as a remark.")
        body = body[:n_rows]
    values = _parse_block(body, _number_style(body), n_columns, f"ages {ages[0]}-{ages[-1]}")
    if len(body) != n_rows:
        place = body[n_rows].place if len(body) > n_rows else rows[-1].place
        raise place.error(
            f"the table has {len(body)} rows, but data code {code} with years {years[0]}-{years[-1]} "
            f"needs {n_rows}."
        )
    if values.shape[1] > n_columns:
        if not by_age:
            raise body[0].place.error(f"data code {code} takes one value a row, not {values.shape[1]}.")
        _refuse_row_names(values, years, body[0].place)
        notes.append(f"{path.name}: values to the right of age {ages[-1]} are not used.")
    return year_by_age(np.broadcast_to(values[:, :n_columns], (len(years), len(ages))), years, ages)


def read_survey_tables(path: Path, notes: list[str]) -> list[SurveyTable]:
    """Read every survey in the file, whatever number its header gives."""
    rows = _read_rows(path)
    first_years = _find_header(rows, (2, 4))
    position = first_years - 1 if first_years else _position_after_titles(rows)
    declared = [int(row.cells[0]) - 100 for row in rows[:position] if re.fullmatch(r"1\d\d[\s,;]*", row.text)]
    style = _number_style([row for row in rows[position:] if row.is_numeric])
    surveys: list[SurveyTable] = []
    while position < len(rows):
        # A name may start with "#", so such a line is a comment only if no years follow it.
        if not rows[position].cells and not any(row.holds(2) for row in rows[position + 1 : position + 2]):
            position += 1
            continue
        if len(surveys) == MAX_FLEETS:
            raise rows[position].place.error(f"the file holds more than the limit of {MAX_FLEETS} surveys.")
        survey, position = _read_survey(rows, position, style, notes)
        surveys.append(survey)
    if not surveys:
        raise Place(str(path)).error("the file holds no survey after its two title lines.")
    if declared and declared[-1] != len(surveys):
        notes.append(
            f"{path.name}: the header counts {declared[-1]} surveys, but {len(surveys)} were found and read."
        )
    return surveys


def holds_surveys(path: Path) -> bool:
    return _find_header(_read_rows(path), (2, 4)) is not None


def _read_survey(
    rows: list[_Row], start: int, style: NumberStyle, notes: list[str]
) -> tuple[SurveyTable, int]:
    """Read the survey whose name is at `start`. Return it and the position after its last row."""
    name_row = rows[start]
    name = " ".join(name_row.text.rstrip(",; \t").split())
    if re.fullmatch(r'"[^"]*"', name):
        name = name[1:-1].strip()
    if len(rows) < start + 5:
        raise name_row.place.error(
            f"{excerpt(name)} starts a survey, but the years, timing, ages and values do not follow."
        )
    year_row, timing_row, age_row = rows[start + 1 : start + 4]
    years, timing, ages = _years(year_row), _timing(timing_row, style), _survey_ages(age_row)
    body: list[_Row] = []
    end = start + 4
    while end < len(rows) and not _ends_survey(rows, end, complete=len(body) >= len(years)):
        if rows[end].cells:
            body.append(rows[end])
        end += 1
    columns = "the index" if ages[0] == BIOMASS_AGE else f"ages {ages[0]}-{ages[-1]}"
    block = _parse_block(body, style, 1 + len(ages), f"the effort and {columns}")
    if len(body) != len(years):
        raise year_row.place.error(
            f"survey {excerpt(name)} has {len(body)} rows for the {len(years)} years {years[0]}-{years[-1]}."
        )
    _refuse_row_names(block, years, body[0].place)
    if block.shape[1] > 1 + len(ages):
        notes.append(f"{name}: values to the right of {columns} are not used.")
    values = year_by_age(block[:, 1 : 1 + len(ages)], years, ages)
    return SurveyTable(name, name_row.place, timing, block[:, 0], values), end


def _ends_survey(rows: list[_Row], position: int, *, complete: bool) -> bool:
    """A survey with too few rows ends at the next header; other text in it is a mistyped value."""
    if not complete and rows[position].is_numeric:
        return False
    return _matches(rows, position + 1, (2, 4)) or (complete and not rows[position].is_numeric)


def _read_rows(path: Path) -> list[_Row]:
    lines = read_lines(path)
    # The years have no decimals, so a comma between them shows that commas separate the values.
    commas = any(_COMMA_SEPARATED_YEARS.fullmatch(line.text) for line in lines[:_MAX_TITLE_LINES])
    return [_Row(line.place, line.text, _split(line, commas)) for line in lines]


def _split(line: Line, commas: bool) -> list[str]:
    text = line.text.partition("#")[0] if "#N/A" not in line.text else line.text
    text = text.rstrip(",; \t")
    separator = ";" if ";" in text else "," if commas and "," in text else None
    # A quoted number may hold the separator.
    cells = (
        text.split()
        if separator is None
        else re.findall(rf'(\s*"[^"]*"|[^{separator}]*){separator}', text + separator)
    )
    return [cell.strip().strip('"') for cell in cells]


def _matches(rows: list[_Row], start: int, widths: tuple[int, ...]) -> bool:
    header = rows[start : start + len(widths)]
    return len(header) == len(widths) and all(map(_Row.holds, header, widths))


def _find_header(rows: list[_Row], widths: tuple[int, ...]) -> int | None:
    """Find the header by its shape, since people add and remove title lines."""
    numeric_titles = 0
    for position, row in enumerate(rows[:_MAX_TITLE_LINES]):
        if _matches(rows, position, widths):
            return position
        numeric_titles += row.is_numeric
        if numeric_titles > 2:
            break
    return None


def _position_after_titles(rows: list[_Row]) -> int:
    return sum((row.place.line or 0) <= 2 for row in rows[:2])


def _whole_numbers(row: _Row, count: int, meaning: str) -> list[int]:
    matches = [re.fullmatch(r"([+-]?\d{1,18})([.,]0*)?", cell) for cell in row.cells]
    if len(matches) != count or not all(matches):
        raise row.place.error(f"expected {meaning}, but found {excerpt(row.text)}.")
    return [int(match[1]) for match in matches if match]


def _years(row: _Row) -> range:
    first, last = _whole_numbers(row, 2, "the first and last year")
    return year_range(first, last, row.place)


def _survey_ages(row: _Row) -> range:
    # Some programs write further flags after the two ages.
    first, last = _whole_numbers(_Row(row.place, row.text, row.cells[:2]), 2, "the first and last age")
    return range(first, last + 1) if first == last == BIOMASS_AGE else age_range(first, last, row.place)


def _timing(row: _Row, style: NumberStyle) -> float:
    if not row.holds(4):
        raise row.place.error(
            f"expected two codes and the start and end of the survey, but found {excerpt(row.text)}."
        )
    start, end = (style.parse(cell, row.place) for cell in row.cells[2:])
    if not 0 <= start <= end <= 1:
        raise row.place.error(
            f"the survey runs from {start:g} to {end:g}. These must be fractions of the year, in order."
        )
    return (start + end) / 2


def _number_style(rows: list[_Row]) -> NumberStyle:
    cells = ((row.place, cell) for row in rows for cell in row.cells)
    return NumberStyle.detect(cells, point_may_group=any(";" in row.text for row in rows))


def _parse_block(rows: list[_Row], style: NumberStyle, n_columns: int, columns: str) -> np.ndarray:
    """Parse rows of one width, which is at least `n_columns`."""
    values = [[style.parse(cell, row.place) for cell in row.cells] for row in rows]
    widths = [len(row) for row in values]
    if not widths:
        return np.empty((0, n_columns))
    usual_width = int(np.bincount(widths).argmax())
    if widths.count(n_columns) == widths.count(usual_width):
        usual_width = n_columns
    for row, width in zip(rows, widths, strict=True):
        if width < n_columns:
            raise row.place.error(
                f"the row has {width} values, but {columns} need {n_columns}. Write NA for a missing value."
            )
        if width != usual_width and usual_width >= n_columns:
            raise row.place.error(f"the row has {width} values, where other rows have {usual_width}.")
    return np.array(values)


def _refuse_row_names(values: np.ndarray, years: range, place: Place) -> None:
    """Surplus columns are dropped on the right, so row names on the left would shift every age."""
    is_year = len(years) > 1 and np.array_equal(values[:, 0], years)
    is_count = len(years) > 4 and np.array_equal(values[:, 0], range(1, len(years) + 1))
    if is_year or is_count:
        raise place.error(
            "each row starts with its year or number. The format has no such column: remove it."
        )
