"""A fish stock: its observations, its biology and its SAM configuration."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_FLEETS
from robssm.readers.biology import BIOLOGY, check_biology, negative_in_catch
from robssm.readers.fleet import (
    CATCH_NAME,
    Fleet,
    checked_fleet,
    fleet_from_dict,
    fleet_to_dict,
    named_fleets,
    unique_survey_names,
)
from robssm.readers.sam.cfg_file import Entry, entries_from_mapping, read_entries
from robssm.readers.sam.cfg_unsupported import supported_entries
from robssm.readers.sam.cfg_values import build_config, model_ages, modelled_tables, with_fleet_rows
from robssm.readers.sam.config import SamConfig, restricted, to_sam_options
from robssm.readers.sam.config_checks import check_config
from robssm.readers.sam.config_notes import idle_options
from robssm.readers.sam.saved_fit import SavedFit
from robssm.readers.tables import table_from_dict, table_to_dict, tidy_table, year_range
from robssm.readers.tags import checked_tags, release_age
from robssm.readers.text import Place

ConfigSource = str | PathLike[str] | Mapping[str, Any] | SamConfig | None


@dataclass(frozen=True, eq=False)
class Stock:
    """The input of a stock assessment. `read_stock` and `Stock.from_frames` build and check one.

    Each table has years as its index and ages as its columns, and may cover more than the fleets do.
    `notes` tells what a reader should know about the input, one line each, and `warnings` why the stock may
    not be the assessment that was meant. `catch` and the tables of the catch are the first catch fleet's.
    `catch_sums` are catches that are known only as a sum of fleets, and `tags` the recaptures.
    `saved_fit` holds SAM's parameters and answer, if the stock was read from a saved fit.

    Example:
        stock = rs.read_stock("cod/")
        print(stock.catch.values, stock.surveys[0].values)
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
    other_catches: tuple[Fleet, ...] = ()
    catch_sums: tuple[Fleet, ...] = ()
    tags: pd.DataFrame | None = None
    saved_fit: SavedFit | None = None
    warnings: tuple[str, ...] = ()

    @property
    def catches(self) -> tuple[Fleet, ...]:
        """The catch fleets."""
        return (self.catch, *self.other_catches)

    @property
    def fleets(self) -> tuple[Fleet, ...]:
        """The catch fleets, the surveys and the sums of catches: the rows of the configuration."""
        return (*self.catches, *self.surveys, *self.catch_sums)

    @property
    def years(self) -> range:
        """From the first year of any fleet to the last."""
        return _years(self.fleets, Place(self.name), self.tags)

    def table_of(self, name: str, row: int = 0) -> pd.DataFrame | None:
        """Return a table, such as "catch_weight", of the catch fleet `catches[row]`; None if it is absent."""
        return self.catches[row].tables.get(name, getattr(self, name))

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: years {self.years[0]}-{self.years[-1]}, "
            f"ages {self.config.min_age}-{self.config.max_age}, "
            f"surveys {[survey.name for survey in self.surveys]}>"
        )

    @classmethod
    def from_frames(
        cls,
        catch: pd.DataFrame | Fleet | Sequence[pd.DataFrame | Fleet],
        surveys: Sequence[Fleet],
        natural_mortality: pd.DataFrame,
        *,
        config: ConfigSource = None,
        name: str = "stock",
        tags: pd.DataFrame | None = None,
        **biology: pd.DataFrame | None,
    ) -> "Stock":
        """Return a stock built from year-by-age frames, with the checks of `read_stock`.

        Args:
            catch: A frame, a `Fleet` (to carry weights), or a list of them for several fleets and their sums.
            surveys: Each is a `Fleet(name, frame, timing)`.
            config: The path of a model.cfg, or a dict with SAM's key names.
            tags: Recaptures, with SAM's columns ReleaseY, RecaptureY, Yearclass, Nscan, R, r and Type.
            biology: The other tables by their field names, such as `maturity=` and `stock_weight=`.

        Example:
            stock = rs.Stock.from_frames(catch, [rs.Fleet("trawl", index, 0.4)], m, maturity=mo)
        """
        if unknown := sorted(set(biology) - set(BIOLOGY)):
            raise InputError(f"A stock has no table {unknown[0]!r}. Its tables are {', '.join(BIOLOGY)}.")
        if not isinstance(surveys, Sequence) or not all(
            isinstance(s, Fleet) and not s.sum_of for s in surveys
        ):
            raise InputError("surveys must be a list of Fleet(name, values, timing).")
        given = catch if isinstance(catch, list | tuple) else [catch]
        caught = [own if isinstance(own, Fleet) else Fleet(CATCH_NAME, own) for own in given]
        catches, sums = [own for own in caught if not own.sum_of], [own for own in caught if own.sum_of]
        if not catches:
            raise InputError("A stock needs at least one catch fleet that is not a sum.")
        fleets = []
        for row, fleet in enumerate(named_fleets([*catches, *surveys, *sums], len(catches))):
            is_survey = row >= len(catches) and not fleet.sum_of
            place = Place(f"survey {fleet.name!r}" if is_survey else fleet.name)
            fleets.append(checked_fleet(fleet, place, is_survey=is_survey))
        frames = {"natural_mortality": natural_mortality} | {
            k: v for k, v in biology.items() if v is not None
        }
        tables = {field: (Place(field), tidy_table(frame, Place(field))) for field, frame in frames.items()}
        tags, notes = None if tags is None else checked_tags(tags, Place("tags")), list[str]()
        entries = config_entries(config, len(fleets), tags is not None, notes)
        return assemble_stock(fleets, len(catches), tables, entries, name, notes, tags)

    def peel(self, n: int) -> "Stock":
        """Return the stock without the last `n` years of each fleet, counted from that fleet's own last year.

        As in SAM, the years of tags are those of their release.
        """
        if not isinstance(n, Integral) or n < 0:
            raise InputError(f"The number of years to peel must be a whole number from 0, not {n!r}.")
        kept = {}
        for row, fleet in enumerate(self.fleets):
            length = max(len(fleet.values) - n, 0)
            values = fleet.values.iloc[:length]
            if values.notna().to_numpy().any():
                weights = None if fleet.weights is None else fleet.weights.iloc[:length]
                correlations = {year: own for year, own in fleet.correlations.items() if year in values.index}
                kept[row] = replace(fleet, values=values, weights=weights, correlations=correlations)
            elif row < len(self.catches):
                raise InputError(
                    f"Peeling {n} years leaves no {fleet.name}: it has {len(fleet.values)} years."
                )
        tags = self.tags
        if tags is not None:
            tags = tags[tags["ReleaseY"] <= tags["ReleaseY"].max() - n].reset_index(drop=True)
        return replace(self._with_fleets(kept), tags=None if tags is None or tags.empty else tags)

    def without(self, survey_name: str) -> "Stock":
        """Return the stock without one survey, or with "tags" without its recaptures."""
        names = [survey.name for survey in self.surveys]
        if self.tags is not None and survey_name == tags_label(self):
            return replace(self, tags=None)
        if survey_name not in names:
            raise InputError(f"There is no survey {survey_name!r}. The surveys are {names}.")
        return self._with_fleets({row: f for row, f in enumerate(self.fleets) if f.name != survey_name})

    def to_dict(self) -> dict[str, Any]:
        """Return the stock as plain JSON values, with None for NaN."""
        further = {
            "n_catches": len(self.catches) if self.other_catches else None,
            "tags": None if self.tags is None else self.tags.to_dict("list"),
            "saved_fit": self.saved_fit and self.saved_fit.to_dict(),
            "warnings": list(self.warnings),
        }
        return {
            "name": self.name,
            "fleets": [fleet_to_dict(fleet) for fleet in self.fleets],
            "tables": {field: table_to_dict(getattr(self, field)) for field in BIOLOGY},
            "config": to_sam_options(self.config),
            "notes": list(self.notes),
        } | {key: value for key, value in further.items() if value}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Stock":
        """Return the stock that `to_dict` described, checked again."""
        try:
            fleets, n_catches = list(map(fleet_from_dict, saved["fleets"])), saved.get("n_catches", 1)
            catches = [
                fleets[0],
                *fleets[1:n_catches],
                *(fleet for fleet in fleets[n_catches:] if fleet.sum_of),
            ]
            surveys = [fleet for fleet in fleets[n_catches:] if not fleet.sum_of]
            tables = {field: table_from_dict(saved["tables"][field]) for field in BIOLOGY}
            config, name, notes = dict(saved["config"]), str(saved["name"]), tuple(saved["notes"])
            tags = pd.DataFrame(saved["tags"]) if "tags" in saved else None
            saved_fit = SavedFit.from_dict(saved["saved_fit"]) if "saved_fit" in saved else None
            warnings = tuple(map(str, saved.get("warnings", ())))
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"The saved stock is incomplete or damaged ({error!r}).") from error
        stock = cls.from_frames(catches, surveys, config=config, name=name, tags=tags, **tables)
        return replace(stock, notes=notes, saved_fit=saved_fit, warnings=warnings)

    def _with_fleets(self, by_old_row: dict[int, Fleet]) -> "Stock":
        fleets = tuple(by_old_row.values())
        outdated = _missing_value_notes(self.fleets)
        return replace(
            self,
            **_by_role(fleets, len(self.catches)),
            config=restricted(self.config, list(by_old_row), fleets, self.fleets),
            notes=(*_missing_value_notes(fleets), *(note for note in self.notes if note not in outdated)),
        )


