import json

import numpy as np
import pandas as pd
import pytest

from robssm.errors import InputError
from robssm.readers import Fleet, Stock, read_stock


@pytest.fixture(scope="module")
def stock(write_stock):
    return read_stock(write_stock({"cn_weights.dat": "W\n1 2\n2001 2004\n1 3\n3\n0.1\n"}))


def test_peel_counts_from_each_fleets_last_year(stock):
    peeled = stock.peel(1)
    assert [fleet.values.index[-1] for fleet in peeled.fleets] == [2003, 2004, 2004]
    assert peeled.years == range(2001, 2005) and peeled.catch.weights.shape == (3, 3)
    assert peeled.config.scaled_years == (2002,) and peeled.config.key_scale.tolist() == [[1, 1, 1]]
    assert peeled.config.key_extra_sd.tolist() == [[2, 2002, 2, 1], [3, 2004, -1, 2]]
    assert peeled.notes[0].startswith("catch: 2 of 9")


def test_peel_drops_an_empty_fleet(stock):
    peeled = stock.peel(2)
    assert [fleet.name for fleet in peeled.fleets] == ["catch", "Trawl Øst"]
    assert peeled.config.obs_correlation == ("ID", "AR") and peeled.config.key_q.shape == (2, 3)
    with pytest.raises(InputError, match="leaves no catch"):
        stock.peel(4)
    with pytest.raises(InputError, match="whole number"):
        stock.peel(-1)


def test_without_keeps_key_numbers(stock):
    config = stock.without("Trawl Øst").config
    assert config.key_q.tolist() == [[-1, -1, -1], [2, -1, -1]]
    assert config.key_extra_sd.tolist() == [[1, 2004, 1, 0], [2, 2004, -1, 2]]
    with pytest.raises(InputError, match="no survey 'catch'"):
        stock.without("catch")


def test_json_round_trip_is_exact(stock):
    for original in (stock, stock.peel(3), stock.without("Acoustic").without("Trawl Øst")):
        copy = Stock.from_dict(json.loads(json.dumps(original.to_dict(), allow_nan=False)))
        assert copy.to_dict() == original.to_dict()
        pd.testing.assert_frame_equal(copy.catch.values, original.catch.values, check_exact=True)
        np.testing.assert_equal(vars(copy.config), vars(original.config))


def test_damaged_dict(stock):
    with pytest.raises(InputError, match="damaged"):
        Stock.from_dict(stock.to_dict() | {"fleets": []})


def test_from_frames_tidies_a_copy(stock):
    catch = pd.DataFrame({"2": [4, 0], "1": [3, 1]}, index=["2003", "2001"])
    surveys = [Fleet(" catch ", catch, 0.5)]
    built = Stock.from_frames(catch, surveys, stock.natural_mortality, config={"corFlag": 0})
    np.testing.assert_array_equal(built.catch.values, [[1, np.nan], [np.nan, np.nan], [3, 4]])
    assert (built.surveys[0].name, built.config.cor_flag) == ("catch (2)", 0)
    assert catch.loc["2001", "2"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch": pd.DataFrame({"one": [1]}, [2001])}, "catch: the age 'one'"),
        ({"catch": pd.DataFrame({1: ["x"]}, [2001])}, "not a number"),
        ({"catch": pd.DataFrame({1: [np.inf]}, [2001])}, "infinite"),
        ({"catch": pd.DataFrame({1: [1, 2]}, [2001, 2001])}, "2001 appears twice"),
        ({"catch": pd.DataFrame({1: [1, 2]}, [1, 10**9])}, "limit"),
        ({"surveys": [Fleet("s", pd.DataFrame({1: [1]}, [2001]), 6)]}, "timing"),
        ({"surveys": [pd.DataFrame()]}, "list of Fleet"),
        ({"maturity": pd.DataFrame(50.0, range(2001, 2006), [1, 2, 3])}, "maturity is above 1"),
        ({"matruity": None}, "no table 'matruity'"),
        ({"config": {"initState": 1}}, r"config: \$initState"),
        ({"config": {"keyQpow": [[1], [1, 2]]}}, "rows of one length"),
    ],
)
def test_from_frames_refusals(stock, changes, message):
    frames = {"catch": stock.catch, "surveys": stock.surveys, "natural_mortality": stock.natural_mortality}
    with pytest.raises(InputError, match=message):
        Stock.from_frames(**frames | changes)
