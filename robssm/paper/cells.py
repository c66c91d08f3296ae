"""The stored study as arrays. A cell is one model in one scenario."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.paper import published, store
from robssm.paper.design import YEARS, design
from robssm.paper.settings import ML, MODEL_LABELS, OURS, PAPER, SCENARIO_LABELS, UNCORRECTED, Settings
from robssm.paper.study import CONVERGED, NO_ESTIMATE, sample_paths

ESTIMATORS = (ML, UNCORRECTED, PAPER, OURS)
SUBSETS = {"converged": True, "all": False}


@dataclass(frozen=True, eq=False)
class Cell:
    model: str
    contaminated: bool
    records: dict[int, store.Record]  # by the sample's number
    _tables: dict[tuple, pd.DataFrame] = field(default_factory=dict)

    @property
    def labels(self) -> dict[str, str]:
        return {"model": MODEL_LABELS[self.model], "scenario": SCENARIO_LABELS[self.contaminated]}

    @cached_property
    def truth(self) -> pd.Series:
        study = design(self.model)
        return pd.Series({p.name: study.truth[p.name] for p in study.problem.parameters})

    def fits(self, estimator: str) -> pd.DataFrame:
        """A row for each sample, whatever became of its fit."""
        return pd.DataFrame(
            [record["fits"][estimator] for record in self.records.values()], list(self.records)
        )

    def estimates(self, estimator: str, converged_only: bool) -> pd.DataFrame:
        return self._stacked("estimate", estimator, converged_only, self.truth.index)

    def rmse(self, estimator: str, converged_only: bool) -> pd.DataFrame:
        return self._stacked("rmse", estimator, converged_only, pd.Index(YEARS))

    def weights(self, estimator: str, converged_only: bool) -> pd.DataFrame:
        """A column for each likelihood contribution, by group, age and year."""
        problem = design(self.model).problem
        terms = [
            (t.group, problem.program.variables(d)[t.columns[0]].index) for d, t in problem.program.terms
        ]
        slots = pd.MultiIndex.from_tuples(
            [(*term, year) for year in YEARS for term in terms], names=["group", "age", "year"]
        )
        return self._stacked("weights", estimator, converged_only, slots).loc[:, problem.slots.active]

    def _stacked(self, part: str, estimator: str, converged_only: bool, columns: pd.Index) -> pd.DataFrame:
        key = part, estimator, converged_only
        if key not in self._tables:
            fits = self.fits(estimator)
            kept = fits[fits["outcome"] == CONVERGED if converged_only else fits["outcome"] != NO_ESTIMATE]
            values = np.array(list(kept[part]), float).reshape(-1, len(columns))
            self._tables[key] = pd.DataFrame(values, kept.index, columns)
        return self._tables[key]


Cells = dict[tuple[str, bool], Cell]


def load_cells(out: Path, settings: Settings) -> Cells:
    """As much of the study as is stored, or nothing if a cell is still empty."""
    cells = {
        (model, contaminated): Cell(model, contaminated, {})
        for model in published.MODELS
        for contaminated in (False, True)
    }
    for task, path in sample_paths(out, settings).items():
        if record := store.load(path):
            for fit in record["fits"].values():
                fit["weights"] = np.array(fit["weights"])  # as lists, a full study's take 400 MB
            cells[task.model, task.contaminated].records[task.number] = record
    return cells if all(cell.records for cell in cells.values()) else {}
