"""What a user can say of a table that the table does not show itself."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from robssm.errors import InputError
from robssm.readers.series.time_formats import NUMBER, TimeFormat

Names: TypeAlias = str | Sequence[str] | None
Codes: TypeAlias = float | str | Sequence[float | str] | None


class NoSuchColumn(InputError):
    """A layout names a column that the table lacks."""


@dataclass(frozen=True)
class Layout:
    """Plain values, which can be saved. What is left empty is found from the table."""

    time: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    decimal_mark: str | None = None  # settles numbers such as 1,234, unless the table shows the other

    @classmethod
    def of(
        cls,
        time: Names = None,
        by: Names = None,
        dayfirst: bool | None = None,
        missing: Codes = None,
        time_format: str | None = None,
        decimal_mark: str | None = None,
    ) -> Layout:
        if dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
        if decimal_mark not in (None, ".", ","):
            raise InputError(f"A decimal mark is a point or a comma, not {decimal_mark!r}.")
        if time_format is not None:
            is_number = str(time_format).strip().lower() == NUMBER
            time_format = NUMBER if is_number else str(TimeFormat.of(str(time_format)))
        return cls(as_texts(time), as_texts(by), dayfirst, as_texts(missing), time_format, decimal_mark)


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
                raise NoSuchColumn(f"{option} names {name!r}, but the columns are {known}.")
            positions.append(names.index(name) if name in names else folded.index(name.strip().casefold()))
    return list(dict.fromkeys(positions))
