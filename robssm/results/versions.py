"""The versions of the software that makes a fit."""

import functools
import platform
from importlib import metadata

_LIBRARIES = ("robssm", "numpy", "scipy", "pandas", "rpy2")


def installed_versions() -> dict[str, str]:
    return dict(_looked_up())


@functools.cache
def _looked_up() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions | {"python": platform.python_version()}
