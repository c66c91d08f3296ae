"""Robust estimation of state space models.

    import robssm as rs

    fit = rs.fit("local-level", "flows.csv")
    fit.summary()

Names are imported at their first use, so that `import robssm` and `robssm --help` stay quick.
"""

import importlib
from typing import Any

_NAMES_BY_MODULE = {
    "api": ["fit"],
    "errors": [
        "CompileError",
        "ConvergenceWarning",
        "EngineError",
        "InputError",
        "RobssmError",
        "SetupError",
        "SpecError",
    ],
    "fisheries.stock_fit": ["StockFit"],
    "readers": ["Fleet", "Stock", "read_series", "read_stock"],
    "results.efficiency": ["efficiency"],
    "results.fit": ["Fit"],
    "saved": ["load"],
    "spec.constraints": ["interval", "positive", "real"],
    "spec.distributions": ["Custom", "Flat"],
    "spec.families": [
        "Beta",
        "Binomial",
        "Gamma",
        "LogNormal",
        "NegativeBinomial",
        "Normal",
        "Poisson",
        "StudentT",
    ],
    "spec.expr": ["Vector"],
    "spec.functions": [
        "cos",
        "exp",
        "expm1",
        "if_less",
        "lgamma",
        "log",
        "log1p",
        "logaddexp",
        "logistic",
        "maximum",
        "minimum",
        "sin",
        "sqrt",
        "tanh",
    ],
    "spec.model": ["Model"],
    "spec.multivariate": ["MarkovNormal", "MultivariateNormal"],
    "wrapping": ["wrap"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
_SUBMODULES = ("datasets", "models")

__all__ = sorted([*_MODULE_OF, *_SUBMODULES])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
