"""What a fit has to say besides its numbers, as data: a code, a severity and the values behind it.

Each kind of finding is declared beside the code that looks for it, with its wording:

    MANY_GAPS = warning("many_gaps", "{share:.0%} of {series} is missing.")
    MANY_GAPS(series="flow", share=0.4).text  # "40% of flow is missing."

Programs decide by `code` and `values`. The text follows from the values, and may change between releases.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Severity = Literal["warning", "note"]
Wording = str | Callable[..., str]  # a format string, or a function of the values


@dataclass(frozen=True)
class Finding:
    """A "warning" is a reason to doubt a fit that converged, and a "note" tells how the fit was made.

    `code` names the kind of finding, `values` holds its numbers and names, and `text` says it in words.
    """

    code: str
    severity: Severity
    values: dict[str, Any]
    text: str


@dataclass(frozen=True)
class FindingKind:
    """Called with the values of one case, it gives the `Finding`."""

    code: str
    severity: Severity
    wording: Wording

    def __call__(self, **values: Any) -> Finding:
        plain = {name: own.item() if isinstance(own, np.generic) else own for name, own in values.items()}
        words = self.wording.format if isinstance(self.wording, str) else self.wording
        return Finding(self.code, self.severity, plain, words(**plain))


def warning(code: str, wording: Wording) -> FindingKind:
    return FindingKind(code, "warning", wording)


def note(code: str, wording: Wording) -> FindingKind:
    return FindingKind(code, "note", wording)


# What a reader says of its input, in its own words.
INPUT_WARNING, INPUT_NOTE = warning("input_warning", "{text}"), note("input_note", "{text}")


def texts(findings: Iterable[Finding], severity: Severity) -> tuple[str, ...]:
    return tuple(finding.text for finding in findings if finding.severity == severity)


def number(value: float) -> str:
    """A result as a text gives it: 1,147,626 or 0.1234."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def spans(items: Iterable[Any]) -> str:
    """Ages or years as a text gives them: 1, 3–5."""
    runs: list[list[Any]] = []
    for item in items:
        if (
            runs
            and all(isinstance(x, int | np.integer) for x in (item, runs[-1][-1]))
            and item == runs[-1][-1] + 1
        ):
            runs[-1][1:] = [item]
        else:
            runs.append([item])
    return ", ".join("–".join(map(str, run)) for run in runs)
