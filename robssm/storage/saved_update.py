"""An update as a file, from which the next one goes on. It is data alone, in the container of a saved fit."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.estimators.mixture.rates import SHARED
from robssm.filtering.beam import Beam
from robssm.filtering.history import History, records_of
from robssm.filtering.robust_filter import MEMORY
from robssm.filtering.settings import Settings
from robssm.filtering.tracker import Tracker
from robssm.readers.series.reading import Reading
from robssm.spec.checks import check_program
from robssm.spec.data.dataset import Dataset, check_array, check_dataset
from robssm.spec.program import Program
from robssm.storage.archive import DAMAGE, damaged, pack, unpack
from robssm.storage.fit_identity import identity_of_parameters
from robssm.storage.migrations import migrated_update
from robssm.storage.saved_reading import reading_fields, reading_from
from robssm.storage.tables import Fields, column_fields, column_from, table_fields, table_from


@dataclass(frozen=True, eq=False)
class SavedUpdate:
    """All that an `Update` holds."""

    tracker: Tracker
    weights: pd.DataFrame
    states: pd.DataFrame
    fault: str | None
    fit: str  # see robssm.storage.fit_identity
    history: History
    reading: Reading
    notes: tuple[str, ...] = ()  # on the records that it took


def update_file(update: SavedUpdate) -> bytes:
    tracker, history = update.tracker, update.history
    saved = {
        "program": tracker.settings.program.to_dict(),
        "theta": tracker.settings.theta,
        "chances": tracker.settings.chances,
        "units": tracker.settings.units,
        "times": column_fields(tracker.recent.times),
        "series": tracker.recent.series,
        "covariates": tracker.recent.covariates,
        "offset": tracker.offset,
        "beam": {field.name: getattr(tracker.beam, field.name) for field in fields(Beam)},
        "said": tracker.said,
        "constant": tracker.constant,
        "weights": table_fields(update.weights),
        "states": table_fields(update.states),
        "fault": update.fault,
        "fit": update.fit,
        "history": {
            "times": column_fields(history.records.index),
            "records": history.records.to_numpy(),
            "is_whole": history.is_whole,
            "last_rows": history.last_rows,
        },
        "reading": reading_fields(update.reading),
        "notes": update.notes,
    }
    return pack({"update": saved})


def is_update(path: Path) -> bool:
    return path.is_file() and "update" in unpack(path)


def read_update(path: Path) -> SavedUpdate:
    document = unpack(path)
    saved = document.get("update")
    if saved is None:
        raise InputError(f"{path} is a saved fit, not a saved update. Open it with rs.load.")
    try:
        tracker = _tracker(saved, document["version"])
        return SavedUpdate(
            tracker,
            table_from(saved["weights"]),
            table_from(saved["states"]),
            saved["fault"],
            str(saved.get("fit") or identity_of_parameters(tracker.settings.theta)),
            _history(saved.get("history"), tracker),
            reading_from(saved.get("reading")) or Reading(),
            tuple(map(str, saved.get("notes", ()))),
        )
    except DAMAGE as error:
        raise damaged(path, error) from error


def _history(saved: Fields | None, tracker: Tracker) -> History:
    recent = records_of(tracker.settings.program, tracker.recent)
    if saved is None:
        return History(recent, is_whole=tracker.offset == 0)
    times = column_from(saved["times"])
    check_array("history", saved["records"], (len(times), recent.shape[1]), float)
    if not (times.is_unique and times.is_monotonic_increasing and times[-1] == recent.index[-1]):
        raise ValueError("the times of its history are not in order")
    last_rows = min(max(int(saved["last_rows"]), 0), len(times))
    return History(pd.DataFrame(saved["records"], times, recent.columns), bool(saved["is_whole"]), last_rows)


def _tracker(saved: Fields, version: int) -> Tracker:
    program = Program.from_dict(saved["program"])
    recent = Dataset(column_from(saved["times"]), saved["series"], saved["covariates"])
    check_program(program)
    check_dataset(program, recent)
    saved = migrated_update(saved, version, program, recent)
    beam, terms = Beam(**saved["beam"]), len(program.terms)
    count, size = len(beam.mean), program.window_width + len(program.series)
    for name, shape, kind in (
        ("theta", (len(program.parameters),), float),
        ("chances", (terms, SHARED, SHARED + 1), float),
        ("units", (terms,), float),
        ("said", (MEMORY, terms), float),
        ("constant", (len(program.covariates),), bool),
        ("shares", (max(count, 1),), float),
        ("mean", (count, size), float),
        ("covariance", (count, size, size), float),
        ("weights", (count, MEMORY, terms), float),
        ("regimes", (count, terms), np.int64),
        ("unseen", (count,), bool),
    ):
        check_array(name, (saved | saved["beam"])[name], shape, kind)
    if not all(
        (own >= 0).all() and np.allclose(own.sum(axis=-1), 1) for own in (saved["chances"], beam.shares)
    ):
        raise ValueError("its probabilities do not add up")
    if not np.isin(beam.regimes, range(SHARED)).all():
        raise ValueError("it has an unknown regime")
    settings = Settings(program, saved["theta"], saved["chances"], saved["units"])
    return Tracker(settings, recent, max(int(saved["offset"]), 0), beam, saved["said"], saved["constant"])
