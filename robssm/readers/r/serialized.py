"""The files that R's `save` and `saveRDS` write, as described in the manual "R Internals".

Functions, byte code and pointers are stepped over. R's own `load` is not used, because it can run code.
"""

from __future__ import annotations

import lzma
import zlib
from enum import IntEnum
from pathlib import Path

import numpy as np

from robssm.limits import MAX_R_ITEMS, MAX_R_KEPT_BYTES, MAX_R_UNPACKED_BYTES, MAX_R_VECTOR
from robssm.readers.r.objects import NULL, RObject
from robssm.readers.r.unpacking import TooLarge, Unpacked
from robssm.readers.text import Place

SUFFIXES = (".rdata", ".rda", ".rds")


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
_LONGEST_TEXT, _OBJECT_BYTES = 1000, 250
_OTHER_FORMATS = {
    (b"RDA", b"A\n"): "was saved with ascii = TRUE",
    (b"RDB", b"B\n"): "was saved with xdr = FALSE",
    (b"\x28\xb5",): "is compressed with zstd",
    (b"RDX1",): "is in the format of R before version 1.4",
}


def read_objects(path: Path) -> dict[str, RObject]:
    """The objects of the file by name. The one object of an .rds file is named after the file."""
    place = Place(str(path))
    try:
        if not path.is_file():
            raise place.error("this is not a file." if path.exists() else "there is no such file.")
        with path.open("rb") as file:
            source = Unpacked(file)
            is_workspace = _read_header(source, place)
            top = _Reader(source).item()
            source.finish()
    except (TooLarge, RecursionError, MemoryError):
        raise place.error(
            f"the file is damaged, or holds more than the limits ({MAX_R_UNPACKED_BYTES:,} bytes unpacked, "
            f'{MAX_R_ITEMS:,} items). In R, save the fit alone: saveRDS(fit, "fit.rds").'
        ) from None
    except (_Damaged, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):
            raise place.error(f"the file cannot be read ({reason}).") from error
        raise place.error(f"this R file is damaged ({error}). Copy or save it again.") from None
    return dict(top.items()) if is_workspace else {path.stem: top}


class _Damaged(Exception):
    pass


def _read_header(source: Unpacked, place: Place) -> bool:
    """Return whether the file holds named objects, as from `save`."""
    start = source.take(2)
    start += b"" if start == b"X\n" else source.take(5)
    for marks, cause in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise place.error(f"the file {cause}, which is not supported. In R, save it again by default.")
    if start == b"version":
        raise place.error("this is a Git LFS pointer, not the file itself. Run `git lfs pull`.")
    if start not in (b"X\n", b"RDX2\nX\n", b"RDX3\nX\n"):
        raise place.error("this is not a file that R's save() or saveRDS() wrote.")
    version = int.from_bytes(source.take(12)[:4], "big")
    if version not in (2, 3):
        raise _Damaged(f"its format has the version {version}")
    if version == 3:
        source.skip(int.from_bytes(source.take(4), "big"))
    return start != b"X\n"


