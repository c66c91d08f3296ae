"""Each option that is read changes the likelihood, or says that it has no effect."""

import zlib

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.readers.sam.cfg_unsupported import _READ_KEYS
from robssm.readers.sam.config import to_sam_options
from robssm.spec.data.dataset import active_terms
from robssm.spec.evaluate import Formulas, stacked, table_leaf

YEARS, AGES = range(2000, 2008), [0, 1, 2, 3]
CATCH, TRAWL, BIOMASS = range(3)


def stock(config, weighted=None):
    generator = np.random.default_rng(0)

    def table(low, high, columns=AGES):
        return pd.DataFrame(generator.uniform(low, high, (len(YEARS), len(columns))), YEARS, columns)

    def fleet(name, columns, **more):
        values = table(50, 150, columns)
        return rs.Fleet(name, values, weights=values * 0 + 4 if name == weighted else None, **more)

    surveys = [fleet("trawl", AGES[:3], timing=0.4), fleet("biomass", [-1], timing=0.4)]
    surveys += [fleet(f"larvae {k}", [0, 1], is_component=True) for k in range(3)]
    biology = {"maturity": table(0.2, 0.8) * ["matureModel" in config, 1, 1, 1]}
    biology |= {"stock_weight": table(1, 2), "catch_weight": table(1, 2)}
    return rs.Stock.from_frames(fleet("catch", AGES), surveys, table(0.1, 0.3), config=config, **biology)


def log_density(data):
    """At values that follow from the names alone, so that only the model differs between two stocks."""

    def values(name, *shape):
        return np.random.default_rng(zlib.crc32(str(name).encode())).normal(0, 0.3, shape)

    problem = prepare("sam", data)[0]
    program, dataset, times = problem.program, problem.dataset, np.arange(len(YEARS))
    theta = np.array([values(parameter.name) for parameter in program.parameters])
    states = np.column_stack([values(state, len(times)) for state in program.states])
    tables = {"series": dataset.series, "covariate": problem.covariates, "observed": dataset.observed * 1.0}
    terms = Formulas(program, [term.log_density for _, term in program.terms])
    total = stacked(terms(table_leaf(theta, times, state=states, **tables)), times.shape)
    assert np.isfinite(total := total[active_terms(program, dataset)].sum())
    return total


def changed(key, place, value, config=None):
    cells = np.array(to_sam_options(stock(config or {}).config)[key])
    cells[place] = value
    return cells.tolist()


def process(name, model=1):
    switch = f"{name[0].lower()}{name[1:]}Model"
    return {switch: model, f"key{name}Mean": [0, 1, 2, 3], f"key{name}ObsVar": [0, 0, 0, 0]}


AR = {"obsCorStruct": changed("obsCorStruct", TRAWL, "AR")}
AR |= {"keyCorObs": changed("keyCorObs", (TRAWL, slice(2)), 0)}
SCALED = {"noScaledYears": 1, "keyScaledYears": [2003], "keyParScaledYA": [[0, 0, 0, 0]]}
LINKED = {"predVarObsLink": changed("predVarObsLink", (TRAWL, 1), 0)}
# An option, its new value, and the other options under which it counts.
CASES = [
    ("maxAgePlusGroup", changed("maxAgePlusGroup", CATCH, 0), {}),
    ("maxAgePlusGroup", changed("maxAgePlusGroup", TRAWL, 1), {}),
    ("keyLogFsta", changed("keyLogFsta", (CATCH, 3), 3), {}),
    *(("corFlag", flag, {}) for flag in (0, 1, 3)),
    *(("keyLogFpar", changed("keyLogFpar", (row, 0), 20), {}) for row in (1, 2, 3)),
    *(("keyQpow", changed("keyQpow", (row, 0), 0), {}) for row in (1, 2, 3)),
    ("keyQpow", changed("keyQpow", (BIOMASS, 0), 0), {"keyBiomassTreat": changed("keyBiomassTreat", 2, 2)}),
    ("keyVarF", changed("keyVarF", (CATCH, 0), 1), {}),
    ("keyVarLogN", [0, 1, 1, 2], {}),
    ("keyVarLogP", [0, 1], {"keyVarLogP": [0, 0]}),
    *(("keyVarObs", changed("keyVarObs", (row, 0), 20), {}) for row in range(4)),
    *(("obsCorStruct", changed("obsCorStruct", TRAWL, kind), AR) for kind in ("ID", "US")),
    ("keyCorObs", changed("keyCorObs", (TRAWL, 1), 1, AR), AR),
    *(("stockRecruitmentModelCode", code, {}) for code in (1, 2, 3, 61)),
    ("constRecBreaks", [2003], {"stockRecruitmentModelCode": 3}),
    ("keyScaledYears", [2004], SCALED),
    ("keyParScaledYA", [[0, 0, 1, 1]], SCALED),
    ("fbarRange", [0, 1], {"keyBiomassTreat": changed("keyBiomassTreat", BIOMASS, 10), "fbarRange": [1, 3]}),
    *(("keyBiomassTreat", changed("keyBiomassTreat", BIOMASS, k), {}) for k in (1, 2, 3, 4, 5, 6, 10)),
    ("fixVarToWeight", 1, {}),
    ("fracMixF", 0.1, {}),
    *(("fracMixN", changed("fracMixN", age, 0.1), {}) for age in (0, 2)),
    *(("fracMixObs", changed("fracMixObs", row, 0.1), {}) for row in (CATCH, TRAWL)),
    ("predVarObsLink", changed("predVarObsLink", (TRAWL, 1), 0), {}),
    ("keyXtraSd", [[2, 2003, 1, 0]], {}),
    ("xtraSdMultipliesLink", 1, LINKED | {"keyXtraSd": [[2, 2003, 1, 0]]}),
]
for name in ("StockWeight", "CatchWeight", "Mature", "Mortality"):
    on = process(name)
    switch, *keys = on
    CASES += [(switch, 2, on), *((key, [0, 0, 1, 1], on) for key in keys)]


@pytest.mark.parametrize(("key", "value", "others"), CASES, ids=[case[0] for case in CASES])
def test_an_option_changes_the_likelihood(key, value, others):
    before, after = (log_density(stock(config, "catch")) for config in (others, others | {key: value}))
    assert abs(after - before) > 1e-6


def test_every_option_that_is_read_has_a_case():
    # These three are checked against the sizes of the data and of other options.
    assert set(_READ_KEYS) - {case[0] for case in CASES} == {"minAge", "maxAge", "noScaledYears"}


@pytest.mark.parametrize("fleet", ["catch", "trawl", "biomass", "larvae 1"])
def test_weights_change_the_likelihood(fleet):
    assert abs(log_density(stock({}, fleet)) - log_density(stock({}))) > 1e-6


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("keyQpow", changed("keyQpow", (CATCH, 0), 0)),
        ("fracMixObs", changed("fracMixObs", BIOMASS, 0.1)),
        ("predVarObsLink", changed("predVarObsLink", (BIOMASS, 0), 0)),
        ("keyCorObs", AR["keyCorObs"]),
        ("constRecBreaks", [2003]),
    ],
)
def test_an_option_without_effect_says_so(key, value):
    data = stock({key: value})
    assert log_density(data) == log_density(stock({}))
    assert any(f"no effect of ${key}" in note for note in data.notes)
