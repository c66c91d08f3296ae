"""The build cache: one folder for each piece of content, made once even if several processes ask."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import platformdirs

from robssm.errors import SetupError

_UNUSED_DAYS = 90
# For how many days an unused entry of each kind stays. `header` is what an earlier release made.
_DAYS_KEPT = {"header": 0} | dict.fromkeys(
    ("runtime", "templates", "sources", "wrapped", "kernels", "objects"), _UNUSED_DAYS
)
_KEY_DIGITS = 20


def cache_root() -> Path:
    return Path(os.environ.get("ROBSSM_CACHE") or platformdirs.user_cache_dir("robssm")).absolute()


def digest(parts: Iterable[str | bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:_KEY_DIGITS]


def cached(kind: str, key: Iterable[str | bytes], make: Callable[[Path], None]) -> Path:
    """The folder for `key`. If it is absent, `make` fills a draft that is then renamed into place."""
    folder = cache_root() / kind / digest(key)
    try:
        if folder.is_dir():
            with contextlib.suppress(OSError):  # a cache may be read-only
                os.utime(folder)
            return folder
        from filelock import FileLock

        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not folder.is_dir():
                draft = folder.with_suffix(".draft")
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
                try:
                    make(draft)
                    draft.rename(folder)
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise SetupError(unwritable_cache(error)) from None
    return folder


def remove_stale_entries() -> None:
    """Delete builds that have long been unused, such as those for an earlier version of TMB."""
    for kind, days in _DAYS_KEPT.items():
        for folder in list((cache_root() / kind).glob("[0-9a-f]" * _KEY_DIGITS)):
            with contextlib.suppress(OSError):
                if folder.is_dir() and time.time() - folder.stat().st_mtime >= days * 86_400:
                    # Renamed first, so that nobody takes half an entry for a whole one.
                    shutil.rmtree(folder.rename(folder.with_suffix(".stale")))


def unwritable_cache(error: OSError) -> str:
    return (
        f"The build cache {cache_root()} cannot be written ({error.strerror}). "
        "Set ROBSSM_CACHE to a folder that you can write to, with 1 GB free."
    )
