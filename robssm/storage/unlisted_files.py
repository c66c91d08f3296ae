"""Know robssm's files by their contents, in a folder that has no manifest: one that a release wrote."""

from __future__ import annotations

import json
import re
from pathlib import Path

from robssm.storage.archive import SAVED_FIT, SAVED_UPDATE, is_archive

SUMMARY, REPORT = "summary.json", "report.html"
_START_BYTES = 2000
_REPORT_START = (
    r"(?s)\s*<!DOCTYPE html>.*content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\""
)
_FORECAST = "kind,name,index,time,estimate,se,"
_OF_A_SERIES = r"fits/\d+_\w*\.robssm"

# How the files of the releases start. Later files are in a manifest, and need no line here.
_OF_A_FIT = {
    "parameters.csv": "(series,)?name,estimate,se,uncorrected,",
    "states.csv": "(series,)?name,index,time,estimate,se",
    "weights.csv": "(series,)?group,index,time,weight",
    "influence.csv": "group,index,time,weight,change",
    "derived.csv": "name,index,time,estimate,se",
    "stock.csv": "year,ssb,sd_log_ssb,",
    "summary.csv": "Year,Rec,Rec_lo,",
    "natage.csv": r"Year,\d",
    "fatage.csv": r"Year,\d",
    "fits.csv": "series,converged,records,",
    "distrusted.csv": "series,group,index,time,weight",
    REPORT: _REPORT_START,
}
_DERIVED = {
    "catch_options.csv": "scenario,method,year,fbar,ssb,catch,landings,p_below_blim",
    "reference_points.csv": "method,name,fbar,yield_per_recruit,ssb_per_recruit,spr",
    "per_recruit.csv": "method,fbar,yield_per_recruit,ssb_per_recruit,spr",
    "checks.csv": "check,finding,doubt",
    "retro.csv": "peel,year,ssb,sd_log_ssb,",
    "retro_bias.csv": "peel,year,recruits,ssb,fbar",
    "mohn.csv": "name,rho,(rho_ml,)?converged",
    "leaveout.csv": "without,year,ssb,sd_log_ssb,",
    "process_residuals.csv": "group,name,index,time,residual",
    "self_test.csv": "sample,year,recruits,ssb,fbar,recruits_error,",
    "jitter.csv": "start,nll,nll_change,",
    "efficiency.csv": "name,efficiency,mc_se,predicted,",
    "c.csv": "group,c,tuned",
    "forecast.csv": f"({_FORECAST}|year,.*ssb_lower,).*converged",
    "forecast_at_age.csv": "year,age,numbers,numbers_lower,",
    "forecast_by_fleet.csv": "year,fleet,fbar,fbar_lower,",
    "new_weights.csv": "group,index,time,weight,.*revised,converged",
    "new_states.csv": "name,index,time,estimate,se,converged",
    "new_forecast.csv": f"({_FORECAST}|name,index,time,estimate,se,).*converged",
    "report_additions.json": r'\{"fit": "\w+", "parts": ',
}
_TEMPLATE = {
    "model.cpp": "// The model .*, written by robssm",
    "fit.R": "# Fits the model .* in plain TMB",
    "inputs.R": "# The data and starting values of the model .*, written by robssm",
}


def files_of_a_fit(folder: Path) -> list[str]:
    """Those that its summary lists, unless a file of the user's has taken the place of one."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = summary["files"] if "converged" in summary and SUMMARY in summary["files"] else []
        found = [name for name in listed if _starts_with(folder / name, _OF_A_FIT.get(name, ""))]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    of_series = [path.relative_to(folder).as_posix() for path in folder.glob("fits/*") if found]
    return found + [
        name for name in of_series if re.fullmatch(_OF_A_SERIES, name) and is_archive(folder / name)
    ]


def derived_files(folder: Path) -> list[str]:
    return [name for name, start in _DERIVED.items() if _starts_with(folder / name, start)]


def template_files(folder: Path) -> list[str]:
    return [name for name, start in _TEMPLATE.items() if _starts_with(folder / name, start)]


def saved_singly(folder: Path) -> list[str]:
    """What `save` and `report` can write into any folder, which no manifest then knows of."""
    archives = [name for name in (SAVED_FIT, SAVED_UPDATE) if is_archive(folder / name)]
    return archives + [REPORT] * _starts_with(folder / REPORT, _REPORT_START)


def _starts_with(path: Path, pattern: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(_START_BYTES).decode(errors="replace")) is not None
