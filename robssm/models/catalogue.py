"""Find a model by its name or in a user's file, and fit it to the shape of the data."""

from __future__ import annotations

import contextlib
import runpy
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models import series
from robssm.models.pollock_model import pollock
from robssm.models.sam_model import sam
from robssm.models.structural_model import structural
from robssm.readers import Stock
from robssm.spec.data.dataset import as_frame, as_sorted_frame, column_names, columns_of, with_gaps
from robssm.spec.data.gaps import GAP, are_irregular
from robssm.spec.data.timeline import IrregularTimes
from robssm.spec.language.model import Model
from robssm.spec.program import Variable

SERIES_MODELS: dict[str, Callable[..., Model]] = {
    "local-level": series.local_level,
    "local-linear-trend": series.local_linear_trend,
    "structural": structural,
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
_MOST_NAMES = 12


@dataclass(frozen=True)
class SeriesChoices:
    """The options of a fit that shape a shipped series model."""

    column: str | None = None
    trend: bool = False
    season: int | None = None
    regress: tuple[str, ...] = ()
    log: bool = False

    @property
    def structure(self) -> dict[str, Any]:
        """Those that were given, of the ones that only the structural model has."""
        given = {"trend": self.trend or None, "season": self.season, "regress": self.regress or None}
        return {name: value for name, value in given.items() if value is not None}

    def inputs(self, model: Any) -> list[str]:
        """The columns that a shipped model reads besides the one that it observes."""
        return [*self.regress, *(["catch"] if _name_of(model) == "surplus-production" else [])]


def find_model(model: Any, data: Any, choices: SeriesChoices) -> tuple[Model, pd.DataFrame]:
    """The model, and the frame that it reads. `data` is a `Stock`, or anything that `as_frame` takes."""
    if not isinstance(data, Stock):
        data = as_sorted_frame(data)
    if model is None:
        model = "sam" if isinstance(data, Stock) else "structural" if choices.structure else "local-level"
    name = _name_of(model)
    is_file = isinstance(model, str | Path) and str(model).lower().endswith(".py")
    if not (is_file or isinstance(model, Model) or name in STOCK_MODELS | SERIES_MODELS):
        names = ", ".join(STOCK_MODELS | SERIES_MODELS)
        raise InputError(
            f"There is no model {model!r}. Give one of {names}, or a FILE.py that defines `model`."
        )
    if choices.structure and name != "structural":
        raise InputError(f"--{next(iter(choices.structure))} applies only to the model structural.")
    if choices.log and name not in SERIES_MODELS:
        raise InputError(
            "--log applies only to a series model given by name. In your own, write m.observe(..., log=True)."
        )
    if is_file:
        model, data = _from_file(Path(model), data)
    if isinstance(model, Model):
        if isinstance(data, Stock):
            raise InputError(f"The model {model.name!r} reads a table of series, not a stock's folder.")
        return model, with_gaps(data) if GAP in model._draft.covariates else _on_steps(model.name, data)
    if name in STOCK_MODELS and isinstance(data, Stock):
        return STOCK_MODELS[name](data)
    if name in SERIES_MODELS and not isinstance(data, Stock):
        return _series_model(name, data, choices)
    needs = "a folder of Lowestoft files or a saved SAM fit" if name in STOCK_MODELS else "a table of series"
    raise InputError(f"The model {name} needs {needs}.")


def is_shipped_for_series(model: Any) -> bool:
    return model is None or _name_of(model) in SERIES_MODELS


def columns_read(model: Any, frame: pd.DataFrame) -> tuple[str, list[str]]:
    """The one column that a user's model observes, and its covariates."""
    own = find_model(model, frame, SeriesChoices())[0]
    if len(own._draft.series) != 1:
        raise InputError(
            f"The model {own.name!r} observes several columns, so give the series in long format."
        )
    return own._draft.series[0].column, [covariate.column for covariate in own._draft.covariates]


def _name_of(model: Any) -> str:
    return model.lower().replace("_", "-") if isinstance(model, str) else ""


def _series_model(name: str, frame: pd.DataFrame, choices: SeriesChoices) -> tuple[Model, pd.DataFrame]:
    column = choices.column or _only_column(frame, name, choices)
    if name == "surplus-production":  # its records are log-normal with or without --log
        return series.surplus_production(column), _on_steps(name, frame)
    irregular = not choices.season and are_irregular(frame.index)
    model = SERIES_MODELS[name](column, log=choices.log, irregular=irregular, **choices.structure)
    frame = with_gaps(frame) if irregular else _on_steps(f"{name} with a season", frame)
    if choices.regress:
        _check_regressors(frame, column, choices)
    return model, frame


def _on_steps(name: str, data: Any) -> pd.DataFrame:
    try:
        return as_frame(data)
    except IrregularTimes as error:
        raise InputError(f"The model {name} needs times on equal steps. {error}") from None


def _check_regressors(frame: pd.DataFrame, column: str, choices: SeriesChoices) -> None:
    """The first level, slope and season are free, so a regressor must be more than a mix of those."""
    table = columns_of(frame, tuple(map(Variable, (column, *choices.regress))))
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))
    time = np.nancumsum(frame[GAP.name]) if GAP.name in frame else np.arange(len(frame))
    known = np.column_stack(
        [np.eye(choices.season or 1)[rows % (choices.season or 1)], time[rows] * choices.trend]
    )
    for name, x in zip(choices.regress, table[rows, 1:].T, strict=True):
        if len(rows) and np.linalg.norm(x - known @ np.linalg.lstsq(known, x)[0]) <= 1e-10 * np.linalg.norm(
            x
        ):
            raise InputError(
                f"The effect of {name!r} cannot be estimated: the level, trend, season and other regressors "
                "can already take its shape. Leave it out."
            )
        known = np.column_stack([known, x / (np.abs(x).max(initial=0) or 1)])


def _only_column(frame: pd.DataFrame, model: str, choices: SeriesChoices) -> str:
    inputs = {name.strip().casefold() for name in choices.inputs(model)}
    names = [name for name in column_names(frame) if name.strip().casefold() not in inputs | {GAP.name}]
    if len(names) != 1:
        shown = f"{names[:_MOST_NAMES]}{' and more' * (len(names) > _MOST_NAMES)}"
        raise InputError(
            f"The model {model} observes one column, but the data have {shown}. Choose with --column, or fit "
            "each with --each (in Python, rs.fit_many)."
        )
    return names[0]


def _from_file(path: Path, data: Any) -> tuple[Model, Any]:
    """`model` in the file is a model, or a function of the data that returns one, or one and a frame."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    given = data
    if not isinstance(data, Stock):
        with contextlib.suppress(IrregularTimes):
            given = as_frame(data)
    try:
        defined = runpy.run_path(str(path))
        models = [value for value in defined.values() if isinstance(value, Model)]
        found = defined.get("model", models[0] if len(set(models)) == 1 else None)
        found = found(given) if callable(found) else found
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else 1
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}, line {line}: {kind}{error}") from None
    model, data = (
        found
        if isinstance(found, tuple) and len(found) == 2
        else (found, given if callable(defined.get("model")) else data)
    )
    if not isinstance(model, Model):
        raise InputError(
            f"{path} must define `model`: an rs.Model, or a function of the data that returns one."
        )
    return model, data
