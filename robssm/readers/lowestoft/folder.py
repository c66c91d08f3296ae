"""A folder of Lowestoft files to a Stock."""

from os import PathLike
from pathlib import Path

import numpy as np

from robssm.readers.biology import BIOLOGY
from robssm.readers.fleet import CATCH_NAME, Fleet, checked_fleet, unique_survey_names, with_weights
from robssm.readers.lowestoft.formats import SurveyTable, read_survey_tables, read_table
from robssm.readers.lowestoft.layout import find_stock_files
from robssm.readers.stock import Stock, assemble_stock
from robssm.readers.text import Place


def read_stock(folder: str | PathLike[str]) -> Stock:
    """Read a flat folder, one with data/ and conf/, or a VPA set with an index.txt.

    Catch, surveys and natural mortality are required. Without model.cfg, SAM's defaults apply.
    """
    folder = Path(folder)
    notes: list[str] = []
    files = find_stock_files(folder, notes)
    catch = _read_catch(files["catch"], files.get("weights_of_catch"), notes)
    surveys = _read_surveys(files["surveys"], files.get("weights_of_surveys"), notes)
    tables = {
        field: (Place(str(files[field])), read_table(files[field], notes))
        for field in BIOLOGY
        if field in files
    }
    return assemble_stock([catch, *surveys], tables, files.get("config"), folder.resolve().name, notes)


def _read_surveys(path: Path, weights_path: Path | None, notes: list[str]) -> list[Fleet]:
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


def _read_catch(path: Path, weights_path: Path | None, notes: list[str]) -> Fleet:
    catch = checked_fleet(Fleet(CATCH_NAME, read_table(path, notes)), Place(str(path)), is_survey=False)
    if weights_path is None:
        return catch
    return with_weights(catch, read_table(weights_path, notes), Place(str(weights_path)))


def _by_unique_name(tables: list[SurveyTable]) -> dict[str, SurveyTable]:
    return dict(zip(unique_survey_names(table.name for table in tables), tables, strict=True))