class _Reader:
    def __init__(self, source: Unpacked) -> None:
        self._source = source
        self._referenced: list[RObject] = []
        self._items = self._kept_bytes = 0

    def item(self) -> RObject:
        return self._item(self._flags())

    def _integer(self) -> int:
        return int.from_bytes(self._source.take(4), "big", signed=True)

    def _flags(self) -> int:
        self._items += 1
        if self._items > MAX_R_ITEMS:
            raise TooLarge
        return self._integer()

    def _length(self) -> int:
        length = self._integer()
        if length == -1:
            length = int.from_bytes(self._source.take(8), "big")
        if length < 0:
            raise _Damaged("a length is negative")
        return length

    def _count(self) -> range:
        """The length of something whose elements are items."""
        if (length := self._length()) > MAX_R_ITEMS - self._items:
            raise TooLarge
        return range(length)

    def _keep(self, size: int) -> None:
        self._kept_bytes += size
        if self._kept_bytes > MAX_R_KEPT_BYTES:
            raise TooLarge

    def _remembered(self, item: RObject) -> RObject:
        self._keep(_OBJECT_BYTES)
        self._referenced.append(item)
        return item

    def _item(self, flags: int) -> RObject:
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return NULL
        if kind == _Type.REFERENCE:
            number = flags >> 8 or self._integer()
            if not 0 < number <= len(self._referenced):
                raise _Damaged("a reference leads nowhere")
            return self._referenced[number - 1]
        if kind in _CHAINED:
            return self._chain(flags)
        if kind == _Type.SYMBOL:
            return self._remembered(RObject(self._text()))
        if kind == _Type.ENVIRONMENT:
            return self._environment()
        if kind in _NAMED_ENVIRONMENTS:
            self._integer()
            for _ in self._count():
                self._text()
            return self._remembered(NULL)
        if kind == _Type.ALTERNATIVE:
            return self._alternative()
        self._keep(_OBJECT_BYTES)
        item = RObject(self._content(kind))
        if flags & _HAS_ATTRIBUTES:
            item.attributes = self._attributes()
        return item

    def _attributes(self) -> dict[str, RObject]:
        pairs = self.item()
        return dict(pairs.items()) if isinstance(pairs.content, list) else {}

    def _content(self, kind: int) -> object:
        if kind in _NUMBERS:
            length, dtype = self._length(), np.dtype(_NUMBERS[kind])
            if length <= MAX_R_VECTOR:
                self._keep(length * dtype.itemsize)
                return np.frombuffer(self._source.take(length * dtype.itemsize), dtype)
            self._source.skip(length * dtype.itemsize)
        elif kind == _Type.TEXTS:
            return [self._text() for _ in self._count()]
        elif kind in (_Type.LIST, _Type.EXPRESSIONS):
            return [self.item() for _ in self._count()]
        elif kind in _SKIPPED_WIDTHS:
            self._source.skip(self._length() * _SKIPPED_WIDTHS[kind])
        elif kind == _Type.BYTE_CODE:
            self._integer()
            self._skip_byte_code()
        elif kind in (_Type.POINTER, _Type.WEAK_REFERENCE):
            self._remembered(NULL)
            for _ in range(2 if kind == _Type.POINTER else 0):
                self.item()
        elif kind != _Type.S4:
            raise _Damaged(f"it holds the unknown type {kind}")
        return None

    def _text(self) -> str | None:
        flags, length = self._flags(), self._integer()
        if flags & 0xFF != _Type.TEXT or length < -1:
            raise _Damaged("a text is not valid")
        if length == -1:
            return None
        content = self._source.take(min(length, _LONGEST_TEXT))
        if length > _LONGEST_TEXT:
            self._source.skip(length - _LONGEST_TEXT)
        self._keep(50 + len(content))
        try:
            return content.decode("latin-1" if flags & _IS_LATIN1 else "utf-8")
        except UnicodeDecodeError:
            return content.decode("latin-1")

    def _chain(self, flags: int) -> RObject:
        """Pairs become a list with names. Of a promise, the value is kept if R had already computed it."""
        kind, names, items = flags & 0xFF, [], []
        while True:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            names.append(self.item().content if flags & _HAS_TAG else None)
            items.append(self.item())
            is_pair, flags = flags & 0xFF in (_Type.PAIRS, _Type.CALL, _Type.DOTS), self._flags()
            if not is_pair or flags & 0xFF != _Type.PAIRS:
                break
        self._item(flags)
        if kind != _Type.PAIRS:
            return items[0] if kind == _Type.PROMISE else NULL
        self._keep(_OBJECT_BYTES)
        return RObject(items, {"names": RObject(names)})

    def _environment(self) -> RObject:
        self._integer()
        environment = self._remembered(RObject({}))
        _, frame, table, _ = (self.item() for _ in range(4))
        for chain in (frame, *(table.content if isinstance(table.content, list) else ())):
            if isinstance(chain, RObject) and isinstance(chain.content, list):
                environment.content.update(chain.items())
        return environment

    def _alternative(self) -> RObject:
        """R's compact forms: a sequence, numbers not yet turned into text, and a wrapped vector."""
        about, state, attributes = self.item(), self.item(), self._attributes()
        form = next((item.content for _, item in about.items()), None)
        form, content = form if isinstance(form, str) else "", None
        inner = next((item.content for _, item in state.items()), None)
        if form.startswith("compact_") and isinstance(state.content, np.ndarray) and len(state.content) == 3:
            length, first, step = state.content.tolist()
            if 0 <= length <= MAX_R_VECTOR and abs(first) < 2**53 and step in (1, -1):
                self._keep(8 * int(length))
                content = first + step * np.arange(int(length), dtype=float)
        elif form == "deferred_string" or form.startswith("wrap_"):
            content = inner
        self._keep(_OBJECT_BYTES)
        return RObject(content, attributes)

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in self._count():
            if (kind := self._flags()) == _Type.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_call_in_code(kind)

    def _skip_call_in_code(self, kind: int) -> None:
        while kind != _Type.REPEATED:
            if kind == _Type.FIRST_OF_REPEATED:
                _, kind = self._integer(), self._integer()
            if kind not in _CHAINED_IN_CODE:
                self.item()
                return
            if kind in (_Type.PAIRS_WITH_ATTRIBUTES, _Type.CALL_WITH_ATTRIBUTES):
                self.item()
            self.item()
            self._skip_call_in_code(self._integer())
            kind = self._integer()
        self._integer()
