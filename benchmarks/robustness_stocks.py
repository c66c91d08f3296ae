"""How far one bad record, or one bad survey year, moves the last SSB of real stocks."""

import functools
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import reference_data

import robssm as rs
from robssm.api import prepare
from robssm.engine.interface import Problem
from robssm.estimators.ml import fit_ml
from robssm.fitted import result_of
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.results.influence import gap_in_words
from robssm.solve.surface import Point

FACTORS = (4, 10, 20, 0.1)
# Of the single records that are drawn for a stock: each factor once late in its history, and once early.
SINGLES_FITTED = 8
# The first five served to develop the default, with other cases than these. The rest were not used for it.
STOCKS = (
    *(
        "stocks/cod_ns",
        "stocks/had_7bk_2020",
        "stocks/cod_gom",
        "stocks/pok_ns_2018",
        "hard_stocks/whg_ns_2018",
    ),
    *("stocks/cod_7ek_2020", "stocks/her_ns", "stocks/pok_nea_2020", "stocks/sol_7fg_2020"),
    *("hard_stocks/had_ns_2018", "hard_stocks/wfl_snema", "hard_stocks/cod_coastal_2021"),
)
DEVELOPED_ON = STOCKS[:5]


class Case(NamedTuple):
    stock: str
    fleet: int = 0  # 0 is the catch
    year: int = 0
    age: int | None = None  # None is the whole year
    factor: float = 1


@functools.cache
def read(name: str) -> rs.Stock:
    return rs.read_stock(reference_data() / name)


