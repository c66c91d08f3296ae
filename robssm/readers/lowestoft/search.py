"""Where in a working folder the data files and the configuration lie."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

from robssm.errors import InputError
from robssm.readers.lowestoft.vpa_index import USUAL_NAME, is_vpa_index
from robssm.readers.text import Place, read_bytes

# The folder that `robssm fit` writes for SAM. It is read only when it is named itself.
EXPORT_FOLDER = "for_sam"
_PASSED_OVER = (EXPORT_FOLDER, "library", "software", "renv")
_DEEPEST, _MOST_FILES = 4, 20_000
CATCH_FILE = re.compile(r"(.*[_.\- ])?cn(_\d{5})?\.dat")
# ICES TAF copies boot/initial/data to boot/data, so the copy comes first.
_DATA_FOLDERS = ("data", "boot/data", "bootstrap/data", "boot/initial", "bootstrap/initial")
_LARGEST_CONFIG = 1_000_000


def files_under(folder: Path) -> list[Path]:
    """The files of a folder and of those below it, the nearest first."""
    files: list[Path] = []
    level = [folder]
    for depth in range(_DEEPEST + 1):
        below = []
        for parent in level:
            try:
                paths = [path for path in sorted(parent.iterdir()) if not path.name.startswith(".")]
                below += [path for path in paths if path.is_dir() and path.name.lower() not in _PASSED_OVER]
                files += [path for path in paths if not path.is_dir()]
            except OSError as error:
                if depth == 0:
                    raise Place(str(folder)).error(
                        f"the folder cannot be read ({error.strerror})."
                    ) from error
            if len(files) + len(below) > _MOST_FILES:
                return files
        level = below
    return files


def subfolder(folder: Path, path: Path) -> str:
    """Where `path` lies in `folder`, in lower case: "" or, for example, "boot/data"."""
    return "/".join(path.relative_to(folder).parts[:-1]).lower()


def is_index(path: Path) -> bool:
    return path.name.lower() == USUAL_NAME or is_vpa_index(path)


def index_file(folder: Path, files: Sequence[Path]) -> Path | None:
    """The VPA index, unless SAM's own files lie in as likely a place."""
    has_surveys = any(path.name.lower().endswith("survey.dat") for path in files)
    catches = [path for path in files if has_surveys and CATCH_FILE.fullmatch(path.name.lower())]
    limit = min((_rank(subfolder(folder, path)) for path in catches), default=math.inf)
    ranks = {
        path: (rank, path.name.lower() != USUAL_NAME)
        for path in files
        if (rank := _rank(subfolder(folder, path))) < limit and is_index(path)
    }
    best = [path for path in ranks if ranks[path] == min(ranks.values())]
    if len(best) > 1:
        raise Place(str(folder)).error(
            f"found several VPA indexes: {listed(folder, best)}. Give one of these files."
        )
    return best[0] if best else None


def files_beside(folder: Path, files: Sequence[Path], index: Path) -> dict[str, list[Path]]:
    """By their lower-case names. Those in the index's own folder come before those of its data/."""
    listing: dict[str, list[Path]] = {}
    for path in files:
        if path.parent == index.parent:
            listing.setdefault(path.name.lower(), []).append(path)
    usual = [path for path in files if subfolder(folder, path) in ("", "data", "conf")]
    return {path.name.lower(): [path] for path in usual if index in usual} | listing


def data_files(folder: Path, files: Sequence[Path]) -> dict[str, list[Path]]:
    """The files that lie with the catch, by their lower-case names without the catch's prefix."""
    sets = {
        (path.parent, match[1] or ""): path
        for path in files
        if (match := CATCH_FILE.fullmatch(path.name.lower()))
    }
    usual = [path for path in files if subfolder(folder, path) in ("", "data", "conf")]
    home, prefix = folder, ""
    if sets:
        ranks = {key: (_rank(subfolder(folder, path)), bool(key[1])) for key, path in sets.items()}
        best = [key for key in sets if ranks[key] == min(ranks.values())]
        if len({(prefix, "" if sets[home, prefix] in usual else home) for home, prefix in best}) > 1:
            raise Place(str(folder)).error(
                f"found several catch files: {listed(folder, [sets[key] for key in best])}. "
                "Give a folder that holds one."
            )
        home, prefix = best[0]
    beside = (
        usual if home == folder or sets[home, prefix] in usual else [p for p in files if p.parent == home]
    )
    listing: dict[str, list[Path]] = {}
    for path in beside:
        if path.name.lower().startswith(prefix):
            listing.setdefault(path.name.lower().removeprefix(prefix), []).append(path)
    # Stocks that are told apart by a prefix may share a file that has none.
    return {path.name.lower(): [path] for path in beside} | listing


def config_file(folder: Path, files: Sequence[Path], catch: Path, notes: list[str]) -> Path | None:
    """model.cfg in its usual places, or else the only configuration that the folder holds."""
    near = [path for path in files if subfolder(folder, path) in ("", "data", "conf")]
    named = [path for path in near if path.name.lower() == "model.cfg"]
    # Someone who points at data/ still means the configuration beside it.
    beside = folder.resolve().parent / "conf" / "model.cfg"
    if not named and folder.resolve().name.lower() == "data" and beside.is_file():
        named = [beside]
    if named:
        if others := [path for path in near if path not in named and is_config(path)]:
            notes.append(f"model.cfg is used, and not {listed(folder, others)}. --config chooses.")
        return only(named)
    by_content: dict[bytes, Path] = {}
    for path in filter(is_config, files):
        by_content.setdefault(b" ".join(re.sub(rb"#.*", b"", read_bytes(path)).split()), path)
    found = list(by_content.values())
    found = [path for path in found if path.parent == catch.parent] or found
    if len(found) > 1:
        raise Place(str(folder)).error(
            f"found several configurations: {listed(folder, found)}. Choose one with --config."
        )
    if found:
        notes.append(f"The configuration is {listed(folder, found)}.")
    return found[0] if found else None


def only(paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise Place(str(paths[0])).error(f"{paths[1]} has the same name. Remove the one that is not meant.")
    return paths[0]


def listed(folder: Path, paths: Sequence[Path]) -> str:
    names = [path.relative_to(folder).as_posix() for path in paths]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _rank(place: str) -> int:
    if place in ("", "data"):
        return 0
    ranks = (k for k, usual in enumerate(_DATA_FOLDERS, 1) if f"{place}/".startswith(f"{usual}/"))
    return next(ranks, len(_DATA_FOLDERS) + 1 + place.count("/"))


def is_config(path: Path) -> bool:
    if path.suffix.lower() not in (".cfg", ".conf", ".txt", ".dat", ""):
        return False
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_CONFIG:
            return False
        # Without its zero bytes, UTF-16 reads as ASCII.
        content = read_bytes(path).replace(b"\0", b"")
    except (InputError, OSError):
        return False
    key = rb"\$[a-z]" if path.suffix.lower() == ".cfg" else rb"\$(minAge|keyLogFsta)\b"
    return re.search(rb"(?im)(^|\r)\W{0,4}" + key, content) is not None
