"""The little of C++ that the wrapper reads: brackets, calls and definitions, in code without comments."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

Span = tuple[int, int]

CALL = re.compile(r"(?<![\w:])((?:::)?(?:\w+::)*)(\w+)\s*(?:<[\w\s,:]*>\s*)?\(")
_TOKEN = re.compile(r"\b(?:Array|Matrix|SparseMatrix|array|pair|map)\s*<[^<>()]*>|[][(){},;]")
# A body can be the argument of a macro, as in a library that also serves as its own header.
_BODY = re.compile(r"\s*(?:const\s*)?(?:\w+\s*\(\s*)?\{")
_KEYWORDS = ("if", "for", "while", "switch", "catch", "operator", "return", "constexpr")


@dataclass(frozen=True)
class Definition:
    name: str
    parameters: list[str]
    body: int  # the position after its opening brace
    text: str  # from its name to its closing brace


def arguments(code: str, start: int) -> list[Span]:
    """The spans of the arguments that begin at `start`, or none if their bracket is never closed."""
    spans, depth = [], 0
    for found in _TOKEN.finditer(code, start):
        if depth == 0 and found[0] in ",)":
            spans.append((start, found.start()))
            start = found.end()
            if found[0] == ")":
                return spans
        depth += (found[0] in "([{") - (found[0] in ")]}")
    return []


def statement_end(code: str, start: int) -> int | None:
    """Where the semicolon is, if one plain expression lies between `start` and it."""
    depth = 0
    for found in _TOKEN.finditer(code, start):
        if depth == 0 and found[0] == ";":
            return None if "#" in code[start : found.start()] else found.start()
        depth += (found[0] in "([") - (found[0] in ")]")
        if depth < 0 or found[0] in "{}" or (depth == 0 and found[0] == ","):
            break
    return None


def is_call(code: str, start: int) -> bool:
    """False for a declaration or a member."""
    before = code[max(start - 200, 0) : start]
    if re.search(r"^[ \t]*#[ \t]*define[ \t]+\w+[ \t]+\Z|#[^\n]*\n\s*\Z", before, re.MULTILINE):
        return not re.search(r"define\s*\Z", before)
    word = re.search(r"(\w+|\.|>|(?:\b(?:Type|double)|>)\s*&)\s*\Z", before)
    return word is None or word[1] in ("return", "else", "do")


def definitions(code: str) -> Iterator[Definition]:
    """The functions that have a name and a type of result."""
    for found in re.finditer(r"(?:\b(?!else\b)\w+\s+|[>&*]\s*|::)(\w+)\s*\(", code):
        spans = [] if found[1] in _KEYWORDS else arguments(code, found.end())
        if spans and (body := _BODY.match(code, spans[-1][1] + 1)):
            text = code[found.start(1) : _closing_brace(code, body.end())]
            yield Definition(found[1], [code[slice(*span)] for span in spans], body.end(), text)


def _closing_brace(code: str, start: int) -> int:
    depth = 1
    for found in re.compile("[{}]").finditer(code, start):
        depth += 1 if found[0] == "{" else -1
        if depth == 0:
            return found.end()
    return len(code)
