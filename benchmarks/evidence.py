"""Does the robust fit give better assessments than ML on real stocks, and safer advice?

    python benchmarks/evidence.py [sam] [hindcast] [advice] [STOCK ...]

Each stock's results are kept in output/evidence until the package or this file changes, so a run that was
stopped goes on where it ended.
"""

import json
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from measuring import reference_data, show
from scipy.stats import wilcoxon

import robssm as rs
from robssm.build.cache import digest
from robssm.fitted import result_of
from robssm.spec.simulate import draw_series, draw_states

PEELS = 5
WITH_BAD_CATCH = ["cod_ns", "whb_2025", "cod_7ek_2020", "had_7bk_2020"]
ADVISED_F = 0.3
NO_NOISE = SimpleNamespace(standard_normal=np.zeros, random=np.ones, gamma=lambda shape, size: shape)

_ = None
SAMS_SCENARIOS = {
    "f_0.3": {"f_scale": [1], "f": [_, 0.3, 0.3, 0.3], "f_noise": True},
    "f_0.3_no_f_noise": {"f_scale": [1], "f": [_, 0.3, 0.3, 0.3]},
    "exact_catch_50000": {"exact_catch": [50_000, 50_000], "f": [_, _, 0.3, 0.3]},
    "next_ssb_200000": {"f_scale": [1], "next_ssb": [_, 200_000], "f": [_, _, 0.3, 0.3]},
    "landings_40000": {"f_scale": [1], "landings": [_, 40_000], "f": [_, _, 0.3, 0.3]},
    "selectivity_2012_2014": {
        "f_scale": [1],
        "f": [_, 0.3, 0.3, 0.3],
        "selectivity_years": range(2012, 2015),
    },
    "base_year_2014": {"f_scale": [1, 1], "f": [_, _, 0.3, 0.3], "base_year": 2014},
}


def against_sam() -> None:
    """Each difference is also given in the standard errors that SAM's 5,001 draws have, from 30 seeds."""
    fit = rs.fit(reference_data() / "stocks/cod_ns", method="ml")
    expected = pd.read_csv(reference_data() / "advice/expected_scenarios.csv", index_col=["scenario", "year"])
    common = {"f_noise": False, "average_years": range(2010, 2015), "recruit_years": range(2005, 2015)}
    columns, rows = ["fbar", "ssb", "catch", "landings"], {}
    for name, options in SAMS_SCENARIOS.items():
        runs = np.array([fit.forecast(**common | options, draws=5001, seed=k)[columns] for k in range(30)])
        ours, se = runs.mean(axis=0), runs.std(axis=0, ddof=1)
        difference, is_free = np.abs(expected.loc[name, columns].to_numpy() - ours), se > 1e-9 * ours
        rows[name] = {"%": 100 * (difference / ours).max(), "SE": (difference[is_free] / se[is_free]).max()}
    show("Largest difference from SAM's medians", pd.DataFrame(rows).T)
    for yield_of in ("landed_share", "landings", "catch"):
        show(f"Reference points, {yield_of}", fit.reference_points(yield_of=yield_of)["fbar"])
    show("Mohn's rho with lag 1", fit.retro(PEELS, lag=1).rho)


def survey_errors(whole: rs.StockFit, peel: rs.StockFit) -> np.ndarray:
    """Log observed less log predicted, in the first year that the peel lacks of each running survey."""
    problem, short, found = result_of(whole).problem, result_of(peel).problem, result_of(peel).estimate
    program, length = problem.program, short.shape[0]
    fitted = dict(zip(peel.params.index, found.theta, strict=True))
    theta = np.array(
        [fitted.get(name, start) for name, start in zip(whole.params.index, problem.start, strict=True)]
    )
    states = np.zeros((1, *problem.shape))
    states[0, :length, [program.states.index(state) for state in short.program.states]] = (
        found.states.reshape(short.shape).T
    )
    draw_states(program, theta, problem.covariates, states, NO_NOISE, first=length)
    predicted = draw_series(program, theta, problem.covariates, states, problem.dataset.linked, NO_NOISE)[0]
    errors = []
    for survey in peel.data.surveys:
        year = survey.values.index[-1] + 1
        if year > peel.data.catch.values.index[-1]:
            own = [series.name in (survey.name, f"{survey.name} survey") for series in program.series]
            errors.extend((problem.dataset.series - predicted)[whole.data.years.index(year), own])
    return np.array(errors)[~np.isnan(errors)]


