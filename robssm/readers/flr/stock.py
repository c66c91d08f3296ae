"""An FLStock with its FLIndices to a Stock. Its own estimates, stock.n and harvest, are not used."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.readers.catch_parts import catch_tables
from robssm.readers.fleet import CATCH_NAME, Fleet, checked_fleet, named_fleets, within_the_stock
from robssm.readers.flr import quants
from robssm.readers.flr.quants import CATCH_SLOTS, STOCK_SLOTS, table_of
from robssm.readers.flr.search import FlrObjects
from robssm.readers.lowestoft.folder import DEFAULT_CONFIG
from robssm.readers.r.objects import NULL, RObject, TooLarge
from robssm.readers.sam.cfg_file import Entry, entries_from_mapping
from robssm.readers.sam.cfg_unsupported import supported_entries
from robssm.readers.sam.fit_fields import conf_options
from robssm.readers.stock import Stock, assemble_stock, config_entries
from robssm.readers.tables import BIOMASS_AGE
from robssm.readers.text import Place, excerpt

NO_SURVEYS = (
    "The FLStock came without surveys, and catches alone say little about a stock's size. "
    "Save its FLIndices in the same file, or give the folder that holds both."
)


def stock_of_flr(found: FlrObjects, config: Path | None, notes: list[str]) -> Stock:
    place = Place(str(found.path))
    try:
        return _stock(found, config, place, notes)
    except InputError:
        raise
    except TooLarge as limit:
        raise place.error(f"the FLStock or an index {limit}.") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise place.error(
            f"the FLStock or an index lacks a slot, or has one in another form ({error})."
        ) from None


def _stock(found: FlrObjects, config: Path | None, place: Place, notes: list[str]) -> Stock:
    source, warnings = found.stock, found.stock.attribute(quants.WARNINGS).texts()
    places = {
        name: Place(f"{place.source}, slot {slot}") for name, slot in (STOCK_SLOTS | CATCH_SLOTS).items()
    }
    slots = {
        name: table
        for name, slot in (STOCK_SLOTS | CATCH_SLOTS).items()
        if (table := table_of(source.attribute(slot), places[name])) is not None
    }
    if "natural_mortality" not in slots:
        raise places["natural_mortality"].error("natural mortality is all NA.")
    catch, tables = _catch(source, slots, place, notes)
    tables |= {name: _trimmed(slots[name]) for name in STOCK_SLOTS if name in slots}
    notes += [
        f"{STOCK_SLOTS[name]} is all NA, and counts as 0."
        for name in ("prop_f", "prop_m")
        if name not in slots
    ]
    known = pd.concat(
        [tables[name].iloc[:, :1] for name in STOCK_SLOTS if name in tables], axis=1, join="inner"
    )
    surveys = [_survey(name, index, place, notes) for name, index in found.indices]
    surveys = within_the_stock(surveys, tables["natural_mortality"].loc[known.index], notes, warnings)
    fleets = named_fleets([catch, *surveys], 1)
    if config is not None or found.conf is NULL:
        entries = config_entries(config, len(fleets), False, notes)
        warnings += [] if config else [DEFAULT_CONFIG]
    else:
        given = entries_from_mapping(conf_options(found.conf, warnings), Place(f"{place.source}, conf"))
        entries = supported_entries(given, notes)
        notes.append("The configuration is the list conf beside the FLStock. --config chooses another.")
    stock = assemble_stock(
        fleets,
        1,
        {name: (places.get(name, place), table) for name, table in tables.items()},
        _options_in_range(source, catch, place) | entries,
        _name(source) or found.path.stem,
        notes,
        warnings=warnings + [NO_SURVEYS] * (not surveys),
    )
    return replace(stock, warnings=tuple(dict.fromkeys(stock.warnings)))


def _catch(
    source: RObject, slots: dict[str, pd.DataFrame], place: Place, notes: list[str]
) -> tuple[Fleet, dict[str, pd.DataFrame]]:
    parts = {name: slots[name] for name in CATCH_SLOTS if name in slots}
    fraction = table_of(source.attribute("landings.n").attribute(quants.FRACTION), place)
    numbers, tables = catch_tables(parts, place, notes, fraction)
    catch = _fleet(Fleet(CATCH_NAME, numbers), source.attribute("catch.n"), place, is_survey=False)
    first, last = catch.values.index[[0, -1]]
    if "landing_fraction" in tables:
        stated = catch.values if fraction is None else _trimmed(fraction, first, last)
        tables["landing_fraction"] = tables["landing_fraction"].loc[stated.index[0] : stated.index[-1]]
    return catch, {name: _trimmed(table, first, last) for name, table in tables.items()}


def _survey(name: str, index: RObject, file: Place, notes: list[str]) -> Fleet:
    name = name if name not in ("", "NA") else _name(index)
    place, kind = (
        Place(f"{file.source}, index {excerpt(name)}"),
        " ".join(index.attribute("type").texts()).lower(),
    )
    if (values := table_of(index.attribute("index"), place)) is None:
        caught, effort = (table_of(index.attribute(slot), place) for slot in ("catch.n", "effort"))
        if caught is None or effort is None:
            raise place.error("its index is all NA, and it has no catch.n and effort to make one from.")
        values = caught.div(effort.iloc[:, 0].where(lambda own: own > 0), axis="index")
    if kind == "biomass" and values.shape[1] > 1:
        raise place.error("an index of biomass at age is not supported. Give numbers, or its sum over ages.")
    if kind == "biomass":
        values = values.set_axis([BIOMASS_AGE], axis="columns")
    if values.columns[0] == BIOMASS_AGE:
        notes.append(f"{name} has no ages. It is an index of SSB, unless $keyBiomassTreat says otherwise.")
    start, end = (_range(index).get(key, np.nan) for key in ("startf", "endf"))
    if not 0 <= start <= end <= 1:
        raise place.error(
            f"startf and endf in its range are {start:g} and {end:g}. Set them to the fractions of the year "
            "at which the survey starts and ends."
        )
    survey = Fleet(name, values, (start + end) / 2, is_component=kind == quants.COMPONENT_TYPE)
    return _fleet(survey, index.attribute("index"), place, is_survey=True)


def _fleet(fleet: Fleet, quant: RObject, place: Place, *, is_survey: bool) -> Fleet:
    fleet = checked_fleet(fleet, place, is_survey=is_survey)
    values, given = _trimmed(fleet.values), quant.attribute(quants.WEIGHTS)
    weights = table_of(given, Place(f"{place.source}, attribute {quants.WEIGHTS}"))
    weights = None if weights is None else weights.reindex_like(values)
    return checked_fleet(replace(fleet, values=values, weights=weights), place, is_survey=is_survey)


def _options_in_range(source: RObject, catch: Fleet, place: Place) -> dict[str, Entry]:
    limits, ages = _range(source), catch.values.columns
    options: dict[str, object] = {"maxAgePlusGroup": int(limits.get("plusgroup") == ages[-1])}
    if limits.get("plusgroup", np.nan) < ages[-1]:
        raise place.error("the FLStock has ages above its plusgroup. In R, join them with setPlusGroup.")
    if np.isfinite(fbar := [limits.get(key, np.nan) for key in ("minfbar", "maxfbar")]).all():
        options["fbarRange"] = fbar
    return {entry.key: entry for entry in entries_from_mapping(options, Place(f"{place.source}, slot range"))}


def _trimmed(table: pd.DataFrame, *kept: int) -> pd.DataFrame:
    """Without its empty years at either end: all slots have the years of the longest."""
    years = [*table.dropna(how="all").index, *kept]
    return table.loc[min(years) : max(years)]


def _range(item: RObject) -> dict[str, float]:
    limits = item.attribute("range")
    return dict(zip(limits.attribute("names").texts(), limits.numbers().tolist(), strict=True))


def _name(item: RObject) -> str:
    return " ".join(text for text in item.attribute("name").texts() if text != "NA").strip()
