"""Results on disk: one compressed JSON file for each, which is either whole or absent."""

from __future__ import annotations

import functools
import gzip
import json
import os
import platform
import re
import zlib
from pathlib import Path
from typing import Any

from robssm.build.cache import digest
from robssm.shipped import CPP_TEMPLATES

Record = dict[str, Any]

FOLDER = "results"
_ESTIMATOR_SOURCES = (
    "solve/*.py",
    "inference/*.py",
    "estimators/**/*.py",
    "fitting/*.py",
    "engine/modes.py",
    "engine/kernel.py",
)


def save(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    text = json.dumps(record, default=lambda array: array.tolist())
    draft.write_bytes(gzip.compress(text.encode(), mtime=0))
    draft.replace(path)


def load(path: Path) -> Record | None:
    """None if the file is absent or damaged, as after a power cut, so that its work is done again."""
    try:
        return json.loads(gzip.decompress(path.read_bytes()))
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        return None


@functools.cache
def estimator_version() -> str:
    """Changes with the estimator's source, which a release number does not."""
    package = Path(__file__).parent.parent
    sources = [path for pattern in _ESTIMATOR_SOURCES for path in sorted(package.glob(pattern))]
    return digest(path.read_bytes() for path in [*sources, *sorted((CPP_TEMPLATES / "kernel").iterdir())])


@functools.cache
def processor() -> str:
    description = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", description.read_text()) if description.is_file() else None
    return named[1] if named else platform.processor() or platform.machine()