def hindcast(name: str) -> dict:
    fit = rs.fit(reference_data() / "stocks" / name)
    robust = fit.retro(PEELS)
    row = {}
    for method, runs in (
        ("robust", robust),
        ("ML", replace(robust, fits={k: f.ml for k, f in robust.fits.items()})),
    ):
        row |= {f"rho {quantity}, {method}": rho for quantity, rho in runs.rho.items()}
        errors = np.concatenate([survey_errors(runs.fits[0], runs.fits[k]) for k in range(1, PEELS + 1)])
        errors = errors if runs.converged else errors * np.nan
        row |= {f"RMSE, {method}": np.sqrt(np.mean(errors**2)), f"MAE, {method}": np.abs(errors).mean()}
    return row | {"records": len(errors), "SSB from ML, %": 100 * (last_ssb(fit) / last_ssb(fit.ml) - 1)}


def advice(name: str) -> dict:
    """The bad catch is that of stocks.py."""
    stock = rs.read_stock(reference_data() / "stocks" / name)
    last = stock.years[-1]
    scenario = pd.DataFrame(
        {"scenario": "F", "year": [last + 1, last + 2], "target": "f", "value": ADVISED_F}
    )

    def advised(factor: float) -> pd.Series:
        catch = stock.catch.values.copy()
        catch.loc[catch.index[-1] - 2, stock.config.min_age + 2] *= factor
        table = rs.fit(replace(stock, catch=replace(stock.catch, values=catch))).advice(scenario)
        table = table.set_index(["method", "year"])
        return table["catch"].where(table["converged"])

    clean, bad, missing = map(advised, (1, np.exp(-4), np.nan))
    changes = {"robust": bad["robust"] / clean["robust"], "ML": bad["ml"] / clean["ml"]}
    changes["robust, record missing"] = missing["robust"] / clean["robust"]
    return {f"{name}, year {k}": 100 * (own[last + k] - 1) for name, own in changes.items() for k in (1, 2)}


def last_ssb(fit: rs.StockFit) -> float:
    return float(fit.stock["ssb"].iloc[-1])


def by_stock(measure: Callable[[str], dict], names: list[str]) -> pd.DataFrame:
    sources = [Path(__file__), *sorted(Path(rs.__file__).parent.rglob("*.py"))]
    folder = Path("output/evidence", digest(path.read_bytes() for path in sources))
    folder.mkdir(parents=True, exist_ok=True)
    rows = {}
    for name in names:
        if not (path := folder / f"{measure.__name__}-{name}.json").exists():
            print(f"{measure.__name__}: {name}", file=sys.stderr, flush=True)
            path.write_text(json.dumps(measure(name)))
        rows[name] = json.loads(path.read_text())
    return pd.DataFrame.from_dict(rows, orient="index")


def compared(table: pd.DataFrame) -> pd.DataFrame:
    """Over the stocks on which all runs of both methods converged."""
    rows = {}
    for measure in ("rho ssb", "rho fbar", "rho recruits", "RMSE", "MAE"):
        robust, ml = table.dropna()[[f"{measure}, robust", f"{measure}, ML"]].abs().to_numpy().T
        rows[measure] = {
            "mean size, robust": robust.mean(),
            "mean size, ML": ml.mean(),
            "robust better": (robust < ml).sum(),
            "of": len(ml),
            "Wilcoxon p": wilcoxon(robust, ml).pvalue,
        }
    return pd.DataFrame(rows).T


def main(arguments: list[str]) -> None:
    warnings.simplefilter("always", rs.ConvergenceWarning)
    known = ("sam", "hindcast", "advice")
    parts = [part for part in known if part in arguments] or known
    every = sorted(path.name for path in (reference_data() / "stocks").iterdir() if path.is_dir())
    stocks = [name for name in arguments if name not in known] or every
    if "sam" in parts:
        against_sam()
    if "hindcast" in parts:
        table = by_stock(hindcast, stocks)
        show("Mohn's rho, and the error in the next year's log survey indices", table.sort_index(axis=1))
        show("Robust against ML", compared(table))
    if "advice" in parts:
        table = by_stock(advice, [name for name in stocks if name in WITH_BAD_CATCH])
        show(f"Change in the catch at an Fbar of {ADVISED_F} from one bad catch record, %", table)


if __name__ == "__main__":
    main(sys.argv[1:])
