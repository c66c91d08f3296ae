"""Keep one bad cell of a correlated observation from spoiling the next.

Each element of a correlated vector is judged given the ones before it, so after a gross error the next
element looks as wrong as the error itself. Such a cell keeps its own density and weight, but is *unlinked*:
later elements are judged as if it were missing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program


def first_of_each_vector(program: Program, dataset: Dataset, gross: np.ndarray) -> np.ndarray:
    """`gross` (time, term) without the cells that follow another in their vector, and may be its victims."""
    gross = gross.copy()
    for terms, columns in _correlated(program):
        own = gross[:, terms] & dataset.linked[:, columns]
        gross[:, terms] = own & (own.cumsum(axis=1) == 1)
    return gross


def unlink(program: Program, dataset: Dataset, gross: np.ndarray) -> Dataset:
    """`dataset` with the cells of `gross` (time, term) unlinked; the same object if none is correlated."""
    cells = np.zeros(dataset.series.shape, bool)
    for terms, columns in _correlated(program):
        cells[:, columns] = gross[:, terms]
    return replace(dataset, unlinked=cells | (dataset.observed & ~dataset.linked)) if cells.any() else dataset


def correlated_terms(program: Program) -> list[bool]:
    own = {k for terms, _ in _correlated(program) for k in range(terms.start, terms.stop)}
    return [k in own for k in range(len(program.terms))]


def _correlated(program: Program) -> Iterator[tuple[slice, list[int]]]:
    """The terms and the series of each correlated observation."""
    first = 0
    for density in program.densities:
        if program.leaves((term.log_density for term in density.terms), "observed"):
            yield slice(first, first + len(density.terms)), list(density.columns)
        first += len(density.terms)
