"""An update as a file, from which the next one goes on. It is data alone, in the container of a saved fit."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.filtering.beam import Beam
from robssm.filtering.robust_filter import MEMORY, Settings
from robssm.filtering.tracker import Tracker
from robssm.spec.checks import check_program
from robssm.spec.data.dataset import Dataset, check_array, check_dataset
from robssm.spec.program import Program
from robssm.storage.archive import DAMAGE, damaged, pack, unpack
from robssm.storage.tables import Fields, column_fields, column_from, table_fields, table_from

SAVED_UPDATE = "update.robssm"
Parts = tuple[Tracker, pd.DataFrame, pd.DataFrame, str | None]


def update_file(tracker: Tracker, weights: pd.DataFrame, states: pd.DataFrame, fault: str | None) -> bytes:
    saved = {
        "program": tracker.settings.program.to_dict(),
        "theta": tracker.settings.theta,
        "prices": tracker.settings.prices,
        "times": column_fields(tracker.recent.times),
        "series": tracker.recent.series,
        "covariates": tracker.recent.covariates,
        "offset": tracker.offset,
        "beam": {field.name: getattr(tracker.beam, field.name) for field in fields(Beam)},
        "said": tracker.said,
        "constant": tracker.constant,
        "weights": table_fields(weights),
        "states": table_fields(states),
        "fault": fault,
    }
    return pack({"update": saved})


def is_update(path: Path) -> bool:
    return path.is_file() and "update" in unpack(path)


def read_update(path: Path) -> Parts:
    saved = unpack(path).get("update")
    if saved is None:
        raise InputError(f"{path} is a saved fit, not a saved update. Open it with rs.load.")
    try:
        return _tracker(saved), table_from(saved["weights"]), table_from(saved["states"]), saved["fault"]
    except DAMAGE as error:
        raise damaged(path, error) from error


def _tracker(saved: Fields) -> Tracker:
    program, beam = Program.from_dict(saved["program"]), Beam(**saved["beam"])
    recent = Dataset(column_from(saved["times"]), saved["series"], saved["covariates"])
    check_program(program)
    check_dataset(program, recent)
    count, width, terms = len(beam.mean), program.window_width, len(program.terms)
    for name, shape, kind in (
        ("theta", (len(program.parameters),), float),
        ("prices", (terms,), float),
        ("said", (MEMORY, terms), float),
        ("constant", (len(program.covariates),), bool),
        ("log_mass", (max(count, 1),), float),
        ("mean", (count, width), float),
        ("covariance", (count, width, width), float),
        ("weights", (count, MEMORY, terms), float),
        ("errors", (count,), np.int64),
        ("event", (count, 2), np.int64),
    ):
        check_array(name, (saved | saved["beam"])[name], shape, kind)
    settings = Settings(program, saved["theta"], saved["prices"])
    return Tracker(settings, recent, max(int(saved["offset"]), 0), beam, saved["said"], saved["constant"])
