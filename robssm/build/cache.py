"""The build cache: one folder for each piece of content, made once even if several processes ask."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import platformdirs

from robssm.errors import SetupError


def cache_root() -> Path:
    return Path(os.environ.get("ROBSSM_CACHE") or platformdirs.user_cache_dir("robssm")).absolute()


def digest(parts: Iterable[str | bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:20]


def cached(kind: str, key: Iterable[str | bytes], make: Callable[[Path], None]) -> Path:
    """The folder for `key`. If it is absent, `make` fills a draft that is then renamed into place."""
    folder = cache_root() / kind / digest(key)
    try:
        if folder.is_dir():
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


def unwritable_cache(error: OSError) -> str:
    return (
        f"The build cache {cache_root()} cannot be written ({error.strerror}). "
        "Set ROBSSM_CACHE to a folder that you can write to, with 1 GB free."
    )
