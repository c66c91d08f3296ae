"""What changed between two assessments, the bridge between them, and the verdicts on revisions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fisheries.comparison.bridge import Run, bridge
from robssm.fisheries.comparison.changes import changes
from robssm.fisheries.comparison.steps import steps_between
from robssm.fitted import result_of
from robssm.readers.biology import BIOLOGY
from robssm.readers.sam.config import to_sam_options

NAN = np.nan
# As the text files have them: table, year, and by age the values before and after.
REVISED = {
    "her_7a_2018": (
        "survey",
        2017,
        [33505, 51413, 35131, 13178, 1820, 3881, 803, 1984],
        [42175, 89653, 104059, 56474, 9007, 20297, 4395, 11779],
    ),
    "her_7a_2020": ("survey", 2019, [548867, 0, 0, 0, 34595], [148867, 0, 0, 0, 14595]),
    "her_7a_2012": ("catch", 2009, [3905, 41005, 22704, 9251, 3278, 1496, 892, 215], [NAN] * 8),
    "her_6a_2011": (
        "survey",
        2010,
        [120000, 104000, 874000, 171000, 163000, 93000, 64000, 53000, 223000],
        [119788, 493908, 483152, 171452, 163436, 93289, 64076, 53116, 223311],
    ),
}


def pair(reference_data, name):
    return [rs.read_stock(reference_data / "revisions" / name / side) for side in ("before", "after")]


def rebuilt(stock, catch=None, surveys=None, config=None, **tables):
    tables = {name: getattr(stock, name) for name in BIOLOGY} | tables
    config = to_sam_options(stock.config) | (config or {})
    surveys = list(stock.surveys) if surveys is None else surveys
    return rs.Stock.from_frames(catch or stock.catch, surveys, config=config, **tables)


def scaled(fleet, factor, year=slice(None), age=slice(None)):
    values = fleet.values.copy()
    values.loc[year, age] *= factor
    return replace(fleet, values=values)


@pytest.fixture(scope="module")
def cod(reference_data):
    return rs.read_stock(reference_data / "stocks" / "cod_ns")


@pytest.mark.parametrize("name", REVISED)
def test_exactly_the_changed_cells_of_real_revisions_are_found(reference_data, name):
    table, year, before, after = REVISED[name]
    old, new = pair(reference_data, name)
    wanted = [(age, was, now) for age, (was, now) in enumerate(zip(before, after, strict=True), 1) if was]
    found = changes(old, new)
    assert set(zip(found["table"], found["year"], strict=True)) == {(table, year)}
    np.testing.assert_array_equal(found[["age", "before", "after"]].to_numpy(float), wanted)
    np.testing.assert_allclose(found["change"], [now / was - 1 for _, was, now in wanted])
    assert [len(step.changes) for step in steps_between(old, new)] == [len(wanted)]
    assert changes(new, new).empty and not steps_between(new, new)


def test_each_kind_of_change_has_its_own_step(cod):
    first, second = cod.surveys
    old = cod.without(second.name).peel(2)
    old = rebuilt(old, surveys=[replace(scaled(old.surveys[0], 2, 2000, 2), name="Its old name")])
    keys = cod.config.key_var_obs.copy()
    keys[0, -1] = keys.max() + 1
    mortality = cod.natural_mortality.copy()
    mortality.loc[1990, 3] = 0.5
    config = {"keyVarObs": keys.tolist(), "fbarRange": [2, 3]}
    new = rebuilt(cod, scaled(cod.catch, NAN, 1980, 1), config=config, natural_mortality=mortality)

    steps = steps_between(old, new)
    assert [step.name for step in steps] == [
        "Revised catch",
        f"Revised {first.name}",
        "Revised natural mortality",
        "New years",
        "Configuration",
        f"With {second.name}",
    ]
    assert [step.changes[["table", "year", "age", "kind"]].values.tolist() for step in steps[:3]] == [
        [["catch", 1980, 1, "withdrawn"]],
        [["survey", 2000, 2, "revised"]],
        [["natural_mortality", 1990, 3, "revised"]],
    ]
    assert set(steps[3].changes["kind"]) == {"added"} and steps[3].changes["year"].min() == 2013
    assert set(steps[4].changes["table"]) == {"name", "keyVarObs", "fbarRange"}
    assert set(steps[5].changes["fleet"]) == {second.name} and steps[-1].stock is new
    assert sum(len(step.changes) for step in steps) == len(changes(old, new))
    assert [step.name for step in steps_between(new, old)][3:5] == ["Fewer years", f"Without {second.name}"]


def test_a_change_that_cannot_stand_alone_is_made_with_the_next(cod):
    """The old configuration scales the catches of years that the new stock lacks."""
    new = cod.peel(12)
    assert [step.name for step in steps_between(cod, new)] == ["Fewer years; configuration"]


def test_a_real_benchmark_keeps_its_new_years_apart_from_its_configuration(reference_data, cod):
    """By 2021 maturity was a process, with gaps that the old configuration cannot take."""
    steps = steps_between(cod, rs.read_stock(reference_data / "sam_fits" / "cod_ns_2021"))
    assert [step.name for step in steps[-3:]] == ["New years", "Configuration", "With IBTS_Q3_gam_age0_y+1"]
    assert {"maturity", "matureModel", "keyMatureMean", "keyParScaledYA"} <= set(steps[-2].changes["table"])


@pytest.mark.parametrize("seed", range(3))
def test_random_revisions_are_found_and_each_is_made_once(cod, seed):
    generator, wanted = np.random.default_rng(seed), set()

    def revised(table, name, values):
        factors = generator.choice([1, 0.9, NAN if name else 0.5], values.shape, p=[0.96, 0.02, 0.02])
        cells = ((values * factors != values) & values.notna()).stack()
        wanted.update((table, name, *cell) for cell in cells.index[cells])
        return values * factors

    catch, *surveys = (
        replace(own, values=revised("survey" if row else "catch", own.name, own.values))
        for row, own in enumerate(cod.fleets)
    )
    new = rebuilt(cod, catch, surveys, maturity=revised("maturity", None, cod.maturity))
    for found in (changes(cod, new), pd.concat([step.changes for step in steps_between(cod, new)])):
        cells = list(found[["table", "fleet", "year", "age"]].itertuples(index=False, name=None))
        assert len(cells) == len(wanted) and set(cells) == wanted


def test_stocks_without_a_common_year_and_other_models_are_refused(cod, robust_nile):
    def later(table):
        return None if table is None else table.rename(index=lambda year: year + 100)

    tables = {name: later(getattr(cod, name)) for name in BIOLOGY}
    with pytest.raises(rs.InputError, match="no year in common"):
        rs.compare(cod, rs.Stock.from_frames(later(cod.catch.values), [], **tables))
    with pytest.raises(rs.InputError, match="fits of the model sam"):
        rs.compare(robust_nile, cod)
    with pytest.raises(rs.InputError, match="no group 'trawl'"):
        rs.compare(cod, cod, trust="trawl")


@pytest.fixture(scope="module")
def herring(reference_data):
    """A year later, a wrong survey value has been put right, a right catch made wrong, and M raised."""
    after = pair(reference_data, "her_7a_2018")[1]
    old = rebuilt(after.peel(1), surveys=[scaled(own, 30, 2010, 3) for own in after.peel(1).surveys])
    new = rebuilt(after, scaled(after.catch, 20, 2000, 4), natural_mortality=1.2 * after.natural_mortality)
    return old, new, rs.compare(old, new, method="ml", jobs=1)


def test_the_steps_lead_from_one_fit_to_the_other_and_add_up(herring):
    old, new, comparison = herring
    table, names = comparison.bridge, ["ssb", "fbar", "recruits"]
    first, last = (rs.fit(stock, method="ml", jobs=1).stock[names].iloc[-1] for stock in (old, new))
    assert comparison.converged and list(table["step"][-3:]) == [
        "New years",
        "From 2016 to 2017",
        "New assessment",
    ]
    np.testing.assert_allclose(table[names].iloc[[0, -1]], [first, last], rtol=1e-6)
    shares = table[[f"{name}_change" for name in names]]
    np.testing.assert_allclose([shares[1:-1].sum(), shares.iloc[-1]], [last / first - 1] * 2, rtol=1e-6)
    assert (shares[1:-1].abs() > 1e-4).all(axis=None)
    assert comparison.changes["step"].notna().all()
    for ax, name in zip(comparison.plot(), names, strict=True):
        assert [bar.get_width() for bar in ax.patches] == pytest.approx(list(shares[f"{name}_change"][1:]))


def test_the_rest_of_the_data_favour_the_true_values(herring):
    old, new, comparison = herring
    catch, survey = comparison.changes.query(
        "kind == 'revised' and table in ('catch', 'survey')"
    ).itertuples()
    assert (catch.favoured, survey.favoured) == ("before", "after")
    revisions = comparison.revisions
    assert list(revisions["judged_by"]) == ["rest", "rest", "aic"]
    assert list(revisions["evidence"][:2]) == pytest.approx([catch.evidence, survey.evidence], rel=0.05)
    nll = [fit.nll for fit in comparison.fits.values()]
    assert revisions["evidence"][2] == pytest.approx(nll[2] - nll[3])

    # The same ratio from two likelihoods, at the parameters of a fit without both records.
    without = scaled(new.catch, NAN, 2000, 4)
    rest = rs.fit(rebuilt(new, without, [scaled(new.surveys[0], NAN, 2010, 3)]), method="ml", jobs=1)
    was, now = (
        rs.fit(rebuilt(new, without, [own]), method="ml", fixed=rest.params.to_dict(), jobs=1).nll
        for own in (scaled(new.surveys[0], 30, 2010, 3), new.surveys[0])
    )
    assert revisions["evidence"][1] == pytest.approx(was - now, rel=1e-3)


def test_a_series_in_other_units_is_not_judged_year_by_year(herring):
    new = herring[1]
    comparison = rs.compare(new, rebuilt(new, surveys=[scaled(new.surveys[0], 10)]), method="ml", jobs=1)
    assert comparison.revisions[["judged_by", "favoured"]].values.tolist() == [["aic", "neither"]]
    assert abs(comparison.bridge["ssb_change"].iloc[-1]) < 1e-5


def test_a_step_that_failed_has_no_numbers_and_the_next_holds_its_change(herring):
    runs = [Run(step, result_of(fit)) for step, fit in herring[2].fits.items()]
    failed = runs[2].result
    runs[2] = runs[2]._replace(result=replace(failed, estimate=replace(failed.estimate, fault="No peak.")))
    table, whole = bridge(runs, 2016), herring[2].bridge["ssb_change"]
    assert list(table.index[~table["converged"]]) == [2] and table.loc[2, ["ssb", "ssb_change"]].isna().all()
    assert table.at[3, "ssb_change"] == pytest.approx(whole[2] + whole[3])


def test_the_command_compares_results_with_a_folder_and_keeps_their_options(
    reference_data, run_robssm, tmp_path
):
    """A given c makes the quickest robust fit. That the saved fit has another is a step of its own."""
    folder, saved, out = (
        reference_data / "revisions" / "her_7a_2018",
        tmp_path / "old.robssm",
        tmp_path / "out",
    )
    old = rs.fit(folder / "before", c=3, correction="none", jobs=1)
    old.save(saved)
    done = run_robssm("compare", saved, folder / "after", "--out", out, "--c", 6, "--jobs", 1, "--quiet")
    assert done.returncode == 0, done.stderr
    found, table = pd.read_csv(out / "changes.csv"), pd.read_csv(out / "bridge.csv")
    assert list(found.columns[:7]) == ["table", "fleet", "year", "age", "before", "after", "change"]
    assert len(found) == 8 and list(pd.read_csv(out / "revisions.csv")["favoured"]) == ["after"]
    for fit, (_, rows) in zip((old, old.ml), table.groupby("method", sort=False), strict=True):
        assert rows["ssb"].iloc[0] == pytest.approx(fit.stock.at[2017, "ssb"]) and len(rows) == 4
        assert rows["ssb_change"][1:-1].sum() == pytest.approx(rows["ssb"].iloc[-1] / rows["ssb"].iloc[0] - 1)
        assert (abs(rows["ssb_change"].iloc[1]) > 1e-4) == (fit is old)
    page = (out / "comparison.html").read_text()
    assert page.count("<img") == 2 and "could not be made" not in page
