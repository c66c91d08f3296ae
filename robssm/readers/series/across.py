"""Tables with the times across the columns and a row for each series, as from the World Bank or Eurostat."""

from __future__ import annotations

import re

from robssm.readers.numerals import is_number
from robssm.readers.series.header import Table, extent
from robssm.readers.series.sheets import SAMPLE_ROWS, Row
from robssm.readers.series.times import TIME_NAMES, is_time

FEWEST_TIMES = 3
# Also as R (X1960) and the World Bank's DataBank (1960 [YR1960]) write a year.
_YEAR = re.compile(r"(?:X|Y|YR)?((?:1[5-9]|2[01])\d\d)(?: \[YR\1\])?")
_EUROSTAT_CORNER = re.compile(r".*\\time(_period)?", re.IGNORECASE)
_EUROSTAT_FLAGS = re.compile(r"^:.*| +[a-z]+$")


def stacked_table(rows: list[Row]) -> tuple[Table, int] | None:
    """The table with a row for each value: its labels, time and value. Also the number of labels.

    None if no row holds times across its columns.
    """
    widest = 0
    for position, (place, cells) in enumerate(rows[:SAMPLE_ROWS]):
        cells = cells[: extent(cells)]
        times = _trailing_times(cells)
        count = len(cells) - len(times)
        if len(times) >= FEWEST_TIMES and count and len(cells) > widest:
            body = [row for row in rows[position + 1 :] if not row.cells[0].startswith("# ")]
            if _holds_labels(cells[:count], body):
                return _stacked(Row(place, cells[:count]), times, body)
        widest = max(widest, len(cells))
    return None


def _trailing_times(cells: list[str]) -> list[str]:
    times = []
    for cell in reversed(cells):
        if year := _YEAR.fullmatch(cell):
            times.append(year[1])
        elif is_time(cell) and not is_number(cell):
            times.append(cell)
        else:
            break
    years = [time for time in times if time.isdigit()]
    return times[::-1] if years in (sorted(years), sorted(years, reverse=True)) else []


def _holds_labels(names: list[str], body: list[Row]) -> bool:
    """Stations may be numbered like years, but then the rows start with times."""
    if not body or any(is_time(name) or name.lower() in TIME_NAMES for name in names):
        return False
    first = body[0].cells[0]
    return not is_time(first) or (is_number(first) and not _YEAR.fullmatch(first))


def _stacked(header: Row, times: list[str], body: list[Row]) -> tuple[Table, int]:
    count, names = len(header.cells), header.cells
    is_eurostat = bool(_EUROSTAT_CORNER.fullmatch(names[-1]))
    if is_eurostat:
        names = ",".join(names).rpartition("\\")[0].split(",")
    stacked = []
    for place, cells in body:
        if not any(cells[count:]) and (sum(map(bool, cells)) < count or len(cells) == count):
            continue  # a footnote
        labels, values = cells[:count], cells[count : count + len(times)]
        if is_eurostat:
            labels, values = ",".join(labels).split(","), [_EUROSTAT_FLAGS.sub("", cell) for cell in values]
        if len(values) < len(times) or len(labels) != len(names) or any(cells[count + len(times) :]):
            raise place.error(
                f"the row does not have the {len(names)} label(s) and {len(times)} values that line "
                f"{header.place.line} names. Write NA for a missing value."
            )
        stacked += [Row(place, [*labels, *pair]) for pair in zip(times, values, strict=True)]
    if not stacked:
        raise header.place.error("found no row of numbers below these times.")
    return Table(
        Row(header.place, [*names, "year" if times[0].isdigit() else "time", "value"]), stacked
    ), len(names)
