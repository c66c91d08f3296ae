"""Tables S1 and S2, and the checks of what sections 4.2 and 4.3 state."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from robssm.paper import published
from robssm.paper.cells import ESTIMATORS, SUBSETS, Cells
from robssm.paper.design import design
from robssm.paper.exhibits import Table
from robssm.paper.settings import ML, MODEL_LABELS, PAPER, ROBUST
from robssm.paper.study import CONVERGED, OUTCOMES
from robssm.paper.study_summaries import bias, efficiency, mad

_QUARTILES = {"Q1": 0.25, "Q2": 0.5, "Q3": 0.75}


def study_tables(cells: Cells) -> list[Table]:
    return [
        convergence(cells),
        *efficiency_tables(cells),
        table_s2(cells),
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


def table_s2(cells: Cells) -> Table:
    rows = []
    for estimator, subset, (key, cell) in itertools.product(ROBUST, SUBSETS, cells.items()):
        weights = cell.weights(estimator, SUBSETS[subset])
        for year, printed in published.TABLE_S2[key].items():
            own = weights["catch", published.CONTAMINATED_AGE, year]
            quartiles = {name: own.quantile(level) for name, level in _QUARTILES.items()}
            labels = (
                {"estimator": estimator, "fits": subset} | cell.labels | {"year": year, "samples": len(own)}
            )
            rows.append(labels | quartiles | {"published": printed})
    frame = pd.DataFrame(rows)
    gaps = frame[list(_QUARTILES)].sub(frame["published"], axis=0).abs()
    findings = [
        f"{estimator}, {subset} fits: {int((own <= 0.005).sum().sum())} of {own.size} (largest gap "
        f"{own.max().max():.3f})"
        for (estimator, subset), own in gaps.groupby([frame["estimator"], frame["fits"]], sort=False)
    ]
    caption = (
        f"Quartiles of the weight of the catch of age {published.CONTAMINATED_AGE}. The paper prints the "
        "same value for all three."
    )
    verdict = f"Quartiles that round to the published value. {'; '.join(findings)}."
    return Table(
        "s2", "Table S2", caption, frame, verdict, dict.fromkeys(_QUARTILES, ".3f") | {"published": ".2f"}
    )


def weight_statements(cells: Cells) -> Table:
    rows = []
    for model, contaminated, level, printed in published.WEIGHT_STATEMENTS:
        cell = cells[model, contaminated]
        row = cell.labels | {
            "weights of": "states and survey" if contaminated else "everything",
            "statement": "share equal to 1, at least" if level is None else f"{level:.0%} quantile",
            "published": printed,
        }
        for estimator, subset in itertools.product(ROBUST, SUBSETS):
            weights = cell.weights(estimator, SUBSETS[subset])
            kept = weights.columns.get_level_values("group") != "catch" if contaminated else slice(None)
            values = pd.Series(weights.to_numpy()[:, kept].ravel()).dropna()
            row[f"{estimator}, {subset}"] = (values == 1).mean() if level is None else values.quantile(level)
        rows.append(row)
    frame = pd.DataFrame(rows)
    pairs = zip(frame[f"{PAPER}, converged"], frame["published"], strict=True)
    listed = ", ".join(f"{ours:.3f} ({theirs:g})" for ours, theirs in pairs)
    verdict = f"{PAPER}, converged fits, with the paper's figure in brackets: {listed}."
    caption = "The statements of section 4.3, over all samples, years and likelihood contributions."
    return Table("weights", "Weights", caption, frame, verdict, dict.fromkeys(frame.columns, ".3f"))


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
