"""A fish stock: its observations, its biology and its SAM configuration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_FLEETS
from robssm.readers.biology import BIOLOGY, check_biology
from robssm.readers.fleet import CATCH_NAME, Fleet, checked_fleet, unique_survey_names
from robssm.readers.sam.cfg_file import entries_from_mapping, read_entries
from robssm.readers.sam.cfg_unsupported import supported_entries
from robssm.readers.sam.cfg_values import build_config, model_ages
from robssm.readers.sam.config import SamConfig, restricted, to_sam_options
from robssm.readers.sam.config_checks import check_config
from robssm.readers.tables import table_from_dict, table_to_dict, tidy_table, year_range
from robssm.readers.text import Place

ConfigSource = str | PathLike[str] | Mapping[str, Any] | SamConfig | None


@dataclass(frozen=True, eq=False)
class Stock:
    """Build one with `read_stock` or `Stock.from_frames`, which check the parts against each other.

    Each table has years as its index and ages as its columns, and may cover more than the fleets do.
    `notes` tells what a reader should know about the input, one line each.
    """

    catch: Fleet
    surveys: tuple[Fleet, ...]
    natural_mortality: pd.DataFrame
    maturity: pd.DataFrame | None
    stock_weight: pd.DataFrame | None
    catch_weight: pd.DataFrame | None
    landing_weight: pd.DataFrame | None
    discard_weight: pd.DataFrame | None
    landing_fraction: pd.DataFrame | None
    prop_f: pd.DataFrame | None
    prop_m: pd.DataFrame | None
    config: SamConfig
    name: str
    notes: tuple[str, ...]

    @property
    def fleets(self) -> tuple[Fleet, ...]:
        return (self.catch, *self.surveys)

    @property
    def years(self) -> range:
        return _years(self.fleets, Place(self.name))

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: years {self.years[0]}-{self.years[-1]}, "
            f"ages {self.config.min_age}-{self.config.max_age}, "
            f"surveys {[survey.name for survey in self.surveys]}>"
        )

    @classmethod
    def from_frames(
        cls,
        catch: pd.DataFrame | Fleet,
        surveys: Sequence[Fleet],
        natural_mortality: pd.DataFrame,
        *,
        config: ConfigSource = None,
        name: str = "stock",
        **biology: pd.DataFrame | None,
    ) -> "Stock":
        """Build a stock from year-by-age frames, with the checks of `read_stock`.

        Each survey is a `Fleet(name, frame, timing)`; the catch needs to be one only to carry weights.
        `config` is the path of a model.cfg or a dict with SAM's key names.
        The other tables go by their field names, such as `maturity=` and `stock_weight=`.
        """
        if unknown := sorted(set(biology) - set(BIOLOGY)):
            raise InputError(f"A stock has no table {unknown[0]!r}. Its tables are {', '.join(BIOLOGY)}.")
        if not isinstance(surveys, Sequence) or not all(isinstance(survey, Fleet) for survey in surveys):
            raise InputError("surveys must be a list of Fleet(name, values, timing).")
        catch = replace(catch, name=CATCH_NAME) if isinstance(catch, Fleet) else Fleet(CATCH_NAME, catch)
        fleets = [checked_fleet(catch, Place(CATCH_NAME), is_survey=False)]
        for survey, unique in zip(surveys, unique_survey_names(s.name for s in surveys), strict=True):
            place = Place(f"survey {unique!r}")
            fleets.append(checked_fleet(replace(survey, name=unique), place, is_survey=True))
        given = {field: frame for field, frame in biology.items() if frame is not None}
        frames = {"natural_mortality": natural_mortality, **given}
        tables = {field: (Place(field), tidy_table(frame, Place(field))) for field, frame in frames.items()}
        return assemble_stock(fleets, tables, config, name, [])

    def peel(self, n: int) -> "Stock":
        """Drop the last `n` years of each fleet, counted from that fleet's own last year."""
        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"The number of years to peel must be a whole number from 0, not {n!r}.")
        kept = {}
        for row, fleet in enumerate(self.fleets):
            length = max(len(fleet.values) - n, 0)
            values = fleet.values.iloc[:length]
            if values.notna().to_numpy().any():
                weights = None if fleet.weights is None else fleet.weights.iloc[:length]
                kept[row] = replace(fleet, values=values, weights=weights)
        if 0 not in kept:
            raise InputError(f"Peeling {n} years leaves no catch: it has {len(self.catch.values)} years.")
        return self._with_fleets(kept)

    def without(self, survey_name: str) -> "Stock":
        """Drop one survey."""
        names = [survey.name for survey in self.surveys]
        if survey_name not in names:
            raise InputError(f"There is no survey {survey_name!r}. The surveys are {names}.")
        return self._with_fleets({row: f for row, f in enumerate(self.fleets) if f.name != survey_name})

    def to_dict(self) -> dict[str, Any]:
        """Return the stock as plain JSON values, with None for NaN."""
        fleets = [
            {
                "name": fleet.name,
                "values": table_to_dict(fleet.values),
                "timing": fleet.timing,
                "weights": table_to_dict(fleet.weights),
            }
            for fleet in self.fleets
        ]
        return {
            "name": self.name,
            "fleets": fleets,
            "tables": {field: table_to_dict(getattr(self, field)) for field in BIOLOGY},
            "config": to_sam_options(self.config),
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Stock":
        """Rebuild, and check again, what `to_dict` returned."""
        try:
            catch, *surveys = (
                Fleet(f["name"], table_from_dict(f["values"]), f["timing"], table_from_dict(f["weights"]))
                for f in saved["fleets"]
            )
            tables = {field: table_from_dict(saved["tables"][field]) for field in BIOLOGY}
            config, name, notes = dict(saved["config"]), str(saved["name"]), tuple(saved["notes"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The saved stock is incomplete or damaged ({error!r}).") from error
        return replace(cls.from_frames(catch, surveys, config=config, name=name, **tables), notes=notes)

    def _with_fleets(self, by_old_row: dict[int, Fleet]) -> "Stock":
        fleets = tuple(by_old_row.values())
        outdated = _missing_value_notes(self.fleets)
        return replace(
            self,
            catch=fleets[0],
            surveys=fleets[1:],
            config=restricted(self.config, list(by_old_row), fleets),
            notes=(*_missing_value_notes(fleets), *(note for note in self.notes if note not in outdated)),
        )


def assemble_stock(
    fleets: Sequence[Fleet],
    tables: Mapping[str, tuple[Place, pd.DataFrame]],
    config_source: ConfigSource,
    name: str,
    notes: list[str],
) -> Stock:
    """Check fleets (the catch first), tables and configuration against each other."""
    if len(fleets) > MAX_FLEETS:
        raise Place(name).error(f"{len(fleets)} fleets are more than the limit of {MAX_FLEETS}.")
    if isinstance(config_source, SamConfig):
        config_source = to_sam_options(config_source)
    if isinstance(config_source, str | PathLike):
        entries = supported_entries(read_entries(Path(config_source)), notes)
    elif config_source is None or isinstance(config_source, Mapping):
        entries = supported_entries(entries_from_mapping(config_source or {}), notes)
    else:
        raise InputError("config must be the path of a model.cfg or a dict with SAM's key names.")
    catch = fleets[0].values
    stock_extent = _years(fleets, Place(name)), model_ages(entries, fleets)
    catch_extent = _years(fleets[:1], Place(name)), range(catch.columns[0], catch.columns[-1] + 1)
    for field, (place, table) in tables.items():
        extent = catch_extent if BIOLOGY[field].describes_catch else stock_extent
        check_biology(field, table, place, *extent, notes)
    biology: dict[str, Any] = {field: tables[field][1] if field in tables else None for field in BIOLOGY}
    config = build_config(entries, fleets, stock_extent[1], biology["catch_weight"])
    check_config(config, entries, fleets)
    all_notes = (*_missing_value_notes(fleets), *notes)
    return Stock(fleets[0], tuple(fleets[1:]), **biology, config=config, name=name, notes=all_notes)


def _years(fleets: Sequence[Fleet], place: Place) -> range:
    first = min(fleet.values.index[0] for fleet in fleets)
    last = max(fleet.values.index[-1] for fleet in fleets)
    return year_range(int(first), int(last), place)


def _missing_value_notes(fleets: Sequence[Fleet]) -> list[str]:
    return [
        f"{fleet.name}: {fleet.n_missing} of {fleet.values.size} values are missing (NA, zero or negative)."
        for fleet in fleets
        if fleet.n_missing
    ]
