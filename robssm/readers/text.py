"""Bytes to numbered lines. Every text file is decoded here."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from robssm.errors import InputError
from robssm.limits import MAX_FILE_BYTES

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK_BYTES = 2**20
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_INVISIBLE_CHARACTER = re.compile("[\ufeff\u200b\u200e\u200f]")


class Place(NamedTuple):
    """Where a value came from, for messages."""

    source: str
    line: int | None = None

    def error(self, cause: str) -> InputError:
        where = self.source if self.line is None else f"{self.source}, line {self.line}"
        return InputError(f"{where}: {cause}")


class Line(NamedTuple):
    place: Place
    text: str


def excerpt(text: str) -> str:
    """Quote a piece of a file in a message, cut to a readable length."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def read_bytes(path: Path) -> bytes:
    place = Place(str(path))
    try:
        if path.is_dir():
            raise place.error("this is a folder, where a file is expected.")
        size, chunks = path.stat().st_size, []
        # A pipe reports no size, so the bytes are counted as they come.
        with path.open("rb") as file:
            while size <= MAX_FILE_BYTES and (chunk := file.read(_CHUNK_BYTES)):
                chunks.append(chunk)
                size = max(size, sum(map(len, chunks)))
    except OSError as error:
        raise place.error(f"the file cannot be read ({error.strerror}).") from error
    if size > MAX_FILE_BYTES:
        raise place.error(f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    return b"".join(chunks)


def decode(content: bytes, source: str) -> str:
    """Return the text with "\\n" as its only line end."""
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise Place(source).error(
                f"the file starts as {encoding.upper()} but is damaged at byte {error.start}. "
                "Save it again as UTF-8."
            ) from error
        text = _decode_western(content)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z.
    text = _INVISIBLE_CHARACTER.sub("", text).rstrip("\x1a")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise Place(source, line).error("this is not a text file. Save it as plain text in UTF-8.")
    return text


def read_lines(path: Path) -> list[Line]:
    """Return the lines that are not blank, stripped, each with its number in the file."""
    source = str(path)
    lines = enumerate(decode(read_bytes(path), source).split("\n"), start=1)
    # Spreadsheets save an empty row as a run of separators.
    return [
        Line(Place(source, number), text.strip()) for number, text in lines if re.search(r"[^\s,;]", text)
    ]


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that accompanies each ASCII character.
    start = content[:4096]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return None


def _decode_western(content: bytes) -> str:
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return content.decode("latin-1")
