"""Real data that are fetched when first asked for, because they are not ours to ship."""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pooch

from robssm.build.cache import cache_root
from robssm.errors import InputError, SetupError
from robssm.readers import Stock, read_stock
from robssm.readers.lowestoft.formats import read_table

__all__ = ["pollock"]


class _Source(NamedTuple):
    url: str
    sha256: str


_CATCH, _SURVEYS = "cn.dat", "fleet_catch.in"
_SOURCES = {
    _CATCH: _Source(
        "https://raw.githubusercontent.com/dgoto2/mse4bias/b1c126d5ce7808c434f83d8a75ed828b2d5ce382/data/cn.dat",
        "33c79ec36cbf3df53e6e2b4c29ca1cc44047117e4e4a50b44df7dc9ccedd5a66",
    ),
    _SURVEYS: _Source(
        "https://raw.githubusercontent.com/ices-eg/wg_WGSAM/3a602caac0298ab69129c15c7eb4109878820c1f/"
        "NorthSeaKeyRun_2017/fleet_catch.in",
        "41d895e7f2d6f3031fcdf47ea38d37106312ffd601b4d52082a20b67c234f673",
    ),
}
_TIMEOUT_SECONDS = 20
_LAST_CATCH_YEAR, _NATURAL_MORTALITY = 2015, "0.2"
_SURVEY_BLOCK = re.compile(
    r"POK Fleet01:\s*(?P<name>.+?)\s+age\s+(?P<first>\d+) - (?P<last>\d+)\s+timing: (?P<timing>\S+ \S+).*\n"
    r"(?P<rows>(?:[^#\n]+#\d{4}\s*\n)+)"
)


def pollock(folder: str | PathLike[str] | None = None) -> Stock:
    """North Sea pollock (saithe), 1967-2016: the data of Aeberhard et al. (2020).

    They were collected by the ICES working group WGNSSK and the IBTS survey. The catches come from
    github.com/dgoto2/mse4bias (GPL-3.0) and the survey from github.com/ices-eg/wg_WGSAM (MIT). Both files
    are downloaded once into robssm's cache, and must have their pinned hashes.

    Args:
        folder: A local copy to use instead. It holds either those two files, cn.dat and fleet_catch.in, or
            the assembled cn.dat, survey.dat and nm.dat.
    """
    if folder is None:
        return _assemble({name: _download(name) for name in _SOURCES})
    folder = Path(folder)
    if (folder / _SURVEYS).is_file() and not (folder / "survey.dat").is_file():
        return _assemble({name: _verified(folder / name) for name in _SOURCES})
    return read_stock(folder)


def _download(name: str) -> Path:
    url, sha256 = _SOURCES[name]
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    cache = cache_root() / "data" / "pollock"
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, cache, downloader=downloader))
    except OSError as error:  # the errors of requests are among these
        cause = f"{url} could not be downloaded into {cache} ({type(error).__name__})"
    except ValueError:
        cause = f"{url} does not have the pinned SHA-256 hash, so it was discarded"
    raise SetupError(
        f"The pollock data are not available: {cause}. Fix: try again online, or put "
        f"{' and '.join(source.url for source in _SOURCES.values())} into a folder and name it: "
        "pollock(folder), --data FOLDER, or DATA=folder for make."
    )


def _verified(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. It belongs beside {_SURVEYS}.")
    url, sha256 = _SOURCES[path.name]
    if pooch.file_hash(str(path)) != sha256:
        raise InputError(f"{path}: this is not an unchanged copy of {url}: its SHA-256 hash differs.")
    return path


def _assemble(files: dict[str, Path]) -> Stock:
    """By way of Lowestoft files, so that the stock is in every respect that of an assembled folder."""
    catch = read_table(files[_CATCH], []).loc[:_LAST_CATCH_YEAR]
    survey = _SURVEY_BLOCK.search(files[_SURVEYS].read_text(encoding="ascii"))
    assert survey is not None, "the hash pins the content"
    # A row is an effort, the index of each age, and #year. The paper takes the index as it stands.
    rows = [row.replace("#", " ").split() for row in survey["rows"].strip().splitlines()]
    first_year, last_year = catch.index[0], rows[-1][-1]
    ages = f"{catch.columns[0]} {catch.columns[-1]}"
    catches = catch.to_csv(sep=" ", header=False, index=False)
    lines = {
        "cn.dat": ["Catch", "1 2", f"{first_year} {catch.index[-1]}", ages, "1", catches],
        "nm.dat": ["Natural mortality", "1 5", f"{first_year} {last_year}", ages, "3", _NATURAL_MORTALITY],
        "survey.dat": [
            *("Survey", "101", survey["name"], f"{rows[0][-1]} {last_year}"),
            *(f"1 1 {survey['timing']}", f"{survey['first']} {survey['last']}"),
            *(" ".join(["1", *row[1:-1]]) for row in rows),
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, own in lines.items():
            Path(folder, name).write_text("\n".join(own) + "\n")
        return replace(read_stock(folder), name="pollock")