def config_entries(source: ConfigSource, n_fleets: int, has_tags: bool, notes: list[str]) -> dict[str, Entry]:
    """By key. SAM gives tags a last row in its matrices, which nothing reads."""
    if isinstance(source, SamConfig):
        source = to_sam_options(source)
    if isinstance(source, str | PathLike):
        entries = read_entries(Path(source))
    elif source is None or isinstance(source, Mapping):
        entries = entries_from_mapping(source or {}, Place("config"))
    else:
        raise InputError("config must be the path of a model.cfg or a dict with SAM's key names.")
    return with_fleet_rows(supported_entries(entries, notes), range(n_fleets), n_fleets + has_tags)


def assemble_stock(
    fleets: Sequence[Fleet],
    n_catches: int,
    tables: Mapping[str, tuple[Place, pd.DataFrame]],
    entries: dict[str, Entry],
    name: str,
    notes: list[str],
    tags: pd.DataFrame | None = None,
    warnings: Sequence[str] = (),
) -> Stock:
    """Check fleets (catches, surveys, then sums), tables and configuration against each other."""
    if len(fleets) > MAX_FLEETS:
        raise Place(name).error(f"{len(fleets)} fleets are more than the limit of {MAX_FLEETS}.")
    for fleet in fleets:
        if max(fleet.sum_of, default=0) > n_catches:
            raise Place(name).error(f"{fleet.name!r} is a sum of fleets, but there are only {n_catches}.")
    years, ages = _years(fleets, Place(name), tags), model_ages(entries, fleets)
    if tags is not None and release_age(tags).min() < ages[0]:
        raise Place(name).error(f"some fish were tagged below the youngest age, {ages[0]}.")
    processes = modelled_tables(entries)
    for field in set(processes) - set(tables):
        raise Place(name).error(
            f"{field.replace('_', ' ')} is a process, but has no {BIOLOGY[field].file_name}."
        )
    for row, catch in enumerate(fleets[:n_catches]):
        own = {field: (Place(f"{name}, {catch.name}"), table) for field, table in catch.tables.items()}
        caught = _years([catch], Place(name)), range(catch.values.columns[0], catch.values.columns[-1] + 1)
        for field, (place, table) in (own if row else {**tables, **own}).items():
            extent = caught if BIOLOGY[field].describes_catch else (years, ages)
            check_biology(field, table, place, *extent, notes, field in processes)
    biology: dict[str, Any] = {field: tables[field][1] if field in tables else None for field in BIOLOGY}
    config = build_config(entries, fleets, n_catches, ages, biology["catch_weight"])
    check_config(config, entries, fleets)
    all_notes = (*_missing_value_notes(fleets), *notes, *idle_options(config, entries, fleets))
    stock = Stock(
        **_by_role(fleets, n_catches), **biology, config=config, name=name, notes=all_notes, tags=tags
    )
    negative = (
        text
        for row, catch in enumerate(stock.catches)
        for text in negative_in_catch(catch.name, {field: stock.table_of(field, row) for field in BIOLOGY})
    )
    return replace(stock, warnings=(*warnings, *negative))


