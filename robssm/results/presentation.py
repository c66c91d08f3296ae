"""The methods of a fit that draw, write or display it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, cast

import pandas as pd

if TYPE_CHECKING:
    from robssm.results.fit import Fit


class Presentation:
    @property
    def _fit(self) -> Fit:
        return cast("Fit", self)

    @cached_property
    def _versions(self) -> dict[str, str]:
        """Of the software that made the fit. A loaded fit keeps those of its file."""
        from robssm.results.export import installed_versions

        return installed_versions()

    def _exported_tables(self) -> dict[str, pd.DataFrame]:
        fit = self._fit
        tables = {"parameters": fit.parameters, "states": fit.states, "weights": fit.weights}
        return tables if fit.derived.empty else tables | {"derived": fit.derived}
