"""A compiled template with its inputs, inside a worker. Here theta is on the template's own scale."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robssm.engine import r_session
from robssm.engine.tmb import TmbEngine
from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.data.values import Node, for_r, from_r, items_of
from robssm.wrapping.evaluation.calls import ROW, Calls, Key, Layout

LAST, _INTEGER = "robssm_last_", "robssm_integer_"
# The spreads of the stand-ins for log-densities. The wide ones uncover a mixture's minor parts, and clamps.
_PROBE_SPREADS = (1.0, 1.0, 30.0, 1e4, 1e12)


def jittered(values: np.ndarray, size: float, generator: np.random.Generator) -> np.ndarray:
    """Moved away from zero, which keeps signs and whole parts as they are."""
    steps = size * generator.uniform(0.5, 1, len(values))
    return np.where(values == 0, steps, values * (1 + steps))


class Session:
    def __init__(self, library: Path, inputs: Inputs) -> None:
        self.library, self.inputs = library, inputs
        arguments = (for_r(inputs.data), for_r(inputs.parameters), inputs.map)
        self._template = _call("open_template", str(library), *arguments)

    def _setup(
        self, layout: Layout, correlated: Collection[Key] = (), factors: Any = (), **modes: int
    ) -> Any:
        """`modes` are those of `run` in cpp_templates/wrap/run.hpp."""
        return {
            "files": [key.file for key in layout],
            "lines": [key.line for key in layout],
            "labels": [key.label for key in layout],
            "paths": {str(k): key.path for k, key in enumerate(layout)},
            "slots": {str(k): slots for k, slots in enumerate(layout.values())},
            "correlated": [key in correlated for key in layout],
            "factors": factors,
            "observed": self.inputs.observed,
            **dict.fromkeys(("logs", "lasts", "describes", "probes", "feeds"), 0) | modes,
        }

    @cached_property
    def _logging(self) -> Any:
        return _call("on_doubles", self._template, self._setup({}, logs=True), self.inputs.y)

    @cached_property
    def _on_doubles(self) -> Any:
        return _call("on_doubles", self._template, self._setup({}, lasts=True), self.inputs.y)

    def declared_data(self) -> tuple[list[str], list[str]]:
        """The real and the integer data items that the template reads."""
        found = self.evaluate(self.inputs.theta, self.inputs.y, self.inputs.states)[1]
        names = [name for name, node in self.inputs.data.items() if LAST + name in found and "levels" in node]
        names = [name for name in names if name not in self.inputs.parameters]
        return [x for x in names if _INTEGER + x not in found], [x for x in names if _INTEGER + x in found]

    def declared_parameters(self) -> list[str]:
        return from_r(_call("parameter_order", self._on_doubles))

    def evaluate(
        self,
        theta: np.ndarray,
        y: np.ndarray,
        states: np.ndarray,
        wanted: Sequence[str] | None = None,
    ) -> tuple[float, dict[str, Node]]:
        """The template's own nll, and what it reports."""
        par = np.concatenate([y, self.inputs.par(theta, states)])
        found = from_r(_call("evaluate", self._on_doubles, par, wanted))
        return float(found["nll"][0]), items_of(found["reported"])

    def simulated(
        self, theta: np.ndarray, states: np.ndarray, names: list[str], seed: int
    ) -> dict[str, np.ndarray]:
        """The cells that the SIMULATE blocks leave in those of `names` that the template declares."""
        par = np.concatenate([self.inputs.y, self.inputs.par(theta, states)])
        found = r_session.numbers(_call("simulated", self._on_doubles, par, names, seed))
        sizes = found[: len(names)].astype(int)
        cells = np.split(found[len(names) :], np.cumsum(np.maximum(sizes, 0)))
        return {name: own for name, size, own in zip(names, sizes, cells, strict=False) if size >= 0}

    def calls(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> Calls:
        par = np.concatenate([y, self.inputs.par(theta, states)])
        (nll,), rows, places, additions, labels = from_r(_call("logged_calls", self._logging, par))
        numbers, keys = iter(places.astype(int).tolist()), []
        for label in labels:
            file, line, depth = islice(numbers, 3)
            keys.append(Key(file, line, label, tuple(islice(numbers, depth))))
        return Calls(float(nll), keys, rows.view(ROW), tuple(map(int, additions)))

    def coefficients(self, y: np.ndarray) -> tuple[Calls, np.ndarray]:
        """The calls at the starting values, and the constant by which the nll multiplies each, or NaN.

        Each call is replaced by an input of the tape, and the nll is differentiated at scattered points.
        """
        calls = self.calls(self.inputs.theta, y, self.inputs.states)
        if not len(calls.rows):
            return calls, np.empty(0)
        found, agrees = self._probe(calls, y, calls.by_key)
        used = {key: rows for key, rows in calls.by_key.items() if found[rows].any()}
        if not agrees and not self._probe(calls, y, used)[1]:
            # Some calls run on doubles only, so on their lines nothing says which call is which.
            for rows in used.values():
                found[rows] = found[rows] if found[rows].all() else np.nan
        return calls, found

    def _probe(self, calls: Calls, y: np.ndarray, layout: Layout) -> tuple[np.ndarray, bool]:
        """The coefficients, and whether the tape and the doubles give one nll."""
        generator, values = np.random.default_rng(0), calls.rows["value"].copy()
        par = self.inputs.par(self.inputs.theta, self.inputs.states)
        points = [np.concatenate([y, jittered(values, 1e-3, generator), par])]
        for spread in _PROBE_SPREADS:
            moved = [x + generator.standard_normal(len(x)) * (np.abs(x) + 1) for x in (y, par)]
            points.append(
                np.concatenate([moved[0], spread * generator.standard_normal(len(values)), moved[1]])
            )
        setup = self._setup(layout, probes=True, feeds=True)
        found = r_session.numbers(_call("probe", self._template, setup, y, values, np.array(points)))
        slopes = found[1:].reshape(len(points), -1)[:, 1:]
        is_constant = (np.abs(slopes - slopes[0]) <= 1e-12).all(axis=0)
        return np.where(is_constant, slopes[0].round(12), np.nan), _are_equal(found[0], found[1])

    def remainder_slopes(
        self, calls: Calls, terms: np.ndarray, points: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """At each theta and states: the slopes in y and in `par` of the nll without the rows `terms`."""
        y, slots, values = self.inputs.y, np.full(len(calls.rows), -1), np.ones(len(terms))
        slots[terms] = np.arange(len(terms))
        setup = self._setup(calls.layout(slots), probes=True, feeds=True)
        at = np.array([np.concatenate([y, values, self.inputs.par(*point)]) for point in points])
        slopes = r_session.numbers(_call("remainder_slopes", self._template, setup, y, values, at))
        return [(own[: len(y)], own[len(y) + len(values) :]) for own in slopes.reshape(at.shape)]

    def argument_tapes(self, layout: Layout, size: int) -> Any:
        setup = self._setup(layout, describes=max(size, 1), feeds=True)
        return _call("argument_tapes", self._template, setup, self.inputs.y)

    def engine(
        self, layout: Layout, correlated: Collection[Key], factors: np.ndarray, y: np.ndarray, feeds: bool
    ) -> TmbEngine:
        """Tapes recorded with the sample `y`. Unless it `feeds` them, they hold y as constants."""
        data = _call("data_with", self._template, self._setup(layout, correlated, factors, feeds=feeds))
        parameters = _call("parameters_with", self._template, y, np.ones(len(factors)))
        random = self.inputs.random if self.inputs.is_state.any() else None
        return TmbEngine(self.library, data, parameters, random, _call("map_of", self._template))

    @cached_property
    def adreport_sizes(self) -> list[tuple[str, int]]:
        found = from_r(_call("adreport_sizes", self._on_doubles))
        return list(zip(found["names"], map(int, found["sizes"]), strict=True))

    @cached_property
    def _adreport_tape(self) -> Any:
        return _call("adreport_tape", self._template, self._setup({}, feeds=True), self.inputs.y)

    def adreport_cell(
        self, cell: int, theta: np.ndarray, y: np.ndarray, states: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """One of all the ADREPORT values, and its gradient in `par`."""
        par = np.concatenate([y, self.inputs.par(theta, states)])
        found = r_session.numbers(_call("adreport_cell", self._adreport_tape, cell, par))
        return float(found[0]), found[1 + len(y) :]

    def adreport(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> dict[str, Any]:
        parameters = for_r(self.inputs.parameters_at(theta, states))
        return from_r(_call("adreport", self._template, self._setup({}), y, parameters))


def tape_is_right(
    engine: TmbEngine, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
) -> bool:
    """False if the template takes other branches for `y` than it took when the tape was recorded."""
    return _are_equal(*engine.both_values(theta, y, states, weights))


class SparseCovariance:
    """A `StateCovariance` from TMB's sparse Cholesky factor, which suits any order of the random effects."""

    def __init__(
        self, engine: TmbEngine, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> None:
        self._size, self._factor = (
            len(states),
            _call("state_factor", _point(engine, theta, y, states, weights)),
        )

    def times(self, pull: np.ndarray) -> np.ndarray:
        return r_session.numbers(_call("solve_states", self._factor, pull.T)).reshape(pull.shape, order="F")

    def variances(self) -> np.ndarray:
        return r_session.numbers(_call("state_variances", self._factor, self._size))


def _point(engine: TmbEngine, *arrays: np.ndarray) -> Any:
    return r_session.call("laplace", "point_of", engine.model, 0, np.concatenate(arrays))


def _are_equal(first: float, second: float) -> bool:
    return bool(abs(first - second) <= 1e-11 * (1 + abs(first)))


def _call(function: str, *args: Any) -> Any:
    return r_session.call("wrap", function, *args)
