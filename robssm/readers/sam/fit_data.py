"""The fleets, tables and tags in the `data` of a SAM fit object."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from robssm.limits import MAX_AGES, MAX_FLEETS
from robssm.readers.biology import BIOLOGY
from robssm.readers.fleet import Fleet, checked_fleet
from robssm.readers.r.objects import RObject
from robssm.readers.tables import BIOMASS_AGE, age_range, tidy_table, year_by_age, year_range
from robssm.readers.tags import checked_tags
from robssm.readers.text import Place, excerpt

# SAM's fleet types, in the order in which its fleets come.
CATCH, SURVEY, BIOMASS, COMPONENT, SUM, TAGS = 0, 2, 3, 6, 7, 5
_RANKS = {CATCH: 0, SURVEY: 1, BIOMASS: 1, COMPONENT: 1, SUM: 2, TAGS: 3}
_OTHER_TYPES = {1: "catches with effort", 80: "seasonal proportions", 90: "stock proportions"}
_TABLES = {
    "natural_mortality": "natMor",
    "maturity": "propMat",
    "stock_weight": "stockMeanWeight",
    "catch_weight": "catchMeanWeight",
    "landing_weight": "landMeanWeight",
    "discard_weight": "disMeanWeight",
    "landing_fraction": "landFrac",
    "prop_f": "propF",
    "prop_m": "propM",
}


@dataclass
class FitData:
    """`rows` are the rows of SAM's key matrices that `fleets` have, of `n_rows` in all."""

    n_rows: int
    n_catches: int
    fleets: list[Fleet] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    tags: pd.DataFrame | None = None


def read_fit_data(data: RObject, min_age: int, place: Place, notes: list[str]) -> FitData:
    types, names = _fleet_types(data, place), data.attribute("fleetNames").texts()
    first, *_, last = _whole(data["years"].numbers().ravel(), "years", place).tolist()
    years, records = year_range(first, last, place), _records(data, len(types), place)
    if not records["year"].between(first, last).all():
        raise place.error(f"the fit has records outside its years {first}-{last}.")
    found = FitData(len(types), types.count(CATCH))
    for row, kind in enumerate(types):
        name = names[row] if row < len(names) else f"fleet {row + 1}"
        own, own_place = records[records["fleet"] == row + 1], Place(f"{place.source}, fleet {excerpt(name)}")
        if kind == TAGS:
            found.tags = _tags(data, own, own_place)
        elif kind in (SURVEY, BIOMASS, SUM) and own["value"].isna().all():
            notes.append(f"{name} has no values, and is left out.")
        else:
            fleet = _fleet(data, row, types, name, own, years, own_place)
            found.fleets.append(checked_fleet(fleet, own_place, is_survey=_RANKS[kind] == 1))
            found.rows.append(row)
    for name, sam_name in _TABLES.items():
        by_fleet = _tables(data[sam_name], name, years, min_age, Place(f"{place.source}, {sam_name}"))
        if by_fleet:
            found.tables[name] = by_fleet[0]
        for row, table in enumerate(by_fleet[1 : found.n_catches], start=1):
            found.fleets[row] = replace(found.fleets[row], tables={**found.fleets[row].tables, name: table})
    _spawn_at_recruitment_time(found, data["recruitmentTimeOfYear"].numbers().ravel(), years, place, notes)
    if min_age != 0 and COMPONENT in types:
        raise place.error("component indices are supported only where minAge is 0, as in SAM.")
    return found


def _spawn_at_recruitment_time(
    found: FitData, given: np.ndarray, years: range, place: Place, notes: list[str]
) -> None:
    """In a year in which it lies from 0 to 1, SAM takes SSB at that time, whatever propF and propM say."""
    times = pd.Series(given[: len(years)], years[: len(given)], float).reindex(years, method="ffill")
    times = times[times.between(0, 1)]
    if times.empty:
        return
    if "natural_mortality" not in found.tables:
        raise place.error("the fit has no natMor.")

    def timed(table: pd.DataFrame) -> pd.DataFrame:
        return table.apply(lambda column: times.reindex(column.index).fillna(column))

    for name in ("prop_f", "prop_m"):
        found.tables[name] = timed(found.tables.get(name, found.tables["natural_mortality"].fillna(0) * 0))
    for row, fleet in enumerate(found.fleets):
        if "prop_f" in fleet.tables:
            found.fleets[row] = replace(
                fleet, tables={**fleet.tables, "prop_f": timed(fleet.tables["prop_f"])}
            )
    notes.append(
        f"As in SAM, recruitmentTimeOfYear takes the place of propF and propM in {len(times)} years."
    )


def _whole(values: np.ndarray, name: str, place: Place) -> np.ndarray:
    if not (np.abs(values) < 2**31).all() or (values != np.round(values)).any():
        raise place.error(f"the fit's {name} are not all whole numbers.")
    return values.astype(int)


