"""Robust estimation of state space models.

    import robssm as rs

    fit = rs.fit("local-level", "flows.csv")
    fit.summary()

The public names are those of __init__.pyi. Each is imported at its first use, so that `import robssm` and
`robssm --help` stay quick.
"""

import importlib
from typing import Any

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    return _public(name)
