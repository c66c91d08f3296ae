"""The exported FLStock as R sees it, without FLCore, and as robssm reads it again."""

import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.exports.flstock import flstock_file, losses
from robssm.exports.recorded_catch import gaps_in_the_totals
from robssm.readers.biology import BIOLOGY
from robssm.readers.sam.config import to_sam_options

# Methods for an S4 class would make R look for its package.
PLAIN_SLOTS = """
slots <- function(x) lapply(attributes(x), function(s) if (isS4(s)) unclass(asS4(s, FALSE, FALSE)) else s)
load("flstock.RData"); s <- slots(stk)
"""


@pytest.fixture
def exported(tmp_path):
    def write(result):
        (tmp_path / "flstock.RData").write_bytes(flstock_file(result))
        return tmp_path / "flstock.RData"

    return write


def in_r(path, code, *arguments):
    (path.parent / "look.R").write_text(PLAIN_SLOTS + code)
    subprocess.run(["Rscript", "look.R", *arguments], cwd=path.parent, check=True)


@pytest.mark.parametrize("name", ["pok_ns_2025", "cod_ns_2021", "her_wbss_fleets"])
def test_the_slots_give_our_results(fitted, exported, name):
    result = fitted(name)
    path = exported(result)
    code = """
    total <- function(x) apply(x, 2, sum, na.rm = TRUE)
    alive <- s$stock.n * exp(-s$harvest * s$harvest.spwn - s$m * s$m.spwn)
    ages <- as.character(s$range[["minfbar"]]:s$range[["maxfbar"]])
    write.csv(data.frame(
        ssb = total(alive * s$stock.wt * s$mat), fbar = colMeans(s$harvest[ages, , 1, 1, 1, 1]),
        recruits = s$stock.n[1, , 1, 1, 1, 1], tsb = c(s$stock), catch = c(s$catch),
        landings = total(s$landings.n * s$landings.wt)
    ), "slots.csv")
    """
    in_r(path, code)
    theirs, stock = pd.read_csv(path.parent / "slots.csv", index_col=0), result.data
    for column in ("ssb", "fbar", "recruits", "tsb"):
        assert dict(theirs[column]) == pytest.approx(dict(result.stock[column]), rel=1e-12)
    tables = {"catch": ["catch_weight"], "landings": ["landing_weight", "landing_fraction"]}
    for column, names in tables.items():
        by_fleet = [
            np.prod([stock.table_of(own, row).reindex_like(fleet.values) for own in names], axis=0)
            * fleet.values
            for row, fleet in enumerate(stock.catches)
        ]
        recorded = sum(own.sum(axis=1) for own in by_fleet)
        assert list(theirs[column][recorded.index]) == pytest.approx(list(recorded), rel=1e-12)


def test_it_is_built_like_a_real_flstock(fitted, exported, reference_data):
    code = """
    real <- get(load(commandArgs(TRUE))); r <- slots(real)
    stopifnot(isS4(stk), typeof(stk) == "S4", setequal(names(s), names(r)), identical(s$class, r$class))
    stopifnot(identical(names(s$range), names(r$range)))
    for (name in setdiff(names(r), c("name", "desc", "range", "class"))) {
        ours <- attr(stk, name, TRUE); theirs <- attr(real, name, TRUE)
        a <- attributes(ours); b <- attributes(theirs)
        stopifnot(isS4(ours), identical(a[c("class", "units")], b[c("class", "units")]))
        stopifnot(identical(a$dimnames[3:6], b$dimnames[3:6]))
        stopifnot(identical(names(a$dimnames), names(b$dimnames)))
        stopifnot((a$dim[1] == 1) == (b$dim[1] == 1), !is.nan(s[[name]]))
    }
    members <- unclass(asS4(idx, FALSE, FALSE))
    stopifnot(attr(idx, "class") == "FLIndices")
    stopifnot(sapply(members, attr, "class") == c("FLIndex", "FLIndexBiomass"))
    """
    in_r(exported(fitted("pok_ns_2025")), code, reference_data / "handover" / "ple_7a_flstock.RData")


@pytest.mark.parametrize("name", ["pok_ns_2025", "her_ns_components"])
def test_read_again_it_has_the_same_tables(fitted, exported, name):
    old, new = fitted(name).data, rs.read_stock(exported(fitted(name)))
    assert to_sam_options(new.config) == to_sam_options(old.config) and new.name == old.name
    pairs = [(getattr(new, field), getattr(old, field)) for field in BIOLOGY]
    for a, b in zip(new.fleets, old.fleets, strict=True):
        assert (a.name, a.timing, a.is_component) == (b.name, b.timing, b.is_component)
        pairs += [(a.values, b.values)] + [(a.weights, b.weights)] * (b.weights is not None)
    for ours, theirs in pairs:
        pd.testing.assert_frame_equal(ours, theirs.clip(lower=0), rtol=1e-12)
    assert not new.warnings


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("mac_nea_tags", "tags"),
        ("her_wbss_2026", "map"),
        ("cod_ns_cor", "correlations"),
        ("her_wbss_sum", "fleets"),
    ],
)
def test_what_does_not_fit_is_named(reference_data, name, part):
    assert part in losses(rs.read_stock(reference_data / "sam_fits" / name))[0]


def test_a_process_comes_back_as_known_values_with_a_warning(fitted, exported):
    result = fitted("cod_ns_2021")
    new = rs.read_stock(exported(result))
    assert not new.config.processes and "maturity" in new.warnings[0]
    assert new.maturity.to_numpy() == pytest.approx(result.biology_by_year.maturity)
    pd.testing.assert_frame_equal(new.landing_fraction, result.data.landing_fraction)


def test_names_stay_text_in_r(fitted, exported):
    name, result = 'Torsk "Ø"); stop("run") # `\\n` 鱈\n', fitted("pok_ns_2025")
    first, second = result.data.surveys
    path = exported(
        replace(result, data=replace(result.data, name=name, surveys=(replace(first, name=name), second)))
    )
    in_r(path, 'writeBin(c(charToRaw(s$name), charToRaw(attr(idx, "names")[1])), "names.txt")')
    assert (path.parent / "names.txt").read_bytes().decode() == 2 * name


def test_a_total_that_lacks_much_of_the_catch_is_named(fitted):
    result = fitted("pok_ns_2025")
    values = result.data.catch.values.copy()
    values.loc[2000, 5] = values.loc[2010] = np.nan
    gapped = replace(result, data=replace(result.data, catch=replace(result.data.catch, values=values)))
    (text,) = gaps_in_the_totals(gapped)
    assert "2000" in text and "2010" not in text and not gaps_in_the_totals(result)
