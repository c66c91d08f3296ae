"""The scores of the kept forecasts, and the tables that set each method beside ML."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from evidence_series_cases import Case
from evidence_series_forecasts import ML, QUANTILES, Task

# For a 95% interval, 2 / 0.05.
PRICE_OF_A_MISS = 40
MUCH_WORSE = 1.25
BY_UPDATE, MANY_STEPS, REFITS = "one step, by update", "many steps", "one step, refitted"


def scores(actual: np.ndarray, forecast: np.ndarray) -> dict[str, float]:
    """Means over the values that were observed. `forecast` has a row of QUANTILES for each."""
    is_observed = ~np.isnan(actual)
    actual, (median, lower, upper) = actual[is_observed], forecast[is_observed].T
    if not np.isfinite([median, lower, upper]).all():
        return dict.fromkeys(["error", "score", "width", "covers"], np.nan)
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return {
        "error": np.abs(actual - median).mean(),
        "score": (upper - lower + PRICE_OF_A_MISS * outside).mean(),
        "width": (upper - lower).mean(),
        "covers": (outside == 0).mean(),
    }


def rows_of(case: Case, out: Path, method: str) -> list[dict]:
    """A row for each kind of forecast whose fits have all been run."""
    tasks = [Task(case, origin) for origin in case.origins]
    kept = [json.loads(path.read_text()) for task in tasks if (path := task.path(out, method)).exists()]
    future, rows = tasks[0].future, []
    absent = np.full((len(future), len(QUANTILES)), np.nan)

    def add(kind: str, fits: list[dict], actual: np.ndarray, forecast: list) -> None:
        row = {"kind": kind, "method": method, "series": case.name, "half": case.half, "ending": case.ending}
        failed = sum(not fit["converged"] for fit in fits)
        rows.append(row | {"fits": len(fits), "failed": failed} | scores(actual, np.array(forecast)))

    if len(future) > 1 and tasks[0].path(out, method).exists():
        add(BY_UPDATE, kept[:1], future, kept[0].get("updated", absent))
        add(MANY_STEPS, kept[:1], future, kept[0].get("ahead", absent))
    if len(kept) == len(tasks):
        add(REFITS, kept, case.values[case.origins], [fit.get("ahead", absent)[0] for fit in kept])
    return rows


def by_series(cases: list[Case], out: Path, methods: list[str]) -> pd.DataFrame:
    """The scores of each series, and their ratios to ML's."""
    table = pd.DataFrame([row for method in methods for case in cases for row in rows_of(case, out, method)])
    if table.empty:
        return table
    ml = table.loc[table["method"] == ML, ["kind", "series", "error", "score"]]
    table = table.merge(ml, on=["kind", "series"], how="left", suffixes=("", " of ML"))
    for name in ("error", "score"):
        own, of_ml = table[name], table.pop(f"{name} of ML")
        table[f"{name}/ML"] = (own / of_ml).mask(own == of_ml, 1.0)
    return table


def with_all(table: pd.DataFrame) -> pd.DataFrame:
    """Each half, and if there are two, both together."""
    both = [table.assign(half="all")] if table["half"].nunique() > 1 else []
    return pd.concat([table.sort_values("half", kind="stable"), *both], ignore_index=True)


def counts(rows: pd.DataFrame) -> dict:
    return {
        "series": len(rows),
        "not converged": f"{rows['failed'].sum()}/{rows['fits'].sum()}",
        "no forecast": rows["error"].isna().sum(),
    }


def against_ml(table: pd.DataFrame) -> pd.DataFrame:
    """Geometric means of the ratios, over the series that both methods forecast, and the worst cases."""

    def named(values: pd.Series, pick: str) -> str:
        return f"{values.agg(pick):.2f} {values.agg('idx' + pick)}" if values.notna().any() else ""

    summary = {}
    for (half, method), rows in with_all(table).set_index("series").groupby(["half", "method"], sort=False):
        row = counts(rows)
        for name in ("error", "score"):
            row[name] = np.exp(np.log(rows[f"{name}/ML"]).mean())
            row[f"worst {name}"] = "" if method == ML else named(rows[f"{name}/ML"], "max")
        row[f"% over {MUCH_WORSE}"] = 100 * (rows["error/ML"].dropna() > MUCH_WORSE).mean()
        row |= {"covers": rows["covers"].mean(), "lowest": named(rows["covers"], "min")}
        summary[half, method] = row
    return pd.DataFrame(list(summary.values()), pd.MultiIndex.from_tuples(summary))


def by_ending(table: pd.DataFrame) -> pd.DataFrame:
    """Means over the samples. One without a forecast is not covered."""
    summary = {
        key: counts(rows)
        | {"covers": rows["covers"].fillna(0).mean(), **rows[["error", "width", "score"]].mean()}
        for key, rows in with_all(table).groupby(["half", "ending", "method"])
    }
    return pd.DataFrame.from_dict(summary, orient="index")
