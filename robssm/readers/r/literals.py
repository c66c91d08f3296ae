"""Values as R's `deparse` writes them. They are read as data, and any other R code is refused."""

from __future__ import annotations

import re
from collections import deque

import numpy as np

from robssm.limits import MAX_R_VECTOR
from robssm.readers.r.objects import NULL, RObject
from robssm.readers.text import Place, excerpt

_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?"
_TOKEN = re.compile(rf'{_NUMBER}|-?[A-Za-z.][\w.]*|"(?:[^"\\]|\\.)*"|`[^`]*`|\S', re.ASCII)
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": np.inf, "-Inf": -np.inf} | dict.fromkeys(
    ("NA", "NaN", "NA_real_", "NA_integer_"), np.nan
)
_OLD_NAMES = {".Dim": "dim", ".Dimnames": "dimnames", ".Names": "names"}
_DEEPEST = 20


def read_literal(text: str, place: Place) -> RObject:
    parser = _Parser(text)
    try:
        value = parser.value(0)
        if parser.tokens:
            raise ValueError(f"{excerpt(parser.tokens[0])} follows its end")
    except (ValueError, IndexError) as error:
        cause = "it is cut short" if isinstance(error, IndexError) else error
        raise place.error(
            f"this block is not a plain value as R's dput() writes it: {cause}. R code in it is not run."
        ) from None
    return value


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = deque(_TOKEN.findall(text))
        self._expanded = 0

    def _skips(self, token: str) -> bool:
        found = bool(self.tokens) and self.tokens[0] == token
        if found:
            self.tokens.popleft()
        return found

    def value(self, depth: int) -> RObject:
        token = self.tokens.popleft()
        if re.fullmatch(_NUMBER, token):
            first = float(token.removesuffix("L"))
            if not self._skips(":"):
                return RObject(np.array([first]))
            last = float(self.tokens.popleft().removesuffix("L"))
            if not abs(last - first) <= MAX_R_VECTOR - self._expanded:
                raise ValueError("a range is too long")
            self._expanded += int(abs(last - first))
            return RObject(first + np.sign(last - first) * np.arange(int(abs(last - first)) + 1))
        if token in _CONSTANTS:
            return RObject(np.array([_CONSTANTS[token]]))
        if token == "NULL":
            return NULL
        if token.startswith('"'):
            return RObject([token[1:-1]])
        if token not in ("c", "list", "structure") or depth > _DEEPEST or not self._skips("("):
            raise ValueError(f"it holds {excerpt(token)}")
        names, items = self._arguments(depth + 1)
        if token == "list":
            return RObject(items, {"names": RObject(names)})
        if token == "structure":
            attributes = {_OLD_NAMES.get(name, name): item for name, item in zip(names, items, strict=True)}
            return RObject(items[0].content, items[0].attributes | attributes)
        if items and all(isinstance(item.content, np.ndarray) for item in items):
            return RObject(np.concatenate([item.content for item in items]))
        return RObject([text for item in items for text in item.texts()])

    def _arguments(self, depth: int) -> tuple[list[str], list[RObject]]:
        names: list[str] = []
        items: list[RObject] = []
        while not self._skips(")"):
            if items and not self._skips(","):
                raise ValueError(f"it holds {excerpt(self.tokens[0])}")
            names.append(self.tokens.popleft().strip('`"') if self.tokens[1] == "=" else "")
            self._skips("=")
            items.append(self.value(depth))
        return names, items
