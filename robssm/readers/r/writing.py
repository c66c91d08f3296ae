"""`RObject`s as the files of R's `save` and `saveRDS`. They hold values alone, so no text becomes code."""

from __future__ import annotations

import gzip
import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from robssm.readers.r.objects import NA_INTEGER, NULL, RObject

_SYMBOL, _PAIR, _TEXT, _LOGICAL, _INTEGER, _REAL, _TEXTS, _LIST, _S4, _END = (
    1,
    2,
    9,
    10,
    13,
    14,
    16,
    19,
    25,
    254,
)
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8, _IS_S4 = 1 << 8, 1 << 9, 1 << 10, 1 << 15, 1 << 16
# Format 2, written as by R 4.0.0, for R from 2.3.0.
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)
_NA = 0x7FF00000000007A2  # the NaN that R shows as NA


def vector(values: Any) -> RObject:
    """Numbers in any shape, a list of texts, or a dict of numbers or of `RObject`s."""
    if isinstance(values, Mapping):
        items = list(values.values())
        is_list = all(isinstance(item, RObject) for item in items)
        return RObject(items if is_list else np.array(items, float), {"names": RObject(list(values))})
    array = np.atleast_1d(values)
    if array.dtype.kind == "U":
        return RObject(list(values))
    return RObject(array.ravel(order="F"), {"dim": vector(array.shape)} if array.ndim > 1 else {})


def data_frame(table: pd.DataFrame) -> RObject:
    """A column that holds any text is text, with "" where it has no value."""

    def column(cells: pd.Series) -> RObject:
        if any(isinstance(cell, str) for cell in cells):
            return RObject(["" if pd.isna(cell) else str(cell) for cell in cells])
        return RObject(pd.to_numeric(cells).to_numpy(bool if cells.dtype == bool else float))

    rows = RObject(np.array([NA_INTEGER, -len(table)] if len(table) else [], int))
    attributes = {"names": RObject(list(table.columns)), "class": RObject(["data.frame"]), "row.names": rows}
    return RObject([column(cells) for _, cells in table.items()], attributes)


def s4_object(package: str, name: str, slots: dict[str, RObject], content: Any = None) -> RObject:
    """R needs the package only once the object is used."""
    return RObject(content, slots | {"class": RObject([name], {"package": RObject([package])})})


def workspace(objects: Mapping[str, RObject]) -> bytes:
    return gzip.compress(b"".join([b"RDX2\n", _HEADER, *_pairs(objects)]), mtime=0)


def rds(item: RObject) -> bytes:
    return gzip.compress(b"".join([_HEADER, *_item(item)]), mtime=0)


def _pairs(items: Mapping[str, RObject]) -> Iterator[bytes]:
    for name, item in items.items():
        yield _integers(_PAIR | _HAS_TAG, _SYMBOL) + _text(name)
        yield from _item(item)
    yield _integers(_END)


def _item(item: RObject) -> Iterator[bytes]:
    content, classes = item.content, item.attribute("class")
    flags = _HAS_ATTRIBUTES * bool(item.attributes) | _HAS_CLASS * ("class" in item.attributes)
    flags |= _IS_S4 * ("package" in classes.attributes)
    if item is NULL:
        yield _integers(_END)
    elif content is None:
        yield _integers(flags | _S4)
    elif isinstance(content, np.ndarray) and content.dtype.kind == "f":
        bits = np.where(np.isnan(content), np.uint64(_NA), content.astype(float).view(np.uint64))
        yield _integers(flags | _REAL, len(content)) + bits.astype(">u8").tobytes()
    elif isinstance(content, np.ndarray):
        yield _integers(
            flags | (_LOGICAL if content.dtype.kind == "b" else _INTEGER), len(content), *content.tolist()
        )
    elif all(isinstance(member, str) for member in content) and (content or not item.attributes):
        yield _integers(flags | _TEXTS, len(content)) + b"".join(map(_text, content))
    else:
        yield _integers(flags | _LIST, len(content))
        for member in content:
            yield from _item(member)
    if item.attributes:
        yield from _pairs(item.attributes)


def _text(text: str) -> bytes:
    # R's texts cannot hold a zero byte.
    content = text.replace("\0", "\ufffd").encode(errors="replace")
    return _integers(_TEXT | _IS_UTF8, len(content)) + content


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
