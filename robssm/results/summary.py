"""A fit in a few lines of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from robssm.results.fit import Fit

MOST_RECORDS = 10


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def kind_of(fit: Fit) -> str:
    if fit.method == "ml":
        return "Maximum likelihood fit"
    return "Robust fit" if fit.corrected else "Uncorrected robust fit"


def summarise(fit: Fit) -> Summary:
    is_robust = fit.method == "robust"
    status = "converged" if fit.converged else f"NOT CONVERGED.\n{fit.message}"
    lines = [
        f"{kind_of(fit)} of {fit.model_name}: {status}",
        f"nll {fit.nll:.4f}, largest gradient {fit.max_gradient:.1e}",
    ]
    if is_robust:
        scale = "tuned c" if fit._held_options.relative_c else "c"
        lines.append(f"{scale}: " + ", ".join(f"{group} {c:.3g}" for group, c in fit.c.items()))
    if fit.corrected:
        lines.append(f"Correction from {fit.replicates} replicates, of which {fit.failed_replicates} failed")
    if fit.at_boundary:
        lines.append(f"On a boundary, and held there: {', '.join(fit.at_boundary)}")
    columns = ["estimate", "se", "lower", "upper"] + (["ml", "ml_se", "efficiency"] if is_robust else [])
    table = fit.parameters[columns].rename_axis(None)
    lines += [*fit.notes, "", table.to_string(float_format="{:.4g}".format, na_rep="-")]
    if is_robust:
        lines += ["", _distrusted(fit)]
    return Summary("\n".join(lines))


def _distrusted(fit: Fit) -> str:
    records = fit.outliers()[["group", "index", "time", "weight", "observed", "expected"]].fillna(
        {"index": ""}
    )
    if records.empty:
        return "No record has a weight under 0.5."
    shown = f", the lowest {MOST_RECORDS}" if len(records) > MOST_RECORDS else ""
    table = records.head(MOST_RECORDS).to_string(index=False, float_format="{:.4g}".format, na_rep="-")
    return f"Distrusted (weight under 0.5): {len(records)}{shown}\n{table}"
