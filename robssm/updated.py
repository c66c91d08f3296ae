"""`Update`: a fit that has taken new records, with its parameters held."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS
from robssm.diagnostics.refits import warn
from robssm.engine.spec_problem import SpecProblem
from robssm.filtering.from_fit import tracker_of
from robssm.filtering.history import History, records_of
from robssm.filtering.new_records import with_new_records
from robssm.filtering.stories import two_explanations
from robssm.fitting.options import DEFAULT_SEED
from robssm.readers.series.layout import Codes, Layout, Names
from robssm.readers.series.reading import Reading
from robssm.results.result import DISTRUSTED, Result
from robssm.results.summary import Summary
from robssm.storage.atomic_files import Location, write_file
from robssm.storage.fit_identity import identity_of
from robssm.storage.saved_update import SavedUpdate, read_update, update_file

_MOST_ROWS = 20


class Update:
    """What `fit.update` returns. The fit stays as it was; call `update` on this object to go on.

    Example:
        today = fit.update([1020, 980])
        print(today.weights, today.forecast(3))
        tomorrow = today.update([1005])
    """

    def __init__(self, saved: SavedUpdate) -> None:
        self._saved = saved

    @classmethod
    def load(cls, path: Location) -> Update:
        """Return the update that `save` wrote."""
        return cls(read_update(Path(path)))

    @property
    def converged(self) -> bool:
        """Whether the fit that gave the parameters converged."""
        return self._saved.fault is None

    @property
    def weights(self) -> pd.DataFrame:
        """The columns of `Fit.weights`, and `revised`, for each new record and each jump that they show.

        A weight is the chance that the record is right, or that the state did not jump. `expected` is the
        prediction before the record. Rows that are `revised` are earlier ones whose verdict has changed.
        """
        return self._saved.weights.copy()

    @property
    def filtered(self) -> pd.DataFrame:
        """name, index, time, estimate, se: the states at the new times, each given the records up to it."""
        return self._saved.states.copy()

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        """The rows of `weights` under `below`, lowest first."""
        low = self._saved.weights[self._saved.weights["weight"] < below]
        return low.sort_values("weight", kind="stable", ignore_index=True)

    def update(
        self,
        records: Any,
        *,
        time: Names = None,
        dayfirst: bool | None = None,
        missing: Codes = None,
        time_format: str | None = None,
    ) -> Update:
        """Return the update that has also taken `records`; see `Fit.update`."""
        return Update(updated(self._saved, records, Layout.of(time, None, dayfirst, missing, time_format)))

    def forecast(
        self,
        steps: int,
        *,
        covariates: pd.DataFrame | None = None,
        alpha: float = 0.05,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """The `steps` times after the last new record, as `Fit.forecast` gives them."""
        return self._saved.tracker.forecast(steps, covariates=covariates, alpha=alpha, draws=draws, seed=seed)

    def summary(self) -> Summary:
        """The text that `robssm update` prints before the forecast."""
        table = self._saved.weights
        is_record, is_low = table["kind"] == "observation", table["weight"] < DISTRUSTED
        new = is_record & ~table["revised"]
        last, jumps = self._saved.tracker.recent.times[-1], (is_low & ~is_record).sum()
        lines = [
            f"New records up to {last}: {new.sum()}, of which {(new & is_low).sum()} distrusted. "
            f"Jumps: {jumps}. Earlier verdicts revised: {table['revised'].sum()}.",
            *self._saved.notes,
        ]
        if self._saved.fault:
            lines.insert(0, f"The fit did NOT CONVERGE. {self._saved.fault}")
        lines += two_explanations(self._saved.tracker)
        shown = table if len(table) <= _MOST_ROWS else table[is_low | table["revised"]].tail(_MOST_ROWS)
        if len(shown):
            shown = shown.drop(columns="group").dropna(axis=1, how="all")
            lines += ["", shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")]
        return Summary("\n".join(lines))

    def save(self, path: Location) -> None:
        """Write a file from which `rs.Update.load` or `robssm update` goes on."""
        write_file(path, update_file(self._saved))

    def __repr__(self) -> str:
        tracker = self._saved.tracker
        return f"<Update of {tracker.settings.program.name} up to {tracker.recent.times[-1]}>"


def before_any_update(result: Result) -> SavedUpdate:
    """Where the first update starts: at the fit's last record."""
    tracker = tracker_of(result)
    assert isinstance(result.problem, SpecProblem)
    records = records_of(result.problem.program, result.problem.dataset)
    history, empty = History(records[records.index <= tracker.recent.times[-1]]), pd.DataFrame()
    reading = result.problem.reading or Reading()
    return SavedUpdate(tracker, empty, empty, result.estimate.fault, identity_of(result), history, reading)


def updated(last: SavedUpdate, records: Any, given: Layout) -> SavedUpdate:
    if last.fault:
        warn(f"This update rests on a fit that did not converge. {last.fault}")
    program, reading = last.tracker.settings.program, last.reading.with_codes(given.missing)
    new = with_new_records(program, last.tracker.recent, last.history, records, reading, given)
    return SavedUpdate(
        *last.tracker.updated(new.dataset), last.fault, last.fit, new.history, reading, new.notes
    )
