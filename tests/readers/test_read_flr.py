"""FLStocks and FLIndices that R itself has saved. Their classes are attributes, so FLCore is not needed."""

import subprocess

import numpy as np
import pytest

from robssm import InputError, read_stock

MAKE = """
s4 <- function(x, kind, ...) {
    attributes(x) <- c(attributes(x), list(..., class = structure(kind, package = "FLCore")))
    asS4(x)
}
quant <- function(values, ages = 1:3, years = 2001:2005, iter = 1) {
    axes <- list(age = ages, year = years, unit = "unique", season = "all", area = "unique", iter = 1:iter)
    s4(array(as.numeric(values), unname(lengths(axes)), axes), "FLQuant", units = "NA")
}
stock <- function(catch.n = quant(c(1:12, NA, NA, NA)), plusgroup = 3) s4(
    list(), "FLStock", name = "cod", catch.n = catch.n, landings.n = quant(1), discards.n = quant(3),
    landings.wt = quant(2), discards.wt = quant(1), stock.wt = quant(1), m = quant(0.2), mat = quant(1),
    m.spwn = quant(NA), range = c(plusgroup = plusgroup, minfbar = 1, maxfbar = 2)
)
index <- function(values = quant(1:6, 1:2, 2004:2006), type = "number", startf = 0.25) s4(
    list(), "FLIndex", name = "trawl", index = values, catch.n = quant(8, 1:2, 2004:2006),
    effort = quant(2, "all", 2004:2006), type = type, range = c(startf = startf, endf = 0.75)
)
stk <- stock(); parts <- stock(quant(NA)); open <- stock(plusgroup = NA); many <- stock(quant(1, iter = 2))
idx <- list(index(), ssb = index(quant(5, 1), "biomass")); effort <- index(quant(NA, 1:2, 2004:2006))
untimed <- index(startf = NA); weighed <- index(type = "biomass"); other <- list(index())
save(stk, parts, open, many, idx, effort, untimed, weighed, other, file = "all.RData")
dir.create("apart"); saveRDS(stk, "apart/stk.rds"); saveRDS(idx, "apart/idx.rds")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flr")
    (folder / "make.R").write_text(MAKE)
    subprocess.run(["Rscript", "make.R"], cwd=folder, check=True)
    return folder


def test_a_stock_with_its_indices(saved):
    stock = read_stock(saved / "all.RData", object="stk,idx")
    assert stock.catch.values.to_numpy().tolist() == np.arange(1, 13).reshape(4, 3).tolist()
    assert list(stock.landing_fraction.loc[2002]) == [1 / 4, 1 / 5, 1 / 6] and stock.prop_m is None
    trawl, ssb = stock.surveys
    assert (trawl.name, trawl.timing, trawl.values.to_numpy().tolist()) == ("trawl", 0.5, [[1, 2], [3, 4]])
    assert ssb.name == "ssb" and ssb.is_biomass and any("2006" in text for text in stock.warnings)
    assert (stock.name, stock.config.fbar_range, stock.config.plus_group[0]) == ("cod", (1, 2), True)
    assert read_stock(saved / "apart").to_dict()["fleets"] == stock.to_dict()["fleets"]
    assert not read_stock(saved / "all.RData", object="open,idx").config.plus_group[0]


def test_empty_slots_follow_from_their_parts(saved):
    stock = read_stock(saved / "all.RData", object="parts,effort")
    tables = stock.catch.values, stock.catch_weight, stock.surveys[0].values
    assert [table.iloc[0, 0] for table in tables] == [4, 1.25, 4]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, "several FLStocks: 'stk', 'parts'"),
        ("stk", "several FLIndices: 'idx', 'other'"),
        ("stk,none", "no FLStock or FLIndices 'none'"),
        ("many,idx", "slot catch.n: it has 2 levels of 'iter'"),
        ("stk,untimed", "index 'trawl': startf and endf"),
        ("stk,weighed", "biomass at age"),
    ],
)
def test_refusals(saved, name, message):
    with pytest.raises(InputError, match=message):
        read_stock(saved / "all.RData", object=name)


def test_a_real_flstock(reference_data, tmp_path):
    path = reference_data / "handover" / "ple_7a_flstock.RData"
    code = "s <- attributes(get(load(commandArgs(TRUE)))); cat(unclass(s$landings), unclass(s$catch))"
    (tmp_path / "totals.R").write_text(code)
    printed = subprocess.run(["Rscript", tmp_path / "totals.R", path], capture_output=True, check=True).stdout
    stock, totals = read_stock(path), np.array(printed.split(), float).reshape(2, -1)
    assert (stock.name, stock.years, stock.config.fbar_range) == ("ple.27.7a", range(1981, 2019), (3, 6))
    weights = stock.landing_fraction * stock.landing_weight, stock.catch_weight
    assert np.array([(stock.catch.values * own).sum(axis=1) for own in weights]) == pytest.approx(
        totals, rel=1e-6
    )
    assert not stock.surveys and any("without surveys" in text for text in stock.warnings)
