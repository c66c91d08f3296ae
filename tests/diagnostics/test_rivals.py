from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import robssm as rs
from robssm.api import prepare
from robssm.diagnostics.refits import refit
from robssm.diagnostics.shift_refit import leading_shifts
from robssm.diagnostics.shift_screen import PRIOR_SD, Source, screen
from robssm.estimators.estimate import EVENT_COLUMNS
from robssm.fisheries.adoption import adoption, free_sizes
from robssm.fisheries.checks import USUAL_RHO
from robssm.fisheries.rival_words import verdict
from robssm.fitting.options import Options
from robssm.readers.sam.config import KEYS_BY_FLEET, to_sam_options

ML, ONLY_RIVALS = Options(method="ml"), {"samples": 0, "starts": 0, "jobs": 1}


def two_gauges(shift):
    """Both see one level, the second with a bias. That shifts from time 25 on."""
    m = rs.Model("two_gauges")
    step, noise = (m.parameter(name, rs.positive, start=0.3) for name in ("step", "noise"))
    level = m.state("level")
    m.transition(level, rs.Normal(level.lag(1), step))
    m.observe("a", rs.Normal(level, noise))
    m.observe("b", rs.Normal(level + m.parameter("bias", start=0.0), noise))
    steps, a, b = np.random.default_rng(3).normal(0, 0.3, (3, 40))
    b += 2 + shift * (np.arange(40) >= 25)
    problem = prepare(m, pd.DataFrame({"a": a + steps.cumsum(), "b": b + steps.cumsum()}))[0]
    return problem, {name: Source(problem.slots.group == problem.groups.index(name)) for name in "ab"}


def test_the_screen_equals_generalised_least_squares_in_a_linear_model():
    problem, sources = two_gauges(1.0)
    ml = refit(problem, ML)
    found = next(shift for shift in screen(problem, ml, sources) if shift.source == "b")
    (step, noise), time, is_b = np.exp(ml.theta[:2]), np.arange(40).repeat(2), np.tile([0, 1], 40)
    covariance = step**2 * np.minimum.outer(time, time) + noise**2 * np.eye(80)
    design = np.column_stack([np.ones(80), is_b, is_b * (time >= 25)])
    weighted = np.linalg.solve(covariance, design)
    size = np.linalg.solve(design.T @ weighted, weighted.T @ problem.y)[2]
    flat, moved = covariance + 1e6 * design[:, :2] @ design[:, :2].T, np.outer(design[:, 2], design[:, 2])
    with_shift, without = (
        multivariate_normal(cov=flat + sd**2 * moved).logpdf(problem.y) for sd in (PRIOR_SD, 0)
    )
    assert (found.first, found.last) == (25, 39)
    assert (found.size, found.evidence) == pytest.approx((size, with_shift - without), rel=1e-3)


def test_any_model_with_groups_has_its_shift_confirmed_and_none_invented():
    (best, is_refitted), *_ = leading_shifts(*two_gauges(1.0), 3, ML)
    assert is_refitted and (best.source, best.first) == ("b", 25) and best.size == pytest.approx(1, abs=0.2)
    assert leading_shifts(*two_gauges(0.0), 3, ML) == []


def times(fleet, factor, years):
    values = fleet.values.copy()
    values.loc[years] *= factor
    return replace(fleet, values=values)


def rebuilt(stock, surveys, config):
    tables = {
        name: getattr(stock, name)
        for name in ("maturity", "stock_weight", "catch_weight", "prop_f", "prop_m")
    }
    return rs.Stock.from_frames(stock.catch, surveys, stock.natural_mortality, config=config, **tables)


def assert_adopting_gives(rival, stock, peels):
    fit = rs.fit(stock, method="ml", jobs=1)
    assert rival["ssb"] == pytest.approx(fit.stock["ssb"].iloc[-1], rel=0.005)
    assert rival["rho"] == pytest.approx(fit.retro(peels, jobs=1).rho["ssb"], abs=0.005)
    return fit


@pytest.fixture(scope="module")
def new_vessel(small_stock):
    stock = small_stock.data
    return replace(stock, surveys=(times(stock.surveys[0], 3, slice(2010, None)), *stock.surveys[1:]))


@pytest.fixture(scope="module")
def checked(new_vessel):
    fit = rs.fit(new_vessel, method="ml", jobs=1)
    return fit, fit.check(peels=3, **ONLY_RIVALS)


