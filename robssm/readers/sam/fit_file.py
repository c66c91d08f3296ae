"""A SAM fit in an R file to a Stock."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from robssm.errors import InputError
from robssm.readers.fleet import named_fleets
from robssm.readers.r.objects import NULL, RObject, TooLarge
from robssm.readers.r.serialized import read_objects
from robssm.readers.sam.cfg_file import entries_from_mapping, read_entries
from robssm.readers.sam.cfg_unsupported import supported_entries
from robssm.readers.sam.cfg_values import with_fleet_rows
from robssm.readers.sam.fit_data import FitData, read_fit_data
from robssm.readers.sam.fit_fields import fitted_options, report_unread_data
from robssm.readers.sam.fit_parameters import read_saved_fit
from robssm.readers.stock import Stock, assemble_stock, input_digest
from robssm.readers.text import Place, excerpt

_PLAIN_STEMS, _PLAIN_FOLDERS = ("model", "fit"), ("run", "model", "output")


def read_fit_file(path: Path, name: str | None) -> dict[str, RObject]:
    """The file's objects. Only the fit that `chosen_fit` returns has its values."""

    def wanted(objects: dict[str, RObject]) -> list[RObject]:
        try:
            return [chosen_fit(objects, name, Place(str(path)), [])]
        except InputError:
            return []

    return read_objects(path, wanted)


def fits_among(objects: dict[str, RObject]) -> dict[str, RObject]:
    """The fits by name. Those in a list, such as retrospective runs, are `name$element` or `name[[1]]`."""
    fits = {name: item for name, item in objects.items() if _is_fit(item)}
    for name, item in objects.items():
        if name not in fits:
            members = enumerate(item.items(), start=1)
            fits |= {f"{name}${own}" if own else f"{name}[[{k}]]": x for k, (own, x) in members if _is_fit(x)}
    return fits


def chosen_fit(objects: dict[str, RObject], name: str | None, place: Place, notes: list[str]) -> RObject:
    fits = fits_among(objects)
    if not fits:
        holds = f"It holds {_listed(objects)}." if objects else "It is empty."
        raise place.error(f"the file holds no fit of SAM's R package (class sam), and no FLStock. {holds}")
    if name is not None:
        if name not in fits:
            raise place.error(f"there is no fit {excerpt(name)}. The fits are {_listed(fits)}.")
        return fits[name]
    candidates = {own: fit for own, fit in fits.items() if own in objects} or fits
    if len(candidates) > 1:
        raise place.error(f"the file holds several fits: {_listed(fits)}. Choose one with --object NAME.")
    ((name, fit),) = candidates.items()
    if len(fits) > 1:
        notes.append(f"Of the {len(fits)} fits in the file, {excerpt(name)} is used. --object chooses.")
    return fit


def stock_of_fit(fit: RObject, path: Path, config: Path | None, notes: list[str]) -> Stock:
    """With `config`, only the fit's data are taken."""
    place = Place(str(path))
    try:
        return _stock(fit, path, config, notes)
    except InputError:
        raise
    except TooLarge as limit:
        raise place.error(f"the fit {limit}.") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise place.error(
            f"the fit lacks a part that SAM saves, or has one in another form ({error})."
        ) from None


def _stock(fit: RObject, path: Path, config: Path | None, notes: list[str]) -> Stock:
    place, warnings = Place(str(path)), list[str]()
    report_unread_data(fit["data"], notes, warnings)
    data = read_fit_data(fit["data"], int(fit["conf"]["minAge"].numbers().ravel()[0]), place, notes)
    fleets = named_fleets(data.fleets, data.n_catches)
    if config is None:
        given = entries_from_mapping(fitted_options(fit, place, notes, warnings), Place(f"{path}, conf"))
    else:
        given = read_entries(config)
        notes.append(f"{config.name} replaces the fit's configuration, map, bounds and starting values.")
    entries = with_fleet_rows(
        supported_entries(given, notes, warnings if config is None else None), data.rows, data.n_rows
    )
    tables = {name: (place, table) for name, table in data.tables.items()}
    stock = assemble_stock(fleets, data.n_catches, tables, entries, _name(path), notes, data.tags, warnings)
    if config is not None:
        return stock
    numbers = {fleet.name: row + 1 for fleet, row in zip(fleets, data.rows, strict=True)}
    saved = read_saved_fit(fit, place, path.name, _offsets(stock, data, fit), numbers)
    return replace(stock, saved_fit=replace(saved, input_digest=input_digest(stock)))


def _is_fit(item: RObject) -> bool:
    return item["conf"]["keyLogFsta"] is not NULL and item["data"]["logobs"] is not NULL


def _offsets(stock: Stock, data: FitData, fit: RObject) -> dict[str, int]:
    """Where each fleet's parameters start in the two vectors that have no keys."""
    first, last = (fit["data"][f"{end}AgePerFleet"].numbers().ravel() for end in ("min", "max"))
    widths = (last - first + 1)[: data.n_rows]
    is_unstructured = [structure == "US" for structure in fit["conf"]["obsCorStruct"].texts()]
    offsets, weeks = {}, 0
    for fleet, row in zip(stock.fleets, data.rows, strict=True):
        if fleet.is_component:
            offsets[fleet.name], weeks = weeks, weeks + fleet.values.shape[1] - 1
        elif any(is_unstructured):
            offsets[fleet.name] = int((widths * (widths - 1) / 2)[:row][is_unstructured[:row]].sum())
    return offsets


def _name(path: Path) -> str:
    """A file called model.RData is named after the stock's folder."""
    folder = path.resolve().parent
    if path.stem.lower() not in _PLAIN_STEMS:
        return path.stem
    return (folder.parent if folder.name.lower() in _PLAIN_FOLDERS else folder).name or path.stem


def _listed(objects: dict[str, RObject]) -> str:
    more = f" and {len(objects) - 12} more" if len(objects) > 12 else ""
    return ", ".join(map(excerpt, list(objects)[:12])) + more
