"""Which calls become contributions, and that the others stay exactly as they were."""

import numpy as np
import pytest
from scipy import optimize, stats

import robssm as rs
from robssm.spec.rho import rho, weight


@pytest.fixture(scope="module")
def wrap_terms(templates):
    generator = np.random.default_rng(2)
    data = {
        "y": generator.normal(1, 1.5, 30),
        "keep": np.arange(30) % 3 > 0,
        "pairs": generator.normal(size=(10, 2)),
        "df": np.ones((1, 1, 1)),
    }

    def wrap(fault=0, **options):
        parameters = {"mu": 0, "log_sd": 0, "u": np.zeros(30)}
        return rs.wrap(templates / "terms.cpp", data | {"fault": fault}, parameters, random="u", **options)

    return wrap


def by_label(table, column):
    return {
        source.partition("// ")[2]: value
        for source, value in zip(table["source"], table[column], strict=True)
    }


def test_terms_and_reasons(wrap_terms):
    model = wrap_terms()
    assert by_label(model.groups, "terms") == {
        "effects": 30,
        "vector": 30,
        "kept": 20,
        "halved": 30,
        "joint": 30,
        "pairs": 20,
        "tripled": 30,
    }
    assert list(model.groups["kind"]) == ["state", *["observation"] * 3, "state", *["observation"] * 2]
    assert model.coverage == (50, 50) and "a part of the density of y is not" in repr(model)
    reasons = by_label(model.left_alone, "reason")
    expected = {
        "doubled": "a weight above 1",
        "logged": "give_log is false",
        "forgotten": "give_log is false",
        "mixture": "through a function",
        "varying": "varying factor",
        "squares": "ROBSSM can mark",
        "": "whatever else",
    }
    assert reasons.keys() == expected.keys()
    assert all(words in reasons[label] for label, words in expected.items())
    assert all(source in repr(model) for source in [*model.groups["source"], *model.left_alone["source"]])


def test_weights_of_vectors_and_of_random_effects(wrap_terms):
    # With a simulation that is not used, the fit draws no replicates. The list of c may omit weighted lines.
    model = wrap_terms(fault=5, exclude=[23, 25, 35])
    fit = rs.fit(model, c=[1.3, 2.5])
    sd, correlation = np.exp(fit.params["log_sd"]), 0.3 / np.hypot(1, 0.3)
    pairs = model._problem.describer.as_data(model._problem.y)["pairs"]
    effects = stats.norm.logpdf(fit.states["estimate"], fit.params["mu"], sd)
    first, second = pairs.T
    given_first = stats.norm.logpdf(second, correlation * first, sd * np.sqrt(1 - correlation**2))
    vectors = np.column_stack([stats.norm.logpdf(first, 0, sd), given_first]).ravel()
    assert fit.converged
    for (group, c), log_density in zip(fit.c.items(), (effects, vectors), strict=True):
        weights = fit.weights["weight"][fit.weights["group"] == group]
        np.testing.assert_allclose(weights, weight("ssh", log_density, np.array(c)), atol=1e-9)
        assert weights.min() < 0.99


def test_expm1_has_the_right_derivative(wrap_terms):
    fit = rs.fit(wrap_terms(), method="ml")
    mu, growth = fit.params["mu"], fit.derived.iloc[0]
    assert growth["estimate"] == pytest.approx(np.expm1(3 * mu))
    assert growth["se"] == pytest.approx(3 * np.exp(3 * mu) * fit.bse["mu"])


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (1, "overwrites the data item y"),
        (2, "does not draw the random effects u"),
        (3, "does not follow the density of terms.cpp, line 20"),
        (4, "does not follow the density of terms.cpp, line 23"),
        (5, "Nothing simulates the data of terms.cpp, line 41"),
    ],
)
def test_a_wrong_simulation_is_not_used(wrap_terms, fault, words):
    assert wrap_terms()._problem.cannot_simulate is None
    model = wrap_terms(fault)
    assert words in repr(model) and "No replicates can be made" in repr(model)


def test_choosing_and_naming(wrap_terms, line_of):
    effects, vector, kept, varying = (
        line_of("terms.cpp", f"// {x}") for x in ("effects", "vector", "kept", "varying")
    )
    model = wrap_terms(groups={"data": [vector, f"terms.cpp:{kept}"], "u": effects})
    assert list(model.groups["group"]) == ["data", "data", "u"]
    assert by_label(model.left_alone, "reason")["pairs"] == "not chosen"
    assert list(wrap_terms(groups=[vector, kept], exclude=[kept]).groups["group"]) == [f"line{vector}"]
    for groups, words in (
        ([varying], f"line {varying}: .*varying factor"),
        ([3], "no density at 3"),
        ([kept, kept], "twice"),
    ):
        with pytest.raises(rs.InputError, match=words):
            wrap_terms(groups=groups)
    with pytest.raises(rs.InputError, match="no group"):
        rs.fit(wrap_terms(groups=[]), c=1)


@pytest.fixture(scope="module")
def regression(templates):
    x = np.arange(1.0, 31)
    y = 2 * x + np.random.default_rng(3).normal(size=30) + 15 * np.isin(x, (4, 25))
    return x, y, (templates / "marked.cpp", {"x": x, "y": y}, {"slope": 1, "log_sd": 0})


def test_marks_without_simulation_give_the_uncorrected_fit(regression):
    x, y, arguments = regression
    model = rs.wrap(*arguments)
    assert list(model.groups["group"]) == ["by hand <b>", "vector"]
    assert list(model.left_alone["reason"]) == ["a prior"]
    assert "by hand &lt;b&gt;" in model._repr_html_() and "<b>" not in model._repr_html_()

    def robust_nll(theta):
        terms = rho("ssh", stats.norm.logpdf(y, theta[0] * x, np.exp(theta[1])), np.array(2.5))
        return -terms.sum() - stats.norm.logpdf(theta[0], 0, 100)

    fit = rs.fit(model, c=2.5)
    best = optimize.minimize(
        robust_nll, [2, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    )
    np.testing.assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.nll == pytest.approx(best.fun, abs=1e-8)
    assert not fit.corrected and "Uncorrected" in fit.summary() and "SIMULATE" in fit.summary()
    assert len(fit.outliers()) == 2


def test_a_python_simulator_tunes_and_corrects(regression):
    x, _, arguments = regression

    def simulate(parameters, rng):
        return {"y": rng.normal(parameters["slope"] * x, np.exp(parameters["log_sd"]))}

    fit = rs.fit(rs.wrap(*arguments, simulate=simulate))
    assert fit.converged and fit.corrected
    assert fit.efficiency.min() == pytest.approx(0.95, abs=0.03)
    assert fit.params["log_sd"] < 0.5 < 1.2 < fit.ml.params["log_sd"]
    restored = type(fit._result.problem).from_dict(fit._result.problem.to_dict())
    assert "not saved" in restored.cannot_simulate
    for wrong, words in (
        ({"y": x[:3]}, "shape"),
        ({"z": x}, "neither"),
        ({"y": x}, "new values"),
        (x, "dict"),
    ):
        with pytest.raises(rs.InputError, match=words):
            rs.wrap(*arguments, simulate=lambda *_, wrong=wrong: wrong)
