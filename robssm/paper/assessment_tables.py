"""Tables S3 and S4, and the records that the robust fits of the pollock data distrust."""

from __future__ import annotations

import pandas as pd

from robssm.paper import published
from robssm.paper.assessment import Assessment, StoredFit
from robssm.paper.exhibits import Table
from robssm.paper.settings import ML, MODEL_LABELS, OURS, PAPER, ROBUST, UNCORRECTED

_PRINTED = ["published ML", "published ML SE", "published robust", "published robust SE"]
_GAP = "gap in ML SE"
_LISTED_BELOW = 0.9


def assessment_tables(assessment: Assessment) -> list[Table]:
    return [table_s4(assessment), _table_s3(assessment), _fits(assessment), _low_weights(assessment)]


def table_s4(assessment: Assessment) -> Table:
    frames = [_compared(model, fits) for model, fits in assessment.items()]
    caption = (
        f"Estimates and standard errors (SE) for the pollock data. The gap is {PAPER} less the published "
        f"robust estimate, and MC error the Monte Carlo error of {PAPER}, both in published ML SE. Hessian "
        "SE comes from the Hessian of Step 1, which is how the paper describes its own."
    )
    frame = pd.concat(frames).reset_index(names="parameter")
    frame.insert(0, "model", frame.pop("model"))
    formats = dict.fromkeys(frame.columns, "#.4g") | dict.fromkeys(_PRINTED, "g")
    formats |= {_GAP: "+.2f", "MC error": ".2f"}
    return Table("s4", "Table S4", caption, frame, " ".join(map(_closeness, frames)), formats)


def _compared(model: str, fits: dict[str, StoredFit]) -> pd.DataFrame:
    ml, paper, ours = (fits[name].parameters.set_index("name") for name in (ML, PAPER, OURS))
    printed = pd.DataFrame(published.TABLE_S4[model], _PRINTED).T
    columns = {
        "model": MODEL_LABELS[model],
        "ML": ml["estimate"],
        **printed[["published ML"]],
        "ML SE": ml["se"],
        **printed[["published ML SE"]],
        UNCORRECTED: paper["uncorrected"],
        PAPER: paper["estimate"],
        **printed[["published robust"]],
        _GAP: (paper["estimate"] - printed["published robust"]) / printed["published ML SE"],
        "MC error": paper["mc_se"] / printed["published ML SE"],
        "sandwich SE": paper["se"],
        "Hessian SE": paper["hessian_se"],
        **printed[["published robust SE"]],
        OURS: ours["estimate"],
        f"{OURS} SE": ours["se"],
        "converged": all(fit.fault is None for fit in fits.values()),
    }
    return pd.DataFrame(columns, ml.index)


def _as_printed(frame: pd.DataFrame, ours: str, theirs: str) -> int:
    """How many values round to the published ones: three decimals, or three digits for a catchability."""
    formats = [".2e" if name.startswith("q") else ".3f" for name in frame.index]
    return sum(f"{a:{f}}" == f"{b:{f}}" for a, b, f in zip(frame[ours], frame[theirs], formats, strict=True))


def _closeness(frame: pd.DataFrame) -> str:
    label, count, gaps = frame["model"].iloc[0], len(frame), frame[_GAP].abs()
    if not frame["converged"].all():
        return f"{label}: A FIT DID NOT CONVERGE, so nothing is compared."
    worst, ratios = str(gaps.idxmax()), frame["published robust SE"] / frame["Hessian SE"]
    return (
        f"{label}: {_as_printed(frame, 'ML', 'published ML')} of {count} ML estimates and "
        f"{_as_printed(frame, 'ML SE', 'published ML SE')} of their SE have the printed digits. The robust "
        f"estimates lie within {gaps.max():.2f} SE ({worst}, whose Monte Carlo error is "
        f"{frame['MC error'][worst]:.2f} SE), and {_as_printed(frame, UNCORRECTED, 'published robust')} "
        f"published ones equal our uncorrected Step 1. The published robust SE are {ratios.min():.2f} to "
        f"{ratios.max():.2f} times our Hessian SE."
    )


def _table_s3(assessment: Assessment) -> Table:
    rows: list[tuple] = []
    findings = []
    for model, fits in assessment.items():
        measured = {
            name: [fits[name].seconds[stage] for stage in ("ml", "step1", "correction")] for name in ROBUST
        }
        label, printed = MODEL_LABELS[model], published.TABLE_S3[model]
        rows += [(label, "published", *printed, published.DATA_REPLICATES)]
        rows += [(label, name, *seconds, fits[name].replicates) for name, seconds in measured.items()]
        findings.append(
            f"{label}: {measured[PAPER][2]:.1f} s for {fits[PAPER].replicates:,} replicates, against "
            f"{printed[2]:,.0f} s for {published.DATA_REPLICATES:,}."
        )
    frame = pd.DataFrame(rows, columns=["model", "estimator", "ML", "Step 1", "correction", "replicates"])
    caption = (
        f"Seconds on the clock for each stage, without compiling, on {fits[PAPER].processor}. Our Step 1 "
        "includes the check of the kernel against TMB, and our correction runs on all workers and includes "
        "the sandwich. The paper used a 2.9 GHz laptop."
    )
    verdict = f"Times depend on the machine. The correction takes: {' '.join(findings)}"
    return Table("s3", "Table S3", caption, frame, verdict, dict.fromkeys(frame.columns, ",.2f"))


def _fits(assessment: Assessment) -> Table:
    rows = [
        (
            MODEL_LABELS[model],
            name,
            fit.fault is None,
            fit.nll,
            fit.replicates,
            fit.failed_replicates,
            fit.fault,
        )
        for model, fits in assessment.items()
        for name, fit in fits.items()
    ]
    columns = ["model", "estimator", "converged", "nll", "replicates", "replicates lost", "cause of failure"]
    caption = "For a robust fit, nll is the robustified negative log-likelihood at Step 1."
    frame = pd.DataFrame(rows, columns=columns)
    return Table("data-fits", "Fits of the data", caption, frame, formats={"nll": ".4f"})


def _low_weights(assessment: Assessment) -> Table:
    frames = []
    for model, fits in assessment.items():
        weights = fits[PAPER].weights
        columns = {
            "model": MODEL_LABELS[model],
            "group": weights["group"],
            "age": weights["index"].astype("Int64"),
        }
        frame = pd.DataFrame(
            columns | {"year": weights["time"]} | {e: fits[e].weights["weight"] for e in ROBUST}
        )
        frames.append(frame[frame[list(ROBUST)].min(axis=1) < _LISTED_BELOW].sort_values(PAPER))
    caption = f"The likelihood contributions with a weight under {_LISTED_BELOW} in either robust fit."
    frame = pd.concat(frames, ignore_index=True)
    return Table(
        "data-weights", "Low weights in the data", caption, frame, formats=dict.fromkeys(ROBUST, ".2f")
    )
