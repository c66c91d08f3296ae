"""A template in the style of an R package, with no SIMULATE block, and every density behind one helper."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robssm as rs
from robssm.build.toolchain import find_r
from robssm.engine.modes import nearest_modes
from robssm.wrapping.fitting.times import record_times
from robssm.wrapping.model import as_named
from robssm.wrapping.source.template import read_template

SHOAL = "package/src/shoal.cpp"
YEARS, BAD, GAPS = 25, 31, [4, 17]


@pytest.fixture(scope="module")
def arguments():
    generator = np.random.default_rng(4)
    temperature, mortality = generator.normal(size=YEARS), generator.uniform(0.2, 0.4, (2, YEARS))
    recruits = 5 + np.cumsum(0.2 * temperature + generator.normal(0, 0.3, YEARS))
    older = np.append(4, (recruits - mortality[0])[:-1] + generator.normal(0, 0.3, YEARS - 1))
    logobs = (np.array([recruits, older]) - mortality / 2).ravel("F") + generator.normal(0, 0.2, 2 * YEARS)
    logobs[GAPS], logobs[BAD] = np.nan, 12
    aux = pd.DataFrame({"year": np.repeat(2000 + np.arange(YEARS), 2), "fleet": 1, "age": [1, 2] * YEARS})
    data = {"logobs": logobs, "aux": aux, "mortality": mortality, "temperature": temperature, "fault": 0}
    data |= {"recruit_index": np.exp(generator.normal(recruits, 0.2)), "belief": [0, 1], "unused": None}
    parameters = {"log_sd": [-1, -1.5], "warming": 0.1, "ceiling": np.inf, "logN": np.full((2, YEARS), 5.0)}
    return data, parameters | {"missing": np.zeros(2)}


@pytest.fixture(scope="module")
def wrap_shoal(templates, arguments):
    def wrap(fault=0, **options):
        options = {"random": ["logN", "missing"], "map": {"ceiling": [None]}, "define": "VAGUE=10"} | options
        return rs.wrap(templates / SHOAL, arguments[0] | {"fault": fault}, arguments[1], **options)

    return wrap


@pytest.fixture(scope="module")
def model(wrap_shoal):
    return wrap_shoal()


@pytest.fixture(scope="module")
def fit(model):
    return rs.fit(model, replicates=64)


def remarks(table, column):
    return {source.partition("// ")[2]: x for source, x in zip(table["source"], table[column], strict=True)}


def test_kinds_and_groups_follow_the_calls(model, found):
    kinds = {"records": "observation", "recruitment": "state", "survival": "state", "swapped": "observation"}
    assert remarks(model.groups, "kind") == kinds
    assert remarks(model.left_alone, "reason") == {"belief": "a prior", "first": "a prior"}
    assert repr(model).startswith("73 of 73 records are protected.")
    assert not found(model._problem, "unprotected_records")


def test_less_than_all_records_is_a_warning(wrap_shoal, line_of, found):
    fit = rs.fit(wrap_shoal(exclude=[line_of(SHOAL, "// swapped")]), method="ml")
    assert found(fit, "unprotected_records") and "Only 48 of 73 records are protected." in fit.summary()


def test_the_innermost_line_and_a_prior_can_still_be_named(model, wrap_shoal, line_of):
    inner = f"shoal.hpp:{line_of('package/inst/include/shoal.hpp', '// innermost')}"
    belief, swapped = (f"line{line_of(SHOAL, f'// {name}')}" for name in ("belief", "swapped"))

    def groups(c=None, trust=()):
        named, trust = as_named(model, c, trust)
        return set(named.groups["group"]), trust

    assert groups({inner: 2, belief: 3}) == ({inner, belief, swapped}, ())
    assert groups(trust=[inner, belief]) == ({inner, swapped}, (inner,))
    assert groups(trust=[belief]) == groups(2.0) == groups([1, 2, 3, 4]) == (set(model.groups["group"]), ())
    assert list(wrap_shoal(exclude=[inner]).groups["group"]) == [swapped]
    assert list(wrap_shoal(groups=[inner]).groups["group"]) == [inner] * 3


def test_the_default_fit_names_the_bad_record(fit, arguments):
    assert fit.converged and fit.corrected
    worst = fit.outliers().iloc[0]
    assert worst["label"] == f"logobs[{BAD}] (year 2015, fleet 1, age 2)"
    assert (worst["time"], worst["index"], worst["observed"]) == (2015, 2, 12)
    states = fit.states[fit.states["name"] == "logN"].set_index(["index", "time"])["estimate"]
    assert worst["expected"] == pytest.approx(states[1, 15] - arguments[0]["mortality"][1, 15] / 2)
    index = fit.weights[fit.weights["name"] == "recruit_index"]
    np.testing.assert_allclose(index["observed"], arguments[0]["recruit_index"])
    np.testing.assert_allclose(index["expected"], np.exp(states[0]))


def test_influence_is_on_the_reported_ssb(fit, in_worker):
    problem, estimate = fit._result.problem, fit._result.estimate
    headline = in_worker(problem.describer.headline, estimate.theta, estimate.states)
    numbers = np.exp(estimate.states[2 * YEARS - 2 : 2 * YEARS])
    assert (headline.name, headline.value) == (f"SSB from logssb[{YEARS - 1}]", pytest.approx(numbers.sum()))
    np.testing.assert_allclose(headline.by_state[2 * YEARS - 2 : 2 * YEARS], numbers / numbers.sum())
    assert headline.name in fit.summary() and problem.describer.state_label(5) == "logN[1, 2]"
    labels = map(problem.describer.slot_label, fit._result.tables.slots)
    assert list(labels) == list(fit.weights["label"])
    years = fit.influential("time")
    assert years["records"].sum() == len(fit.influential()) and years["confirmed"][:3].all()
    assert list(years.query("records == 2").iloc[0][["time", "records"]]) == [2024, 2]


def likelihood(problem, left_out):
    engine, theta, y = problem.engine("tmb"), problem.start[None], problem.y[None]
    loss = problem.leaving_out(left_out).unweighted()
    states = nearest_modes(engine, theta, y, problem.state_start[None], loss).states
    return np.append(*engine.laplace(theta, y, states, loss))


def test_a_standardised_record_that_is_left_out_is_as_if_missing(model, arguments, templates, in_worker):
    (data, parameters), cells = arguments, [BAD, 8]
    data = data | {"logobs": np.where(np.isin(np.arange(2 * YEARS), cells), np.nan, data["logobs"])}
    options = {"random": ["logN", "missing"], "map": {"ceiling": [None]}, "define": "VAGUE=10"}
    without = rs.wrap(templates / SHOAL, data, parameters | {"missing": np.zeros(4)}, **options)._problem
    labels = [
        model._problem.describer.slot_label(slot).split()[0]
        for slot in range(len(model._problem.slots.group))
    ]
    np.testing.assert_allclose(
        in_worker(likelihood, model._problem, np.isin(labels, [f"logobs[{cell}]" for cell in cells])),
        in_worker(likelihood, without, ~without.slots.active),
        rtol=1e-8,
    )


def test_time_is_counted_in_records_and_not_in_steps():
    steps, catches, index = np.arange(1, 13), [3, 7, 11], [0, 4, 8]
    groups = np.repeat([0, 1, 2], [12, 3, 3])
    times = record_times(np.r_[steps, catches, index], groups, groups > 0)
    assert list(times) == [0] * 3 + [1] * 4 + [2] * 5 + [0, 1, 2] * 2


def test_replicates_are_data_from_the_model(model, in_worker, arguments):
    problem, given = model._problem, arguments[0]
    states, samples = in_worker(problem.simulate, problem.start, problem.state_start, (0, 0), range(40))
    errors = []
    for own, sample in zip(states, samples, strict=True):
        data, (young, old) = problem.describer.as_data(sample), own[: 2 * YEARS].reshape(YEARS, 2).T
        assert young[0] == old[0] == 5 and list(np.flatnonzero(np.isnan(data["logobs"]))) == GAPS
        data["logobs"][GAPS] = own[2 * YEARS :]
        steps = [
            np.diff(young) - 0.1 * given["temperature"][1:],
            old[1:] - (young - given["mortality"][0])[:-1],
        ]
        records = data["logobs"] - own[: 2 * YEARS] + given["mortality"].ravel("F") / 2
        errors += [
            *np.ravel(steps) * np.e,
            *np.append(records, np.log(data["recruit_index"]) - young) * np.e**1.5,
        ]
    assert stats.kstest(errors, "norm").pvalue > 0.001


def test_records_can_be_drawn_around_given_states(model, in_worker, arguments):
    problem = model._problem
    states, samples = in_worker(problem.simulate, problem.start, problem.state_start, (0, 0), range(40), True)
    assert (states[:, : 2 * YEARS] == 5).all()
    errors = [
        problem.describer.as_data(y)["logobs"] - 5 + arguments[0]["mortality"].ravel("F") / 2 for y in samples
    ]
    assert stats.kstest(np.delete(errors, GAPS, axis=1).ravel() * np.e**1.5, "norm").pvalue > 0.001


@pytest.mark.parametrize(
    ("fault", "words"), [(1, "They crash"), (2, "does not draw the random effects logN")]
)
def test_a_faulty_simulate_block_is_set_aside(wrap_shoal, fault, words):
    model = wrap_shoal(fault)
    assert model._problem.cannot_simulate is None and words in repr(model)


def test_labels_of_ones_own(wrap_shoal, tmp_path):
    pd.DataFrame({"haul": [f"h{k}" for k in range(YEARS)]}).to_csv(tmp_path / "hauls.csv", index=False)
    weights = rs.fit(wrap_shoal(labels=tmp_path / "hauls.csv"), method="ml").weights
    assert "recruit_index[3] (haul h3)" in set(weights["label"])
    for labels, words in ((pd.DataFrame({"a": [1, 2]}), "has 2 rows.*logobs has 50"), ("axu", "neither")):
        with pytest.raises(rs.InputError, match=words):
            wrap_shoal(labels=labels)


def test_a_saved_fit_simulates_alike(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = rs.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.weights, fit.weights)
    np.testing.assert_array_equal(loaded.simulate()[0]["logobs"], fit.simulate()[0]["logobs"])


def test_r_gets_the_shapes_that_it_gave(fit, tmp_path):
    fit.to_rds(tmp_path / "fit.rds")
    script = """
    x <- readRDS("fit.rds")
    stopifnot(x$converged, identical(dim(x$parameters$logN), c(2L, 25L)), x$parameters$ceiling == Inf)
    cat(x$parameters$log_sd, x$se$warming, x$parameters$logN[2, 3], which.min(x$weights$logobs),
        which(is.na(x$weights$logobs)), nrow(x$terms), x$terms$time[which.min(x$terms$weight)])
    """
    command = [find_r().home / "bin" / "Rscript", "-"]
    done = subprocess.run(command, input=script, text=True, cwd=tmp_path, check=True, capture_output=True)
    expected = [
        *fit.params[:2],
        fit.bse["warming"],
        fit.states["estimate"][5],
        BAD + 1,
        5,
        18,
        len(fit.weights),
        2015,
    ]
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, rtol=1e-6)


def test_include_and_define(templates, tmp_path):
    (tmp_path / "moved.cpp").write_text((templates / SHOAL).read_text().replace('shoal.h"', 'shoal.hpp"'))
    assert len(read_template(tmp_path / "moved.cpp").files) == 1
    template = read_template(tmp_path / "moved.cpp", templates / "package/inst/include", ["A", "B=2=2"])
    assert template.files[1].name == "shoal.hpp" and template.defines == (("A", "1"), ("B", "2=2"))
    for options in ({"include": "absent"}, {"define": "A=1\n#error"}, {"define": {"a b": 1}}):
        with pytest.raises(rs.InputError, match=next(iter(options))):
            read_template(tmp_path / "moved.cpp", **options)
