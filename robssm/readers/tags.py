"""Recaptures of tagged fish, in the columns that SAM takes."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.limits import MAX_AGES, MAX_TAG_SERIES, MAX_YEARS
from robssm.readers.numerals import NumberStyle
from robssm.readers.text import Place, read_lines

# Of R fish of a year class released in ReleaseY, r were among the Nscan fish examined in RecaptureY.
TAG_COLUMNS = ["ReleaseY", "RecaptureY", "Yearclass", "Nscan", "R", "r", "Type"]
_WHOLE = ["ReleaseY", "RecaptureY", "Yearclass", "r", "Type"]


def read_tags(path: Path) -> pd.DataFrame:
    """The table, with each record's line as its index."""
    lines = read_lines(path)
    rows = [[cell.strip('"') for cell in re.split(r"[\s,;]+", line.text)] for line in lines]
    if not rows:
        raise Place(str(path)).error("the file is empty.")
    values = {}
    for (place, _), cells in zip(lines[1:], rows[1:], strict=True):
        # R writes row names without a heading.
        if len(cells) - len(rows[0]) not in (0, 1) or len(cells) != len(rows[1]):
            raise place.error(f"the row has {len(cells)} values for {len(rows[0])} columns.")
        named = dict(zip(rows[0], cells[-len(rows[0]) :], strict=True))
        values[place.line] = {
            k: NumberStyle().parse(text, place) for k, text in named.items() if k in TAG_COLUMNS
        }
    return checked_tags(pd.DataFrame.from_dict(values, orient="index"), Place(str(path)), "line")


def checked_tags(tags: pd.DataFrame, place: Place, unit: str = "record") -> pd.DataFrame:
    if not isinstance(tags, pd.DataFrame) or tags.empty or not set(TAG_COLUMNS) <= set(tags.columns):
        raise place.error(
            f"tags need a table with the columns {', '.join(TAG_COLUMNS)}, and at least one row."
        )
    table = tags[TAG_COLUMNS].apply(pd.to_numeric, errors="coerce").astype(float)
    whole = table[_WHOLE]
    faults = {
        "has a value that is missing or no number": ~np.isfinite(table).all(axis=1),
        f"needs whole numbers in {', '.join(_WHOLE)}": ((whole - whole.round()).abs() > 1e-6).any(axis=1),
        "needs Nscan and R above 0, and r of 0 or more": (table[["Nscan", "R"]] <= 0).any(axis=1)
        | (table["r"] < 0),
        "has a year or a Type out of range": ~whole.drop(columns="r").isin(range(1, MAX_YEARS)).all(axis=1),
        "has a year class that cannot be alive at the release": ~release_age(table).between(0, MAX_AGES),
        "has a recapture before its release": table["RecaptureY"] < table["ReleaseY"],
    }
    for fault, flags in faults.items():
        if flags.any():
            raise place.error(f"{unit} {flags.idxmax()} of the tags {fault}.")
    table[_WHOLE] = whole.round()
    if tag_series(table).drop(columns="year").drop_duplicates().shape[0] > MAX_TAG_SERIES:
        raise place.error(
            f"the tags have more than {MAX_TAG_SERIES:,} combinations of type, age and years at liberty."
        )
    return table.reset_index(drop=True)


def release_age(tags: pd.DataFrame) -> pd.Series:
    return tags["ReleaseY"] - tags["Yearclass"]


def tag_series(tags: pd.DataFrame) -> pd.DataFrame:
    """Each record's type, years at liberty, age and year of release; `copy` tells equal ones apart."""
    keys = pd.DataFrame(
        {
            "type": tags["Type"],
            "liberty": tags["RecaptureY"] - tags["ReleaseY"],
            "age": release_age(tags),
            "year": tags["ReleaseY"],
        }
    ).astype(int)
    return keys.assign(copy=keys.groupby(list(keys.columns)).cumcount())
