"""What a user can say of a table that the table does not show itself."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from robssm.errors import InputError

Names: TypeAlias = str | Sequence[str] | None
Codes: TypeAlias = float | str | Sequence[float | str] | None


@dataclass(frozen=True)
class Layout:
    time: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, time: Names = None, by: Names = None, dayfirst: bool | None = None, missing: Codes = None
    ) -> Layout:
        if dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
        return cls(as_texts(time), as_texts(by), dayfirst, as_texts(missing))


def as_texts(given: Any) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    if given is None:
        return ()
    return (
        tuple(map(str, given))
        if isinstance(given, Iterable) and not isinstance(given, str)
        else (str(given),)
    )


def positions_of(wanted: Sequence[str], names: Sequence[str], option: str) -> list[int]:
    """Where the columns `wanted` are, in any case. "a,b" is two columns, unless one has that name."""
    folded = [name.strip().casefold() for name in names]
    positions = []
    for text in wanted:
        for name in [text] if text.strip().casefold() in folded else text.split(","):
            if name.strip().casefold() not in folded:
                known = ", ".join(map(repr, filter(None, names)))
                raise InputError(f"{option} names {name!r}, but the columns are {known}.")
            positions.append(names.index(name) if name in names else folded.index(name.strip().casefold()))
    return list(dict.fromkeys(positions))
