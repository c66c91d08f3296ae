"""The container of a saved fit: a zip of one strict JSON document and its arrays. See docs/saved-fits.md."""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from robssm.errors import InputError
from robssm.limits import MAX_SAVED_BYTES, SAVED_BYTES_FOR_ANY_FILE, SAVED_BYTES_PER_BYTE

FORMAT, VERSION = "robssm-fit", 3
DOCUMENT = "fit.json"
SAVED_FIT, SAVED_UPDATE = "fit.robssm", "update.robssm"  # their names in a folder of results
_JSON_VALUE_BYTES = 70  # what Python needs for a short text or an empty list, and its place in a list
# What a reader raises on bytes or values that it does not expect.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def is_saved_fit(source: Path) -> bool:
    """A file of one, or a folder of results, as opposed to data."""
    return (source / SAVED_FIT).is_file() if source.is_dir() else source.suffix.lower() == ".robssm"


def pack(fields: dict[str, Any]) -> bytes:
    arrays: dict[str, bytes] = {}
    document = {"format": FORMAT, "version": VERSION, **_encoded(fields, arrays)}
    members = {DOCUMENT: json.dumps(document, allow_nan=False, separators=(",", ":")).encode(), **arrays}
    packed = _zipped(members, zipfile.ZIP_DEFLATED)
    needed = sum(map(len, members.values())) + _parsing_bytes(members[DOCUMENT])
    # What packs so well that `unpack` would distrust it is stored as it is.
    return packed if needed <= _allowed_bytes(len(packed)) else _zipped(members, zipfile.ZIP_STORED)


def _zipped(members: dict[str, bytes], compression: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            # A member without a date makes the same fit give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return packed.getvalue()


def is_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return DOCUMENT in archive.namelist()
    except DAMAGE:
        return False


def unpack(path: Path) -> dict[str, Any]:
    foreign = InputError(f"{path} is not a saved fit. Those are written by fit.save, or as fit.robssm.")
    try:
        with open(path, "rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not b"PK\x03\x04".startswith(start):
        raise foreign
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is cut short, as by a copy that did not finish. Copy or save it again.")
    try:
        with zipfile.ZipFile(path) as archive:
            if DOCUMENT not in archive.namelist():
                raise foreign
            members = _Members(archive, path)
            document = members.document()
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise foreign
            _check_version(document["version"], path)
            return _decoded(document, members)
    except InputError:
        raise
    except DAMAGE as error:
        raise damaged(path, error) from error


class _Members:
    """Counts the memory that each member will take before it is read, against what the file's size allows."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path, self._needed = archive, path, 0
        if any(
            own.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for own in archive.infolist()
        ):
            raise ValueError("it was packed again in another way")
        self._spend(sum(member.file_size for member in archive.infolist()))
        self._unread = set(archive.namelist())

    def document(self) -> Any:
        with self._archive.open(DOCUMENT) as file:
            # Without a size, zipfile would unpack all there is, whatever size the archive states.
            content = file.read(self._archive.getinfo(DOCUMENT).file_size + 1)
        self._spend(_parsing_bytes(content))
        return json.loads(content)

    def array(self, name: str) -> np.ndarray:
        if name not in self._unread:
            self._spend(self._archive.getinfo(name).file_size)
        self._unread.discard(name)
        with self._archive.open(name) as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            if file.read(1):  # the checksum is compared only at the end
                raise ValueError(f"{name} is longer than its array")
        return array

    def _spend(self, count: int) -> None:
        self._needed, size = self._needed + count, self._path.stat().st_size
        if self._needed > (allowed := _allowed_bytes(size)):
            reach = "a saved fit" if allowed == MAX_SAVED_BYTES else f"a saved fit of {size:,} bytes"
            raise InputError(
                f"{self._path} would take {self._needed:,} bytes of memory or more, and the limit for "
                f"{reach} is {allowed:,}."
            )


def _allowed_bytes(file_size: int) -> int:
    return min(SAVED_BYTES_FOR_ANY_FILE + SAVED_BYTES_PER_BYTE * file_size, MAX_SAVED_BYTES)


def _parsing_bytes(document: bytes) -> int:
    return 2 * len(document) + _JSON_VALUE_BYTES * sum(map(document.count, b",:[{"))


def damaged(path: Path, error: Exception) -> InputError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return InputError(f"{path} is damaged ({cause}). Copy or save it again.")


def _check_version(version: Any, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"{path} was saved by a newer robssm, in version {version} of the format, and this one reads "
            f"up to version {VERSION}. Upgrade it: pip install --upgrade robssm"
        )


def _encoded(value: Any, arrays: dict[str, bytes]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        name, content = f"arrays/{len(arrays)}.npy", io.BytesIO()
        np.save(content, value, allow_pickle=False)
        arrays[name] = content.getvalue()
        return {"$array": name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, list | tuple):
        return [_encoded(item, arrays) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encoded(item, arrays) for key, item in value.items()}
        return {"$pairs": _encoded(list(value.items()), arrays)}
    return value


def _decoded(value: Any, members: _Members) -> Any:
    """Lists and dicts are changed in place, since a copy would double the memory."""
    match value:
        case {"$array": name}:
            return members.array(name)
        case {"$float": text}:
            return float(text)
        case {"$pairs": pairs}:
            return dict(_decoded(pairs, members))
        case dict() | list():
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                if isinstance(item, dict | list):
                    value[key] = _decoded(item, members)
    return value
