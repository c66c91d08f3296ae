"""Are the printed influences those of real refits? `python benchmarks/influence.py [STOCK ...]`

A real refit reads the stock with the record missing, starts from the usual values, and weighs all the other
records afresh. It keeps the fit's c. It leaves out the bias correction, which takes half of the time, and so
does the fit of all the data with which it is compared.

The control is the least influential of the trusted records. It shows how far refits differ by themselves.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import reference_data, show

import robssm as rs
from robssm.api import prepare
from robssm.diagnostics.refits import refit
from robssm.fitted import result_of
from robssm.fitting.options import Options
from robssm.inference.influence import RECORDS
from robssm.models.sam_fleets import series_name

# An influence is right if it lies within this share of the refit's, or within this many points of it.
SHARE, POINTS = 0.25, 0.01
PLAICE = "misfit/ple_420_run7.RData"


def without(stock: rs.Stock, row: pd.Series) -> rs.Stock:
    def cut(fleet: rs.Fleet) -> rs.Fleet:
        values = fleet.values.copy()
        if series_name(fleet) == row["group"]:
            values.loc[row["time"], slice(None) if pd.isna(row.get("index")) else row["index"]] = np.nan
        return replace(fleet, values=values)

    return replace(stock, catch=cut(stock.catch), surveys=tuple(map(cut, stock.surveys)))


def last_ssb(stock: rs.Stock, options: Options) -> float:
    problem = prepare(None, stock)[0]
    found = refit(problem, options)
    return problem.describer.headline(found.theta, found.states).value if found.converged else np.nan


def beside_refits(fit: rs.StockFit) -> pd.DataFrame:
    options = replace(result_of(fit).held_options, correction="none")
    records = fit.influential()
    tops = {
        "record": records.head(RECORDS),
        "fleet-year": fit.influential("time").head(1),
        "control": records[records["weight"] > 0.99].tail(1),
    }
    table = pd.concat(tops, names=["without", "rank"])[["group", "index", "time", "change", "confirmed"]]
    whole = last_ssb(fit.data, options)
    table["refit"] = [last_ssb(without(fit.data, row), options) / whole - 1 for _, row in table.iterrows()]
    table["right"] = (table["change"] - table["refit"]).abs() <= np.fmax(SHARE * table["refit"].abs(), POINTS)
    return table.assign(group=table["group"].str[:24])


def main() -> None:
    data, tables = reference_data(), {}
    paths = [*(path for path in (data / "stocks").iterdir() if path.is_dir()), data / PLAICE]
    stocks = {path.stem: rs.read_stock(path) for path in paths if path.stem in (sys.argv[1:] or [path.stem])}
    sizes = {name: sum(fleet.values.size for fleet in stock.fleets) for name, stock in stocks.items()}
    for name in sorted(stocks, key=sizes.__getitem__):
        began, fit = time.perf_counter(), rs.fit(stocks[name], jobs=1)
        for own in (fit, fit.ml):
            if own.converged:
                tables[name, own.method] = beside_refits(own)
                show(f"{name}, {own.method} ({time.perf_counter() - began:.0f} s)", tables[name, own.method])
            else:
                print(f"{name}, {own.method}: not converged")
    table = pd.concat(tables, names=["stock", "method"])
    show("Misses", table[~table["right"]])
    show("Right", table.groupby(["method", "without"])["right"].agg(["sum", "size"]))


if __name__ == "__main__":
    main()
