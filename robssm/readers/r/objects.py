"""An R value in Python."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robssm.limits import MAX_R_VECTOR

NA_INTEGER = -(2**31)


class TooLarge(Exception):
    """A limit of the reader was reached. The text says which, and follows "the file"."""


@dataclass(frozen=True, slots=True)
class Unread:
    """A vector that was stepped over, and where its values lie in the unpacked file."""

    kind: int
    length: int
    offset: int


@dataclass(eq=False, repr=False, slots=True)
class RObject:
    """`content` is an array of numbers, a list of texts or of objects, or an environment's dict.

    It is None for code, and `Unread` or a range for a vector that was not wanted or is too long.
    A method that finds content of another kind than it returns raises ValueError.
    """

    content: Any = None
    attributes: dict[str, RObject] = field(default_factory=dict)

    def __getitem__(self, name: str) -> RObject:
        """The first element of that name, as R's `[[` gives it, or NULL."""
        return next((item for own, item in self.items() if own == name), NULL)

    def items(self) -> Iterator[tuple[str, RObject]]:
        """The elements of a list or an environment, each with its name or "". Anything else has none."""
        if isinstance(self.content, dict):
            yield from self.content.items()
        elif isinstance(self.content, list):
            names = self.attribute("names").content
            names = names if isinstance(names, list) and len(names) == len(self.content) else None
            for k, item in enumerate(self.content):
                if isinstance(item, RObject):
                    yield names[k] if names and isinstance(names[k], str) else "", item

    def attribute(self, name: str) -> RObject:
        return self.attributes.get(name, NULL)

    def has_class(self, name: str) -> bool:
        classes = self.attribute("class").content
        return isinstance(classes, list) and name in classes

    def texts(self) -> list[str]:
        """A character vector or the labels of a factor, with "NA" for NA."""
        if "levels" in self.attributes:
            levels = RObject(self.attribute("levels").content).texts()
            labels = dict(enumerate(levels, start=1))
            return [labels.get(code, "NA") for code in self.numbers().ravel().tolist()]
        if self is NULL:
            return []
        self._check_length()
        if isinstance(self.content, np.ndarray):
            return [f"{number:.15g}" for number in self.numbers().ravel()]
        if not isinstance(self.content, list) or any(isinstance(item, RObject) for item in self.content):
            raise ValueError("it is not text")
        return ["NA" if text is None else text for text in self.content]

    def numbers(self) -> np.ndarray:
        """Floats in the shape that R gives them, with NaN for NA. A data frame becomes a matrix."""
        if self is NULL:
            return np.empty(0)
        if self.has_class("data.frame"):
            return np.column_stack([RObject(column.content).numbers() for _, column in self.items()])
        self._check_length()
        if not isinstance(self.content, np.ndarray):
            raise ValueError("it is not numbers")
        with np.errstate(invalid="ignore"):  # NA is a signalling NaN
            values = self.content.astype(float) + 0.0
        if self.content.dtype.kind == "i":
            values[self.content == NA_INTEGER] = np.nan
        if "dim" not in self.attributes:
            return values
        shape = RObject(self.attribute("dim").content).numbers()
        if not ((shape >= 0) & (shape < 2**24)).all() or len(shape) > 4:
            raise ValueError("its dimensions are not valid")
        return values.reshape(shape.astype(int), order="F")

    @property
    def unread_length(self) -> int:
        if isinstance(self.content, range):
            return len(self.content)
        return self.content.length if isinstance(self.content, Unread) else 0

    def _check_length(self) -> None:
        if self.unread_length > MAX_R_VECTOR:
            raise TooLarge(
                f"has {self.unread_length:,} values in one table, over the limit of {MAX_R_VECTOR:,}"
            )


NULL = RObject()
