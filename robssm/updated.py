"""`Update`: a fit that has taken new records, with its parameters held."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS
from robssm.diagnostics.refits import warn
from robssm.filtering.tracker import Tracker
from robssm.fitting.options import DEFAULT_SEED
from robssm.readers.series.layout import Codes, Layout, Names
from robssm.results.result import DISTRUSTED
from robssm.results.summary import Summary
from robssm.storage.atomic_files import Location, write_file
from robssm.storage.saved_update import read_update, update_file

_MOST_ROWS = 20


class Update:
    """What `fit.update` returns. The fit stays as it was; call `update` on this object to go on.

    Example:
        today = fit.update([1020, 980])
        print(today.weights, today.forecast(3))
        tomorrow = today.update([1005])
    """

    def __init__(
        self, tracker: Tracker, weights: pd.DataFrame, states: pd.DataFrame, fault: str | None
    ) -> None:
        self._tracker, self._weights, self._states, self._fault = tracker, weights, states, fault

    @classmethod
    def load(cls, path: Location) -> Update:
        """Return the update that `save` wrote."""
        return cls(*read_update(Path(path)))

    @property
    def converged(self) -> bool:
        """Whether the fit that gave the parameters converged."""
        return self._fault is None

    @property
    def weights(self) -> pd.DataFrame:
        """The columns of `Fit.weights`, and `revised`, for each new record and each jump that they show.

        A weight is the chance that the record is right, or that the state did not jump. `expected` is the
        prediction before the record. Rows that are `revised` are earlier ones whose verdict has changed.
        """
        return self._weights.copy()

    @property
    def filtered(self) -> pd.DataFrame:
        """name, index, time, estimate, se: the states at the new times, each given the records up to it."""
        return self._states.copy()

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        """The rows of `weights` under `below`, lowest first."""
        low = self._weights[self._weights["weight"] < below]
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
        return updated(
            self._tracker, records, Layout.of(time, None, dayfirst, missing, time_format), self._fault
        )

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
        return self._tracker.forecast(steps, covariates=covariates, alpha=alpha, draws=draws, seed=seed)

    def summary(self) -> Summary:
        """The text that `robssm update` prints before the forecast."""
        table = self._weights
        is_record, is_low = table["kind"] == "observation", table["weight"] < DISTRUSTED
        new = is_record & ~table["revised"]
        last, jumps = self._tracker.recent.times[-1], (is_low & ~is_record).sum()
        lines = [
            f"New records up to {last}: {new.sum()}, of which {(new & is_low).sum()} distrusted. "
            f"Jumps: {jumps}. Earlier verdicts revised: {table['revised'].sum()}."
        ]
        if self._fault:
            lines.insert(0, f"The fit did NOT CONVERGE. {self._fault}")
        if is_record.any() and is_low[is_record].iloc[-1]:
            lines.append(
                "The last record is distrusted. If the next ones agree with it, it will count as a jump."
            )
        shown = table if len(table) <= _MOST_ROWS else table[is_low | table["revised"]].tail(_MOST_ROWS)
        if len(shown):
            shown = shown.drop(columns="group").dropna(axis=1, how="all")
            lines += ["", shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")]
        return Summary("\n".join(lines))

    def save(self, path: Location) -> None:
        """Write a small file from which `rs.Update.load` or `robssm update` goes on."""
        write_file(path, update_file(self._tracker, self._weights, self._states, self._fault))

    def __repr__(self) -> str:
        return f"<Update of {self._tracker.settings.program.name} up to {self._tracker.recent.times[-1]}>"


def updated(tracker: Tracker, records: Any, layout: Layout, fault: str | None) -> Update:
    if fault:
        warn(f"This update rests on a fit that did not converge. {fault}")
    return Update(*tracker.updated(records, layout), fault)
