"""`read_stock`: an assessment from a folder or an R file, as it lies."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from robssm.errors import InputError
from robssm.readers.biology import BIOLOGY
from robssm.readers.flr.search import chosen_objects, holds_flr
from robssm.readers.flr.stock import stock_of_flr
from robssm.readers.lowestoft.folder import read_folder
from robssm.readers.lowestoft.layout import has_stock_files
from robssm.readers.lowestoft.search import config_file, files_under, is_config, listed, subfolder
from robssm.readers.lowestoft.vpa_index import is_vpa_index
from robssm.readers.r.objects import RObject
from robssm.readers.r.serialized import SUFFIXES, read_objects
from robssm.readers.sam.config import to_sam_options
from robssm.readers.sam.fit_file import chosen_fit, fits_among, read_fit_file, stock_of_fit
from robssm.readers.stock import Stock
from robssm.readers.text import Place, read_lines

# Where stockassessment.org and ICES TAF keep the current fit. baserun/ holds an earlier one.
_FIT_FOLDERS = ("run", "model", "", "output")
_PLAIN_NAMES = ("model", "fit")
_SIDE_RESULTS = re.compile(r"retro|leave|resid|forecast|^(lo|res|fc)$")
_SET_IN_R = re.compile(
    r"""conf\w*\$\w+.*(<-|=)|attr\s*\(.*["'](weight|cov|cor|cov-weight)["']\s*\)\s*(<-|=)|\b(map|lower|upper)\s*="""
)


def read_stock(
    folder: str | PathLike[str], *, config: str | PathLike[str] | None = None, object: str | None = None
) -> Stock:
    """Read a stock assessment: a saved SAM fit, an FLStock, or a folder that holds one or Lowestoft files.

    A saved fit comes before the files beside it, since only it has what the analyst set in R.

    Args:
        folder: A folder, a VPA index, or an .RData, .rda or .rds file. No code in it is run.
        config: The configuration file to use. A folder's data files are then read, and not its saved fit.
        object: The name of the fit, where an R file holds several. For FLR, "stock" or "stock,indices".

    Returns:
        A `Stock`. Its `warnings` are reasons to doubt that it is the assessment that was meant.

    Example:
        stock = rs.read_stock("cod/run/model.RData")
        fit = rs.fit(stock)
    """
    path, notes = Path(folder), list[str]()
    chosen = _config_path(path, config)
    if is_r_file(path):
        objects, place = read_fit_file(path, object), Place(str(path))
        fits = fits_among(objects)
        if holds_flr(objects) and not (object in fits if object else fits):
            return stock_of_flr(chosen_objects({path: objects}, object, place), chosen, notes)
        return stock_of_fit(chosen_fit(objects, object, place, notes), path, chosen, notes)
    if is_vpa_index(path) and object is None:
        return read_folder(path.parent, files_under(path.parent), chosen, path)
    if not path.is_dir():
        cause = (
            "this is a file, but not an .RData, .rda, .rds or VPA index"
            if path.exists()
            else "there is no such folder"
        )
        raise Place(str(path)).error(f"{cause}. Give a saved SAM fit, or the folder that holds cn.dat.")
    files = files_under(path)
    has_files, unread = has_stock_files(files), list[str]()
    wants_files = chosen and has_files and object is None
    found = None if wants_files else _find_fit(path, files, object, unread, anywhere=not has_files)
    if found is not None:
        file, objects = found
        notes.append(f"The saved fit {listed(path, [file])} is used.")
        stock = stock_of_fit(chosen_fit(objects, object, Place(str(file)), notes), file, chosen, notes)
        outdated = _differences_from_files(path, files, file, stock) if has_files else []
        return replace(stock, name=path.resolve().name, warnings=(*stock.warnings, *unread, *outdated))
    if not has_files and (outlines := _flr_files(path, files)):
        flr = chosen_objects(outlines, object, Place(str(path)))
        notes.append(f"The FLStock in {listed(path, [flr.path])} is used.")
        return stock_of_flr(flr, chosen or config_file(path, files, flr.path, notes), notes)
    if object is not None or (unread and not has_files):
        raise InputError(unread[0] if unread else f"{path}: found no saved SAM fit named {object!r}.")
    stock = read_folder(path, files, chosen)
    return replace(stock, warnings=(*stock.warnings, *unread, *_settings_in_scripts(path, files)))


def may_hold_a_stock(path: Path) -> bool:
    return path.is_dir() or is_r_file(path) or is_vpa_index(path)


def is_r_file(path: Path) -> bool:
    return (path.suffix or path.name).lower() in SUFFIXES and not path.is_dir()


def _config_path(source: Path, config: str | PathLike[str] | None) -> Path | None:
    if config is None:
        return None
    if not isinstance(config, str | PathLike):
        raise InputError(f"config must be the path of a configuration file, not a {type(config).__name__}.")
    within = (source if source.is_dir() else source.parent) / config
    return within if within.is_file() and not Path(config).exists() else Path(config)


def _find_fit(
    folder: Path, files: list[Path], name: str | None, unread: list[str], *, anywhere: bool
) -> tuple[Path, dict[str, RObject]] | None:
    """The one file with a fit, from the likeliest place that has any."""
    ranks: dict[tuple[bool, bool, int], list[Path]] = {}
    for path in filter(is_r_file, files):
        stem, place = path.stem.lower(), subfolder(folder, path)
        if name is None and _SIDE_RESULTS.search(stem):
            continue
        if place in _FIT_FOLDERS:
            ranks.setdefault((False, stem not in _PLAIN_NAMES, _FIT_FOLDERS.index(place)), []).append(path)
        elif anywhere:
            # Beside data files, a fit in another place is more often last year's.
            ranks.setdefault((True, False, _taf_order(place)), []).append(path)
    for rank in sorted(ranks):
        found: list[Path] = []
        for path in ranks[rank]:
            try:
                objects = read_fit_file(path, name)
            except InputError as error:
                unread.append(f"A file that may hold the saved fit was not read. {error}")
                continue
            fits = fits_among(objects)
            if name in fits or (name is None and fits.keys() & objects.keys()):
                found, kept = [*found, path], objects
        if len(found) > 1:
            raise Place(str(folder)).error(f"found several saved fits: {listed(folder, found)}. Give one.")
        if found:
            return found[0], kept
    return None


def _flr_files(folder: Path, files: list[Path]) -> dict[Path, dict[str, RObject]]:
    """The outlines of the files with an FLStock or FLIndices. TAF's second copies count only on their own."""
    found = {}
    for path in filter(is_r_file, files):
        with suppress(InputError):
            if holds_flr(objects := read_objects(path, lambda _: ())):
                found[path] = objects
    return {path: own for path, own in found.items() if not _taf_order(subfolder(folder, path))} or found


def _taf_order(place: str) -> int:
    """TAF keeps a second copy of its inputs under initial/."""
    return int("initial" in place.split("/"))


def _differences_from_files(folder: Path, files: list[Path], file: Path, stock: Stock) -> list[str]:
    """Someone who edits a data file or the configuration expects the edit to count."""
    try:
        other = read_folder(folder, files, None)
    except InputError:
        return []
    pairs = {name: (getattr(stock, name), getattr(other, name)) for name in BIOLOGY}
    if len(stock.fleets) == len(other.fleets):
        pairs |= {a.name: (a.values, b.values) for a, b in zip(stock.fleets, other.fleets, strict=True)}
    differing = [
        name.replace("_", " ")
        for name, (own, given) in pairs.items()
        if own is not None
        and given is not None
        and _differ(own.to_numpy(), given.reindex_like(own).to_numpy())
    ]
    if len(stock.fleets) != len(other.fleets) or other.years[-1] > stock.years[-1]:
        differing.append("the fleets or years")
    elif any(map(is_config, files)) and to_sam_options(stock.config) != to_sam_options(other.config):
        differing.append("the configuration")
    if not differing:
        return []
    return [
        f"The saved fit {listed(folder, [file])} was used, and the folder's files differ from it in: "
        f"{', '.join(differing)}. To fit the files instead, name their configuration with --config."
    ]


def _differ(own: np.ndarray, given: np.ndarray) -> bool:
    return not np.isclose(own, given, rtol=1e-4, equal_nan=True).all()


def _settings_in_scripts(folder: Path, files: list[Path]) -> list[str]:
    for path in files:
        if path.suffix.lower() != ".r" or subfolder(folder, path) not in ("", "src"):
            continue
        try:
            code = [(place, text.partition("#")[0]) for place, text in read_lines(path)]
        except InputError:
            continue
        if any(re.search(r"\b(sam\.fit|setup\.sam\.data)\s*\(", text) for _, text in code):
            for place in (place for place, text in code if _SET_IN_R.search(text[:500])):
                return [
                    f"{listed(folder, [path])}, line {place.line}, sets options, weights or parameters in R. "
                    "Scripts are not run, so this may not be your assessment. Give its saved fit instead."
                ]
    return []