def cases_of(name: str, count: int, seed: int) -> list[Case]:
    """Single records, of which every other lies in the stock's last two years, and a few survey years."""
    stock, generator = read(name), np.random.default_rng([seed, STOCKS.index(name)])
    cells = [
        (number, year, age)
        for number, fleet in enumerate((stock.catch, *stock.surveys))
        for (year, age), value in fleet.values.stack().items()
        if value > 0
    ]
    late, early = (
        [cell for cell in cells if (cell[1] >= stock.years[-2]) == is_late] for is_late in (True, False)
    )

    def pick(among: list, number: int) -> Case:
        return Case(name, *among[generator.integers(len(among))], FACTORS[number // 2 % len(FACTORS)])

    singles = [pick((late, early)[number % 2], number) for number in range(count)]
    surveyed = [[cell for cell in among if cell[0] > 0] for among in (late, early)]
    years = [pick(surveyed[number % 2], 3 * number)._replace(age=None) for number in range(count // 6)]
    return singles[:SINGLES_FITTED] + years


def spoiled(case: Case, factor: float) -> rs.Stock:
    stock = read(case.stock)
    fleets = [stock.catch, *stock.surveys]
    values = fleets[case.fleet].values.copy()
    if factor != 1:
        values.loc[case.year, slice(None) if case.age is None else case.age] *= factor
    fleets[case.fleet] = replace(fleets[case.fleet], values=values)
    return replace(stock, catch=fleets[0], surveys=tuple(fleets[1:]))


def with_t(stock: rs.Stock) -> rs.Stock:
    """SAM's own remedy: 5% of the errors of each uncorrelated fleet follow Student's t."""
    shares = np.where(np.array(stock.config.obs_correlation) == "ID", 0.05, 0.0)
    return replace(stock, config=replace(stock.config, frac_mix_obs=shares))


def last_ssb(fit: rs.StockFit) -> float:
    return fit.stock["ssb"].dropna().iloc[-1] if fit.converged else np.nan


def one_case(options: dict, case: Case) -> dict:
    warnings.simplefilter("ignore")
    stock = spoiled(case, case.factor)
    fit = rs.fit(stock, jobs=1, **options)
    row = case._asdict() | {"robssm": last_ssb(fit), "ML": last_ssb(fit.ml), "warns": bool(fit.warnings)}
    row["se"] = fit.stock["sd_log_ssb"].dropna().iloc[-1] if fit.converged else np.nan
    if fit.converged and case.factor != 1:
        group = "catch" if case.fleet == 0 else stock.surveys[case.fleet - 1].name

        def holds_it(rows: pd.DataFrame) -> bool:
            is_age = case.age in (None, -1) or rows["index"] == case.age
            return bool(((rows["group"] == group) & (rows["time"] == case.year) & is_age).any())

        row |= {"distrusted": holds_it(fit.outliers()), "influential": holds_it(fit.influential().head(5))}
        shared = fit.events[fit.events["index"].isna()].query("kind == 'shared_error' and probability > 0.5")
        row["year named"] = bool(((shared["group"] == group) & (shared["first"] == case.year)).any())
        # The year of a biomass index, or of a survey of one age, is a single record.
        row["year named"] |= row["distrusted"] and stock.fleets[case.fleet].values.shape[1] == 1
    return row | others(case)


def others(case: Case) -> dict:
    """The t fit, and the oracle: ML with the bad records missing."""
    found = {}
    missing = spoiled(case, 1 if case.factor == 1 else np.nan)
    for name, stock in (("t", with_t(spoiled(case, case.factor))), ("oracle", missing)):
        problem = prepare(None, stock)[0]
        ml = fit_ml(problem, problem.engine("kernel"))
        found[name] = (
            problem.describer.headline(ml.point.theta, ml.point.states).value if ml.converged else np.nan
        )
    return found


def run(count: int, seed: int, stocks: tuple[str, ...] = STOCKS, **options: object) -> pd.DataFrame:
    """A row for each case, with the changes in percent from each method's own fit of the untouched stock."""
    cases = [case for name in stocks for case in (Case(name), *cases_of(name, count, seed))]
    rows = pd.DataFrame(local_executor().map(one_case, options, cases))
    methods, untouched = ["robssm", "ML", "t", "oracle"], rows[rows["factor"] == 1].set_index("stock")
    clean = untouched.loc[rows["stock"], "robssm"].to_numpy()
    rows["holds"] = np.abs(np.log(rows["robssm"] / clean)) < 1.96 * rows["se"]
    rows["last"] = rows["year"] >= [_last_year(row) for row in rows.itertuples()]
    rows[methods] = 100 * (rows[methods] / untouched.loc[rows["stock"], methods].to_numpy() - 1).abs()
    rows["late"] = rows["year"] >= [read(name).years[-2] for name in rows["stock"]]
    return rows[rows["factor"] != 1]


def _last_year(case: Case) -> int:
    stock = read(case.stock)
    return (stock.catch, *stock.surveys)[case.fleet].values.index[-1]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    single = rows["age"].notna()
    parts = {
        "all": rows,
        "single records": rows[single],
        "  in the last two years": rows[single & rows["late"]],
        "  of stocks not developed on": rows[single & ~rows["stock"].isin(DEVELOPED_ON)],
        "whole survey years": rows[~single],
        "  of stocks not developed on ": rows[~single & ~rows["stock"].isin(DEVELOPED_ON)],
        "    a survey's last year": rows[~single & ~rows["stock"].isin(DEVELOPED_ON) & rows["last"]],
    }
    return pd.DataFrame({name: _score(part) for name, part in parts.items()}).T


def _score(rows: pd.DataFrame) -> dict:
    excess, large = rows["robssm"] - rows["ML"], rows[rows["robssm"] > 10]
    return {
        "cases": len(rows),
        "failed": rows["robssm"].isna().sum(),
        **{f"median, {method}": rows[method].median() for method in ("robssm", "ML", "t", "oracle")},
        "over ML's by 5, %": 100 * (excess > 5).mean(),
        "largest excess": excess.max(),
        "over 10%": len(large),
        "of which named": (large["distrusted"].astype(bool) | large["influential"].astype(bool)).sum(),
        "year named, %": 100 * rows["year named"].astype(bool).mean(),
        "holds the clean SSB, %": 100 * rows["holds"].mean(),
    }


def untouched(_: None, folder: Path) -> dict:
    warnings.simplefilter("ignore")
    fit = rs.fit(folder, jobs=1)
    return {
        "stock": folder.name,
        "converged": fit.converged and fit.ml.converged,
        "ML's nll less SAM's": fit.ml.nll - json.loads((folder / "expected.json").read_text())["nll"],
        "terms distrusted": len(fit.outliers()),
        "efficiency": fit.efficiency.min(),
        "warnings": len(fit.warnings),
        "last SSB from ML's, %": 100 * (last_ssb(fit) / last_ssb(fit.ml) - 1),
        "outside ML's interval": abs(np.log(last_ssb(fit) / last_ssb(fit.ml)))
        > 1.96 * fit.ml.stock["sd_log_ssb"].dropna().iloc[-1],
        "and says so": any(finding.code == "outside_ml_interval" for finding in fit.findings),
        "cause": gap_in_words(result_of(fit)),
    }


def run_untouched() -> pd.DataFrame:
    folders = [
        path.parent
        for kind in ("stocks", "hard_stocks")
        for path in sorted(reference_data().glob(f"{kind}/*/expected.json"))
    ]
    return pd.DataFrame(local_executor().map(untouched, None, folders)).set_index("stock")


def faultless(seed: int, task: tuple[str, int, bool]) -> dict:
    """The default fit of a stock that is simulated from its ML fit, with new or with the fitted states."""
    name, number, is_local = task
    problem, ml = _ml_fit(name)
    y = problem.simulate(ml.theta, ml.states, (seed,), range(number, number + 1), is_local)[1][0]
    found = estimate(
        problem.with_y(y),
        Options(seed=number),
        InlineExecutor(),
        wanted=Wanted(refits=False, is_checked=True),
    )
    events = found.extra_tables["events"].query("probability > 0.5") if found.converged else None
    kinds = set() if events is None else set(events["kind"])
    row = {"stock": name, "states": "fitted" if is_local else "simulated", "converged": found.converged}
    return row | {"ML converged": found.ml.converged, "flagged": bool(kinds & {"shared_error", "noisy"})}


@functools.cache
def _ml_fit(name: str) -> tuple[Problem, Point]:
    problem = prepare(None, read(name))[0]
    return problem, fit_ml(problem, problem.engine("kernel")).point


def run_faultless(samples: int, seed: int) -> pd.DataFrame:
    tasks = [(name, k, is_local) for is_local in (False, True) for name in STOCKS for k in range(samples)]
    return pd.DataFrame(local_executor().map(faultless, seed, tasks))
