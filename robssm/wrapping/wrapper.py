"""`rs.wrap`: from a template and the arguments of MakeADFun to a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from robssm.errors import EngineError, InputError
from robssm.parallel.executor import Executor, local_executor
from robssm.parallel.worker import WorkerDied
from robssm.wrapping.data.bounds import bounded_parameters
from robssm.wrapping.data.inputs import Inputs, as_nodes, read_inputs, read_r_file
from robssm.wrapping.data.labels import label_tables
from robssm.wrapping.fitting.headline import chosen_headline
from robssm.wrapping.fitting.saved import Parts
from robssm.wrapping.model import WrappedModel
from robssm.wrapping.replicates.sampler import drawn_rows
from robssm.wrapping.replicates.simulation import Function, Simulator, packed
from robssm.wrapping.review.groups import by_innermost_line, choose_groups
from robssm.wrapping.review.inspection import Inspection, inspect_template
from robssm.wrapping.review.trials import Trial, try_simulator
from robssm.wrapping.source.template import Template, read_template
from robssm.wrapping.trust import remember

_ADD_SIMULATION = (
    "Add SIMULATE blocks that assign new values to the random effects and then to the observed data items "
    "themselves, or give rs.wrap a Python function as simulate=."
)


def wrap(
    path: str | PathLike[str],
    data: Any = None,
    parameters: Any = None,
    *,
    random: str | Sequence[str] | None = None,
    map: Any = None,
    lower: Any = None,
    upper: Any = None,
    groups: Mapping[str, Any] | Sequence[int | str] | None = None,
    exclude: Sequence[int | str] = (),
    simulate: Function | None = None,
    labels: Any = None,
    include: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    define: str | Sequence[str] | Mapping[str, Any] = (),
    headline: str | None = None,
) -> WrappedModel:
    """Turn a TMB template into a model for `rs.fit`. The file is compiled and run, and not changed.

    Use only templates that you trust. RTMB models, which are written in R, are not covered.

    Args:
        path: The .cpp file.
        data: As for MakeADFun: a dict, or an .rds or .RData file. A file with the lists `data` and
            `parameters` also gives any of `random`, `map`, `lower` and `upper` that it holds.
        parameters: The starting values: a dict, or a file.
        random: The names of the random effects.
        map: For each parameter named, a label for each cell. Equal labels share a value, and NaN fixes it.
        lower: Bounds by name, or one for each estimated parameter as for nlminb.
        upper: Likewise.
        groups: The lines to make robust, as {"name": line or lines} or as a list. A line is a number, or
            "file:number" in an included file, and stands for every density that it leads to. By default
            each call of a density is a group, unless it is a prior.
        exclude: Lines to leave alone.
        simulate: `simulate(parameters, rng)` returns a dict with new observed data, and the random effects
            behind them. Without it, replicates come from the SIMULATE blocks or from the densities.
        labels: A table with a row for each record, such as year, fleet and age: a DataFrame, a .csv or
            .rds file, or the name of a data item. Or a dict of these, by the name of the records' data item.
        include: Folders with more headers. An R package's inst/include is found without this.
        define: Macros, as "NAME", "NAME=VALUE" or a dict.
        headline: The ADREPORT quantity by which influence is measured: its name for its last value, or
            "name[k]" for its cell k, counted from 0. By default the last SSB, or else the last state.

    Returns:
        A model whose `coverage`, `groups` and `left_alone` say what is made robust. So does printing it.

    Example:
        model = rs.wrap("level.cpp", "inputs.rds")
        print(model)
        print(rs.fit(model).outliers())
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"The first argument is the path of a .cpp file, not a {type(path).__name__}.")
    function = None if simulate is None else packed(simulate)
    template, executor = read_template(Path(path), include, define), local_executor()
    given = {"data": data, "parameters": parameters, "random": random, "map": map}
    nodes = as_nodes(given | {"lower": lower, "upper": upper}, executor)
    try:
        found = executor.call(inspect_template, template, read_inputs(nodes))
        trial = _choose_simulator(executor, template, found, function)
    except WorkerDied as error:
        advice = "Most often an index is out of bounds: check the sizes of the data and the parameters."
        raise EngineError(f"{template.name} crashed when it was tried out. {advice}\n{error}") from None
    remember(template)
    if trial.doubt:
        warnings.warn(f"simulate may not draw from the template's model. {trial.doubt}", stacklevel=2)

    found, inputs = replace(found, lines=trial.lines), trial.inputs
    estimated, start = bounded_parameters(inputs, nodes.get("lower"), nodes.get("upper"))
    tables = label_tables(_read_labels(labels, inputs, executor), inputs.data, found.roles.cells_of_records())
    is_observed = found.roles.variables(inputs)[drawn_rows(found.roles)] >= 0
    simulator = replace(trial.simulator, can_hold_states=not found.obstacle and bool(is_observed.all()))
    lacks_scales = found.lacks_scales and simulator.can_hold_states
    parts = Parts(template, inputs, estimated, (), (), simulator, found.roles, tables, (), lacks_scales)
    parts = replace(parts, headline=chosen_headline(headline, found.adreports, template.name, inputs.origin))
    is_default = groups is None and not any(line.key.label for line in found.lines)
    by_line = by_innermost_line(template, found.lines, exclude) if is_default else {}
    return WrappedModel(parts, start, found, choose_groups(template, found.lines, groups, exclude), by_line)


def _choose_simulator(
    executor: Executor, template: Template, found: Inspection, function: bytes | None
) -> Trial:
    """The Python function; else SIMULATE blocks that follow the nll; else the densities."""
    if function is not None:
        return executor.call(try_simulator, template, found, function)
    note = None
    if any(template.find(r"\bSIMULATE\b|\bdo_simulate\b")):
        try:
            trial = executor.call(try_simulator, template, found, None)
            if not (fault := trial.doubt):
                return trial
        except WorkerDied:
            fault = "They crash, most often because an index is out of bounds."
        except EngineError as error:
            fault = f"They stop with an error. {error}"
        note = f"The SIMULATE blocks are set aside. {fault}"
    obstacle = found.obstacle and f"{found.obstacle} {_ADD_SIMULATION}"
    return Trial(found.inputs, Simulator(None, [], obstacle, not obstacle, note), found.lines, None)


def _read_labels(labels: Any, inputs: Inputs, executor: Executor) -> Any:
    if isinstance(labels, Mapping):
        return {name: _read_labels(table, inputs, executor) for name, table in labels.items()}
    if not isinstance(labels, str | PathLike) or labels in inputs.data:
        return labels
    if not (path := Path(labels)).is_file():
        raise InputError(f"labels names {str(labels)!r}, which is neither a data item nor a file.")
    if path.suffix.lower() != ".csv":
        return read_r_file(path, executor)
    try:
        return pd.read_csv(
            path, sep=None if ";" in path.read_text(errors="replace")[:1000] else ",", engine="python"
        )
    except ValueError as error:
        raise InputError(f"{path}: this is no table of labels ({error}).") from None
