"""From a saved file to a fit. Version 1 must open in every release: tests/results keeps such files."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from robssm.engine.interface import Problem, Tables
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimate.options import Options
from robssm.estimate.profile import LEVELS
from robssm.estimate.result import Estimate
from robssm.fisheries.stock_fit import StockFit
from robssm.readers import Stock
from robssm.results.archive import DAMAGE, damaged, unpack
from robssm.results.archive_tables import Record, column_from, table_from
from robssm.results.export import SAVED_FIT
from robssm.results.fit import Fit
from robssm.spec.dataset import Dataset
from robssm.spec.program import Program


def load(path: str | PathLike[str]) -> Fit:
    """Open a file that `fit.save` wrote, or the fit in a folder of results. No R is started."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"rs.load takes the path of a saved fit, not a {type(path).__name__}.")
    file = Path(path, SAVED_FIT) if Path(path).is_dir() else Path(path)
    record = unpack(file)
    try:
        return _fit(record)
    except DAMAGE as error:
        raise damaged(file, error) from error


def _fit(record: Record) -> Fit:
    problem, options = _problem(record["problem"]), _options(record["options"])
    parts = (problem, options, _estimate(record["estimate"], problem))
    fit = Fit(*parts) if record["stock"] is None else StockFit(*parts, Stock.from_dict(record["stock"]))
    fit._versions = fit.ml._versions = dict(record["versions"])
    return fit


def _options(record: Record) -> Options:
    return Options(
        method=record["method"],
        rho=record["rho"],
        c=None if record["c"] is None else tuple(record["c"]),
        relative_c=record["relative_c"],
        trust=tuple(record["trust"]),
        efficiency=record["efficiency"],
        laplace=record["laplace"],
        correction=record["correction"],
        replicates=record["replicates"],
        steps=record["steps"],
        engine=record["engine"],
        seed=record["seed"],
    )


def _problem(record: Record) -> Problem:
    if record["kind"] == "template":
        from robssm.wrapping.problem import WrappedProblem

        return WrappedProblem.from_dict(record["template"])
    dataset = Dataset(
        times=column_from(record["times"]),
        series=record["series"],
        covariates=record["covariates"],
        unlinked=record["unlinked"],
    )
    program = Program.from_dict(record["program"])
    return SpecProblem.from_parts(program, dataset, record["start"], record["fixed"], record["state_start"])


def _estimate(record: Record, problem: Problem) -> Estimate:
    _check_shapes(record, problem)
    return Estimate(
        theta=record["theta"],
        uncorrected=record["uncorrected"],
        covariance=record["covariance"],
        free=record["free"],
        boundary=record["boundary"],
        nll=float(record["nll"]),
        max_gradient=float(record["max_gradient"]),
        states=record["states"],
        weights=record["weights"],
        fault=record["fault"],
        engine=record["engine"],
        c=record["c"],
        monte_carlo_se=record["monte_carlo_se"],
        efficiency=record["efficiency"],
        profiles=record.get("profiles"),
        replicates=record["replicates"],
        failed_replicates=record["failed_replicates"],
        steps=record["steps"],
        notes=tuple(record["notes"]),
        seconds=dict(record["seconds"]),
        tables=_tables(record["tables"]),
        ml=None if record["ml"] is None else _estimate(record["ml"], problem),
    )


def _check_shapes(record: Record, problem: Problem) -> None:
    shapes = dict.fromkeys(("theta", "uncorrected", "free", "boundary"), problem.start.shape) | {
        "covariance": problem.start.shape * 2,
        "states": problem.state_start.shape,
        "weights": problem.slots.active.shape,
    }
    if record.get("profiles") is not None:
        shapes["profiles"] = (len(problem.start), len(LEVELS))
    for name, shape in shapes.items():
        if record[name].shape != shape:
            raise ValueError(f"the size of its {name} does not match its model")


def _tables(record: Record) -> Tables:
    return Tables(
        states=table_from(record["states"]),
        derived=table_from(record["derived"]),
        weights=table_from(record["weights"]),
        last_covariance=record["last_covariance"],
        reported=dict(record["reported"]),
    )
