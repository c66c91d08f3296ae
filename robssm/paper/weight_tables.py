"""The study's weights: Table S2, and the statements of section 4.3."""

from __future__ import annotations

import itertools

import pandas as pd

from robssm.paper import published
from robssm.paper.cells import SUBSETS, Cells
from robssm.paper.exhibits import Table
from robssm.paper.settings import MODEL_LABELS, PAPER, ROBUST
from robssm.results.result import DISTRUSTED

_QUARTILES = {"Q1": 0.25, "Q2": 0.5, "Q3": 0.75}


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


def detection(cells: Cells) -> Table:
    """What lies behind the quartiles of Table S2: a fit either distrusts the catch or does not."""
    rows, year = [], published.CONTAMINATED_YEAR
    for model, estimator, subset in itertools.product(published.MODELS, ROBUST, SUBSETS):
        is_low = cells[model, True].weights(estimator, SUBSETS[subset]) < DISTRUSTED
        found = is_low["catch", published.CONTAMINATED_AGE, year]
        jumped = is_low.xs("F", axis=1).droplevel("age", axis=1)[[year, year + 1]].any(axis=1)
        counts = found.sum(), (jumped & ~found).sum(), (~jumped & ~found).sum()
        rows.append((MODEL_LABELS[model], estimator, subset, len(found), *counts))
    frame = pd.DataFrame(
        rows, columns=["model", "estimator", "fits", "samples", "the catch", "F instead", "neither"]
    )
    findings = "; ".join(
        f"{row['model']}, {row['estimator']}: {row['the catch']} of {row['samples']}"
        for row in frame[frame["fits"] == "converged"].to_dict("records")
    )
    caption = (
        f"What the fits of contaminated samples give a weight under {DISTRUSTED}. A low catch can also be "
        f"read as a jump of F into {year} or out of it."
    )
    verdict = f"Paper: that catch has systematically low weights. Converged fits that agree: {findings}."
    return Table("detection", "Detection", caption, frame, verdict)
