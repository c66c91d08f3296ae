"""The scoreboard: the default fit on dirty series and stocks.

    python benchmarks/robustness.py [series] [mixtures] [stocks] [faultless] [untouched]

Every fit's row is written to output/robustness.
"""

import sys
from pathlib import Path

import pandas as pd
import robustness_mixtures
import robustness_series
import robustness_stocks
from measuring import show

OUT = Path("output/robustness")
# The default was developed with other seeds.
SEED = 2026
SAMPLES, MIXTURES, RECORDS_OF_A_STOCK, FAULTLESS_OF_A_STOCK = 100, 200, 26, 3


def kept(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    OUT.mkdir(parents=True, exist_ok=True)
    rows.to_csv(OUT / f"{name}.csv")
    return rows


def series() -> None:
    show("Series", robustness_series.summarise(kept("series", robustness_series.run(SAMPLES, SEED))))


def stocks() -> None:
    rows = kept("stocks", robustness_stocks.run(RECORDS_OF_A_STOCK, SEED))
    show("Stocks: the change in the last SSB, in percent", robustness_stocks.summarise(rows))


def mixtures() -> None:
    rows = kept("mixtures", robustness_mixtures.run(MIXTURES, SEED))
    show(
        "How often a term is disturbed, by the probability that it is given",
        robustness_mixtures.summarise(rows),
    )


def faultless() -> None:
    rows = kept("faultless", robustness_stocks.run_faultless(FAULTLESS_OF_A_STOCK, SEED))
    show(
        "Simulated stocks, and those flagged with a shared error or a noisy age",
        rows.assign(fits=1).groupby("states")[["fits", "converged", "ML converged", "flagged"]].sum(),
    )


def untouched() -> None:
    rows = kept("untouched", robustness_stocks.run_untouched())
    show("Untouched stocks", rows.drop(columns="cause"))
    for name, cause in rows.loc[rows["last SSB from ML's, %"].abs() > 15, "cause"].items():
        print(f"{name}: {cause}")


if __name__ == "__main__":
    for part in (series, mixtures, stocks, faultless, untouched):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
