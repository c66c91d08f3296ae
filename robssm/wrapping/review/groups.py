"""Which lines form which groups. A line that several chains of calls lead to is a group for each."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Mapping
from typing import Any

from robssm.errors import InputError
from robssm.limits import as_count
from robssm.wrapping.evaluation.calls import Key
from robssm.wrapping.review.inspection import Line
from robssm.wrapping.source.template import Template, place_of

Place = tuple[int, int]  # a file and a line
Groups = dict[str, list[Line]]


def place_name(template: Template, place: Place) -> str:
    return f"{template.files[place[0]].name}:{place[1]}" if place[0] else f"line{place[1]}"


def innermost_name(template: Template, key: Key) -> str:
    return key.label or place_name(template, key[:2])


def chain(key: Key) -> list[Place]:
    """From the objective function to the density."""
    return list(dict.fromkeys([*map(place_of, key.path or ()), key[:2]]))


def telling_places(lines: list[Line]) -> dict[Key, list[Place]]:
    """For each line, the innermost place that only its chain passes; if there is none, the whole chain."""
    counts = Counter(place for line in lines if line.terms or line.others for place in chain(line.key))
    own = {line.key: [place for place in chain(line.key) if counts[place] <= 1] for line in lines}
    return {key: places[-1:] or chain(key) for key, places in own.items()}


def default_names(template: Template, lines: list[Line]) -> dict[Key, str]:
    return {
        key: key.label or ">".join(place_name(template, place) for place in places)
        for key, places in telling_places(lines).items()
    }


def choose_groups(template: Template, lines: list[Line], groups: Any, exclude: Any) -> Groups:
    """By default, the ROBSSM marks if there are any, and otherwise a group for each line that is no prior."""
    finder = _Finder(template, lines)
    excluded = [line.key for wanted in _listed(exclude) for line in finder.find(wanted)]
    marks = dict.fromkeys(line.key.label for line in lines if line.key.label and line.key not in excluded)
    if isinstance(groups, Mapping):
        pairs = [
            (name, line) for name, own in groups.items() for w in _listed(own) for line in finder.usable(w)
        ]
    elif groups is not None or marks:
        wanted = list(marks) if groups is None else _listed(groups)
        pairs = [(finder.name(w, line), line) for w in wanted for line in finder.usable(w)]
    else:
        has_marks = any(line.key.label for line in lines)
        pairs = [(finder.names[x.key], x) for x in lines if x.terms and x.kind != "prior" and not has_marks]
    result: Groups = {}
    for position, (name, line) in enumerate(pairs):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A group's name must be text, not {name!r}: groups maps names to lines.")
        if any(line.key == earlier.key for _, earlier in pairs[:position]):
            raise template.place(*line.key[:2]).error("this line is chosen twice in groups.")
        if line.key not in excluded:
            result.setdefault(name, []).append(line)
    return result


def by_innermost_line(template: Template, lines: list[Line], exclude: Any) -> Groups:
    """A group for each line that calls a density, priors too, whatever leads to it."""
    finder = _Finder(template, lines)
    excluded = [line.key for wanted in _listed(exclude) for line in finder.find(wanted)]
    groups: Groups = {}
    for line in (line for line in lines if line.terms and line.key not in excluded):
        groups.setdefault(innermost_name(template, line.key), []).append(line)
    return groups


def _listed(wanted: Any) -> list[Any]:
    if wanted is None:
        return []
    return list(map(as_count, wanted if isinstance(wanted, list | tuple | range | set) else [wanted]))


class _Finder:
    """What is wanted is a line of the main file, "file:line", or the name that a group has by default."""

    def __init__(self, template: Template, lines: list[Line]) -> None:
        self._template, self._lines, self.names = template, lines, default_names(template, lines)

    def _spellings(self, place: Place) -> list[str]:
        own = [place_name(self._template, place), f"{self._template.files[place[0]].name}:{place[1]}"]
        return own if place[0] else [*own, str(place[1])]

    def name(self, wanted: Any, line: Line) -> str:
        named = (place for place in chain(line.key) if str(wanted) in self._spellings(place))
        return line.key.label or next((place_name(self._template, x) for x in named), self.names[line.key])

    def find(self, wanted: Any) -> list[Line]:
        def names(key: Key) -> list[str]:
            return [self.names[key], *(name for place in chain(key) for name in self._spellings(place))]

        if isinstance(wanted, str | numbers.Integral) and (
            found := [line for line in self._lines if str(wanted) in names(line.key)]
        ):
            return found
        known = ", ".join(dict.fromkeys(self.names[line.key] for line in self._lines if line.terms))
        raise InputError(
            f"{self._template.name} evaluates no density at {wanted!r}. Its groups are: {known or 'none'}."
        )

    def usable(self, wanted: Any) -> list[Line]:
        found = self.find(wanted)
        if usable := [line for line in found if line.terms]:
            return usable
        reasons = "; ".join(found[0].others) or "not a term of the nll"
        raise self._template.place(*found[0].key[:2]).error(
            f"this cannot be made robust ({reasons}). "
            "A term must be a log-density that is subtracted from the nll, as it is or times a constant."
        )