def test_splitting_the_survey_as_told_gives_the_rivals_figures(new_vessel, checked):
    (fit, checks), survey = checked, new_vessel.surveys[0]
    rival = checks.rivals.iloc[0]
    assert list(checks.rivals.columns[: len(EVENT_COLUMNS)]) == EVENT_COLUMNS
    assert list(rival[["kind", "group", "first", "last"]]) == ["shift", survey.name, 2010, 2015]
    assert rival["factor"] == pytest.approx(3, rel=0.2)
    config = to_sam_options(new_vessel.config)
    config |= {key: [*config[key], config[key][1]] for key in KEYS_BY_FLEET}
    config["keyLogFpar"][-1] = [2, 3, 3, -1]
    assert config["keyLogFpar"][1] == [0, 1, 1, -1] and "keyLogFpar row 2 3 3 -1," in rival["adoption"]
    later = replace(survey, name="later", values=survey.values.loc[2010:])
    surveys = [times(survey, np.nan, slice(2010, None)), *new_vessel.surveys[1:], later]
    adopted = assert_adopting_gives(rival, rebuilt(new_vessel, surveys, config), 3)
    assert rival["change"] == pytest.approx(
        adopted.stock["ssb"][2015] / fit.stock["ssb"][2015] - 1, abs=0.005
    )


def test_scaling_the_catch_as_told_gives_the_rivals_figures(small_stock):
    stock = replace(small_stock.data, catch=times(small_stock.data.catch, 0.25, slice(2001, 2008)))
    rivals = rs.fit(stock, method="ml", jobs=1).check(peels=1, **ONLY_RIVALS).rivals
    rival = rivals.set_index("group").loc["catch"]
    assert (rival["first"], rival["last"]) == (2001, 2008)
    assert "noScaledYears to 8, add each year of 2001–2008" in rival["adoption"]
    scaling = {"keyScaledYears": list(range(2001, 2009)), "keyParScaledYA": [[0] * 4] * 8}
    fit = assert_adopting_gives(
        rival, rebuilt(stock, stock.surveys, to_sam_options(stock.config) | scaling), 1
    )
    assert rival["factor"] == pytest.approx(1 / fit.params["catch_scale_0"], rel=0.01)


def test_catches_that_are_scaled_already_keep_their_keys(small_stock):
    scaling = {"keyScaledYears": [2009, 2010], "keyParScaledYA": [[0, 0, 0, 0], [1, 1, -1, -1]]}
    stock = rebuilt(
        small_stock.data, small_stock.data.surveys, to_sam_options(small_stock.data.config) | scaling
    )
    problem = prepare(None, stock)[0]
    free = problem.describer.terms()[free_sizes(stock, problem)["catch"] >= 0]
    assert free.query("2009 <= time <= 2010")[["time", "index"]].to_numpy().tolist() == [[2010, 3], [2010, 4]]
    assert adoption(stock, "catch", 2008, 2012) == (
        "In model.cfg set noScaledYears to 5, add each year of 2008, 2011–2012 to keyScaledYears, and for "
        "each the row 2 2 2 2 to keyParScaledYA. In keyParScaledYA change -1 to 2 in the rows of 2010."
    )


def test_the_text_and_the_report_give_each_rival(checked, tmp_path):
    fit, checks = checked
    fit.report(tmp_path / "report.html", checks=checks)
    page, rival = (tmp_path / "report.html").read_text(), checks.rivals.iloc[0]
    assert "DOUBT Rivals" in repr(checks) and rival["adoption"] in repr(checks)
    assert f"Mohn's rho {rival['rho']:+.3f}" in repr(checks)
    assert "<h2>Rivals" in page and "keyLogFpar row" in page and "could not be made" not in page


def test_a_robust_fit_keeps_its_answer_and_has_rivals_by_both_methods(new_vessel, checked):
    fit = rs.fit(new_vessel, correction="none", jobs=1)
    before = fit.stock
    rival, by_ml = fit.check(peels=0, rivals=1, **ONLY_RIVALS).rivals.iloc[0], checked[1].rivals.iloc[0]
    assert rival["ssb_ml"] == pytest.approx(by_ml["ssb"], rel=0.005) and np.isnan(rival["rho"])
    assert rival["ssb"] != rival["ssb_ml"] and rival["converged"]
    assert fit.stock.equals(before) and "shift" not in set(fit.events["kind"])


def test_the_verdict_needs_a_pattern_and_admits_a_tie(checked):
    def said(rho, probability, rivals_rho=(0.0, 0.5), converged=True):
        rivals = checked[1].rivals.iloc[[0, 0]].assign(group=["trawl", "catch"], change=[-0.4, 0.2])
        return verdict(
            rivals.assign(probability=probability, rho=rivals_rho, converged=converged), rho, USUAL_RHO
        )

    text, doubt = said(0.5, [0.6, 0.3])
    assert doubt and "cannot tell apart" in text and "-40% and by +20%" in text and "in trawl brings" in text
    assert "favour one shift" in said(-0.3, [0.95, 0.04])[0]
    assert "none explains the whole pattern" in said(0.5, [0.6, 0.3], (0.4, 0.5))[0]
    text, doubt = said(0.05, [0.6, 0.3])
    assert not doubt and "trawl" not in text
    text, doubt = said(0.05, [0.6, 0.39999])
    assert doubt and "clearly hold a shift" in text and "cannot tell apart" in text
    assert said(0.05, [0.6, 0.3], converged=[True, False])[1]
