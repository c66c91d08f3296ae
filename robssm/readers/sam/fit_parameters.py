"""The parameters, map, bounds and answer of a SAM fit object."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from robssm.readers.r.objects import NULL, RObject
from robssm.readers.sam.saved_fit import SPINOUT_YEARS, SavedFit, SavedParameter
from robssm.readers.text import Place, excerpt

_VECTORS = """logFpar logQpow logSdLogFsta logSdLogN logSdLogP logSdLogObs transfIRARdist sigmaObsParUS
rec_pars rec_loga rec_logb itrans_rho rhop logScale logitReleaseSurvival logitRecapturePhi logAlphaSCB
sepFalpha sepFlogitRho sepFlogSd predVarObs logXtraSd logPhiSW logSdProcLogSW meanLogSW logSdLogSW logPhiCW
logSdProcLogCW meanLogCW logSdLogCW logPhiMO logSdProcLogitMO meanLogitMO logSdMO logPhiNM logSdProcLogNM
meanLogNM logSdLogNM""".split()  # noqa: SIM905
_BIOLOGY_STATES = {
    "logSW": "stockMeanWeight",
    "logCW": "catchMeanWeight",
    "logitMO": "propMat",
    "logNM": "natMor",
}
_STATES = ("logF", "logN", "logP", *_BIOLOGY_STATES)


def read_saved_fit(
    fit: RObject, place: Place, source: str, offsets: Mapping[str, int], fleet_numbers: Mapping[str, int]
) -> SavedFit:
    estimated = np.array(fit["opt"]["par"].attribute("names").texts())
    for name in sorted(set(estimated.tolist()) - set(_VECTORS)):
        raise place.error(f"the fit estimates {excerpt(name)}, a part of SAM that is not supported.")
    for name in (*_STATES, "missing"):
        if (_map(fit)[name] is not NULL) and fit["pl"][name].numbers().size:
            raise place.error(f"the fit's map holds the random effect {name}, which is not supported.")
    parameters = {name: own for name in _VECTORS if (own := _vector(fit, name, estimated, place))}
    # Early versions have a vector for each of the two recruitment parameters.
    if old := [*parameters.pop("rec_loga", ()), *parameters.pop("rec_logb", ())]:
        parameters["rec_pars"] = tuple(p._replace(level=k if p.level >= 0 else -1) for k, p in enumerate(old))
    years, report = fit["data"]["years"].numbers().ravel(), fit["sdrep"]["value"]
    is_ssb = np.array(report.attribute("names").texts()) == "logssb"
    objective = fit["opt"]["objective"].numbers().ravel()
    with np.errstate(over="ignore"):
        ssb = np.exp(report.numbers()[is_ssb]) if is_ssb.any() else np.empty(0)
    return SavedFit(
        source=source,
        version=" ".join(fit.attribute("Version").texts())[:20],
        parameters=parameters,
        offsets=offsets,
        # With run = FALSE there is no answer, and the states are all 0.
        states=_states(fit["pl"], len(years)) if len(objective) else {},
        first_year=int(years[0]),
        spinout=_spinout(fit),
        nll=float(objective[0]) if len(objective) else np.nan,
        ssb=ssb,
        fleet_numbers=fleet_numbers,
    )


def _map(fit: RObject) -> RObject:
    return fit["obj"]["env"]["map"]


def _vector(fit: RObject, name: str, estimated: np.ndarray, place: Place) -> tuple[SavedParameter, ...]:
    values = fit["pl"][name].numbers().ravel(order="F")
    if not np.isfinite(values).all():
        raise place.error(f"the fit's parameter {name} has a value that is not finite.")
    levels = _levels(fit, name, values, estimated)
    if len(levels) != len(values):
        raise place.error(f"the fit's map has {len(levels)} entries for the {len(values)} of {name}.")
    # SAM gives a bound to each free parameter, and recycles a short list.
    lower, upper = (
        np.resize(given if len(given := _bounds(fit[end], name, estimated)) else absent, len(values))
        for end, absent in (("low", -np.inf), ("hig", np.inf))
    )
    if not (lower <= upper).all():
        raise place.error(f"the fit's lower bound for {name} is not below its upper bound.")
    return tuple(
        SavedParameter(value, level, lower[level], upper[level])
        if level >= 0 and lower[level] < upper[level]
        else SavedParameter(value, -1)
        for value, level in zip(values.tolist(), levels, strict=True)
    )


def _bounds(bounds: RObject, name: str, estimated: np.ndarray) -> np.ndarray:
    """A list by name; in early versions, one vector for all that was estimated."""
    if isinstance(bounds.content, np.ndarray) and len(bounds.content) == len(estimated):
        return bounds.numbers().ravel()[estimated == name]
    return bounds[name].numbers().ravel()


def _levels(fit: RObject, name: str, values: np.ndarray, estimated: np.ndarray) -> list[int]:
    if (given := _map(fit)[name]) is not NULL:
        codes = given.numbers().ravel()
        used = np.unique(codes[~np.isnan(codes)])
        return np.where(np.isnan(codes), -1, np.searchsorted(used, codes)).tolist()
    if not len(estimated) or (estimated == name).sum() == len(values):
        return list(range(len(values)))
    # TMB's object is often removed to save space. What it estimated still shows the map.
    free = fit["opt"]["par"].numbers().ravel()[estimated == name].tolist()
    return [free.index(value) if value in free else -1 for value in values.tolist()]


def _states(values: RObject, n_years: int) -> dict[str, np.ndarray]:
    states = {}
    for name in _STATES:
        table = values[name].numbers()
        if table.size and table.ndim > 1 and np.isfinite(table).all():
            # The catch fleets' weights come one after another, each with all its ages.
            table = table.reshape(len(table), -1, order="F") if name in _BIOLOGY_STATES else table.T
            # The shares of components end with the last year, and may start late.
            states[name] = table[np.maximum(np.arange(n_years) + min(len(table) - n_years, 0), 0)]
    return states


def _spinout(fit: RObject) -> int:
    for state, table in _BIOLOGY_STATES.items():
        if (values := fit["pl"][state].numbers()).size:
            return max(len(values) - len(fit["data"][table].numbers()), 0)
    return SPINOUT_YEARS
