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

FORMAT, VERSION = "robssm-fit", 3
DOCUMENT = "fit.json"
SAVED_FIT, SAVED_UPDATE = "fit.robssm", "update.robssm"  # their names in a folder of results
MAX_UNPACKED_BYTES = 4_000_000_000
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


def pack(fields: dict[str, Any]) -> bytes:
    arrays: dict[str, bytes] = {}
    document = {"format": FORMAT, "version": VERSION, **_encoded(fields, arrays)}
    members = {DOCUMENT: json.dumps(document, allow_nan=False, separators=(",", ":")).encode(), **arrays}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            # A member without a date makes the same fit give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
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
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.")
            document = json.loads(archive.read(DOCUMENT)) if DOCUMENT in archive.namelist() else None
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise foreign
            _check_version(document["version"], path)
            return _decoded(document, archive)
    except InputError:
        raise
    except DAMAGE as error:
        raise damaged(path, error) from error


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


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case {"$array": name}:
            return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"$float": text}:
            return float(text)
        case {"$pairs": pairs}:
            return dict(_decoded(pairs, archive))
        case dict():
            return {key: _decoded(item, archive) for key, item in value.items()}
        case list():
            return [_decoded(item, archive) for item in value]
    return value
