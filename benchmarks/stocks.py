"""The stocks of the reference data: ML against SAM, one bad catch, and SAM's saved fits.

python benchmarks/stocks.py [ml] [contamination] [saved] [STOCK ...]
"""

import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import reference_data, show, timed

import robssm as rs

# SAM's largest change in SSB, in percent, under the same bad catch: plain, and with its 5% t mixture.
SAM_CHANGE = {
    "cod_ns": (153, 2.9),
    "whb_2025": (25, 5.2),
    "cod_7ek_2020": (22, 1.3),
    "had_7bk_2020": (17, 0.7),
}
QUANTITIES = ["ssb", "fbar", "recruits"]


def percent(ours: pd.DataFrame | pd.Series, theirs: pd.DataFrame | pd.Series) -> float:
    return 100 * float(np.nanmax(np.abs(ours / theirs - 1)))


def ml(name: str) -> dict:
    folder = reference_data() / "stocks" / name
    fit = rs.fit(folder, method="ml", jobs=1)
    expected = json.loads((folder / "expected.json").read_text())
    table = pd.read_csv(folder / "expected_stock.csv", index_col="year")
    sd = [f"sd_log_{quantity}" for quantity in QUANTITIES]
    return {
        "parameters": f"{len(fit.params)}/{expected['n_parameters']}",
        "nll less SAM's": fit.nll - expected["nll"],
        "estimates, %": percent(fit.stock[QUANTITIES], table[QUANTITIES]),
        "sd, %": percent(fit.stock[sd], table[sd]),
    }


def contamination(name: str) -> dict:
    stock = rs.read_stock(reference_data() / "stocks" / name)
    year, age = stock.catch.values.index[-1] - 2, stock.config.min_age + 2

    def fit_with(factor: float) -> rs.StockFit:
        catch = stock.catch.values.copy()
        catch.loc[year, age] *= factor
        return rs.fit(replace(stock, catch=replace(stock.catch, values=catch)))

    clean, bad, missing = map(fit_with, (1, np.exp(-4), np.nan))
    lowest = bad.outliers().iloc[0]
    return {
        "has the lowest weight": tuple(lowest[["group", "index", "time"]]) == ("catch", age, year),
        "weight": lowest["weight"],
        "from missing, %": percent(bad.stock["ssb"], missing.stock["ssb"]),
        "from clean, %": percent(bad.stock["ssb"], clean.stock["ssb"]),
        "our ML, %": percent(bad.ml.stock["ssb"], clean.ml.stock["ssb"]),
        **dict(zip(("SAM, %", "SAM with t, %"), SAM_CHANGE[name], strict=True)),
    }


def saved(name: str) -> dict:
    """A saved SAM fit: ML against SAM's results, and robust fits with and without one bad catch."""
    folder = reference_data() / "sam_fits" / name
    try:
        stock = rs.read_stock(folder)
    except rs.InputError as error:
        return {"refused": str(error).rpartition("conf: ")[2][:30]}
    fit, expected = rs.fit(stock, method="ml"), json.loads((folder / "expected.json").read_text())
    table, age = pd.read_csv(folder / "expected_stock.csv", index_col="year"), stock.config.min_age + 2
    # A small fleet's catches can be so noisy that this error would be an ordinary one.
    fleet = max(stock.catches, key=lambda own: own.values[age].median())
    values, year = fleet.values.copy(), fleet.values[age].dropna().index[-6]
    values.loc[year, age] *= np.exp(-4)
    catch, *others = (replace(own, values=values) if own is fleet else own for own in stock.catches)
    bad = rs.fit(replace(stock, catch=catch, other_catches=tuple(others)))
    clean, seconds = timed(lambda: rs.fit(stock))
    return {
        "parameters": f"{len(fit.params)}/{expected['n_parameters']}",
        "nll less SAM's": fit.nll - expected["nll"],
        "SSB, %": percent(fit.stock["ssb"], table["ssb"]),
        "sd, %": percent(fit.stock["sd_log_ssb"], table["sd_log_ssb"]),
        "robust converged": clean.converged,
        "its seconds": seconds,
        "with a bad catch": bad.converged,
        "engine": bad.engine,
        "bad catch found": [fleet.name, age, year]
        in bad.outliers()[["group", "index", "time"]].to_numpy().tolist(),
    }


def main(arguments: list[str]) -> None:
    parts = {part.__name__: part for part in (ml, contamination, saved)}
    chosen = [name for name in arguments if name not in parts]
    for part in [name for name in arguments if name in parts] or parts:
        folder = reference_data() / ("sam_fits" if part == "saved" else "stocks")
        names = (
            SAM_CHANGE if part == "contamination" else sorted(p.parent.name for p in folder.glob("*/*.json"))
        )
        names = [name for name in names if name in chosen or not chosen]
        show(part, pd.DataFrame.from_dict({name: parts[part](name) for name in names}, orient="index"))


if __name__ == "__main__":
    main(sys.argv[1:])
