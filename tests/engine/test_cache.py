"""Which entries the build cache keeps."""

import os
import time

from robssm.build.cache import cached, remove_stale_entries


def test_only_our_own_builds_that_have_long_been_unused_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path))

    def entry(kind, key):
        return cached(kind, [key], lambda folder: (folder / "file").touch())

    def aged(folder, days):
        os.utime(folder, (time.time() - days * 86_400,) * 2)
        return folder

    stale = [aged(entry("runtime", "old"), 91), aged(entry("header", "of an earlier release"), 1)]
    (tmp_path / "header" / "the user's own").mkdir()
    kept = [
        aged(entry("runtime", "recent"), 89),
        aged(entry("runtime", "used again"), 500),
        aged(entry("a note, and no build", "old"), 500),
        aged(tmp_path / "header" / "the user's own", 500),
    ]
    entry("runtime", "used again")
    remove_stale_entries()
    assert set(tmp_path.glob("*/*/")) - set(tmp_path.glob("*/*.lock")) == set(kept)
    assert not any(folder.exists() for folder in stale)
