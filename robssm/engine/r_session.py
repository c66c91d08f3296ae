"""R inside a worker process, through rpy2. TMB aborts on some errors, so R never runs in the user's."""

from __future__ import annotations

import ctypes
import functools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from robssm.build.r_compatibility import build_compatibility_library, rpy2_failure
from robssm.build.toolchain import find_tmb, package_fix
from robssm.errors import EngineError, SetupError
from robssm.parallel.worker import WORKER_MARK
from robssm.shipped import R_SUPPORT

# With room for Matrix's classes from the start, R loads them without collecting garbage again and again.
# Its compiler would take longer over TMB's R functions than they run.
_FAST_START = {"R_NSIZE": "2M", "R_VSIZE": "48M", "R_ENABLE_JIT": "0"}


@functools.cache
def start() -> Any:
    """rpy2's low-level interface, with R running and TMB loaded."""
    if os.environ.get(WORKER_MARK) != str(os.getpid()):
        raise EngineError("R may only be started in one of robssm's worker processes.")
    # rpy2 runs Rscript to learn R's environment, and each package would slow that.
    os.environ.update(_FAST_START | os.environ.copy(), R_HOME=str(find_tmb().home), R_DEFAULT_PACKAGES="NULL")
    compatibility = build_compatibility_library()
    try:
        import rpy2.situation

        if compatibility is not None:
            # rpy2's API mode finds the missing symbols globally, and its ABI mode in the library it opens.
            ctypes.CDLL(str(compatibility), ctypes.RTLD_GLOBAL)
            rpy2.situation.get_rlib_path = lambda *_: str(compatibility)
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        os.environ["R_DEFAULT_PACKAGES"] = "utils"
        embedded.set_initoptions(("robssm", "--quiet", "--no-save", "--no-restore"))
        rinterface.initr(interactive=False)
        os.environ["R_DEFAULT_PACKAGES"] = "methods,utils,stats"
        # rpy2 looks some of R's entry points up at their first use.
        rinterface.baseenv["identity"](rinterface.evalr("1"))
    except Exception as error:
        raise SetupError(rpy2_failure(error)) from None
    try:
        rinterface.evalr('library(methods); library(stats); loadNamespace("TMB")')
    except embedded.RRuntimeError as error:
        raise SetupError(
            f"R cannot load TMB: {str(error).strip()} {package_fix(['Matrix', 'TMB'])}"
        ) from None
    return rinterface


@functools.cache
def _script(name: str) -> Any:
    r = start()
    environment = r.baseenv["new.env"]()
    r.baseenv["sys.source"](str(R_SUPPORT / f"{name}.R"), envir=environment)
    return environment


@functools.cache
def _function(script: str, name: str) -> Any:
    return _script(script)[name]


@functools.lru_cache(256, typed=True)
def _constant(value: str | int) -> Any:
    """Making one takes as long as playing a small tape."""
    return to_r([value])


def call(script: str, function: str, *args: Any) -> Any:
    """Call a function of r_support/`script`.R. Arguments go as values, and are never parsed as code."""
    from_script = _function(script, function)
    try:
        return from_script(*map(to_r, args))
    except start().embedded.RRuntimeError as error:
        raise EngineError(f"R stopped: {str(error).strip()}") from None


def to_r(value: Any) -> Any:
    """Numbers become plain double vectors in NumPy's order, and mappings named lists."""
    r = start()
    if isinstance(value, r.Sexp):
        return value
    if value is None:
        return r.NULL
    if isinstance(value, str | int):
        return _constant(value)
    if isinstance(value, Mapping):
        items = r.ListSexpVector([to_r(item) for item in value.values()])
        items.names = r.StrSexpVector(list(value))
        return items
    if isinstance(value, list | tuple) and value and isinstance(value[0], str):
        return r.StrSexpVector(list(value))
    cells = np.array(value, float).ravel()
    return r.FloatSexpVector.from_memoryview(cells.data) if cells.size else r.FloatSexpVector([])


def numbers(vector: Any) -> np.ndarray:
    """A copy of a numeric R vector."""
    return np.array(vector.memoryview(), float) if len(vector) else np.empty(0)
