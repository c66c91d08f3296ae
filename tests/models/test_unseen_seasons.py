"""A season that has no record: the others are fitted as statsmodels fits them, and it has no estimate."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs

PERIOD, LENGTH = 4, 121


def quarters(unseen):
    generator = np.random.default_rng(5)
    level, noise = generator.normal(0, 0.5, LENGTH).cumsum(), generator.normal(0, 1, LENGTH)
    effects = [4.0, -3.0, 1.0]
    while len(effects) < LENGTH:
        effects.append(generator.normal(-sum(effects[-3:]), 0.3))
    y = pd.Series(50 + level + effects + noise, name="y")
    return y.mask(np.isin(y.index % PERIOD, unseen))


@pytest.fixture(scope="module")
def closed_in_third():
    return rs.fit(rs.models.structural("y", season=PERIOD), quarters([2]), jobs=1)


def blank_times(table, name):
    own = table[table["name"] == name]
    is_blank = own.filter(items=["estimate", "se", "median", "lower", "upper"]).isna()
    assert is_blank.all(axis=1).equals(is_blank.any(axis=1))
    return own.loc[is_blank["estimate"], "time"].tolist()


@pytest.mark.parametrize("unseen", [[2], [0, 3]], ids=str)
def test_ml_equals_statsmodels_at_the_other_seasons(unseen):
    y = quarters(unseen)
    fit = rs.fit(y, season=PERIOD, method="ml", jobs=1)
    twin = UnobservedComponents(y, "llevel", seasonal=PERIOD)
    twin.initialize_approximate_diffuse(1e7)
    twin.loglikelihood_burn = 0
    best = twin.fit(method="nm", maxiter=4000, ftol=1e-10, xtol=1e-7, disp=False)
    variances = fit.params[["sigma_obs", "sigma_level", "sigma_season"]].to_numpy() ** 2
    assert fit.converged and variances == pytest.approx(best.params.to_numpy(), rel=2e-3)
    seen = y.notna().to_numpy()
    signal = fit.derived["estimate"].to_numpy()
    assert signal[seen] == pytest.approx((best.level.smoothed + best.seasonal.smoothed)[seen], abs=2e-3)
    assert np.isnan(signal[~seen]).all()
    ours, theirs = fit.forecast(8).query("kind == 'observation'"), best.get_forecast(8)
    is_known = ~np.isin(ours["time"] % PERIOD, unseen)
    for column, expected in (("estimate", theirs.predicted_mean), ("se", theirs.se_mean)):
        assert ours[column].to_numpy()[is_known] == pytest.approx(expected.to_numpy()[is_known], abs=2e-3)
    # The level is the mean of the seasons that are seen, but for the noise in their sum.
    first_effects = fit.states.query("name == 'season'")["estimate"][:PERIOD]
    assert abs(first_effects.sum()) < fit.params["sigma_season"] / 2


def test_no_table_gives_the_season_an_estimate(closed_in_third, found, tmp_path):
    closed_in_third.save(tmp_path / "fit.robssm")
    for fit in (closed_in_third, rs.load(tmp_path / "fit.robssm")):
        assert fit.converged and found(fit, "unseen_seasons") == [{"count": 1, "period": 4, "first": "2"}]
        closed = list(range(2, LENGTH, PERIOD))
        assert blank_times(fit.states, "season") == blank_times(fit.derived, "signal") == closed
        assert blank_times(fit.states, "level") == []
        assert [time for time in blank_times(fit.filtered, "season") if time > PERIOD] == closed[1:]
        for name in ("y", "season", "signal"):
            assert blank_times(fit.forecast(6), name) == [122, 126]


def test_an_update_keeps_its_place_in_the_cycle(closed_in_third, tmp_path):
    closed_in_third.update([45, np.nan, 50]).save(tmp_path / "update.robssm")
    update = rs.Update.load(tmp_path / "update.robssm")
    assert blank_times(update.filtered, "season") == [122]
    assert blank_times(update.update([52]).forecast(6), "y") == [126, 130]
    with pytest.raises(rs.InputError, match="record at 126 is of a season that the fitted data never show"):
        update.update([52, 45, 47])


@pytest.mark.parametrize(("name", "season", "sigma"), [("summer_only", 12, 0.92), ("closed_sunday", 7, 0.86)])
def test_closed_months_and_days(reference_data, name, season, sigma):
    fit = rs.fit(reference_data / "surprises" / f"{name}.csv", season=season, jobs=1)
    assert fit.converged and fit.ml.params["sigma_obs"] == pytest.approx(sigma, abs=0.005)
    assert fit.params["sigma_obs"] == pytest.approx(sigma, abs=0.03)
