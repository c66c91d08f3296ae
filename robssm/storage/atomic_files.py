"""Write files in a staging folder and then move them into place, so that a failure leaves the old ones."""

from __future__ import annotations

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from robssm.errors import InputError

Location = str | PathLike[str]


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """An empty folder inside `folder`. Afterwards it is gone, as are new folders that stayed empty."""
    made: list[Path] = []
    try:
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "it is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".robssm-draft-", dir=folder) as staging:
            yield Path(staging)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def check_not_folders(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"Cannot write the file {path}: there is a folder of that name.")


def write_file(path: Location, content: bytes) -> Path:
    """Afterwards `path` holds all of `content`, or what it held before."""
    path = Path(path)
    with staging_folder(path.parent) as staging:
        check_not_folders([path])
        with open(staging / path.name, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        (staging / path.name).replace(path)
    return path


def write_drafts(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Other runs wait here meanwhile, where the file system has locks."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def rearrange(
    staging: Path, files: Mapping[str, bytes], leaving: list[str], moved: Mapping[str, str]
) -> None:
    """In the folder above `staging`, remove `leaving` and write `files`, each in order; or do nothing.

    Those that leave and are in `moved` come back under their new names.
    """
    folder, new, old = staging.parent, staging / "new", staging / "old"
    write_drafts(new, files)
    moves = [(folder / name, old / name) for name in leaving if (folder / name).exists()]
    moves += [(new / name, folder / name) for name in files]
    moves += [(old / name, folder / place) for name, place in moved.items()]
    done = []
    try:
        for source, target in moves:
            done.append((_move(source, target), source))
    except BaseException:
        for target, source in reversed(done):
            target.replace(source)
        raise
    finally:
        parents = {
            parent for name in (*files, *leaving, *moved.values()) for parent in Path(name).parents[:-1]
        }
        for subfolder in sorted(parents, reverse=True):
            with suppress(OSError):
                (folder / subfolder).rmdir()


def _move(source: Path, target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return source.replace(target)
