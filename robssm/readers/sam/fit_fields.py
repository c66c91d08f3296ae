"""The `conf` of a SAM fit object as it was fitted, and the fields of its `data` that robssm does not read."""

from __future__ import annotations

from typing import Any

import numpy as np

from robssm.readers.r.objects import RObject
from robssm.readers.sam.cfg_unsupported import not_used
from robssm.readers.sam.config import EXTRA_SD_MULTIPLIES, PROCESS_KEYS
from robssm.readers.text import Place, excerpt

_READ = """fleetTypes years aux auxData logobs weight sampleTimes sampleTimesStart sampleTimesEnd minWeek
maxWeek minAgePerFleet maxAgePerFleet idxCor corList sumKey natMor propMat stockMeanWeight catchMeanWeight
landMeanWeight disMeanWeight landFrac propF propM recruitmentTimeOfYear""".split()  # noqa: SIM905
# Counts and positions that follow from the records, and what only steers SAM's output.
_WITHOUT_EFFECT = """noFleets noYears nobs idx1 idx2 fleetCovarianceSize simFlag simKeepRec resFlag
reportingLevel""".split()  # noqa: SIM905
# These enter SAM's model only through an option or a parameter that is refused.
_COVARIATES = ("TAC", "RecruitClimate", "Mcovariate", "CompRisk")
_PROCESS_PARAMETERS = {
    "stock_weight": ("logSW", "logPhiSW"),
    "catch_weight": ("logCW", "logPhiCW"),
    "maturity": ("logitMO", "logPhiMO"),
    "natural_mortality": ("logNM", "logPhiNM"),
}


def conf_options(conf: RObject, warnings: list[str]) -> dict[str, Any]:
    """The values by key."""
    options: dict[str, Any] = {}
    for key, value in conf.items():
        try:
            is_text = "levels" in value.attributes or isinstance(value.content, list)
            cells = value.texts() if is_text and not value.has_class("data.frame") else value.numbers()
        except ValueError:
            warnings.append(not_used(f"conf${key}"))
        else:
            options.setdefault(key, cells if len(cells) and getattr(cells, "size", 1) else None)
    return options


def fitted_options(fit: RObject, place: Place, notes: list[str], warnings: list[str]) -> dict[str, Any]:
    if fit["pl"]["Mbeta"].numbers().size:
        raise place.error("natural mortality depends on covariates (Mcovariate), which is not supported.")
    options = conf_options(fit["conf"], warnings)
    if fit["data"]["recruitmentTimeOfYear"].numbers().size:
        options.setdefault(EXTRA_SD_MULTIPLIES, 1)
    return options | _fitted_processes(fit, notes)


def report_unread_data(data: RObject, notes: list[str], warnings: list[str]) -> None:
    for name, value in data.items():
        if name in (*_READ, *_WITHOUT_EFFECT) or (cells := _cells(value)) == set():
            continue
        if name in _COVARIATES:
            notes.append(f"As in SAM, there is no effect of the fit's data${name} with this configuration.")
        elif cells is not None and cells <= {-1, 0}:
            notes.append(f"The fit's unknown {excerpt('data$' + name)} seems switched off, and is not used.")
        else:
            warnings.append(not_used(f"data${name}"))


def _fitted_processes(fit: RObject, notes: list[str]) -> dict[str, int]:
    """People edit `conf` after a fit. SAM makes a process's parameters only if it is switched on."""
    values, changed = fit["pl"], dict[str, int]()
    if not values["logN"].numbers().size:
        return changed
    for table, (states, pulls) in _PROCESS_PARAMETERS.items():
        key = PROCESS_KEYS[table][0]
        stated = _cells(fit["conf"][key]) or {0}
        # Model 1 has two parameters in each fleet's column, and model 2 three.
        fitted = len(values[pulls].numbers()) - 1 if values[states].numbers().size else 0
        if stated != {fitted} and fitted in range(3):
            changed[key] = fitted
            notes.append(
                f"The fit's conf${key} is {max(stated):g}, but its parameters are those of {fitted}. "
                f"It seems to have been edited after SAM ran, and is read as {fitted}."
            )
    return changed


def _cells(value: RObject) -> set[float] | None:
    """The distinct numbers, without NA. None if it holds anything else."""
    if isinstance(value.content, list) and not value.content:
        return set()
    try:
        numbers = value.numbers()
    except ValueError:
        return None
    return set(numbers[~np.isnan(numbers)].tolist())
