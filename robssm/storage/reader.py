"""From a saved file to a result. Each version must open in every release: tests/results keeps such files."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from robssm.engine.interface import Problem, Tables
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimators.estimate import Answer, Estimate
from robssm.estimators.mixture.rates import SIZES, Learnt, Rates
from robssm.findings import Finding
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import Options
from robssm.readers import Stock
from robssm.results.result import Result
from robssm.solve.profile import LEVELS
from robssm.spec.data.dataset import Dataset, check_array
from robssm.spec.program import Program
from robssm.storage.archive import DAMAGE, SAVED_FIT, damaged, unpack
from robssm.storage.migrations import migrated
from robssm.storage.saved_reading import reading_from
from robssm.storage.tables import Fields, column_from, table_from


def read_result(path: str | PathLike[str]) -> Result:
    if not isinstance(path, str | PathLike):
        raise InputError(f"rs.load takes the path of a saved fit, not a {type(path).__name__}.")
    file = Path(path, SAVED_FIT) if Path(path).is_dir() else Path(path)
    fields = unpack(file)
    if "update" in fields:
        raise InputError(
            f"{file} is a saved update, not a fit. Open it with rs.Update.load or `robssm update`."
        )
    try:
        return _result(fields)
    except DAMAGE as error:
        raise damaged(file, error) from error


def _result(fields: Fields) -> Result:
    problem = _problem(fields["problem"])
    fields = migrated(fields, problem)
    parts = (problem, _options(fields["options"]), _estimate(fields["estimate"], problem))
    versions = dict(fields["versions"])
    if fields["stock"] is None:
        return Result(*parts, versions=versions)
    return StockResult(*parts, Stock.from_dict(fields["stock"]), versions=versions)


def _options(fields: Fields) -> Options:
    return Options(
        method=fields["method"],
        rho=fields["rho"],
        c=None if fields["c"] is None else tuple(fields["c"]),
        held_c=None if fields["held_c"] is None else tuple(fields["held_c"]),
        trust=tuple(fields["trust"]),
        efficiency=fields["efficiency"],
        laplace=fields["laplace"],
        correction=fields["correction"],
        replicates=fields["replicates"],
        steps=fields["steps"],
        engine=fields["engine"],
        seed=fields["seed"],
    )


def _problem(fields: Fields) -> Problem:
    if fields["kind"] == "template":
        from robssm.wrapping.fitting.problem import WrappedProblem

        return WrappedProblem.from_dict(fields["template"])
    dataset = Dataset(
        times=column_from(fields["times"]),
        series=fields["series"],
        covariates=fields["covariates"],
        unlinked=fields["unlinked"],
    )
    program = Program.from_dict(fields["program"])
    problem = SpecProblem.from_parts(
        program, dataset, fields["start"], fields["fixed"], fields["state_start"]
    )
    return replace(problem, reading=reading_from(fields.get("reading")))


def _estimate(fields: Fields, problem: Problem) -> Estimate:
    _check_shapes(fields, problem)
    return Estimate(
        theta=fields["theta"],
        uncorrected=fields["uncorrected"],
        covariance=fields["covariance"],
        free=fields["free"],
        boundary=fields["boundary"],
        nll=float(fields["nll"]),
        max_gradient=float(fields["max_gradient"]),
        states=fields["states"],
        weights=fields["weights"],
        used_weights=fields["used_weights"],
        fault=fields["fault"],
        engine=fields["engine"],
        c=fields["c"],
        monte_carlo_se=fields["monte_carlo_se"],
        efficiency=fields["efficiency"],
        profiles=fields.get("profiles"),
        replicates=fields["replicates"],
        failed_replicates=fields["failed_replicates"],
        steps=fields["steps"],
        findings=tuple(map(_finding, fields["findings"])),
        seconds=dict(fields["seconds"]),
        answer=_answer(fields.get("answer")),
        learnt=_learnt(fields.get("learnt"), problem),
        tables=_tables(fields["tables"]),
        extra_tables=_extra_tables(fields["extra_tables"]),
        ml=None if fields["ml"] is None else _estimate(fields["ml"], problem),
    )


def _check_shapes(fields: Fields, problem: Problem) -> None:
    shapes = dict.fromkeys(("theta", "uncorrected", "free", "boundary"), problem.start.shape) | {
        "covariance": problem.start.shape * 2,
        "states": problem.state_start.shape,
        "weights": problem.slots.active.shape,
        "used_weights": problem.slots.active.shape,
    }
    if fields.get("profiles") is not None:
        shapes["profiles"] = (len(problem.start), len(LEVELS))
    for name, shape in shapes.items():
        if fields[name].shape != shape:
            raise ValueError(f"the size of its {name} does not match its model")


def _finding(fields: Fields) -> Finding:
    if fields["severity"] not in ("warning", "note"):
        raise ValueError(f"a finding has the severity {fields['severity']!r}")
    return Finding(str(fields["code"]), fields["severity"], dict(fields["values"]), str(fields["text"]))


def _extra_tables(fields: Fields) -> dict[str, pd.DataFrame]:
    if not all(name.isidentifier() for name in fields):  # each becomes the name of a file
        raise ValueError("a table has an illegal name")
    return {name: table_from(table) for name, table in fields.items()}


def _answer(fields: Fields | None) -> Answer | None:
    if fields is None:
        return None
    return Answer(
        str(fields["name"]), float(fields["value"]), float(fields["se"]), bool(fields["is_relative"])
    )


def _learnt(fields: Fields | None, problem: Problem) -> Learnt | None:
    if fields is None:
        return None
    check_array("theta", fields["theta"], problem.start.shape, float)
    check_array("units", fields["units"], problem.slots.active.shape, float)
    return Learnt(rates_from(fields["rates"], len(problem.groups)), fields["theta"], fields["units"])


def rates_from(fields: Fields, groups: int) -> Rates:
    for name, shape in (("start", (groups,)), ("sizes", (groups, len(SIZES))), ("sequels", (groups, 2))):
        check_array(name, fields[name], shape, float)
    rates = Rates(fields["start"], fields["sizes"], fields["sequels"])
    if not (rates.transitions >= 0).all():
        raise ValueError("its rates are not probabilities")
    return rates


def _tables(fields: Fields) -> Tables:
    weights, changes = table_from(fields["weights"]), fields.get("changes")
    confirmed = fields.get("confirmed")
    if any(own is not None and own.shape != (len(weights),) for own in (changes, confirmed)):
        raise ValueError("the size of its influences does not match its weights")
    return Tables(
        states=table_from(fields["states"]),
        derived=table_from(fields["derived"]),
        weights=weights,
        changes=changes,
        confirmed=None if confirmed is None else confirmed.astype(bool),
        last_covariance=fields["last_covariance"],
        last_doubt=fields.get("last_doubt"),
        reported=dict(fields["reported"]),
    )
