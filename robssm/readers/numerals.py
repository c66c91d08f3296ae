"""Numbers as people write them: decimal commas, thousands marks and spellings of "missing"."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from robssm.readers.text import Place, excerpt

_MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "null",
        "none",
        "missing",
        ".",
        "..",
        "-",
        "–",
        "—",
    ]
)
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d+)?")
# Keyed by the decimal mark: numbers in which the other mark groups thousands.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return any(_with_decimal_point(text, mark) for mark in ".,")


def plain_digits(text: str) -> str:
    """A number without thousands marks or an exponent, if only one value can be meant. Other text stays."""
    if re.fullmatch(r"\d*[.,]?\d*", text):
        return text
    meanings = {plain for mark in ".," if (plain := _with_decimal_point(text, mark))}
    return (
        f"{Decimal(min(meanings)):f}" if len(meanings) == 1 and not re.search(r"[eE].?\d{3}", text) else text
    )


@dataclass(frozen=True)
class NumberStyle:
    """How one file writes its numbers."""

    decimal_mark: str = "."

    @classmethod
    def detect(cls, cells: Iterable[tuple[Place, str]], *, point_may_group: bool = False) -> "NumberStyle":
        """Find the decimal mark from the numbers that only one mark explains.

        `point_may_group` is for signs, such as semicolons, of a region where 1.234 is a whole number.
        """
        proof: dict[str, tuple[Place, str]] = {}
        doubt: dict[str, tuple[Place, str]] = {}
        groups_thousands = False
        for place, text in cells:
            if "." not in text and "," not in text:
                continue
            marks = [mark for mark in ".," if _with_decimal_point(text, mark)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (place, text))
                groups_thousands |= _OTHER_MARK[marks[0]] in text
            elif marks:
                doubt.setdefault("." if "." in text else ",", (place, text))
        if len(proof) == 2:
            (first_place, first), (place, second) = proof.values()
            raise place.error(
                f"{excerpt(second)} has another decimal mark than {excerpt(first)} on line "
                f"{first_place.line}. Use one decimal mark throughout."
            )
        decimal_mark = next(iter(proof), ".")
        unsettled = None if groups_thousands else doubt.get(_OTHER_MARK[decimal_mark])
        if point_may_group and not proof:
            unsettled = unsettled or doubt.get(".")
        if unsettled:
            place, text = unsettled
            raise place.error(
                f"{excerpt(text)} is ambiguous: its mark may set off decimals or thousands. "
                "Save the file without thousands marks, and with decimal points and commas or tabs "
                "between the values."
            )
        return cls(decimal_mark)

    def parse(self, text: str, place: Place) -> float:
        """Return the value of one cell, NaN if it is missing."""
        if is_missing(text):
            return math.nan
        plain = _with_decimal_point(text, self.decimal_mark)
        if plain is None:
            raise place.error(f"{excerpt(text)} is not a number. Write NA for a missing value.")
        value = float(plain)
        if math.isinf(value):
            raise place.error(f"{excerpt(text)} is too large a number.")
        return value


def _with_decimal_point(text: str, decimal_mark: str) -> str | None:
    """Rewrite a number as `float` reads it, or return None if it is none with this decimal mark."""
    text = text.replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-+.,\d]", "", text)
    elif _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace(_OTHER_MARK[decimal_mark], "")
    if _OTHER_MARK[decimal_mark] in text:
        return None
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None
