"""The model that a user writes."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import SpecError
from robssm.spec.constraints import Constraint, positive, real
from robssm.spec.data.gaps import GAP
from robssm.spec.language.distributions import Contribution, Distribution, Flat
from robssm.spec.language.expr import Expr, Vector, as_expr, elements, is_vector, walk
from robssm.spec.language.families import Normal
from robssm.spec.program import Label, Parameter, Unseen, Variable

# A starting value, or a function of the data that gives one.
Start = Any | Callable[[pd.DataFrame], Any]


@dataclass
class Statement:
    """One call of `initial`, `transition` or `observe`."""

    kind: str
    group: str
    targets: tuple[Variable, ...]
    contributions: list[Contribution]
    samples: list[Expr]
    scales: list[tuple[Expr, ...]]
    start: int | None = None
    span: range | None = None  # of an initial density that holds at only some of the first times


@dataclass
class Draft:
    """What has been said of a model so far."""

    name: str
    parameters: list[Parameter] = field(default_factory=list)
    states: list[Variable] = field(default_factory=list)
    series: list[Variable] = field(default_factory=list)
    covariates: list[Variable] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    derived: list[tuple[str, Label, Expr, bool]] = field(default_factory=list)
    starts: dict[str, Start] = field(default_factory=dict)
    state_starts: dict[str, Start] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    log_constant: float = 0.0
    priors: list[Expr] = field(default_factory=list)
    unseen: Unseen | None = None
    adapt: Callable[[Draft, pd.DataFrame], Draft] | None = None

    def for_data(self, frame: pd.DataFrame) -> Draft:
        """A model is written before its data are known, so it may leave a part to be added for them."""
        return self.adapt(self, frame) if self.adapt else self


class Model:
    """A state space model: parameters, states, how the states move and how they are observed.

    Example:
        m = rs.Model("local_level")
        sigma_level = m.parameter("sigma_level", rs.positive)
        sigma_obs = m.parameter("sigma_obs", rs.positive)
        level = m.state("level")
        m.transition(level, rs.Normal(level.lag(1), sigma_level))
        m.observe("flow", rs.Normal(level, sigma_obs))
        fit = rs.fit(m, frame)
    """

    def __init__(self, name: str) -> None:
        self._draft = Draft(_checked_name(name))
        self._names: set[str] = set()

    @property
    def name(self) -> str:
        """The name that the model was given."""
        return self._draft.name

    def parameter(
        self, name: str, constraint: Constraint = real, *, start: Start = None, fixed: float | None = None
    ) -> Expr:
        """A parameter to estimate, or to hold at `fixed`. Use the result twice to share it.

        A positive one, such as a standard deviation, can be held at 0.
        `start` is a number, or a function that takes the data frame and returns one.

        Returns:
            The parameter as a formula, on its natural scale.

        Example:
            sigma = m.parameter("sigma", rs.positive, start=0.5)
        """
        if not isinstance(constraint, Constraint):
            raise SpecError(f"The range of {name!r} must be rs.real, rs.positive or rs.interval(a, b).")
        self._draft.parameters.append(Parameter(self._claim(name), constraint))
        if start is not None:
            self._draft.starts[name] = start
        if fixed is not None:
            self._draft.fixed[name] = fixed
        return _formula_of(self._draft.parameters[-1])

    def prior(self, parameter: Any, distribution: Distribution) -> None:
        """What is known of a parameter beforehand. The estimate is then the mode of the posterior.

        `parameter` is a parameter or its name, a formula of parameters, or a vector of these. The density is
        that of its natural scale, and is never downweighted. Returns nothing.

        Example:
            m.prior(sigma, rs.LogNormal(np.log(0.2), 0.5))
        """
        if isinstance(parameter, str):
            known = {own.name: own for own in self._draft.parameters}
            if parameter not in known:
                raise SpecError(f"The model has no parameter {parameter!r}. It has {', '.join(known)}.")
            parameter = _formula_of(known[parameter])
        _check_distribution(distribution, "A prior")
        values = elements(parameter, len(parameter) if is_vector(parameter) else 1)
        if distribution.support == "count" or distribution.of_records_only:
            raise SpecError("A prior must be a continuous distribution.")
        densities = [part.log_density for part in distribution.contributions(values, None)]
        leaves = {node.op for node in walk(densities) if not node.args}
        if leaves - {"const"} != {"theta"}:
            raise SpecError("A prior is of parameters, and may not depend on states or covariates.")
        self._draft.priors.extend(densities)

    def state(self, name: str, index: Iterable[Any] | None = None, *, start: Start = None) -> Any:
        """An unobserved state, or with `index` a vector of them.

        `start` is where the search for the states begins: a number, an array with a row for each time,
        or a function of the data frame that returns one.

        Returns:
            A formula, or with `index` a `Vector`. `.lag(1)` gives its value one time earlier.

        Example:
            log_n = m.state("logN", range(1, 7))
        """
        if start is not None:
            self._draft.state_starts[name] = start
        return self._declare("state", self._draft.states, name, index)

    def covariate(self, name: str, index: Iterable[Any] | None = None) -> Any:
        """A known column of the data, or with `index` several.

        Returns:
            A formula, or with `index` a `Vector`, whose columns are named as in `observe`.
        """
        return self._declare("covariate", self._draft.covariates, name, index)

    def gap(self) -> Expr:
        """The time since the row before, as a formula. A model that uses it takes times at any distance.

        Dates count in days, or where most gaps are under half a day in hours, minutes or seconds.

        Example:
            m.transition(level, rs.Normal(level.lag(1), sigma * rs.sqrt(m.gap())))
        """
        return Expr("covariate", (), (GAP, 0)) if GAP in self._draft.covariates else self.covariate(GAP.name)

    def transition(
        self,
        state: Any,
        distribution: Distribution | Any,
        *,
        group: str | None = None,
        start: int | None = None,
    ) -> None:
        """The distribution of `state` (a state, or some of its elements) given the past.

        It holds from the first time at which all its lags exist. With `start`, it holds from that
        position on (0 is the first time), and lags that reach before the data read the first time.

        A formula in place of the distribution makes a state without noise. Densities of one `group` share
        a c. Returns nothing.

        Example:
            m.transition(level, rs.Normal(level.lag(1), sigma))
        """
        if start is not None and (not isinstance(start, numbers.Integral) or start < 0):
            raise SpecError(f"A transition's start must be a position of 0 or more, not {start!r}.")
        self._describe_states("transition", state, distribution, group).start = start

    def initial(
        self, state: Any, distribution: Distribution | Flat | Any, *, group: str | None = None
    ) -> None:
        """The distribution of `state` before its transition holds. Without one it is flat.

        A number or a formula makes it known exactly. Returns nothing.
        """
        if isinstance(distribution, Flat):
            self._draft.log_constant += distribution.log_density
        else:
            self._describe_states("initial", state, distribution, group)

    def observe(
        self,
        name: str,
        distribution: Distribution,
        *,
        index: Iterable[Any] | None = None,
        group: str | None = None,
        log: bool = False,
    ) -> None:
        """The distribution of the data column `name`, or with `log=True` of its logarithm.

        With `index` there is a column for each label: `(name, label)` or `"name_label"`.

        Densities of one `group` share a c. Returns nothing.

        Example:
            m.observe("survey", rs.Normal(log_n + log_q, sigma), index=range(1, 7), log=True)
        """
        _check_distribution(distribution, name)
        labels = _labels(self._claim(name), index)
        targets = tuple(Variable(name, label, distribution.support, log) for label in labels)
        values = [Expr("series", (), (target, 0)) for target in targets]
        observed = [Expr("observed", (), (target, 0)) for target in targets]
        self._add("observation", group or name, targets, distribution, values, observed)
        self._draft.series.extend(targets)

    def derive(self, name: str, formula: Any, *, log_scale: bool = False) -> Any:
        """Report `formula`, of parameters or states, with its standard error. Returns the formula.

        With `log_scale=True` it must be positive, and its interval is symmetric on the log scale.
        """
        self._claim(name)
        if not is_vector(formula):
            self._draft.derived.append((name, None, as_expr(formula), log_scale))
            return as_expr(formula)
        vector = formula if isinstance(formula, Vector) else Vector(formula)
        labelled = zip(_labels(name, vector.index), vector, strict=True)
        self._draft.derived.extend((name, label, item, log_scale) for label, item in labelled)
        return vector

    def _claim(self, name: str) -> str:
        if _checked_name(name) in self._names:
            raise SpecError(f"The name {name!r} is used twice in the model {self.name!r}.")
        self._names.add(name)
        return name

    def _declare(self, op: str, declared: list[Variable], name: str, index: Iterable[Any] | None) -> Any:
        labels = _labels(self._claim(name), index)
        declared.extend(Variable(name, label) for label in labels)
        leaves = [Expr(op, (), (Variable(name, label), 0)) for label in labels]
        return leaves[0] if index is None else Vector(leaves, labels)

    def _describe_states(
        self, kind: str, state: Any, distribution: Distribution, group: str | None
    ) -> Statement:
        values = list(state) if is_vector(state) else [state]
        if not values or any(not isinstance(v, Expr) or v.op != "state" or v.value[1] for v in values):
            raise SpecError(f"The first argument of {kind}() must be a state, without a lag or arithmetic.")
        targets = tuple(value.value[0] for value in values)
        if (exact := _exact_value(distribution)) is not None:
            own = f"{targets[0]}{'_initial' * (kind == 'initial')}"
            distribution, group = (
                Normal(exact, self.parameter(f"noise_{own}", positive, fixed=0)),
                group or f"{own}_exact",
            )
        _check_distribution(distribution, targets[0].name)
        if distribution.support == "count":
            raise SpecError(f"The state {targets[0].name!r} cannot be a count: states must be continuous.")
        if distribution.of_records_only:
            raise SpecError(
                f"{type(distribution).__name__} describes records, not the state {targets[0].name!r}."
            )
        return self._add(kind, group or targets[0].name, targets, distribution, values, None)

    def _add(
        self,
        kind: str,
        group: str,
        targets: tuple[Variable, ...],
        distribution: Distribution,
        values: list[Expr],
        observed: list[Expr] | None,
    ) -> Statement:
        try:
            statement = Statement(
                kind,
                _checked_name(group),
                targets,
                distribution.contributions(values, observed),
                distribution.samples(len(values), observed),
                [elements(scale, len(values)) for scale in distribution.scales],
            )
        except SpecError as error:
            raise SpecError(f"In the {kind} density of {targets[0].name!r}: {error}") from None
        self._draft.statements.append(statement)
        return statement

    def _parts(self) -> dict[str, str]:
        draft = self._draft
        parts = {
            "parameters": [parameter.name for parameter in draft.parameters],
            "states": [state.name for state in draft.states],
            "observed": [series.name for series in draft.series],
            "covariates": [covariate.name for covariate in draft.covariates],
            "groups": [statement.group for statement in draft.statements],
        }
        return {part: ", ".join(dict.fromkeys(names)) for part, names in parts.items() if names}

    def __repr__(self) -> str:
        return "\n".join(
            [f"Model {self.name}", *(f"  {part}: {names}" for part, names in self._parts().items())]
        )

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return pd.Series(self._parts(), name=f"Model {self.name}", dtype=object).to_frame().to_html()


def _formula_of(parameter: Parameter) -> Expr:
    return Expr(
        "named", (parameter.constraint.natural(Expr("theta", (), (parameter.name, 0))),), parameter.name
    )


def _exact_value(distribution: Any) -> Any:
    """What stands in place of a distribution, or the mean of a normal one with no spread; or else None."""
    if isinstance(distribution, Expr | Vector | numbers.Real):
        return distribution
    is_sharp = isinstance(distribution, Normal) and isinstance(distribution.arguments[1], numbers.Real)
    return distribution.arguments[0] if is_sharp and distribution.arguments[1] == 0 else None


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise SpecError(f"A name must be text that is not empty, not {name!r}.")
    return name


def _check_distribution(distribution: Any, name: str) -> None:
    if not isinstance(distribution, Distribution):
        raise SpecError(f"{name!r} needs a distribution such as rs.Normal(mean, sd), not {distribution!r}.")


def _labels(name: str, index: Iterable[Any] | None) -> list[Label]:
    if index is None:
        return [None]
    if not isinstance(index, Iterable) or isinstance(index, str):
        raise SpecError(f"The index of {name!r} must be a list of labels, such as range(3), not {index!r}.")
    labels = [label.item() if isinstance(label, np.generic) else label for label in index]
    if not labels or not all(isinstance(label, int | float | str) for label in labels):
        raise SpecError(f"The index of {name!r} must hold at least one label, each a number or text.")
    if len(set(labels)) < len(labels):
        raise SpecError(f"The index of {name!r} repeats a label.")
    return labels
