"""Run a template to learn what each of its density calls is. This happens once, in a worker."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from robssm.errors import EngineError, InputError
from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.evaluation.arguments import ArgumentTape
from robssm.wrapping.evaluation.calls import Calls, Key, numbered, peaks
from robssm.wrapping.evaluation.session import Session, jittered
from robssm.wrapping.replicates.sampler import Sampler, drawn_rows
from robssm.wrapping.review.remainder import Remainder, reach_of, unprotected_records
from robssm.wrapping.source.instrument import build_wrapped
from robssm.wrapping.source.quantiles import COUNTS, QUANTILES
from robssm.wrapping.source.template import Template
from robssm.wrapping.terms.dependence import measure
from robssm.wrapping.terms.kinds import CONSTANT, FEW, KIND_NAMES, PRIOR, RECORD, STATE
from robssm.wrapping.terms.roles import Roles, find_roles

_TRIAL_DRAWS = 3


@dataclass(frozen=True)
class Line:
    key: Key
    rows: np.ndarray  # its log-densities that the nll subtracts, and that are of its kind
    others: dict[str, int]  # how many are not, by the reason; calls that leave the nll as it is do not count
    kind: str
    unit: str  # as in Site
    terms: int
    dimension: int
    capacity: int
    is_ar: bool  # it calls AR1, ARk or SEPARABLE
    is_weighted: bool  # the nll multiplies all its terms by constants other than 1


@dataclass(frozen=True)
class Inspection:
    inputs: Inputs  # it observes the cells of the records
    calls: Calls
    roles: Roles
    lines: list[Line]
    unprotected: dict[str, int]  # by data item, the records in no line's terms
    partly_protected: list[str]  # the data items whose records are in terms, and also outside them
    has_density: list[str]  # the random effects that are not flat
    has_other_terms: bool  # in the nll, besides those of the lines
    lacks_scales: bool  # the rest of the nll is the log sd of standardised terms; see `scales`
    obstacle: str | None  # why the densities cannot give replicates
    adreports: list[tuple[str, int]]  # names and sizes


def inspect_template(template: Template, inputs: Inputs) -> Inspection:
    library, generator = build_wrapped(template), np.random.default_rng(0)
    inputs = inputs.in_order(_declared_parameters(template, Session(library, replace(inputs, map={}))))
    session = Session(library, inputs)
    calls, coefficients = session.coefficients(inputs.y)
    if not np.isfinite(calls.nll):
        raise _not_finite(template, calls, coefficients)
    is_term = calls.terms(coefficients)
    terms, (reals, integers) = np.flatnonzero(is_term), session.declared_data()
    # Round starting values would hide what depends on what.
    theta, states = (jittered(x, 1e-2, generator) for x in (inputs.theta, inputs.states))

    reals.sort(key=lambda name: template.declaration(name)[0].line or 0)
    cells = {name: np.flatnonzero(np.isfinite(inputs.data[name]["cells"])) for name in reals}
    fed = Session(library, replace(inputs, observed=cells))
    found = measure(ArgumentTape(fed, calls, terms), theta, states)
    # A weight of 2 halves the variance by which a term is judged. An estimated spread does not widen to make
    # up for that, so sound records would be set aside, and it would shrink on and on.
    if (is_overstated := (coefficients[terms] < -1) & ~found.has_fixed_spread).any():
        is_term[terms[is_overstated]], terms = False, terms[~is_overstated]
        found = measure(ArgumentTape(fed, calls, terms), theta, states)
    reach = reach_of(fed, calls, np.flatnonzero(is_term | (coefficients == 0)), theta, states)
    factors = -coefficients[terms]
    roles = find_roles(
        fed.inputs, calls, terms, factors, found, np.append(reach.cells, reach.states), integers
    )
    unprotected, partly = unprotected_records(
        fed.inputs, calls, ~is_term & (coefficients != 0), roles, found, reach
    )

    session = Session(library, replace(inputs, observed=roles.cells_of_records()))
    obstacle = _lack(template, session.inputs, calls, roles, sorted({*unprotected, *partly}), integers)
    sampler = None if obstacle else Sampler(session, calls, roles)
    remainder = Remainder(session, terms, factors, theta, states)
    moved_theta, moved_states = (jittered(x, 1e-2, generator) for x in (theta, states))
    is_owned = np.isin(np.arange(len(states)) + len(session.inputs.y), roles.variables(session.inputs))
    is_hidden = reach.states & ~is_owned
    # At a poor start, a change in the remainder can be lost in rounding, but its slope cannot.
    holds_states = reach.states.sum() > FEW and not remainder.scales_move(moved_states, sampler)
    if sampler and (
        holds_states
        or remainder.moves(theta, np.where(is_owned, moved_states, states), sampler, "inner_value")
        or (is_hidden.sum() > FEW and remainder.moves(theta, moved_states, sampler, "inner_value"))
    ):
        obstacle = (
            "A part of the nll that is no known density, such as a GMRF or a formula, holds random effects."
        )
    elif (
        sampler
        and _is_reshaped(calls, terms)
        and remainder.moves(moved_theta, states, sampler, "inner_value")
    ):
        obstacle = "A function of yours, or a mark, changes the shape of the density that it calls."
    elif sampler and not _tape_follows(session, sampler, calls, roles):
        obstacle = (
            "The template chooses its densities by the records' values, or uses integer records in them."
        )
    is_drawn = is_hidden | np.isin(
        np.arange(len(states)) + len(session.inputs.y), roles.variables(session.inputs)[roles.kind == STATE]
    )
    has_other_terms = holds_states or remainder.moves(moved_theta, moved_states, sampler)
    is_of_theta = remainder.moves(moved_theta, states, None) and not remainder.moves(
        theta, moved_states, None
    )
    return Inspection(
        inputs=session.inputs,
        calls=replace(calls, additions=remainder.additions),
        roles=roles,
        lines=[_line(key, calls, coefficients, is_term, roles) for key in sorted(calls.keys)],
        unprotected=unprotected,
        partly_protected=partly,
        has_density=[block.name for block in inputs.blocks if block.is_random and is_drawn[block.span].any()],
        has_other_terms=bool(has_other_terms),
        lacks_scales=is_of_theta and not has_other_terms,
        obstacle=obstacle,
        adreports=session.adreport_sizes,
    )


def where(template: Template, key: Key) -> str:
    return f"{template.files[key.file].name}, line {key.line}"


def _declared_parameters(template: Template, session: Session) -> list[str]:
    try:
        return session.declared_parameters()
    except EngineError as error:
        if not (found := re.search(r"reading the variable: '(\w+)'", str(error))):
            raise EngineError(f"{template.name} stopped at the starting values. {error}") from None
    place, macro = template.declaration(found[1])
    role = "parameters" if macro.startswith("PARAMETER") else "data"
    if found[1] not in getattr(session.inputs, role):
        raise place.error(f"{macro} reads {found[1]!r}, which is not in the {role}.")
    raise place.error(f"{macro} cannot read {found[1]!r}: its type or its shape is wrong.")


def _not_finite(template: Template, calls: Calls, coefficients: np.ndarray) -> InputError:
    cause = f"the nll is {calls.nll} at the starting values."
    for key, rows in calls.by_key.items():
        values = calls.rows["value"][rows]
        if len(bad := np.flatnonzero(~np.isfinite(values) & (coefficients[rows] != 0))):
            advice = "Look for missing data, and for values outside the density's range."
            return template.place(*key[:2]).error(
                f"{cause} Call {bad[0]} of this line, counting from 0, gives {values[bad[0]]}. {advice}"
            )
    return InputError(f"{template.name}: {cause}")


def _line(key: Key, calls: Calls, coefficients: np.ndarray, is_term: np.ndarray, roles: Roles) -> Line:
    own = calls.by_key[key]
    own = own[coefficients[own] != 0]
    reasons = np.select(
        [calls.rows["is_log"][own] == 0, np.isnan(coefficients[own]).any(), coefficients[own] > 0],
        [
            "give_log is false",
            "enters the nll through a function, or with a varying factor",
            "added to the nll, not subtracted",
        ],
        "a weight above 1, on a density whose spread is not fixed",
    )[~is_term[own]]
    others = {str(reason): int((reasons == reason).sum()) for reason in dict.fromkeys(reasons)}
    kind = next((kind for kind in (RECORD, STATE, PRIOR) if kind in roles.kind[own]), CONSTANT)
    own = own[(roles.kind[own] == kind) & (kind != CONSTANT)]
    rows = calls.rows[own]
    # An AR1 that is called more often than it has steps runs across ages or the like, and not over time.
    is_over_time = rows["step"].max(initial=0) >= len(np.unique(rows["call"]))
    unit = "element" if kind == RECORD else "step" if is_over_time else "call"
    sizes = np.bincount(numbered(rows, unit), rows["dimension"])
    name = KIND_NAMES.get(kind, "prior")
    return Line(
        key,
        own,
        others,
        name,
        unit,
        len(sizes),
        int(sizes.max(initial=1)),
        len(sizes),
        bool((rows["step"] > 0).any()),
        bool((roles.factor[own] != 1).all()),
    )


def _lack(
    template: Template,
    inputs: Inputs,
    calls: Calls,
    roles: Roles,
    unprotected: list[str],
    integers: list[str],
) -> str | None:
    """Why the terms are no recipe for a sample, if they are not."""
    if unprotected:
        return f"The nll uses the data {', '.join(unprotected)} outside the densities that it subtracts."
    if RECORD not in roles.kind:
        return "The template has no density of records."
    rows = drawn_rows(roles)
    functions, owned = calls.rows["function"][rows], roles.variables(inputs)[rows]
    is_integer = np.isin(roles.item[rows], [roles.items.index(name) for name in integers])
    _, inverse, counts = np.unique(owned, return_inverse=True, return_counts=True)
    for faulty, cause in (
        (~np.isin(functions, list(QUANTILES)), "is not one that robssm can draw from"),
        (owned < 0, "is of no one data cell or random effect"),
        (counts[inverse] > 1, "is of a value that has another density too"),
        (is_integer & ~np.isin(functions, COUNTS), "is continuous, and its data are integers"),
    ):
        if faulty.any():
            key = calls.keys[int(calls.rows["site"][rows[faulty][0]])]
            return f"The density of {where(template, key)} {cause}."
    return None


def _is_reshaped(calls: Calls, terms: np.ndarray) -> bool:
    rows = calls.rows[terms]
    return bool(np.isnan(peaks(rows[rows["value"] != rows["inner_value"]])).any())


def _tape_follows(session: Session, sampler: Sampler, calls: Calls, roles: Roles) -> bool:
    """Whether the template gives its densities the same arguments for a replicate as the tape does."""
    theta, rows = session.inputs.theta, drawn_rows(roles)
    for trial in range(_TRIAL_DRAWS):
        states, y = sampler.draw(theta, session.inputs.states, np.random.default_rng(trial))
        if np.isfinite(variables := np.append(y, states)).all():
            found = session.calls(theta, y, states).rows
            if not np.array_equal(found["site"], calls.rows["site"]):
                return False
            taped = sampler.tape.values(theta, variables)[:, 1:]
            if not np.allclose(found["arguments"][rows, 1:], taped, rtol=1e-6, equal_nan=True):
                return False
    return True
