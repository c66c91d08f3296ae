"""The index of a VPA set: two title lines, and then the names of its files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath

from robssm.errors import InputError
from robssm.readers.lowestoft.formats import holds_surveys
from robssm.readers.text import Place, excerpt, read_lines

USUAL_NAME = "index.txt"
_LARGEST_INDEX, _FEWEST_FILES = 10_000, 3
_SUFFIXES = (".txt", ".dat", ".idx", ".ind", ".low", ".vpa", "")
# By the type on a file's second line. Type 1, the landings in tonnes, is not used.
_STANDARD = {
    2: "catch",
    3: "catch_weight",
    4: "stock_weight",
    5: "natural_mortality",
    6: "maturity",
    7: "prop_f",
    8: "prop_m",
}
# Beside these, types 2 and 3 are the landings alone.
_WITH_DISCARDS = {22: "discards", 23: "discard_weight", 25: "catch", 26: "catch_weight"}
_LANDINGS = {2: "landings", 3: "landing_weight"}


def is_vpa_index(path: Path) -> bool:
    """Whatever its name, by the files beside it that it lists."""
    try:
        if path.suffix.lower() not in _SUFFIXES or not path.is_file() or path.stat().st_size > _LARGEST_INDEX:
            return False
        lines = read_lines(path)
        if not any(line.place.line == 2 and re.fullmatch(r"\d\W*", line.text) for line in lines[:2]):
            return False
        beside = {other.name.lower() for other in path.parent.iterdir()}
        return sum(name.lower() in beside for _, name in _names(path)) >= _FEWEST_FILES
    except (InputError, OSError):
        return False


def files_in_index(index: Path, beside: Mapping[str, Path], notes: list[str]) -> dict[str, Path]:
    """By role. `beside` has the folder's files by their lower-case names."""
    entries = _names(index)
    listed = [beside.get(name.lower()) for _, name in entries]
    absent = [(place, name) for place, name in entries if name.lower() not in beside]
    types = {path: _type_of(path) for path in listed if path is not None}
    by_type = _by_type(index, listed, types)
    has_discards = any(kind in range(21, 27) for kind in types.values())
    is_whole = set(_STANDARD) <= set(by_type) and (not has_discards or {22, 25} & set(by_type))
    if not is_whole:
        for place, name in absent:
            raise place.error(f"the index lists {excerpt(name)}, which is not in the folder.")
        for kind in sorted(set(_STANDARD) - set(by_type)):
            raise Place(str(index)).error(
                f"no listed file has type {kind} ({_STANDARD[kind].replace('_', ' ')}) on its second line."
            )
    roles = _STANDARD | (_LANDINGS | _WITH_DISCARDS if set(by_type) - set(_STANDARD) else {})
    files = {roles[kind]: path for kind, path in by_type.items()}
    others = [path for path in types if path not in files.values()]
    files |= _surveys(index, others, beside)
    taken = ", ".join(f"{path.name} ({role.replace('_', ' ')})" for role, path in files.items())
    notes.append(f"By {index.name}, these files are read: {taken}.")
    if unused := [path.name for path in others if path not in files.values()]:
        notes.append(f"{index.name} also lists {', '.join(unused)}, which the model does not use.")
    if absent:
        names = ", ".join(excerpt(name) for _, name in absent)
        notes.append(
            f"{index.name} lists {names}, which the folder lacks. All that the model needs is there."
        )
    return files


def _by_type(index: Path, listed: list[Path | None], types: Mapping[Path, int]) -> dict[int, Path]:
    """People copy a header from one file to the next, and then only the order says what each file is."""
    typed = {kind: path for path, kind in types.items() if kind in _STANDARD}
    ordered = {kind: path for kind, path in zip(_STANDARD, listed[1:], strict=False) if path is not None}
    is_distinct = len(typed) == sum(kind in _STANDARD for kind in types.values())
    # An order that only adds files whose type is missing is the standard one.
    if is_distinct and not typed.items() <= ordered.items():
        found = typed
    elif len(listed) > len(_STANDARD):
        found = ordered
    else:
        raise Place(str(index)).error(
            "after two title lines, a VPA index lists the files of landings, catch numbers, catch weights, "
            "stock weights, natural mortality, maturity, F and M before spawning, and surveys."
        )
    others = {path: kind for path, kind in types.items() if path not in found.values()}
    return found | {kind: path for path, kind in others.items() if kind in _WITH_DISCARDS}


def _names(index: Path) -> list[tuple[Place, str]]:
    """Stars hold the place of a file that is not given."""
    return [
        (place, PureWindowsPath(text.strip("\"',; \t")).name)
        for place, text in read_lines(index)
        if (place.line or 0) > 2 and text.strip("*")
    ]


def _type_of(path: Path) -> int:
    """The second line has two numbers: 1 for both sexes, and the type. 0 stands for none."""
    second = [line.text for line in read_lines(path)[:2] if line.place.line == 2]
    match = re.match(r'"?\d\W+(\d{1,2})\b', second[0]) if second else None
    return int(match[1]) if match else 0


def _surveys(index: Path, listed: list[Path], beside: Mapping[str, Path]) -> dict[str, Path]:
    """FLR's indexes list none, and the surveys are then in fleet.txt, or in the only such file."""
    found = [path for path in listed if holds_surveys(path)]
    if not found and "fleet.txt" in beside:
        found = [beside["fleet.txt"]]
    found = found or [path for path in beside.values() if _may_hold_surveys(path)]
    if len(found) > 1:
        raise Place(str(index)).error(
            f"found several files of surveys: {', '.join(path.name for path in found)}. "
            "Put all surveys in one file, and list that alone."
        )
    return {"surveys": found[0]} if found else {}


def _may_hold_surveys(path: Path) -> bool:
    try:
        is_text = path.suffix.lower() in (*_SUFFIXES, ".tun") and path.name.lower() != "survey_weights.dat"
        return is_text and holds_surveys(path)
    except InputError:
        return False
