"""The one way in which files get into a folder of results.

A folder holds the results of one fit. Only files in its manifest are replaced, never one that is being read,
and a change happens as a whole or not at all.

Example:
    out = OutFolder(Path("results"), reading=[Path("scenarios.csv")])
    remarks = out.add({"catch_options.csv": as_csv(table)}, identity_of(result))
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp

from robssm.errors import InputError
from robssm.storage.archive import SAVED_FIT, SAVED_UPDATE
from robssm.storage.atomic_files import check_not_folders, locked, rearrange, staging_folder, write_drafts
from robssm.storage.fit_identity import identity_of, is_same_fit
from robssm.storage.manifest import MANIFEST, Entry, Manifest, Role, manifest_of
from robssm.storage.reader import read_result
from robssm.storage.saved_update import read_update

OUTDATED = "outdated"
Files = dict[str, bytes]


@dataclass(frozen=True)
class OutFolder:
    """The methods that write return lines for the user, on what became of the earlier files."""

    path: Path
    reading: Sequence[Path] = ()  # the command's inputs: files, or folders of them

    def check(self, names: Collection[str] = (), *, replaces_fit: bool = False) -> None:
        """Raise InputError now, before a long run, if these files could not be written."""
        with staging_folder(self.path):
            held = manifest_of(self.path)
            leaving = held.named(Role.FIT, Role.DERIVED) if replaces_fit else []
            places = [f"{OUTDATED}/{name}" for name in held.named(Role.DERIVED) if name in leaving]
            self._check(held, [*names, *places], leaving)

    def check_fit(self, fit: str) -> None:
        """Raise InputError now if what is derived from this fit could not be added."""
        self._of_other_fits(manifest_of(self.path), fit)

    def replace_fit(self, files: Files, fit: str | None) -> list[str]:
        """Put a fit's files in the place of the earlier fit's, and set aside what was derived from that."""
        with self._changing(files) as (staging, held):
            return self._commit(
                staging, held, files, Role.FIT, fit, held.named(Role.DERIVED), held.named(Role.FIT)
            )

    def add(self, files: Files, fit: str, superseded: Sequence[str] = ()) -> list[str]:
        """Add what was derived from `fit`, and set aside the files `superseded`."""
        with self._changing(files) as (staging, held):
            aside = [*self._of_other_fits(held, fit), *(name for name in superseded if name in held.files)]
            fullest = held.fit if held.fit and held.fit.startswith(fit) else fit
            return self._commit(staging, held, files, Role.DERIVED, fullest, aside)

    def add_template(self, files: Files) -> list[str]:
        with self._changing(files) as (staging, held):
            return self._commit(staging, held, files, Role.TEMPLATE, held.fit)

    @contextmanager
    def _changing(self, files: Files) -> Iterator[tuple[Path, Manifest]]:
        """The files may have taken an hour to make, so a refusal leaves them in a temporary folder."""
        with staging_folder(self.path) as staging, locked(self.path):
            try:
                yield staging, manifest_of(self.path)
            except InputError as error:
                spare = Path(mkdtemp(prefix="robssm-results-"))
                write_drafts(spare, files)
                raise InputError(f"{error} The new files are in {spare} meanwhile.") from None

    def _of_other_fits(self, held: Manifest, fit: str) -> list[str]:
        """The files that must make way for what is derived from `fit`. Another fit itself never does."""
        if SAVED_FIT in held.files:
            is_own = is_same_fit(identity_of(read_result(self.path)), fit)
            # Without a record, what lies beside a fit is taken to be its own.
            derived_from = held.fit or fit
        else:
            saved_update = held.fit is None and SAVED_UPDATE in held.files
            derived_from = read_update(self.path / SAVED_UPDATE).fit if saved_update else held.fit or ""
            is_own = not held.named(Role.FIT) or is_same_fit(held.fit, fit)
        if not is_own:
            raise InputError(
                f"{self.path} holds the results of another fit. Choose another folder for --out."
            )
        if is_same_fit(derived_from, fit):
            return []
        return [name for name in held.named(Role.FIT, Role.DERIVED) if name != SAVED_FIT]

    def _commit(
        self,
        staging: Path,
        held: Manifest,
        files: Files,
        role: Role,
        fit: str | None,
        aside: Iterable[str] = (),
        removed: Iterable[str] = (),
    ) -> list[str]:
        moved = {name: f"{OUTDATED}/{name}" for name in aside}
        leaving = [*removed, *moved, *(name for name in (*files, *moved.values()) if name in held.files)]
        self._check(held, [*files, *moved.values()], leaving)
        entries = {name: entry for name, entry in held.files.items() if name not in leaving}
        entries |= {place: held.files[name]._replace(role=Role.OUTDATED) for name, place in moved.items()}
        entries |= {name: Entry.of(role, content) for name, content in files.items()}
        is_new_fit = role is Role.FIT or (held.fit is not None and not is_same_fit(held.fit, fit))
        disowned = [
            name for name, own in held.changed.items() if is_new_fit and own.role is not Role.TEMPLATE
        ]
        changed = {name: entry for name, entry in held.changed.items() if name not in disowned}
        drafts = {MANIFEST: Manifest(fit, entries, changed).as_file(), **files}
        rearrange(staging, drafts, [*reversed(dict.fromkeys(leaving)), MANIFEST], moved)
        remarks = {
            f"Out of date, and moved to {self.path / OUTDATED}": list(moved),
            "Of an earlier fit, but edited since, and therefore left in place": disowned,
        }
        return [f"{text}: {', '.join(names)}" for text, names in remarks.items() if names]

    def _check(self, held: Manifest, names: Collection[str], leaving: Iterable[str]) -> None:
        for name in (*names, *leaving):
            if self._is_read(self.path / name):
                raise InputError(
                    f"{self.path / name} is an input of this run, and the results would replace it. "
                    "Choose another folder for --out."
                )
        check_not_folders(self.path / name for name in (*names, MANIFEST))
        for name in names:
            path = self.path / name
            if path.parent != self.path and os.path.lexists(path.parent) and not path.parent.is_dir():
                raise InputError(f"Cannot make the folder {path.parent}: there is a file of that name.")
            if name not in held.files and os.path.lexists(path):
                cause = "was changed after robssm wrote it" if name in held.changed else "is not robssm's"
                raise InputError(
                    f"{path} {cause}, and the results would replace it. Move or delete it, or choose another "
                    "folder for --out."
                )

    def _is_read(self, path: Path) -> bool:
        # The readers pass over results that lie in or below a stock's folder.
        subfolders = [parent for parent in path.parents if self.path in parent.parents]
        places = [place for place in (path, *subfolders) if place.exists()]
        return any(source.exists() and source.samefile(place) for source in self.reading for place in places)
