"""The results of many series, each fitted on its own, as tables with a column `series`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from robssm.findings import INPUT_NOTE
from robssm.results.result import DISTRUSTED, Result
from robssm.results.summary import MOST_RECORDS, Summary


@dataclass(frozen=True, eq=False)
class ManyResults:
    labels: tuple[str, ...]
    results: dict[str, Result]
    errors: dict[str, str]  # of the series that have no result

    @property
    def converged(self) -> bool:
        return not self.errors and all(result.converged for result in self.results.values())

    @property
    def status(self) -> pd.DataFrame:
        def row(label: str) -> tuple[object, ...]:
            if label in self.errors:
                return label, False, None, None, self.errors[label], ""
            own = self.results[label]
            distrusted = (own.records["weight"] < DISTRUSTED).sum()
            distrusted = distrusted if distrusted or own.converged else None
            return label, own.converged, len(own.records), distrusted, own.message, " ".join(own.warnings)

        columns = ["series", "converged", "records", "distrusted", "message", "warnings"]
        table = pd.DataFrame(map(row, self.labels), columns=columns)
        return table.astype({"records": "Int64", "distrusted": "Int64"})

    def stacked(self, table_of: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        """Each row says whether its fit converged, so that one that did not is never taken for a result."""
        tables = [
            table_of(result).assign(series=label, converged=result.converged)
            for label, result in self.results.items()
        ]
        table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
        return table[["series", *table.columns.drop("series")]]

    @property
    def parameters(self) -> pd.DataFrame:
        return self.stacked(lambda result: result.parameters.reset_index())

    @property
    def states(self) -> pd.DataFrame:
        return self.stacked(lambda result: result.tables.states)

    @property
    def weights(self) -> pd.DataFrame:
        return self.stacked(lambda result: result.tables.weights)

    @property
    def events(self) -> pd.DataFrame:
        return self.stacked(lambda result: result.events)

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        table = self.stacked(lambda result: result.outliers(below))
        return table.sort_values("weight", kind="stable", ignore_index=True)

    def summary(self) -> Summary:
        status, records = self.status, self.outliers()
        failed, doubted = status[~status["converged"]], status[status["warnings"] != ""]
        lines = [f"{len(status)} series, of which {len(status) - len(failed)} converged"]
        for title, rows, text in (("FAILED", failed, "message"), ("WARNING", doubted, "warnings")):
            lines += [
                f"{title} {row['series']}: {row[text]}" for _, row in rows.head(MOST_RECORDS).iterrows()
            ]
            lines += [f"{title}: {len(rows) - MOST_RECORDS} more series"] * (len(rows) > MOST_RECORDS)
        findings = (finding for own in self.results.values() for finding in own.estimate.findings)
        lines += dict.fromkeys(finding.text for finding in findings if finding.code == INPUT_NOTE.code)
        if len(records) or any(
            result.method == "robust" and result.converged for result in self.results.values()
        ):
            lines += ["", f"Distrusted (weight under {DISTRUSTED}): {len(records)}"]
        if len(records):
            lines[-1] += f", the lowest {MOST_RECORDS}" * (len(records) > MOST_RECORDS)
            shown = records.head(MOST_RECORDS)[["series", "kind", "time", "weight", "observed", "expected"]]
            lines.append(shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
        return Summary("\n".join(lines))
