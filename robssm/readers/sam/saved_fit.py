"""What a saved SAM fit holds besides its data and configuration: its parameters and its answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

SPINOUT_YEARS = 10  # by which SAM lets a biology process run on after its table


class SavedParameter(NamedTuple):
    """One element of one of SAM's vectors of parameters, on SAM's scale."""

    value: float
    level: int  # elements of one vector with the same level are one parameter; -1 is fixed
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class SavedFit:
    source: str
    version: str
    parameters: Mapping[str, tuple[SavedParameter, ...]]
    offsets: Mapping[str, int]  # by fleet: its first element of sigmaObsParUS or logAlphaSCB
    states: Mapping[str, np.ndarray]  # each with a row for each year from `first_year`
    first_year: int
    spinout: int
    nll: float  # NaN if SAM was not run to the end
    ssb: np.ndarray
    fleet_numbers: Mapping[str, int]  # by name; SAM also counts fleets without any value
    input_digest: str = ""  # of the stock that the answer belongs to

    def parameter(self, vector: str, position: int) -> SavedParameter | None:
        elements = self.parameters.get(vector, ())
        return elements[position] if 0 <= position < len(elements) else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "version": self.version,
            "parameters": {name: _plain(elements) for name, elements in self.parameters.items()},
            "offsets": dict(self.offsets),
            "states": {name: _plain(table) for name, table in self.states.items()},
            "first_year": self.first_year,
            "spinout": self.spinout,
            "nll": _plain(self.nll),
            "ssb": _plain(self.ssb),
            "fleet_numbers": dict(self.fleet_numbers),
            "input_digest": self.input_digest,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> SavedFit:
        def parameter(value: Any, level: Any, lower: Any, upper: Any) -> SavedParameter:
            bounds = (-np.inf if lower is None else float(lower), np.inf if upper is None else float(upper))
            return SavedParameter(float(value), int(level), *bounds)

        return cls(
            source=str(saved["source"]),
            version=str(saved["version"]),
            parameters={k: tuple(parameter(*row) for row in v) for k, v in dict(saved["parameters"]).items()},
            offsets={name: int(offset) for name, offset in dict(saved["offsets"]).items()},
            states={name: np.array(table, float, ndmin=2) for name, table in dict(saved["states"]).items()},
            first_year=int(saved["first_year"]),
            spinout=int(saved["spinout"]),
            nll=float(np.array(saved["nll"], float)),
            ssb=np.array(saved["ssb"], float, ndmin=1),
            fleet_numbers={name: int(number) for name, number in dict(saved["fleet_numbers"]).items()},
            input_digest=str(saved["input_digest"]),
        )


def _plain(numbers: Any) -> Any:
    """JSON has no NaN or infinity."""
    values = np.array(numbers, float)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