def _fleet_types(data: RObject, place: Place) -> list[int]:
    types = _whole(data["fleetTypes"].numbers().ravel(), "fleetTypes", place).tolist()
    if not 0 < len(types) <= MAX_FLEETS:
        raise place.error(f"the fit has {len(types)} fleets, but from 1 to {MAX_FLEETS} are supported.")
    for row, kind in enumerate(types):
        if kind not in _RANKS:
            meaning = f" ({_OTHER_TYPES[kind]})" if kind in _OTHER_TYPES else ""
            raise place.error(f"fleet {row + 1} has SAM's type {kind}{meaning}, which is not supported.")
    if types[0] != CATCH or types != sorted(types, key=_RANKS.__getitem__) or types.count(TAGS) > 1:
        raise place.error("the fleets must come in SAM's own order: catches, surveys, sums, one of tags.")
    return types


def _records(data: RObject, n_fleets: int, place: Place) -> pd.DataFrame:
    keys, logs = data["aux"].numbers(), data["logobs"].numbers().ravel()
    weights = data["weight"].numbers().ravel()
    if keys.ndim != 2 or keys.shape[1] < 3 or len(keys) != len(logs) or 0 < len(weights) < len(logs):
        raise place.error("the fit's aux, logobs and weight do not describe the same records.")
    records = pd.DataFrame(
        _whole(keys[:, :3], "years, fleets and ages", place), columns=["year", "fleet", "age"]
    )
    if not (records["fleet"].between(1, n_fleets) & records["age"].between(BIOMASS_AGE, MAX_AGES - 1)).all():
        raise place.error("the fit has a record whose fleet or age does not exist.")
    with np.errstate(over="ignore"):
        return records.assign(
            log=logs, value=np.exp(logs), weight=weights[: len(logs)] if len(weights) else np.nan
        )


def _fleet(
    data: RObject, row: int, types: list[int], name: str, records: pd.DataFrame, years: range, place: Place
) -> Fleet:
    kind = types[row]
    if records.empty or records.duplicated(["year", "age"]).any():
        raise place.error("the fleet has no records, or two for one year and age.")
    values, weights = (
        tidy_table(records.pivot(index="year", columns="age", values=column), place, allow_biomass=True)
        for column in ("value", "weight")
    )
    if kind == COMPONENT:
        first, last = (data[end].numbers().ravel()[types[:row].count(kind)] for end in ("minWeek", "maxWeek"))
        weeks = age_range(0, int(last - first), place)
        values, weights = values.reindex(columns=weeks), weights.reindex(columns=weeks)
    return Fleet(
        name,
        values,
        _timing(data, row, kind, place),
        weights if weights.notna().to_numpy().any() else None,
        correlations=_correlations(data, row, years, values) if kind in (CATCH, SURVEY, SUM) else {},
        is_component=kind == COMPONENT,
        sum_of=tuple((np.flatnonzero(data["sumKey"].numbers()[row] == 1) + 1).tolist())
        if kind == SUM
        else (),
    )


def _timing(data: RObject, row: int, kind: int, place: Place) -> float:
    starts, ends = (data[name].numbers().ravel() for name in ("sampleTimesStart", "sampleTimesEnd"))
    if _RANKS[kind] == 1:
        return float((starts if len(starts) else data["sampleTimes"].numbers().ravel())[row])
    if kind == CATCH and len(starts) and (starts[row], ends[row]) != (0, 1):
        raise place.error(
            "the fleet fishes for a part of the year (sampleTimesStart), which is not supported."
        )
    return 0.0


def _correlations(data: RObject, row: int, years: range, values: pd.DataFrame) -> dict[int, np.ndarray]:
    matrices = [matrix for _, matrix in data["corList"].items()]
    if not matrices:
        return {}
    chosen = zip(years, data["idxCor"].numbers()[row].tolist(), strict=False)
    return {year: matrices[int(k)].numbers() for year, k in chosen if k >= 0 and year in values.index}


def _tags(data: RObject, records: pd.DataFrame, place: Place) -> pd.DataFrame:
    # Later versions keep the further columns of aux apart.
    further = data["auxData"].numbers() if data["auxData"].numbers().size else data["aux"].numbers()[:, 3:]
    recaptured, _, scanned, released, kind = further[records.index, :5].T
    tags = pd.DataFrame(
        {"ReleaseY": records["year"], "Yearclass": records["year"] - records["age"], "r": records["log"]}
    ).assign(RecaptureY=recaptured, Nscan=scanned, R=released, Type=kind)
    return checked_tags(tags.rename(index=lambda position: position + 1), place)


def _tables(array: RObject, name: str, years: range, min_age: int, place: Place) -> list[pd.DataFrame]:
    """One for each catch fleet, or one for all. SAM goes by position, whatever the labels say."""
    values = array.numbers()
    if not values.size:
        return []
    if values.ndim not in (2, 3):
        raise place.error("this is not a table by year and age.")
    first = years[0]
    labels = [own.texts() for _, own in array.attribute("dimnames").items()]
    if BIOLOGY[name].describes_catch and len(values) < len(years) and labels and labels[0][:1]:
        first = int(labels[0][0]) if labels[0][0].isdecimal() else first
    own_years = year_range(first, first + len(values) - 1, place)
    ages = age_range(min_age, min_age + values.shape[1] - 1, place)
    layers = np.moveaxis(np.atleast_3d(values), 2, 0)[:MAX_FLEETS]
    return [year_by_age(np.where(np.isinf(layer), np.nan, layer), own_years, ages) for layer in layers]
