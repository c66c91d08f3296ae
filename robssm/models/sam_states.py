"""What SAM's states are called, where they lie in a fitted model, and what they mean."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from robssm.readers import Stock
from robssm.readers.sam.config import SamConfig
from robssm.readers.sam.saved_fit import SPINOUT_YEARS
from robssm.spec.evaluate import OPERATIONS, Formulas, stacked
from robssm.spec.program import Program, Variable

PROCESS_STATES = {
    "stock_weight": "logSW",
    "catch_weight": "logCW",
    "maturity": "logitMO",
    "natural_mortality": "logNM",
}


def of_fleet(name: str, row: int) -> str:
    """The first catch fleet has the plain name, and the others their number as well."""
    return f"{name}_{row + 1}" if row else name


def f_states(config: SamConfig) -> dict[int, tuple[int, int]]:
    """For each key of keyLogFsta: the row of its fleet, and the youngest age that has it there.

    As in SAM, a state that fleets share belongs to the last of them.
    """
    cells = np.argwhere(config.key_f_state >= 0).tolist()
    ordered = sorted(cells, key=lambda cell: (cell[0], -cell[1]))
    owners = {int(config.key_f_state[row, column]): (row, config.min_age + column) for row, column in ordered}
    return dict(sorted(owners.items()))


def f_columns(stock: Stock, program: Program) -> np.ndarray:
    """By catch fleet and age: the column of the states that is its log F, or -1."""
    columns = {
        key: program.states.index(Variable(of_fleet("logF", row), age))
        for key, (row, age) in f_states(stock.config).items()
    }
    return np.array(
        [[columns.get(key, -1) for key in keys] for keys in stock.config.key_f_state[: len(stock.catches)]]
    )


def processes(stock: Stock) -> Iterator[tuple[str, int]]:
    """Each table that is a process, with the row of its catch fleet or 0."""
    for table, process in stock.config.processes.items():
        yield from ((table, row) for row in range(len(process.key_mean)))


def years_left(stock: Stock, table: str, row: int) -> int:
    """How many years a process has after the stock's last."""
    given, last = stock.table_of(table, row), stock.years[-1]
    assert given is not None
    spinout = stock.saved_fit.spinout if stock.saved_fit else SPINOUT_YEARS
    return max(min(int(given.index[-1]), last) + spinout - last, 0)


def biology_of(stock: Stock, program: Program, states: np.ndarray) -> dict[tuple[str, int], np.ndarray]:
    """The values (..., age) of each process, from states (..., column)."""
    values = {}
    for table, row in processes(stock):
        own = states[..., _columns(program, table, row)]
        values[table, row] = np.exp(-np.logaddexp(0, -own) if table == "maturity" else own)
    return values


def biology_ahead(
    stock: Stock,
    program: Program,
    theta: np.ndarray,
    states: np.ndarray,
    step: int,
    generator: np.random.Generator | None = None,
) -> np.ndarray:
    """`states` (draw, column) with each process moved one year on, to `step` years after the stock's last.

    Without a generator they move to their conditional mean.
    """
    moved = states.copy()
    operations = OPERATIONS | {
        "draw_normal": lambda: generator.standard_normal(len(states)) if generator else 0.0
    }
    for table, row in processes(stock):
        columns, left = tuple(_columns(program, table, row)), max(years_left(stock, table, row) - step, 0)
        (density,) = (d for d in program.densities if d.kind == "transition" and d.columns == columns)

        def leaf(op: str, column: int, lag: int, left: int = left) -> Any:
            return states[:, column] if op == "state" else left + lag

        moved[:, columns] = stacked(
            Formulas(program, density.samples, theta)(leaf, operations), (len(states),)
        )
    return moved


def _columns(program: Program, table: str, row: int) -> list[int]:
    return [k for k, state in enumerate(program.states) if state.name == of_fleet(PROCESS_STATES[table], row)]
