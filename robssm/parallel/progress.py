"""How a long computation tells of its progress."""

from __future__ import annotations

from collections.abc import Callable

# Takes the stage's description, the units done, and their total if it is known.
Progress = Callable[[str, int, int | None], None]


def silent(stage: str, done: int, total: int | None) -> None:
    """Show nothing."""
