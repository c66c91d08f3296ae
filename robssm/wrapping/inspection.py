"""Run a template to learn what each of its density calls is. This happens once, in a worker."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from robssm.errors import EngineError, InputError
from robssm.wrapping.calls import Calls, Key, is_normal, peaks
from robssm.wrapping.inputs import Inputs
from robssm.wrapping.instrument import build_wrapped
from robssm.wrapping.session import Session, jittered
from robssm.wrapping.simulation import OR_PYTHON, TRIALS, Simulator, draw, find_simulator, not_drawn
from robssm.wrapping.template import Template

# Simulated normal residuals whose variance is outside this range, beyond chance, are from another model.
_LIKELY_VARIANCE, _CHANCE = (0.6, 1.6), 1e-9


@dataclass(frozen=True)
class Line:
    key: Key
    terms: int  # its calls that are log-densities, and are subtracted from the nll as they are
    others: dict[str, int]  # how many are not, by the reason
    kind: str
    dimension: int
    capacity: int


@dataclass(frozen=True)
class Inspection:
    inputs: Inputs
    lines: list[Line]
    simulator: Simulator
    doubt: str | None  # about a Python simulator
    has_other_terms: bool  # in the nll, besides those of the lines


def inspect_template(template: Template, inputs: Inputs, function: bytes | None) -> Inspection:
    library = build_wrapped(template)
    inputs = inputs.in_order(_declared_parameters(template, Session(library, replace(inputs, map={}))))
    inputs, simulator = find_simulator(template, Session(library, inputs), function)
    inspector = _Inspector(template, Session(library, inputs))
    samples = [] if simulator.obstacle else inspector.samples(simulator)
    lines = [inspector.line(key, samples) for key in sorted(inspector.start.keys)]
    doubt = inspector.doubt(lines, simulator, samples) if samples else None
    if doubt and function is None:
        simulator, doubt = replace(simulator, obstacle=doubt), None
    return Inspection(inputs, lines, simulator, doubt, inspector.has_other_terms())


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


class _Inspector:
    def __init__(self, template: Template, session: Session) -> None:
        self._template, self._session, self._inputs = template, session, session.inputs
        self._generator = np.random.default_rng(0)
        self.start, self._coefficients = session.coefficients(self._inputs.y)
        self._is_term = self.start.terms(self._coefficients)
        if not np.isfinite(self.start.nll):
            raise self._not_finite()
        # Round starting values would hide what depends on what.
        self._theta, self._states = (self._moved(x, 1e-2) for x in (self._inputs.theta, self._inputs.states))
        y = self._inputs.y
        self._base = session.calls(self._theta, y, self._states)
        self._by_theta = session.calls(self._moved(self._theta), y, self._states)
        self._by_states = session.calls(self._theta, y, self._moved(self._states))
        self._by_y = session.calls(self._theta, np.where(y == 0, 0, self._moved(y)), self._states)

    def _moved(self, values: np.ndarray, size: float = 1e-6) -> np.ndarray:
        return jittered(values, size, self._generator)

    def _not_finite(self) -> InputError:
        cause = f"the nll is {self.start.nll} at the starting values."
        for key, rows in self.start.by_key.items():
            values = self.start.rows["value"][rows]
            if len(bad := np.flatnonzero(~np.isfinite(values) & (self._coefficients[rows] != 0))):
                advice = "Look for missing data, and for values outside the density's range."
                return self._template.place(*key[:2]).error(
                    f"{cause} Call {bad[0]} of this line, counting from 0, gives {values[bad[0]]}. {advice}"
                )
        return InputError(f"{self._template.name}: {cause}")

    def samples(self, simulator: Simulator) -> list[Calls]:
        """The calls of simulated samples, at their own states."""
        theta, states = self._inputs.theta, self._inputs.states
        drawn = (draw(self._session, simulator, theta, states, self._generator) for _ in range(TRIALS))
        return [self._session.calls(theta, y, u) for u, y in drawn if np.isfinite(np.append(y, u)).all()]

    def line(self, key: Key, samples: list[Calls]) -> Line:
        own = self.start.by_key[key]
        rows, is_term, coefficients = self.start.rows[own], self._is_term[own], self._coefficients[own]
        reasons = np.select(
            [coefficients == 0, rows["is_log"] == 0, np.isnan(coefficients).any(), coefficients > 0],
            [
                "not a term of the nll",
                "give_log is false",
                "enters the nll through a function, or with a varying factor",
                "added to the nll, not subtracted",
            ],
            "multiplied by a constant other than 1",
        )[~is_term]
        others = {str(reason): int((reasons == reason).sum()) for reason in dict.fromkeys(reasons)}
        counts = {len(own), *(len(sample.of(key)) for sample in samples)}
        capacity = int(is_term.sum())
        if samples and (len(counts) > 1 or others):
            capacity = max(*counts, len(self._inputs.y) if len(counts) > 1 else 0)
        dimension = int(rows["dimension"][is_term].max(initial=1))
        return Line(key, int(is_term.sum()), others, self._kind(key), dimension, capacity)

    def _moves(self, key: Key, other: Calls, part: Callable[[np.ndarray], np.ndarray]) -> bool:
        return not np.array_equal(part(self._base.of(key)), part(other.of(key)), equal_nan=True)

    def _kind(self, key: Key) -> str:
        """By what the density is of: its first argument."""
        if self._moves(key, self._by_y, _subject):
            return "observation"
        if self._moves(key, self._by_states, _subject):
            return "observation" if not self._inputs.observed and self._names_data_first(key) else "state"
        subjects = _subject(self._base.of(key))
        values = np.concatenate([self._theta, np.exp(self._theta), np.log(np.abs(self._theta))])
        is_parameter = np.isin(subjects.astype(np.float32), values.astype(np.float32)).all()
        return "prior" if is_parameter else "observation"

    def _names_data_first(self, key: Key) -> bool:
        """Without a simulation, only the text tells a residual y - u from an innovation u - covariate."""
        arrays = [name for name, node in self._inputs.data.items() if len(node.get("cells", ())) > 1]
        words = re.findall(r"\w+", self._template.files[key.file].code.split("\n")[key.line - 1])
        return next((word in arrays for word in words if word in (*arrays, *self._inputs.random)), False)

    def _rest(self, calls: Calls) -> float:
        """The nll without the calls that enter it linearly; NaN if the calls are others than at the start."""
        if len(calls.rows) != len(self._coefficients):
            return np.nan
        linear = np.nan_to_num(self._coefficients) != 0
        return calls.nll - self._coefficients[linear] @ calls.rows["value"][linear]

    def _is_negligible(self, amount: float) -> bool:
        return abs(amount) <= 1e-11 * (1 + np.nansum(np.abs(self._base.rows["value"])))

    def has_other_terms(self) -> bool:
        return not (
            self._is_negligible(self._rest(self.start)) and self._is_negligible(self._rest(self._base))
        )

    def doubt(self, lines: list[Line], simulator: Simulator, samples: list[Calls]) -> str | None:
        """A reason to think that the samples are not from the model that the nll describes."""
        lines = [line for line in lines if line.terms]
        for line in lines:
            is_constant = not any(
                self._moves(line.key, other, _subject) for other in (self._by_theta, self._by_states)
            )
            original = _subject(self.start.of(line.key))
            is_kept = all(np.array_equal(_subject(s.of(line.key)), original, equal_nan=True) for s in samples)
            if len(np.unique(original)) > 1 and is_constant and is_kept:
                return (
                    f"Nothing simulates the data of {self._where(line)}. "
                    f"Draw them in a SIMULATE block, {OR_PYTHON}"
                )
        if len(self._states) and not simulator.random:
            return None
        kept = [b for b in self._inputs.blocks if b.is_random and b.size and b.name not in simulator.random]
        if names := [block.name for block in kept if self._has_density(block.span, lines)]:
            return not_drawn(names)
        for line in lines:
            if (variance := _unlikely_variance([sample.of(line.key) for sample in samples])) is not None:
                return (
                    f"The simulation does not follow the density of {self._where(line)}: its standardised "
                    f"residuals have variance {variance:.2g}, not 1. Draw each value before it is used, "
                    f"from the distribution in the nll, {OR_PYTHON}"
                )
        return None

    def _has_density(self, span: slice, lines: list[Line]) -> bool:
        """False for effects with a flat density, as in REML, which stay at their fitted values."""
        states = self._states.copy()
        states[span] = self._moved(states[span], 1e-2)
        moved = self._session.calls(self._theta, self._inputs.y, states)
        is_subject = any(line.kind == "state" and self._moves(line.key, moved, _subject) for line in lines)
        return is_subject or not self._is_negligible(self._rest(moved) - self._rest(self._base))

    def _where(self, line: Line) -> str:
        return f"{self._template.files[line.key.file].name}, line {line.key.line}"


def _subject(rows: np.ndarray) -> np.ndarray:
    """What each density is of, or for a marked formula its value."""
    return np.where(np.isnan(rows["arguments"][:, 0]), rows["value"], rows["arguments"][:, 0])


def _unlikely_variance(samples: list[np.ndarray]) -> float | None:
    rows = np.concatenate(samples)
    # A first state that the simulation leaves as it is, or a prior, repeats its value.
    _, inverse, counts = np.unique(_subject(rows), return_inverse=True, return_counts=True)
    rows = rows[is_normal(rows) & (counts[inverse] == 1) & (rows["is_log"] == 1)]
    if not len(rows):
        return None
    squares, count = 2 * np.sum(peaks(rows) - rows["value"]), rows["dimension"].sum()
    is_chance = _CHANCE < gammainc(count / 2, squares / 2) < 1 - _CHANCE
    return (
        None if is_chance or _LIKELY_VARIANCE[0] < squares / count < _LIKELY_VARIANCE[1] else squares / count
    )
