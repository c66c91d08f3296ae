"""Does `robssm check` name a planted shift, and keep quiet without one?

    python benchmarks/rivals.py [planted] [simulated] [untouched] [cod] [FOLDER/STOCK ...]

All fits are by ML, as the search for shifts always is.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import reference_data, show

import robssm as rs
from robssm.api import prepare
from robssm.diagnostics.refits import refit
from robssm.diagnostics.shift_refit import leading_shifts
from robssm.fisheries.adoption import sources_of
from robssm.fisheries.rivals import DEFAULT_RIVALS
from robssm.fitting.options import Options
from robssm.models.sam_fleets import series_name

# None of these served to develop the search.
STOCKS = (
    *("stocks/cod_7ek_2020", "hard_stocks/wfl_snema", "stocks/whb_2025", "stocks/pok_nea_2020"),
    *("stocks/her_ns", "stocks/sol_7fg_2020", "hard_stocks/had_ns_2018"),
)
ML, FACTOR, LENGTHS, SAMPLES = Options(method="ml"), 3, (4, 8), 5


def read(name: str) -> rs.Stock:
    return rs.read_stock(reference_data() / name)


def planted_in(stock: rs.Stock) -> Iterator[tuple[rs.Fleet, int, float, rs.Stock]]:
    """Up and down, in the last 4 and the last 8 years of each survey that has 4 years before them."""
    for survey in stock.surveys:
        years = survey.values.dropna(how="all").index
        for first in (years[-length] for length in LENGTHS if len(years) >= length + 4):
            for factor in (FACTOR, 1 / FACTOR):
                values = survey.values.copy()
                values.loc[first:] *= factor
                surveys = (replace(own, values=values) if own is survey else own for own in stock.surveys)
                yield survey, first, factor, replace(stock, surveys=tuple(surveys))


def planted(names: list[str]) -> None:
    """A shift is named if a refitted rival has its survey and direction, and its first year to within one."""
    rows = []
    for name in names:
        for survey, first, factor, stock in planted_in(read(name)):
            problem = prepare(None, stock)[0]
            found = leading_shifts(problem, sources_of(stock, problem), DEFAULT_RIVALS, ML)
            row = {"stock": name, "survey": survey.name, "first": first, "factor": factor}
            row |= {"at age": survey.has_ages, "named": False, "leads": False, "exact year": False}
            for rank, (shift, is_confirmed) in enumerate(found or ()):
                late, size = stock.years[shift.first] - first, shift.size / np.log(factor)
                if is_confirmed and shift.source == series_name(survey) and abs(late) <= 1 and size > 0:
                    row |= {"named": True, "leads": rank == 0, "exact year": late == 0, "size": size}
            rows.append(row)
    table, scores = pd.DataFrame(rows), ["named", "leads", "exact year"]
    show("Missed", table.loc[~table["named"], ["stock", "survey", "first", "factor"]])
    for by in ("stock", "at age"):
        show(
            f"Planted shifts by {by}", table.groupby(by)[scores].sum().assign(cases=table.groupby(by).size())
        )
    show(f"All {len(table)} planted shifts", table[scores].mean())
    show("Estimated over planted log size", table["size"].quantile([0.1, 0.5, 0.9]))


def simulated(names: list[str]) -> None:
    """Without a shift: new stocks from each fitted model, and new records around the fitted stock itself."""
    rows = []
    for name in names:
        problem = prepare(None, stock := read(name))[0]
        ml, sources = refit(problem, ML), sources_of(stock, problem)
        problem = replace(problem, start=np.where(ml.boundary, problem.start, ml.theta))
        for new, local in (("stocks", False), ("records", True)):
            drawn = problem.simulate(ml.theta, ml.states, (1,), range(SAMPLES), local)
            for states, y in zip(*drawn, strict=True):
                found = leading_shifts(
                    replace(problem, state_start=states).with_y(y), sources, DEFAULT_RIVALS, ML
                )
                rows.append(
                    {"new": new, "stock": name, "converged": found is not None, "with a rival": bool(found)}
                )
    for new, table in pd.DataFrame(rows).groupby("new"):
        table = table.drop(columns="new").groupby("stock").sum()
        show(f"Of {SAMPLES} samples of new {new}", pd.concat([table, table.sum().to_frame("all").T]))


def checked(name: str, stock: rs.Stock) -> None:
    fit = rs.fit(stock, method="ml", jobs=1)
    checks = fit.check(samples=0, starts=0, jobs=1)
    print(f"\n{name}: last SSB {fit.stock['ssb'].dropna().iloc[-1]:,.0f}, nll {fit.nll:.1f}\n{checks}")
    show("Rivals", checks.rivals.drop(columns=["kind", "index", "adoption"], errors="ignore"))


def untouched(names: list[str]) -> None:
    for name in names:
        checked(name, read(name))


def cod(_: list[str]) -> None:
    stock = read("stocks/cod_ns")
    checked("North Sea cod", stock)
    config = replace(stock.config, scaled_years=(), key_scale=stock.config.key_scale[:0])
    checked("North Sea cod without its catch scaling", replace(stock, config=config))


if __name__ == "__main__":
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    parts = {part.__name__: part for part in (planted, simulated, untouched, cod)}
    for part in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[part]([name for name in sys.argv[1:] if name not in parts] or list(STOCKS))
