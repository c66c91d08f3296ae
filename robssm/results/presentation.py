"""The methods of a fit that draw, write or display it. matplotlib is imported at the first plot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.results.archive import pack
from robssm.results.archive_fit import fit_record
from robssm.results.drafts import Location, write_file
from robssm.results.export import installed_versions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robssm.results.fit import Fit
    from robssm.results.report_blocks import Block


class Presentation:
    """Each plot draws on `ax`, or without one on a new pyplot figure, and returns the axes."""

    def plot_states(self, name: str | None = None, index: Any = None, *, ax: Axes | None = None) -> Axes:
        """A state over time with its 95% band, beside ML, and with the observations that measure it.

        Args:
            name: A state, a derived quantity or an observed series; by default the first state.
            index: One element of a vector. Without it all are drawn, and ML is left out.
        """
        from robssm.results.plots_paths import plot_states

        return plot_states(self._fit, name, index, ax)

    def plot_weights(self, group: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The weights of one group or of all: over time, or for vectors as a map of time by index."""
        from robssm.results.plots_records import plot_weights

        return plot_weights(self._fit, group, ax)

    def plot_residuals(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The one-step-ahead residuals of one series or of all: over time, or for vectors as bubbles."""
        from robssm.results.plots_records import plot_residuals

        return plot_residuals(self._fit, name, ax)

    def plot_parameters(self, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """The parameters named, or all, with 95% intervals, beside ML."""
        from robssm.results.plots_parameters import plot_parameters

        return plot_parameters(self._fit, names, ax)

    def report(self, path: Location) -> None:
        """Write the report: one HTML file that needs no other, and no network."""
        write_file(path, self._report_page())

    def save(self, path: Location) -> None:
        """Write the model, data, options and results to one file, which `rs.load` opens."""
        write_file(path, self._saved_file())

    def _repr_html_(self) -> str:
        from robssm.results.report import notebook_view

        return notebook_view(self._fit)

    def _report_page(self) -> bytes:
        from robssm.results.report import report_page

        return report_page(self._fit)

    def _saved_file(self) -> bytes:
        return pack(self._saved_record())

    @property
    def _fit(self) -> Fit:
        return cast("Fit", self)

    @cached_property
    def _versions(self) -> dict[str, str]:
        """Of the software that made the fit. A loaded fit keeps those of its file."""
        return installed_versions()

    @cached_property
    def _paths(self) -> pd.DataFrame:
        from robssm.results.plots_paths import paths

        return paths(self._fit)

    # A stock's fit overrides what follows.

    @property
    def _subject(self) -> str:
        return self._fit.model_name

    @property
    def _axis_names(self) -> tuple[str, str]:
        """What a reader calls the columns index and time."""
        problem = self._fit._problem
        if not isinstance(problem, SpecProblem):
            return "Index", "Position"
        by_age = problem.name.startswith("pollock")
        return "Age" if by_age else "Index", "Year" if str(
            problem.dataset.times.name
        ).lower() == "year" else "Time"

    def _exported_tables(self) -> dict[str, pd.DataFrame]:
        fit = self._fit
        tables = {"parameters": fit.parameters, "states": fit.states, "weights": fit.weights}
        return tables if fit.derived.empty else tables | {"derived": fit.derived}

    def _saved_record(self) -> dict[str, Any]:
        return fit_record(self._fit)

    def _stock_answer(self) -> list[Block]:
        return []

    def _stock_blocks(self) -> list[Block]:
        return []

    def _derived_blocks(self) -> list[Block]:
        from robssm.results.report_sections import derived

        return derived(self._fit)
