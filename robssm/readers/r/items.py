"""The items of R's serialization format, as described in the manual "R Internals".

A first pass takes the outline: lists and their names, down to the depth at which a fit's parts lie. It
steps over vectors, and `fill` fetches those that prove to be wanted. Nothing here recurses: each item
that holds others is a generator, which yields them to `Reader.outline` and is sent each one back.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from robssm.limits import MAX_R_DEPTH, MAX_R_ITEMS, MAX_R_KEPT_BYTES, MAX_R_TEXTS, MAX_R_VECTOR
from robssm.readers.r.objects import NULL, RObject, TooLarge, Unread
from robssm.readers.r.unpacking import Unpacked


class _Type(IntEnum):
    SYMBOL, PAIRS, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, TEXT, LOGICAL = range(1, 11)
    INTEGER, REAL, COMPLEX, TEXTS, DOTS = range(13, 18)
    LIST, EXPRESSIONS, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    ALTERNATIVE, PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES = range(238, 241)
    REPEATED, FIRST_OF_REPEATED, REFERENCE = 243, 244, 255


_CONSTANTS = frozenset({241, 242, 250, 251, 252, 253, 254})  # NULL, the global environment and the like
_NAMED_ENVIRONMENTS = frozenset({247, 248, 249})  # packages and namespaces
_CHAINED = frozenset({_Type.PAIRS, _Type.CLOSURE, _Type.PROMISE, _Type.CALL, _Type.DOTS})
_CHAINED_IN_CODE = frozenset(
    {_Type.PAIRS, _Type.CALL, _Type.PAIRS_WITH_ATTRIBUTES, _Type.CALL_WITH_ATTRIBUTES}
)
_NUMBERS: dict[int, str] = {_Type.LOGICAL: ">i4", _Type.INTEGER: ">i4", _Type.REAL: ">f8"}
_SKIPPED_WIDTHS: dict[int, int] = {_Type.COMPLEX: 16, _Type.RAW: 1, _Type.SPECIAL: 1, _Type.BUILTIN: 1}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_DEFERRED = "deferred_string"
_LONGEST_TEXT, _OBJECT_BYTES = 1000, 250
# Longer vectors wait for `fill`. Lengths of sequences and names of lists are needed before it.
_FEW_NUMBERS, _FEW_TEXTS = 8, 1000
# How many levels of an item are kept. An attribute counts as one, and a fit may stand in a list.
_LEVELS, _NONE = 12, 0

_Steps: TypeAlias = Generator[Any, RObject, RObject]


class Damaged(Exception):
    pass


class Reader:
    def __init__(self, source: Unpacked) -> None:
        self._source = source
        self._referenced: list[RObject] = []
        self._items = self._texts = self._kept_bytes = 0
        self._wants_numbers = False

    def outline(self) -> RObject:
        stack: list[_Steps] = []
        found = self._next(_LEVELS)
        while True:
            if not isinstance(found, RObject):
                stack.append(found)
                if len(stack) > MAX_R_DEPTH:
                    raise TooLarge(
                        f"has objects within each other beyond the limit of {MAX_R_DEPTH:,} levels"
                    )
            elif not stack:
                return found
            try:
                found = stack[-1].send(found) if isinstance(found, RObject) else next(found)
            except StopIteration as end:
                found = end.value
                stack.pop()

    def fill(self, wanted: Iterable[RObject], source: Unpacked) -> None:
        """Read the vectors within `wanted` from `source`, which is the same file from its start."""
        self._source, self._texts = source, 0
        holders: dict[Unread, list[RObject]] = {}
        for item in _within(wanted):
            if not 0 < item.unread_length <= MAX_R_VECTOR:
                continue
            if isinstance(item.content, range):
                self._keep(8 * len(item.content))
                item.content = np.array(item.content, float)
            elif item.content.kind in (*_NUMBERS, _Type.TEXTS):
                holders.setdefault(item.content, []).append(item)
        for vector in sorted(holders, key=lambda vector: vector.offset):
            source.skip(vector.offset - source.offset)
            content = self._values(vector.kind, vector.length)
            for item in holders[vector]:
                item.content = content

    def _integer(self) -> int:
        return int.from_bytes(self._source.take(4), "big", signed=True)

    def _flags(self) -> int:
        self._items += 1
        if self._items > MAX_R_ITEMS:
            raise TooLarge(f"holds more than the limit of {MAX_R_ITEMS:,} objects")
        return self._integer()

    def _length(self) -> int:
        length = self._integer()
        if length == -1:
            length = int.from_bytes(self._source.take(8), "big")
        if length < 0:
            raise Damaged("a length is negative")
        return length

    def _keep(self, size: int) -> None:
        self._kept_bytes += size
        if self._kept_bytes > MAX_R_KEPT_BYTES:
            raise TooLarge(f"needs more than the limit of {MAX_R_KEPT_BYTES:,} bytes of memory")

    def _kept(self, content: object, attributes: dict[str, RObject] | None = None) -> RObject:
        self._keep(_OBJECT_BYTES)
        return RObject(content, attributes or {})

    def _remembered(self, content: object) -> RObject:
        self._referenced.append(self._kept(content))
        return self._referenced[-1]

    def _next(self, levels: int) -> RObject | _Steps:
        return self._item(self._flags(), levels)

    def _item(self, flags: int, levels: int) -> RObject | _Steps:
        """Without `levels` it is stepped over."""
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return NULL
        if kind == _Type.REFERENCE:
            number = flags >> 8 or self._integer()
            if not 0 < number <= len(self._referenced):
                raise Damaged("a reference leads nowhere")
            return self._referenced[number - 1]
        if kind == _Type.SYMBOL:
            return self._remembered(self._text(self._integer()))
        if kind == _Type.TEXT:  # on its own, as the label of an old TMB's pointer
            self._text(flags, is_kept=False)
            return NULL
        if kind in _NAMED_ENVIRONMENTS:
            self._integer()
            self._skip_texts(self._length())
            return self._remembered(None)
        if kind in _CHAINED:
            return self._chain(flags, levels)
        if kind == _Type.ENVIRONMENT:
            return self._environment()
        if kind == _Type.ALTERNATIVE:
            return self._alternative(levels)
        return self._with_attributes(flags, levels)

    def _with_attributes(self, flags: int, levels: int) -> _Steps:
        kind, content = flags & 0xFF, None
        if kind in _NUMBERS or kind == _Type.TEXTS:
            content = self._vector(kind, levels)
        elif kind in (_Type.LIST, _Type.EXPRESSIONS):
            length, content = self._length(), []
            inner = levels - 1 if levels and length <= MAX_R_VECTOR else _NONE
            for _ in range(length):
                member = yield self._next(inner)
                content += [member] if inner else []
        elif kind in _SKIPPED_WIDTHS:
            self._source.skip(self._length() * _SKIPPED_WIDTHS[kind])
        elif kind == _Type.BYTE_CODE:
            self._integer()
            yield self._byte_code()
        elif kind in (_Type.POINTER, _Type.WEAK_REFERENCE):
            self._remembered(None)
            for _ in range(2 if kind == _Type.POINTER else 0):
                yield self._next(_NONE)
        elif kind != _Type.S4:
            raise Damaged(f"it holds the unknown type {kind}")
        attributes = (yield self._next(levels)) if flags & _HAS_ATTRIBUTES else NULL
        return self._kept(content, _by_name(attributes)) if levels else NULL

    def _vector(self, kind: int, levels: int) -> Any:
        vector = Unread(kind, length := self._length(), self._source.offset)
        few = _FEW_TEXTS if kind == _Type.TEXTS else MAX_R_VECTOR if self._wants_numbers else _FEW_NUMBERS
        if levels and length <= few:
            return self._values(kind, length)
        if kind == _Type.TEXTS:
            self._skip_texts(length)
        else:
            self._source.skip(length * np.dtype(_NUMBERS[kind]).itemsize)
        return vector

    def _values(self, kind: int, length: int) -> Any:
        if kind == _Type.TEXTS:
            return [self._text(self._integer()) for _ in range(length)]
        dtype = np.dtype(_NUMBERS[kind])
        self._keep(length * dtype.itemsize)
        return np.frombuffer(self._source.take(length * dtype.itemsize), dtype)

    def _skip_texts(self, count: int) -> None:
        while count:
            skipped = self._source.skip_texts(count - 1, _Type.TEXT)
            self._texts, count = self._texts + skipped, count - skipped - 1
            self._text(self._integer(), is_kept=False)

    def _text(self, flags: int, is_kept: bool = True) -> str | None:
        length, self._texts = self._integer(), self._texts + 1
        if flags & 0xFF != _Type.TEXT or length < -1:
            raise Damaged("a text is not valid")
        if self._texts > MAX_R_TEXTS:
            raise TooLarge(f"holds more than the limit of {MAX_R_TEXTS:,} texts")
        content = self._source.take(min(max(length, 0), _LONGEST_TEXT))
        self._source.skip(max(length - _LONGEST_TEXT, 0))
        self._keep(50 + len(content) if is_kept else 0)
        if length == -1 or not is_kept:
            return None
        try:
            return content.decode("latin-1" if flags & _IS_LATIN1 else "utf-8")
        except UnicodeDecodeError:
            return content.decode("latin-1")

    def _chain(self, flags: int, levels: int) -> _Steps:
        """Pairs become a list with names. Of a promise, the value is kept if R had already computed it."""
        kind, names, items = flags & 0xFF, [], []
        inner = {_Type.PAIRS: max(levels - 1, _NONE), _Type.PROMISE: levels}.get(_Type(kind), _NONE)
        while True:
            if flags & _HAS_ATTRIBUTES:
                yield self._next(_NONE)
            name = (yield self._next(_NONE)).content if flags & _HAS_TAG else None
            item = yield self._next(inner)
            if inner:
                names.append(name)
                items.append(item)
            is_pair, flags = flags & 0xFF in (_Type.PAIRS, _Type.CALL, _Type.DOTS), self._flags()
            if not is_pair or flags & 0xFF != _Type.PAIRS:
                break
        yield self._item(flags, _NONE)
        if not inner:
            return NULL
        return items[0] if kind == _Type.PROMISE else self._kept(items, {"names": RObject(names)})

    def _environment(self) -> _Steps:
        """It is kept wherever it stands, since a fit that comes later may refer to it."""
        self._integer()
        environment = self._remembered({})
        yield self._next(_NONE)
        frame = yield self._next(_LEVELS)
        table = yield self._next(_LEVELS)
        yield self._next(_NONE)
        for chain in (frame, *(chain for _, chain in table.items())):
            environment.content.update(_by_name(chain))
        return environment

    def _alternative(self, levels: int) -> _Steps:
        """R's compact forms: a sequence, numbers not yet turned into text, and a wrapped vector."""
        about = yield self._next(2 if levels else _NONE)
        form = next((item.content for _, item in about.items()), None)
        form = form if isinstance(form, str) else ""
        content: object = None
        wanted_numbers, self._wants_numbers = self._wants_numbers, self._wants_numbers or form == _DEFERRED
        state = yield self._next(levels + 1 if levels else _NONE)
        self._wants_numbers = wanted_numbers
        attributes = yield self._next(levels)
        inner = next((item.content for _, item in state.items()), None)
        if form.startswith("compact_") and isinstance(state.content, np.ndarray) and len(state.content) == 3:
            length, first, step = state.content.tolist()
            if 0 <= length < 2**53 and abs(first) < 2**53 and step in (1, -1):
                content = range(int(first), int(first) + int(step * length), int(step)) or np.empty(0)
        elif form == _DEFERRED and isinstance(inner, np.ndarray | range) and len(inner) <= MAX_R_VECTOR:
            self._keep(60 * len(inner))
            content = list(map(_as_character, RObject(np.asarray(inner)).numbers().tolist()))
        elif form == _DEFERRED or form.startswith("wrap_"):
            content = inner
        return self._kept(content, _by_name(attributes)) if levels else NULL

    def _byte_code(self) -> _Steps:
        yield self._next(_NONE)
        for _ in range(self._length()):
            kind = self._flags()
            yield self._byte_code() if kind == _Type.BYTE_CODE else self._call_in_code(kind)
        return NULL

    def _call_in_code(self, kind: int) -> _Steps:
        while kind != _Type.REPEATED:
            if kind == _Type.FIRST_OF_REPEATED:
                _, kind = self._integer(), self._integer()
            if kind not in _CHAINED_IN_CODE:
                return (yield self._next(_NONE))
            if kind in (_Type.PAIRS_WITH_ATTRIBUTES, _Type.CALL_WITH_ATTRIBUTES):
                yield self._next(_NONE)
            yield self._next(_NONE)
            yield self._call_in_code(self._integer())
            kind = self._integer()
        self._integer()
        return NULL


def _by_name(pairs: RObject) -> dict[str, RObject]:
    return dict(pairs.items()) if isinstance(pairs.content, list) else {}


def _within(roots: Iterable[RObject]) -> set[RObject]:
    found = set(waiting := list(roots))
    while waiting:
        item = waiting.pop()
        new = {*item.attributes.values(), *(member for _, member in item.items())} - found
        found |= new
        waiting += new
    return found


def _as_character(number: float) -> str | None:
    """As R writes it: with 15 digits at most, and an exponent only where that is shorter."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}")
    forms = np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-")
    return min(forms, key=len)
