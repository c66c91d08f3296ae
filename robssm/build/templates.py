"""Read and render the C++ and R files that ship with the package."""

from __future__ import annotations

import functools
import re
from typing import Any

from robssm.shipped import CPP_TEMPLATES, R_SUPPORT


@functools.cache
def source(name: str) -> str:
    return (CPP_TEMPLATES / name).read_text()


def render(name: str, **context: Any) -> str:
    return _environment().get_template(name).render(**context)


@functools.cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([CPP_TEMPLATES, R_SUPPORT]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    environment.filters["identifier"] = identifier
    return environment


def comment(text: Any) -> str:
    """A user's text with nothing left that could end a comment in C++ or R."""
    return re.sub(r"[^A-Za-z0-9 _.,+\-\[\]]", "_", str(text))


def identifier(text: Any) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", str(text)).strip("_")[:60] or "unnamed"
