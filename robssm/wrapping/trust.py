"""Whose code a saved fit holds. `rs.wrap` notes each template in the cache, and loading looks there."""

from __future__ import annotations

import contextlib
import os
import warnings
from dataclasses import replace

from robssm.build.cache import cache_root, cached, digest
from robssm.engine.interface import Problem
from robssm.errors import InputError, SetupError
from robssm.wrapping.fitting.problem import WrappedProblem
from robssm.wrapping.source.template import Template

_NOTES = "own-templates"


def remember(template: Template) -> None:
    """A cache that cannot be written only costs a warning at loading."""
    with contextlib.suppress(SetupError):
        cached(_NOTES, _key(template), lambda _: None)


def _key(template: Template) -> list[str]:
    # Several users can share a cache.
    return [str(os.getuid()), repr(template)]


def with_trust(problem: Problem, trust_code: bool | None, source: object) -> Problem:
    """The problem loaded from `source`: barred from compiling, or with a warning if its code is foreign."""
    if trust_code is not None and not isinstance(trust_code, bool):
        raise InputError(f"trust_code must be True, False or None, not {trust_code!r}.")
    if not isinstance(problem, WrappedProblem) or trust_code:
        return problem
    if trust_code is False:
        return replace(problem, may_compile=False)
    if not os.path.isdir(cache_root() / _NOTES / digest(_key(problem.parts.template))):
        warnings.warn(
            f"{source} holds the C++ template {problem.name!r}, which you have not wrapped on this computer. "
            "Its tables, plots and report run no code. Simulating or refitting compiles and runs the "
            "template, so do that only if you trust its author. rs.load(path, trust_code=False) forbids it, "
            "and trust_code=True silences this warning.",
            stacklevel=3,
        )
    return problem
