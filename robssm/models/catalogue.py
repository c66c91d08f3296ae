"""Find a model by its name or in a user's file, and fit it to the shape of the data."""

from __future__ import annotations

import runpy
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from robssm.errors import InputError
from robssm.models import series
from robssm.models.pollock_model import pollock
from robssm.models.sam_model import sam
from robssm.readers import Stock
from robssm.spec.dataset import as_frame
from robssm.spec.model import Model

SERIES_MODELS: dict[str, Callable[..., Model]] = {
    "local-level": series.local_level,
    "local-linear-trend": series.local_linear_trend,
    "ar1": series.ar1,
    "gompertz": series.gompertz,
    "stochastic-volatility": series.stochastic_volatility,
    "surplus-production": series.surplus_production,
}
STOCK_MODELS: dict[str, Callable[[Stock], tuple[Model, pd.DataFrame]]] = {
    "sam": sam,
    "pollock": pollock,
    "pollock-stationary": partial(pollock, stationary=True),
}


def find_model(model: Any, data: Any, column: str | None) -> tuple[Model, pd.DataFrame]:
    """The model, and the frame that it reads. `data` is a `Stock`, or anything that `as_frame` takes."""
    if not isinstance(data, Stock):
        data = as_frame(data)
    if model is None:
        model = "sam" if isinstance(data, Stock) else "local-level"
    if isinstance(model, str | Path) and str(model).lower().endswith(".py"):
        model, data = _from_file(Path(model), data)
    if isinstance(model, Model):
        if isinstance(data, Stock):
            raise InputError(f"The model {model.name!r} reads a table of series, not a stock's folder.")
        return model, as_frame(data)
    name = model.lower().replace("_", "-") if isinstance(model, str) else None
    if name in STOCK_MODELS and isinstance(data, Stock):
        return STOCK_MODELS[name](data)
    if name in SERIES_MODELS and not isinstance(data, Stock):
        return SERIES_MODELS[name](column or _only_column(data, name)), data
    if name in STOCK_MODELS | SERIES_MODELS:
        needs = (
            "a folder of Lowestoft files or a saved SAM fit"
            if name in STOCK_MODELS
            else "a table whose first column is time"
        )
        raise InputError(f"The model {name} needs {needs}.")
    names = ", ".join(STOCK_MODELS | SERIES_MODELS)
    raise InputError(f"There is no model {model!r}. Give one of {names}, or a FILE.py that defines `model`.")


def _only_column(frame: pd.DataFrame, model: str) -> str:
    names = [str(name) for name in frame.columns]
    if model == "surplus-production":
        names = [name for name in names if name.strip().casefold() != "catch"]
    if len(names) != 1:
        raise InputError(
            f"The model {model} observes one column, but the data have {names}. Choose with --column."
        )
    return names[0]


def _from_file(path: Path, data: Any) -> tuple[Model, Any]:
    """`model` in the file is a model, or a function of the data that returns one, or one and a frame."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    try:
        defined = runpy.run_path(str(path))
        models = [value for value in defined.values() if isinstance(value, Model)]
        found = defined.get("model", models[0] if len(set(models)) == 1 else None)
        found = found(data) if callable(found) else found
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else 1
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}, line {line}: {kind}{error}") from None
    model, data = found if isinstance(found, tuple) and len(found) == 2 else (found, data)
    if not isinstance(model, Model):
        raise InputError(
            f"{path} must define `model`: an rs.Model, or a function of the data that returns one."
        )
    return model, data
