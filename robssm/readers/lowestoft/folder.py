"""A folder of Lowestoft files to a Stock."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.readers.biology import BIOLOGY
from robssm.readers.catch_parts import CATCH_PARTS, catch_tables
from robssm.readers.fleet import (
    CATCH_NAME,
    Fleet,
    checked_fleet,
    named_fleets,
    unique_survey_names,
    with_weights,
    within_the_stock,
)
from robssm.readers.lowestoft.attributes import read_blocks, with_attributes
from robssm.readers.lowestoft.formats import SurveyTable, read_survey_tables, read_table
from robssm.readers.lowestoft.layout import find_stock_files
from robssm.readers.lowestoft.search import config_file, index_file
from robssm.readers.stock import Stock, assemble_stock, config_entries
from robssm.readers.tags import read_tags
from robssm.readers.text import Place, excerpt

DEFAULT_CONFIG = (
    "No model.cfg was found, so SAM's default configuration is used. This is unlikely to be your assessment: "
    "give its saved fit, or its configuration with --config."
)


def read_folder(
    folder: Path, everything: Sequence[Path], config: Path | None, index: Path | None = None
) -> Stock:
    """`everything` lists the folder. Catch, surveys and natural mortality are required."""
    notes: list[str] = []
    index = index or index_file(folder, everything)
    files = find_stock_files(folder, everything, index, notes)
    config = config or config_file(folder, everything, index or files["catch"][0], notes)
    warnings, tables = [] if config else [DEFAULT_CONFIG], dict[str, tuple[Place, pd.DataFrame]]()
    if "landings" in files:
        place = Place(str(index))
        parts = {role: read_table(files.pop(role)[0], notes) for role in CATCH_PARTS if role in files}
        numbers, derived = catch_tables(parts, place, notes)
        catches = [checked_fleet(Fleet(CATCH_NAME, numbers), place, is_survey=False)]
        tables = {field: (place, table) for field, table in derived.items()}
    else:
        catches = [_read_catch(path, notes, is_sum=False) for path in files["catch"]]
    for path in files.get("weights_of_catch", ()):
        if len(catches) > 1 or catches[0].weights is not None:
            raise Place(str(path)).error(
                "this file suits only a single catch file without a #'@weight block."
            )
        catches[0] = with_weights(catches[0], read_table(path, notes), Place(str(path)))
    sums = [_read_catch(path, notes, is_sum=True) for path in files.get("catch_sums", ())]
    surveys = _read_surveys(files["surveys"][0], files.get("weights_of_surveys", [None])[0], notes)
    for field in (field for field in BIOLOGY if field in files):
        first, *others = files[field]
        if others and len(files[field]) != len(catches):
            raise Place(str(others[-1])).error(
                f"{len(catches)} catch fleets need one such file, or one each."
            )
        tables[field] = Place(str(first)), read_table(first, notes)
        for row, path in enumerate(others, start=1):
            catches[row] = replace(
                catches[row], tables={**catches[row].tables, field: read_table(path, notes)}
            )
    if index is not None:
        surveys = within_the_stock(surveys, tables["natural_mortality"][1], notes, warnings)
    fleets = named_fleets([*catches, *surveys, *sums], len(catches))
    tags = _read_tags(files["tags"][0], fleets, notes) if "tags" in files else None
    entries = config_entries(config, len(fleets), tags is not None, notes)
    return assemble_stock(fleets, len(catches), tables, entries, folder.resolve().name, notes, tags, warnings)


def _read_surveys(path: Path, weights_path: Path | None, notes: list[str]) -> list[Fleet]:
    for name, (place, _) in read_blocks(path).items():
        raise place.error(
            f"SAM reads no block such as {excerpt('@' + name)} in a file of surveys. Put weights in "
            "survey_weights.dat, or give the saved SAM fit."
        )
    surveys = {}
    for name, table in _by_unique_name(read_survey_tables(path, notes)).items():
        effort = np.where(table.effort > 0, table.effort, np.nan)
        survey = Fleet(name, table.values.div(effort, axis="index"), table.timing)
        surveys[name] = checked_fleet(survey, table.place, is_survey=True)
    if weights_path is not None:
        for name, table in _by_unique_name(read_survey_tables(weights_path, notes)).items():
            if name not in surveys:
                raise table.place.error(f"{path.name} has no survey {name!r}, only {list(surveys)}.")
            surveys[name] = with_weights(surveys[name], table.values, table.place)
    return list(surveys.values())


def _read_catch(path: Path, notes: list[str], *, is_sum: bool) -> Fleet:
    catch = with_attributes(Fleet(CATCH_NAME, read_table(path, notes)), path, notes)
    if bool(catch.sum_of) != is_sum:
        raise Place(str(path)).error(
            "cn_sum.dat, and only it, needs a #'@sumof block that numbers its fleets."
        )
    return checked_fleet(catch, Place(str(path)), is_survey=False)


def _read_tags(path: Path, fleets: Sequence[Fleet], notes: list[str]) -> pd.DataFrame | None:
    tags, first = read_tags(path), min(fleet.values.index[0] for fleet in fleets)
    kept = tags[tags["ReleaseY"] >= first].reset_index(drop=True)
    notes.append(f"{path.name}: {len(kept)} of {len(tags)} records are used, those released from {first} on.")
    return None if kept.empty else kept


def _by_unique_name(tables: list[SurveyTable]) -> dict[str, SurveyTable]:
    return dict(zip(unique_survey_names(table.name for table in tables), tables, strict=True))
