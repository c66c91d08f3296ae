"""Cut a long generated function into parts, since compiling one costs far more than its length in time."""

from __future__ import annotations

import re

LONGEST_WHOLE, PART = 6000, 400
_VALUE = re.compile(r"\bv\d+\b")


def in_parts(lines: list[str]) -> list[str]:
    """`lines` declare values as `const V v12 = ...;`. One that a later part reads waits in `kept`."""
    if len(lines) <= LONGEST_WHOLE:
        return lines
    last_part = {name: k // PART for k, line in enumerate(lines) for name in _VALUE.findall(line)}
    places: dict[str, int] = {}
    free: list[int] = []
    size, cut = 0, []

    def where(value: re.Match[str]) -> str:
        return f"kept[{places[value[0]]}]" if value[0] in places else value[0]

    for part, first in enumerate(range(0, len(lines), PART)):
        own = lines[first : first + PART]
        cut.append("[&]() __attribute__((noinline)) {")
        made = {}
        for line in own:
            cut.append(_VALUE.sub(where, line))
            if line.startswith("const V ") and last_part[name := line.split()[2]] > part:
                made[name], size = (free.pop(), size) if free else (size, size + 1)
                cut.append(f"kept[{made[name]}] = {name};")
        cut.append("}();")
        read = dict.fromkeys(name for line in own for name in _VALUE.findall(line))
        free += [places.pop(name) for name in read if name in places and last_part[name] == part]
        places.update(made)
    return [f"static thread_local V* const store = new V[{size + 1}];", "V* const kept = store;", *cut]
