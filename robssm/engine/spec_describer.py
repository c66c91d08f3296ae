"""A spec model's arrays in the user's terms: its headline result, labels and tables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robssm.engine.interface import Describer, Headline, Solved, Tables
from robssm.engine.spec_tables import is_auxiliary, slopes_of, spec_tables
from robssm.gaussian.state_covariance import BandedCovariance, StateCovariance
from robssm.spec.data.dataset import Dataset
from robssm.spec.data.links import unlink
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.program import Program


@dataclass(frozen=True, eq=False)
class SpecDescriber(Describer):
    program: Program
    dataset: Dataset
    active: np.ndarray  # for each slot

    def headline(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """The last SSB, or else the last value of the first state."""
        shown = [k for k, state in enumerate(self.program.states) if not is_auxiliary(state)]
        if not shown:
            return None
        width = len(self.program.states)
        ssb = self._last_ssb(theta, states.reshape(-1, width))
        return ssb or self.state_headline(theta, states, len(states) - width + shown[0])

    def _last_ssb(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """None unless the model derives a positive `ssb`. `states` is (time, column)."""
        nodes = [x.node for x in self.program.derived if x.name.lower() == "ssb" and x.index is None]
        if not nodes:
            return None
        ssb, positions, slopes, by_theta = slopes_of(
            self.program, self.dataset, nodes[0], theta, states, np.arange(len(states))
        )
        if not (ssb > 0).any():
            return None
        last = np.flatnonzero(ssb > 0)[-1]
        by_state = np.bincount(positions[last], slopes[last] / ssb[last], states.size)
        return Headline(f"SSB in {self._time(last)}", ssb[last], True, by_state, by_theta[last] / ssb[last])

    def state_label(self, position: int) -> str:
        row, column = divmod(position, len(self.program.states))
        return f"{self.program.states[column]} at {self._time(row)}"

    def slot_label(self, slot: int) -> str:
        row, column = divmod(slot, len(self.program.terms))
        density, term = self.program.terms[column]
        variable = self.program.variables(density)[term.columns[0]]
        in_group = {
            self.program.variables(own)[other.columns[0]].name
            for own, other in self.program.terms
            if other.group == term.group
        }
        # A step's group, such as survival, says more than its state, logN.
        if density.kind != "observation" and len(in_group) == 1:
            variable = replace(variable, name=term.group)
        name = str(variable) if len(term.columns) == 1 else variable.name
        return f"{name} at {self._time(row)}"

    def terms(self) -> pd.DataFrame:
        rows, times = [], self.dataset.times
        for density, term in self.program.terms:
            variable = self.program.variables(density)[term.columns[0]]
            index = variable.index if len(term.columns) == 1 else None
            rows.append((term.group, variable.name, index, density.kind == "observation"))
        one_time = pd.DataFrame(rows, columns=["group", "name", "index", "is_record"], dtype=object)
        table = one_time.astype({"is_record": bool}).iloc[np.tile(np.arange(len(rows)), len(times))]
        return table.reset_index(drop=True).assign(time=times.repeat(len(rows)))

    def _time(self, row: int) -> str:
        return str(self.dataset.times[row]).removesuffix(" 00:00:00")

    def offsets(
        self, theta: np.ndarray, states: np.ndarray, aside: np.ndarray, slots: np.ndarray
    ) -> np.ndarray | None:
        program, length = self.program, len(self.dataset.times)
        dataset = unlink(program, self.dataset, aside.reshape(length, -1))
        tables = {"series": np.nan_to_num(dataset.series), "observed": dataset.linked * 1.0}
        tables |= {"state": states.reshape(length, -1), "covariate": dataset.covariates}
        times, columns = np.divmod(slots, len(program.terms))
        terms = [program.terms[column][1] for column in columns]
        if len(nodes := [term.center for term in terms if term.center is not None]) < len(terms):
            return None
        centers = stacked(Formulas(program, nodes)(table_leaf(theta, times, **tables)), times.shape)
        return dataset.series[times, [term.columns[0] for term in terms]] - np.diag(centers)

    def as_data(self, y: np.ndarray) -> pd.DataFrame:
        series = np.where(self.dataset.observed, y.reshape(self.dataset.series.shape), np.nan)
        variables = self.program.series + self.program.covariates
        columns = zip(variables, [*series.T, *self.dataset.covariates.T], strict=True)
        return pd.DataFrame({v.column: np.exp(x) if v.logged else x for v, x in columns}, self.dataset.times)

    def tables(self, solved: Solved, given_theta: StateCovariance) -> Tables:
        assert isinstance(given_theta, BandedCovariance)
        missing = (self.active & (solved.weights == 0)).reshape(len(self.dataset.times), -1)
        return spec_tables(self.program, unlink(self.program, self.dataset, missing), solved, given_theta)
