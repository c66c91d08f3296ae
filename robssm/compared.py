"""`rs.compare` and its `Comparison`: why an assessment differs from an earlier one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from robssm import api
from robssm.errors import InputError
from robssm.fisheries.comparison import words
from robssm.fisheries.comparison.changes import successors
from robssm.fisheries.comparison.result import ComparisonResult, Task, compared
from robssm.fisheries.reruns import Workers
from robssm.fisheries.stock_result import StockResult
from robssm.fitted import Fit, result_of
from robssm.fitted_stock import StockFit, as_fit
from robssm.fitting.options import Options, check_groups, constants_by_group
from robssm.fitting.trust import check_trust, renamed
from robssm.models.sam_fleets import series_name
from robssm.readers import Stock, read_stock
from robssm.results.summary import Summary
from robssm.storage.archive import is_saved_fit
from robssm.storage.atomic_files import Location, write_file
from robssm.storage.fit_identity import identity_of
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import as_csv, if_possible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Assessment: TypeAlias = StockFit | Stock | str | PathLike[str]
FILES = ("changes.csv", "bridge.csv", "revisions.csv", "steps.csv", "comparison.html")
_OPTIONS = [field.name for field in fields(Options) if field.name not in ("c", "held_c")]


class Comparison:
    """What `rs.compare` returns. Check `converged` first; a fit that failed has no numbers in `bridge`."""

    def __init__(self, comparison: ComparisonResult) -> None:
        self._comparison = comparison

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return not self._comparison.faults

    @property
    def changes(self) -> pd.DataFrame:
        """A row for each changed cell: table, fleet, year, age, before, after, change (after / before - 1).

        Then come its kind, its step, and for a revision what the rest of the data say: expected, z_before,
        z_after, evidence and favoured.
        """
        return self._comparison.changes.copy()

    @property
    def bridge(self) -> pd.DataFrame:
        """By method and step: year, ssb, fbar and recruits, and each one's _change as a share of the old."""
        return self._comparison.bridge.copy()

    @property
    def revisions(self) -> pd.DataFrame:
        """The evidence, and the value that is favoured, for each revised fleet-year and for whole steps."""
        return self._comparison.revisions.copy()

    @property
    def fits(self) -> dict[str, Fit]:
        """The `StockFit` after each step, from "Old assessment" to "New assessment"."""
        return {step: as_fit(result) for step, result in self._comparison.runs}

    def summary(self) -> Summary:
        """The text that `robssm compare` prints."""
        return Summary(words.summary(self._comparison))

    def plot(self, *, ax: Sequence[Axes] | np.ndarray | None = None) -> np.ndarray:
        """The bridges of SSB, Fbar and recruits, on three axes, which are returned."""
        from robssm.plots.bridge import plot_bridge

        return plot_bridge(self._comparison, ax)

    def report(self, path: Location) -> None:
        """Write the report as one HTML file."""
        write_file(path, _page(self._comparison))

    def __repr__(self) -> str:
        return str(self.summary())


