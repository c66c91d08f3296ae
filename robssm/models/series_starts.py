"""What the series models share: starting values from the observed column, and the growth with a gap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robssm.spec.data.dataset import columns_of
from robssm.spec.data.gaps import GAP
from robssm.spec.data.starts import running_median, step_spread
from robssm.spec.language.functions import sqrt
from robssm.spec.language.model import Model, Start
from robssm.spec.program import Variable


@dataclass(frozen=True)
class Observed:
    """A column on the scale on which the model describes it."""

    column: str
    log: bool = False

    def values(self, frame: pd.DataFrame) -> np.ndarray:
        values = columns_of(frame, (Variable(self.column),))[:, 0]
        return np.log(values) if self.log else values

    def smooth(self, frame: pd.DataFrame) -> np.ndarray:
        return running_median(self.values(frame))

    def spread(self, share: float, gap_power: float = 0.0) -> Start:
        """A share of the usual change from row to row, for a noise that grows as that power of the gap."""
        return lambda frame: share * step_spread(self.values(frame)) / self.usual_gap(frame) ** gap_power

    @staticmethod
    def usual_gap(frame: pd.DataFrame) -> float:
        return float(frame[GAP.name].median()) if GAP.name in frame else 1.0


def growth(m: Model, irregular: bool) -> tuple[Any, Any]:
    """The time since the row before, and its root, with which a random walk's step grows."""
    return (m.gap(), sqrt(m.gap())) if irregular else (1, 1)


def other_name(name: str, *columns: str) -> str:
    return f"{name}_state" if name in columns else name
