"""Write files in a staging folder and then move them into place, so that a failure leaves the old ones."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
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


def move_into_place(staging: Path, names: list[str], outdated: Iterable[str]) -> None:
    """Move `names` up from the staging folder and remove `outdated` there, or do neither."""
    folder, earlier, moved, set_aside = staging.parent, staging / "earlier", [], []
    replaced = [name for name in dict.fromkeys([*reversed(names), *outdated]) if (folder / name).exists()]
    check_not_folders(folder / name for name in replaced)
    try:
        for name in replaced:
            set_aside.append((_move(folder / name, earlier / name), folder / name))
        for name in names:
            moved.append(_move(staging / name, folder / name))
    except BaseException:
        for path in moved:
            path.unlink()
        for path, origin in set_aside:
            path.replace(origin)
        raise
    finally:
        for subfolder in {(folder / name).parent for name in (*names, *replaced)} - {folder}:
            with suppress(OSError):
                subfolder.rmdir()


def _move(source: Path, target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return source.replace(target)