def compare(
    old: Assessment,
    new: Assessment,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """List what changed between two assessments of a stock, and make the changes one step at a time.

    Args:
        old, new: Each is a `StockFit`, a `Stock`, or the path of a stock's folder, of a saved SAM fit or of
            robssm's results.
        options: Those of `rs.fit` that say how to estimate, such as `method`, `trust` and `fixed`. By default
            they are those of the new fit, or else of the old one, if it is fitted already.

    Example:
        comparison = rs.compare("cod-2024/", "cod-2025/")
        print(comparison.summary(), comparison.changes)
    """
    if unknown := [name for name in options if name not in (*_OPTIONS, "c", "start", "fixed")]:
        raise InputError(f"rs.compare has no option {unknown[0]!r}.")
    ends = [_read(old), _read(new)]
    saved = [end for end in ends if isinstance(end, StockResult)]
    first, last = (end.data if isinstance(end, StockResult) else end for end in ends)
    settings = _checked(first, last, (_settings_of(saved[-1]) if saved else {}) | options)
    return Comparison(
        compared(ends[0], ends[1], partial(_task, settings), Workers(jobs, scheduler, progress))
    )


def write_comparison(comparison: Comparison, out: OutFolder, saved: str | None) -> list[str]:
    """As files derived from the new fit, whose identity is `saved` if it was given. Returns remarks."""
    own = comparison._comparison
    tables = own.changes, own.bridge, own.revisions, own.by_year
    files = {name: as_csv(table) for name, table in zip(FILES, tables, strict=False)}
    files |= if_possible(FILES[-1], lambda: {FILES[-1]: _page(own)})
    return out.add(files, saved or identity_of(own.new))


def _page(comparison: ComparisonResult) -> bytes:
    # This imports matplotlib, which is slow.
    from robssm.report.comparison import comparison_page

    return comparison_page(comparison)


def _read(source: Assessment) -> Stock | StockResult:
    if isinstance(source, str | PathLike) and not is_saved_fit(Path(source)):
        return read_stock(Path(source))
    found: Any = api.load(source) if isinstance(source, str | PathLike) else source
    found = result_of(found) if isinstance(found, Fit) else found
    if not isinstance(found, Stock | StockResult):
        what = source if isinstance(source, str | PathLike | Fit) else f"a {type(source).__name__}"
        raise InputError(f"A comparison needs stocks, or fits of the model sam, unlike {what}.")
    return found


def _settings_of(fit: StockResult) -> dict[str, Any]:
    """As keywords of `rs.fit`."""
    settings = {name: getattr(fit.options, name) for name in _OPTIONS}
    settings["fixed"] = fit.params[fit.problem.fixed].to_dict()
    return settings | ({"c": fit.c.to_dict()} if fit.options.c else {})


def _checked(old: Stock, new: Stock, settings: dict[str, Any]) -> dict[str, Any]:
    """With names that either stock has, and a renamed survey's settings under both of its names."""
    problems = [api.prepare(None, stock)[0] for stock in (new, old)]
    groups = list(dict.fromkeys(group for problem in problems for group in problem.groups))
    later = successors(old, new)
    twins = {series_name(own): series_name(later[own.name]) for own in old.fleets if own.name in later}
    twins |= {after: before for before, after in twins.items()}

    trust = [trust] if isinstance(trust := settings.get("trust", ()), str) else list(trust)
    is_default = settings.get("rho") is None and settings.get("c") is None
    check_trust(Options(trust=tuple(trust)).trust, problems, is_default or settings.get("method") == "ml")
    settings = settings | {"trust": [*trust, *renamed(trust, twins)]}
    if (c := settings.get("c")) is not None:
        c = dict(c if isinstance(c, Mapping) else zip(groups, constants_by_group(c, groups), strict=True))
        check_groups(list(c), groups)
        settings["c"] = {twins[name]: own for name, own in c.items() if name in twins} | c
    known = {parameter.name for problem in problems for parameter in problem.parameters}
    if unknown := [
        name for key in ("start", "fixed") for name in settings.get(key) or {} if name not in known
    ]:
        raise InputError(f"Neither assessment has a parameter {unknown[0]!r}.")
    return settings


def _task(settings: dict[str, Any], stock: Stock) -> Task:
    """The fit that `rs.fit` would make, with the settings that this stock has a use for."""
    problem = api.prepare(None, stock)[0]
    names = {*problem.groups, *(parameter.name for parameter in problem.parameters)}
    c, start, fixed = (
        own and {name: value for name, value in own.items() if name in names}
        for own in map(settings.get, ("c", "start", "fixed"))
    )
    options = Options(**{name: settings[name] for name in _OPTIONS if name in settings})
    options = replace(options, trust=tuple(dict.fromkeys(options.trust)))
    return api.with_constants(problem, options, c, start, fixed)