def tags_label(stock: Stock) -> str:
    """What `Stock.without` calls the recaptures. It is no fleet's name."""
    return unique_survey_names(["tags"], [fleet.name for fleet in stock.fleets])[0]


def input_digest(stock: Stock) -> str:
    """Equal for stocks with the same data and configuration."""
    saved = stock.to_dict()
    parts = [saved.get(key) for key in ("fleets", "tables", "config", "tags")]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _by_role(fleets: Sequence[Fleet], n_catches: int) -> dict[str, Any]:
    return {
        "catch": fleets[0],
        "other_catches": tuple(fleets[1:n_catches]),
        "surveys": tuple(fleet for fleet in fleets[n_catches:] if not fleet.sum_of),
        "catch_sums": tuple(fleet for fleet in fleets[n_catches:] if fleet.sum_of),
    }


def _years(fleets: Sequence[Fleet], place: Place, tags: pd.DataFrame | None = None) -> range:
    ends = [fleet.values.index[end] for fleet in fleets for end in (0, -1)]
    ends += [] if tags is None else [tags["ReleaseY"].min(), tags["ReleaseY"].max()]
    return year_range(int(min(ends)), int(max(ends)), place)


def _missing_value_notes(fleets: Sequence[Fleet]) -> list[str]:
    return [
        f"{fleet.name}: {fleet.n_missing} of {fleet.values.size} values are missing (NA, zero or negative)."
        for fleet in fleets
        if fleet.n_missing
    ]
