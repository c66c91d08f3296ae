"""The study's tables: convergence, efficiency, estimates and Table S1."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from robssm.paper import published
from robssm.paper.cells import ESTIMATORS, SUBSETS, Cells
from robssm.paper.design import design
from robssm.paper.exhibits import Table
from robssm.paper.settings import ML, MODEL_LABELS, ROBUST
from robssm.paper.study import CONVERGED, OUTCOMES
from robssm.paper.study_summaries import bias, efficiency, mad
from robssm.paper.weight_tables import detection, table_s2, weight_statements


def study_tables(cells: Cells) -> list[Table]:
    return [
        convergence(cells),
        *efficiency_tables(cells),
        table_s2(cells),
        detection(cells),
        weight_statements(cells),
        _table_s1(),
        _estimates(cells),
        _failures(cells),
    ]


def convergence(cells: Cells) -> Table:
    rows = []
    for cell, estimator in itertools.product(cells.values(), ESTIMATORS):
        fits = cell.fits(estimator)
        counts = {outcome: int((fits["outcome"] == outcome).sum()) for outcome in OUTCOMES}
        drawn = fits["replicates"].sum()
        extras = {
            "share converged": counts[CONVERGED] / len(fits),
            "converged on a boundary": int(fits["on_boundary"][fits["outcome"] == CONVERGED].sum()),
            "replicates lost": fits["failed_replicates"].sum() / drawn if drawn else np.nan,
        }
        rows.append(cell.labels | {"estimator": estimator, "samples": len(fits)} | counts | extras)
    frame = pd.DataFrame(rows)
    totals = frame.groupby("estimator")[[CONVERGED, "samples"]].sum().loc[[ML, *ROBUST]]
    rates = ", ".join(f"{name} {good:,} of {count:,}" for name, good, count in totals.itertuples())
    caption = (
        "What became of every fit. ML starts from the values of Table S1, and from up to three points near "
        "them if that fails. Replicates lost are those of the correction without a regular state mode; "
        "they are left out of its average."
    )
    formats = {"share converged": ".1%", "replicates lost": ".2%"}
    return Table(
        "convergence", "Convergence", caption, frame, f"The paper gives no rate. Converged: {rates}.", formats
    )


def efficiency_tables(cells: Cells) -> list[Table]:
    details, rows = [], []
    for model, estimator, subset in itertools.product(published.MODELS, ROBUST, SUBSETS):
        table = efficiency(cells[model, False], estimator, SUBSETS[subset])
        labels = {"model": MODEL_LABELS[model], "estimator": estimator, "fits": subset}
        middle, each = table.loc["median"], table.drop("median")
        details += [labels | row for row in each.reset_index(names="parameter").to_dict("records")]
        ranked = each["efficiency"].sort_values()
        rows.append(
            labels
            | {"samples": int(middle["samples"]), "median": middle["efficiency"]}
            | {
                "lower": middle["lower"],
                "upper": middle["upper"],
                "least": ranked.min(),
                "most": ranked.max(),
            }
            | {"least efficient": ranked.index[0] if middle["samples"] else None}
            | {"published": published.EFFICIENCY}
        )
    findings = " ".join(
        f"{row['model']}, {row['estimator']}: {row['median']:.2f} ({row['lower']:.2f} to "
        f"{row['upper']:.2f}), least {row['least']:.2f}."
        for row in rows
        if row["fits"] == "converged"
    )
    verdict = (
        f"Paper: about {published.EFFICIENCY:.2f}. Median over the parameters, converged fits. {findings}"
    )
    caption = (
        "ML's MAD about the true value over the robust estimator's, at the model and on the same samples. "
        "Lower and upper bound a 95% bootstrap interval."
    )
    of_median = " Median, least and most are taken over the parameters, and the interval is the median's."
    formats = dict.fromkeys(("efficiency", "median", "lower", "upper", "least", "most", "published"), ".2f")
    by_parameter = pd.DataFrame(details)
    return [
        Table("efficiency", "Efficiency", caption + of_median, pd.DataFrame(rows), verdict, formats),
        Table("efficiency-by-parameter", "Efficiency by parameter", caption, by_parameter, "", formats, True),
    ]


def _table_s1() -> Table:
    rows = []
    for model in published.MODELS:
        study = design(model)
        for parameter, true, start in zip(
            study.problem.parameters, study.theta, study.problem.start, strict=True
        ):
            natural = parameter.constraint.natural
            values = {"true value": float(natural(true)), "starting value": float(natural(start))}
            rows.append({"model": MODEL_LABELS[model], "parameter": parameter.name} | values)
    caption = "The true parameters of the study and the starting values of ML, as the study uses them."
    verdict = "The published values are the study's input, so this table is no test."
    return Table("s1", "Table S1", caption, pd.DataFrame(rows), verdict, folded=True)


def _estimates(cells: Cells) -> Table:
    frames = []
    for (key, cell), estimator, subset in itertools.product(cells.items(), ESTIMATORS, SUBSETS):
        estimates = cell.estimates(estimator, SUBSETS[subset])
        columns = {
            "parameter": cell.truth.index,
            "samples": len(estimates),
            "true value": cell.truth,
            "median": estimates.median(),
            "MAD": mad(cell, estimator, SUBSETS[subset]),
            "median error in ML spreads": bias(cells, *key, estimator, SUBSETS[subset]),
        }
        frames.append(pd.DataFrame(cell.labels | {"estimator": estimator, "fits": subset} | columns))
    caption = "The numbers behind Figures 2, S1 and S2. The MAD is taken about the true value."
    frame = pd.concat(frames, ignore_index=True)
    return Table("estimates", "Estimates", caption, frame, "", {"median error in ML spreads": "+.2f"}, True)


def _failures(cells: Cells) -> Table:
    rows = [
        (*cell.labels.values(), estimator, number, fit["outcome"], fit["fault"])
        for cell, estimator in itertools.product(cells.values(), (ML, *ROBUST))
        for number, fit in cell.fits(estimator).iterrows()
        if fit["outcome"] != CONVERGED
    ]
    frame = pd.DataFrame(rows, columns=["model", "scenario", "estimator", "sample", "outcome", "cause"])
    return Table(
        "failures", "Failures", "Every fit that did not converge, with its cause.", frame, folded=True
    )
