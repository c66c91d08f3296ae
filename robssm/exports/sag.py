"""A fitted stock as the XML file that ICES's database of Stock Assessment Graphs (SAG) takes."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.exports.origin import origin
from robssm.exports.recorded_catch import recorded_catch
from robssm.fisheries.stock_result import StockResult

# A fit cannot know these. They are written empty, for the analyst to fill in.
NEEDED = (
    "StockCode",
    "StockCategory",
    "ContactPerson",
    "CatchesLandingsUnits",
    "RecruitmentUnits",
    "StockSizeUnits",
)
_REFERENCE_POINTS = """BMGT_lower BMGT BMGT_upper BMGTrange_low BMGTrange_high FMGTrange_low FMGTrange_high
FMGT_lower FMGT FMGT_upper HRMGT MSYBtrigger FMSY MSYBesc Fcap Blim Bpa Flim Fpa""".split()  # noqa: SIM905
_LIMITS = {kind: [f"CustomLimit{kind}{k}" for k in range(1, 6)] for kind in ("Value", "Name", "Notes")}
_NUMBERS = ("AssessmentYear", "StockCategory", *_REFERENCE_POINTS, *_LIMITS["Value"])
# In the order of ICES's format.
_FIELDS = (
    *("StockCode", "AssessmentYear", "AssessmentComponent", "StockCategory", *_REFERENCE_POINTS, "Fage"),
    *("CatchesLandingsUnits", "ConfidenceIntervalDefinition", "RecruitmentAge"),
    *(
        f"{name}{part}"
        for name in ("Recruitment", "FishingPressure", "StockSize")
        for part in ("Description", "Units")
    ),
    *("NameSystemProducedFile", "ContactPerson", *(name for names in _LIMITS.values() for name in names)),
    *("Purpose", "ModelType", "ModelName"),
)
_OF_THE_FIT = ("Fage", "RecruitmentAge", "NameSystemProducedFile")
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_DIGITS = 10


def given_fields(assignments: Sequence[str]) -> dict[str, str]:
    """From texts NAME=VALUE, checked."""
    fields, names = {}, {name.lower(): name for name in _FIELDS if name not in _OF_THE_FIT}
    for text in assignments:
        given, sign, value = (part.strip() for part in text.partition("="))
        if not sign or (name := names.get(given.lower())) is None:
            similar = [names[own] for own in difflib.get_close_matches(given.lower(), names)] or NEEDED
            raise InputError(
                f"--field takes NAME=VALUE with a name such as {', '.join(similar)}; not {text!r}."
            )
        if name in fields:
            raise InputError(f"--field {name} is given twice.")
        if name in _NUMBERS and not re.fullmatch(
            r"\d{4}" if name == "AssessmentYear" else r"\d*\.?\d+", value, re.ASCII
        ):
            raise InputError(f"--field {name} must be a plain number or year, such as 2025, not {value!r}.")
        if _NOT_IN_XML.search(value):
            raise InputError(f"--field {name} holds a control character, which XML cannot carry.")
        fields[name] = value
    return fields


def still_needed(given: Mapping[str, str]) -> list[str]:
    empty = ", ".join(name for name in NEEDED if not given.get(name))
    return [f"Before you upload it, give these with --field NAME=VALUE: {empty}"] if empty else []


def sag_file(result: StockResult, given: Mapping[str, str]) -> bytes:
    config, table = result.data.config, _by_year(result)
    fields = dict.fromkeys(NEEDED, "") | {
        "AssessmentYear": str(_last_catch_year(result) + 1),
        "Fage": "-".join(map(str, config.fbar_range)),
        "ConfidenceIntervalDefinition": "95%",
        "RecruitmentAge": str(config.min_age),
        "RecruitmentDescription": "Recruitment",
        "FishingPressureDescription": "F",
        "StockSizeDescription": "SSB",
        "NameSystemProducedFile": origin(result),
        "Purpose": "Advice",
        "ModelType": "A",  # age-based
        "ModelName": "SAM",
        **given,
    }
    root = ElementTree.Element("Assessment", _SCHEMA)
    for name in (name for name in _FIELDS if name in fields):
        ElementTree.SubElement(root, name).text = fields[name]
    for _, row in table.iterrows():
        record = ElementTree.SubElement(root, "Fish_Data")
        for column, value in row.items():
            ElementTree.SubElement(record, str(column)).text = _number(value)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True, short_empty_elements=False) + b"\n"


def _by_year(result: StockResult) -> pd.DataFrame:
    estimates = result.stock.reindex(result.data.years)

    def with_interval(ours: str, name: str) -> pd.DataFrame:
        names = {f"{ours}_lower": f"Low_{name}", ours: name, f"{ours}_upper": f"High_{name}"}
        return estimates.reindex(columns=list(names)).rename(columns=names)

    totals = pd.DataFrame(recorded_catch(result).totals, estimates.index)
    totals = totals.set_axis(["Catches", "Landings", "Discards"], axis="columns")
    parts = [
        with_interval("recruits", "Recruitment"),
        with_interval("tsb", "TBiomass"),
        with_interval("ssb", "StockSize"),
        # Without a landed fraction, nobody has said that there are no discards.
        totals if result.data.landing_fraction is not None else totals[["Catches"]],
        with_interval("fbar", "FishingPressure").loc[: _last_catch_year(result)],
    ]
    return pd.concat(parts, axis=1).dropna(axis=1, how="all").rename_axis("Year").reset_index()


def _last_catch_year(result: StockResult) -> int:
    fleets = (*result.data.catches, *result.data.catch_sums)
    return max(int(fleet.values.dropna(how="all").index[-1]) for fleet in fleets)


def _number(value: float) -> str:
    """Without an exponent, and empty if it is not known."""
    if not np.isfinite(value):
        return ""
    return np.format_float_positional(value, _DIGITS, fractional=False, trim="-")
