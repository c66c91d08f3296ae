"""Which lines form which groups, and which terms are left alone."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

from robssm.errors import InputError
from robssm.wrapping.calls import Key
from robssm.wrapping.inspection import Inspection, Line
from robssm.wrapping.template import OBJECTIVE, Template

_JOINT_DENSITY = r"\b(GMRF|AR1|ARk|contAR2|SEPARABLE|PROJ|N01)(?:_t)?\b"


def default_name(template: Template, key: Key) -> str:
    return key.label or (f"{template.files[key.file].name}:{key.line}" if key.file else f"line{key.line}")


def choose_groups(template: Template, lines: list[Line], groups: Any, exclude: Any) -> dict[str, list[Line]]:
    """By default, the ROBSSM marks if there are any, and otherwise a group for each line."""
    excluded = [line.key for wanted in _listed(exclude) for line in _find(template, lines, wanted)]
    if isinstance(groups, Mapping):
        pairs = [
            (name, line)
            for name, own in groups.items()
            for w in _listed(own)
            for line in _usable(template, lines, w)
        ]
    else:
        if groups is not None:
            chosen = [line for wanted in _listed(groups) for line in _usable(template, lines, wanted)]
        elif marks := dict.fromkeys(
            line.key.label for line in lines if line.key.label and line.key not in excluded
        ):
            chosen = [line for label in marks for line in _usable(template, lines, label)]
        else:
            chosen = [line for line in lines if line.terms and not any(other.key.label for other in lines)]
        pairs = [(default_name(template, line.key), line) for line in chosen]
    result: dict[str, list[Line]] = {}
    for position, (name, line) in enumerate(pairs):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A group's name must be text, not {name!r}: groups maps names to lines.")
        if any(line.key == earlier.key for _, earlier in pairs[:position]):
            raise template.place(*line.key[:2]).error("this line is chosen twice in groups.")
        if line.key not in excluded:
            result.setdefault(name, []).append(line)
    return result


def _listed(wanted: Any) -> list[Any]:
    if wanted is None:
        return []
    return list(wanted) if isinstance(wanted, list | tuple | range | set) else [wanted]


def _find(template: Template, lines: list[Line], wanted: Any) -> list[Line]:
    """`wanted` is a line of the main file, "file:line", or the name that a group has by default."""

    def names(key: Key) -> list[str]:
        own = [default_name(template, key), f"{template.files[key.file].name}:{key.line}"]
        return own if key.file else [*own, str(key.line)]

    if isinstance(wanted, str | numbers.Integral) and (
        found := [x for x in lines if str(wanted) in names(x.key)]
    ):
        return found
    known = ", ".join(dict.fromkeys(default_name(template, line.key) for line in lines if line.terms))
    raise InputError(
        f"{template.name} evaluates no density at {wanted!r}. Its groups are: {known or 'none'}."
    )


def _usable(template: Template, lines: list[Line], wanted: Any) -> list[Line]:
    found = _find(template, lines, wanted)
    if usable := [line for line in found if line.terms]:
        return usable
    raise template.place(*found[0].key[:2]).error(
        f"this cannot be made robust ({'; '.join(found[0].others)}). "
        "A term must be a log-density that is subtracted from the nll as it is."
    )


def left_alone(template: Template, found: Inspection, chosen: list[Key]) -> list[tuple[int, int | None, str]]:
    """The file, line and reason of each term that stays as it is."""
    entries: list[tuple[int, int, str]] = []
    for line in found.lines:
        total = line.terms + sum(line.others.values())
        if line.terms and line.key not in chosen:
            entries.append((*line.key[:2], "not chosen"))
        for reason, count in line.others.items():
            entries.append(
                (*line.key[:2], reason if count == total else f"{count} of {total} calls: {reason}")
            )
    if not found.has_other_terms:
        return [*sorted(entries)]
    seen = {line.key[:2] for line in found.lines}
    joint = {(file, line): name[1] for file, line, name in reversed(list(template.find(_JOINT_DENSITY)))}
    entries += [
        (*place, f"{name} is one joint density") for place, name in joint.items() if place not in seen
    ]
    for file, span in _additions(template, {_function_around(template, *place) for place in seen}):
        if not any((file, line) in seen or (file, line) in joint for line in span):
            entries.append((file, span[0], "no density call here"))
    return [*sorted(set(entries)), (0, None, "whatever else the nll holds besides the groups' log-densities")]


def _function_around(template: Template, file: int, line: int) -> str:
    definitions = template.find(r"\b(?!(?:if|for|while|switch)\b)(\w+)\s*\([^;{}]*\)\s*(?:const\s*)?\{")
    return ["", *(found[1] for own, first, found in definitions if own == file and first <= line)][-1]


def _additions(template: Template, helpers: set[str]) -> Iterator[tuple[int, range]]:
    """The statements that add to what the objective function returns, and call none of `helpers`."""
    returned = {
        word
        for _, _, found in template.find(OBJECTIVE)
        for statement in re.findall(r"\breturn\b([^;]*);", found.string[found.end() :])
        for word in re.findall(r"\w+", statement)
    }
    for file, line, found in template.find(r"\b(\w+)\s*(?:\([^();]*\)|\[[^\];]*\])?\s*[-+]=[^;]*;"):
        if found[1] in returned and helpers.isdisjoint(re.findall(r"\w+", found[0])):
            yield file, range(line, line + found[0].count("\n") + 1)
