import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import robssm as rs
from robssm.plots.axes import time_axis


@pytest.fixture
def ax():
    return Figure().subplots()


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_state_has_its_band_ml_and_the_records(level_fit, level_data, ax):
    assert level_fit.plot_states(ax=ax) is ax
    drawn, states = lines(ax), level_fit.states
    np.testing.assert_array_equal(drawn["Robust"], states[["time", "estimate"]])
    np.testing.assert_array_equal(drawn["ML"], level_fit.ml.states[["time", "estimate"]])
    assert [1970, level_data.loc[1970, "y"]] in drawn["Distrusted"].tolist()
    assert len(drawn["Observed"]) + len(drawn["Distrusted"]) == 59
    band = ax.collections[0].get_paths()[0].vertices
    expected = states["estimate"][10] + np.array([-1.96, 1.96]) * states["se"][10]
    np.testing.assert_allclose(np.sort(band[band[:, 0] == 1960, 1]), expected, rtol=1e-5)


def test_one_element_of_a_vector_or_all(saved_stock, ax):
    drawn = lines(saved_stock.plot_states("N", 2, ax=ax))
    np.testing.assert_array_equal(drawn["Robust"][:, 1], saved_stock.numbers_at_age[2])
    assert "Observed" not in drawn
    assert list(lines(saved_stock.plot_states("logN", ax=Figure().subplots()))) == ["1", "2", "3", "4"]


def test_the_map_puts_a_weight_at_its_year_and_age(saved_stock, ax):
    cells = saved_stock.plot_weights("catch", ax=ax).collections[0]
    assert len(cells.get_paths()) == 25 * 4
    year, line = cells.get_paths()[cells.get_array().argmin()].vertices[:4].mean(axis=0)
    ages = {tick.get_position()[1]: tick.get_text() for tick in ax.get_yticklabels()}
    assert (year, ages[line]) == (2005, "2")


def test_residuals_and_parameters(level_fit, ax):
    drawn = lines(level_fit.plot_residuals(ax=ax))
    np.testing.assert_array_equal(drawn["y"], level_fit.residuals()[["time", "residual"]])
    other = level_fit.plot_parameters("sigma_obs", ax=Figure().subplots())
    assert lines(other)["ML"][0, 0] == level_fit.ml.params["sigma_obs"]
    interval = other.collections[0].get_segments()[0][:, 0]
    np.testing.assert_array_equal(interval, level_fit.conf_int().loc["sigma_obs"])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_plot_stock_makes_its_own_axes(saved_stock):
    matplotlib.use("agg")
    axes = saved_stock.plot_stock()
    for ax, name in zip(axes, ("ssb", "fbar", "recruits"), strict=True):
        np.testing.assert_array_equal(lines(ax)["Robust"][:, 1], saved_stock.stock[name])
        np.testing.assert_array_equal(lines(ax)["ML"][:, 1], saved_stock.ml.stock[name])
    # Drawing would raise if the survey's name were read as TeX.
    saved_stock.plot_weights().figure.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("plot", ["states", "weights", "residuals", "parameters"])
def test_a_failed_fit_is_marked(level_fit, failed, ax, plot):
    getattr(failed(level_fit), f"plot_{plot}")(ax=ax)
    assert "NOT CONVERGED" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-03-01", periods=3, freq="MS"),
        pd.date_range("2020-03-01 09:00", periods=3, tz="Asia/Tokyo"),
        pd.period_range("2020-03", periods=3, freq="M"),
    ],
)
def test_dates_are_drawn_as_dates(times, ax):
    for column in (pd.Series(times), pd.Series(times).astype(object)):
        assert dates.num2date(time_axis(ax, column)[0]).isoformat() == "2020-03-01T00:00:00+00:00"


def test_wrong_arguments_name_the_choices(saved_stock, ax):
    for plot, message in (
        (lambda: saved_stock.plot_states("biomass", ax=ax), "'biomass'.*ssb"),
        (lambda: saved_stock.plot_states("logN", 9, ax=ax), "9. It has: 1, 2, 3, 4"),
        (lambda: saved_stock.plot_weights("survey", ax=ax), "'survey'.*catch"),
        (lambda: saved_stock.plot_parameters(["q"], ax=ax), "'q'.*q_0"),
        (lambda: saved_stock.plot_stock(ax=ax), "three axes"),
        (lambda: saved_stock.plot_weights(ax=[ax]), "one matplotlib Axes"),
    ):
        with pytest.raises(rs.InputError, match=message):
            plot()
