"""Which files of a folder robssm wrote, and from which fit. A hidden file there lists them."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from robssm.storage import unlisted_files

MANIFEST = ".robssm-files.json"


class Role(StrEnum):
    FIT = "fit"  # written with the fit, and replaced with it
    DERIVED = "derived"  # made from the fit by a later command, or saved on its own
    OUTDATED = "outdated"  # derived from an earlier fit, and set aside
    TEMPLATE = "template"  # of no fit


class Entry(NamedTuple):
    role: Role
    checksum: str

    @classmethod
    def of(cls, role: Role, content: bytes) -> Entry:
        # Git may change the line ends of a folder that it keeps.
        return cls(role, hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest())


@dataclass(frozen=True)
class Manifest:
    fit: str | None  # see robssm.storage.fit_identity
    files: dict[str, Entry]  # by their path in the folder; only these may be replaced
    changed: dict[str, Entry] = field(default_factory=dict)  # as they were written, before someone's edit

    def named(self, *roles: Role) -> list[str]:
        return [name for name, entry in self.files.items() if entry.role in roles]

    def as_file(self) -> bytes:
        files = {name: entry._asdict() for name, entry in (self.changed | self.files).items()}
        return f"{json.dumps({'fit': self.fit, 'files': files}, indent=1)}\n".encode()


def manifest_of(folder: Path) -> Manifest:
    """Checked against the files as they are now."""
    try:
        saved = json.loads((folder / MANIFEST).read_bytes())
        fit = saved["fit"] and str(saved["fit"])
        listed = {name: Entry(Role(own["role"]), own["checksum"]) for name, own in saved["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        fit, listed = None, _recognised(folder)
    listed = {name: entry for name, entry in listed.items() if _is_file_in(folder, name)}
    changed = {name: entry for name, entry in listed.items() if entry != _entry(folder, name, entry.role)}
    files = {name: entry for name, entry in listed.items() if name not in changed}
    for name in unlisted_files.saved_singly(folder):
        if name not in files:
            files[name] = _entry(folder, name, Role.DERIVED)
    return Manifest(fit, files, {name: entry for name, entry in changed.items() if name not in files})


def _recognised(folder: Path) -> dict[str, Entry]:
    names = {
        Role.FIT: unlisted_files.files_of_a_fit(folder),
        Role.DERIVED: unlisted_files.derived_files(folder),
        Role.TEMPLATE: unlisted_files.template_files(folder),
    }
    return {name: _entry(folder, name, role) for role, own in names.items() for name in own}


def _entry(folder: Path, name: str, role: Role) -> Entry:
    return Entry.of(role, (folder / name).read_bytes())


def _is_file_in(folder: Path, name: str) -> bool:
    """A folder may come from someone else, and its list must not reach outside it."""
    path = PurePosixPath(name)
    is_inside = not path.is_absolute() and ".." not in path.parts and (folder / name).is_file()
    return is_inside and (folder / name).parent.resolve().is_relative_to(folder.resolve())
