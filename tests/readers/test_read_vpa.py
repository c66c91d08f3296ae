"""VPA sets as working groups keep them."""

import numpy as np
import pytest

from robssm import InputError, read_stock
from robssm.api import is_stock_path

TYPES = {"la": 1, "ln": 2, "lw": 3, "sw": 4, "m": 5, "mat": 6, "f": 7, "pm": 8}
DISCARDS = {"dn": 22, "dw": 23}
TOTALS = {"tn": 25, "tw": 26}
SURVEYS = "Tuning\n101\nTrawl\n2002 2005\n1 1 0.25 0.75\n0 4\n" + "1 9 8 7 6 5\n" * 4


def table(kind, value=None):
    return f"Title\n1 {kind}\n2001 2004\n1 3\n3\n{value or kind / 100}\n"


@pytest.fixture
def vpa(write_stock, small_files):
    """Each table holds a hundredth of its type."""

    def write(listed, index="STOCKIND.DAT", changes=None):
        files = {f"{name}.txt": table(kind) for name, kind in (TYPES | DISCARDS | TOTALS).items()}
        files |= {"tuning.dat": SURVEYS, index: "Title\n1\n" + "".join(f"{name}.txt\n" for name in listed)}
        return write_stock(dict.fromkeys(small_files) | files | (changes or {}))

    return write


def first_cells(stock, *names):
    return [getattr(stock, name).iloc[0, 0] for name in names]


@pytest.mark.parametrize("index", ["index.txt", "STOCKIND.DAT", "cod.idx"])
@pytest.mark.parametrize("seed", range(3))
def test_the_types_say_what_each_file_is_in_any_order(vpa, index, seed):
    listed = np.random.default_rng(seed).permutation([*list(TYPES)[seed > 0 :], "control"])
    stock = read_stock(vpa(listed, index))
    names = "catch_weight", "stock_weight", "natural_mortality", "maturity", "prop_f", "prop_m"
    assert first_cells(stock, *names) == [0.03, 0.04, 0.05, 0.06, 0.07, 0.08]
    assert stock.catch.values.iloc[0, 0] == 0.02 and any("'control.txt'" in note for note in stock.notes)


@pytest.mark.parametrize("name", list(TYPES)[1:])
@pytest.mark.parametrize("first", [0, 1])
def test_an_absent_file_that_is_needed_is_refused(vpa, name, first):
    with pytest.raises(InputError, match=f"the index lists '{name}.txt', which is not in the folder"):
        read_stock(vpa(list(TYPES)[first:], changes={f"{name}.txt": None}))


def test_absent_discards_do_not_make_the_landings_the_catch(vpa):
    with pytest.raises(InputError, match="lists 'dn.txt'"):
        read_stock(vpa(TYPES | DISCARDS, changes={"dn.txt": None}))


def test_discards_are_added_unless_the_total_is_given(vpa):
    names = "landing_fraction", "catch_weight", "landing_weight", "discard_weight"
    summed, given = (read_stock(vpa(TYPES | DISCARDS | more)) for more in ({}, TOTALS))
    assert [stock.catch.values.iloc[0, 0] for stock in (summed, given)] == pytest.approx([0.24, 0.25])
    assert first_cells(summed, *names) == pytest.approx([2 / 24, (2 * 0.03 + 22 * 0.23) / 24, 0.03, 0.23])
    assert first_cells(given, *names) == pytest.approx([2 / 25, 0.26, 0.03, 0.23])


def test_one_of_several_indexes_is_given_as_a_file(vpa):
    other = "Landings\n1\n" + "".join(f"{name}.txt\n" for name in TYPES) + "****\n****\ntuning.dat"
    folder = vpa(TYPES | TOTALS, changes={"landings.dat": other})
    with pytest.raises(InputError, match="several VPA indexes: STOCKIND.DAT, landings.dat"):
        read_stock(folder)
    assert is_stock_path(folder / "landings.dat") and not is_stock_path(folder / "ln.txt")
    catches = [read_stock(folder / name).catch.values.iloc[0, 0] for name in ("STOCKIND.DAT", "landings.dat")]
    assert catches == [0.25, 0.02]


def test_surveys_are_cut_to_the_stock(vpa):
    stock = read_stock(vpa(TYPES))
    assert stock.surveys[0].values.to_dict("list") == {1: [8] * 3, 2: [7] * 3}
    assert any("2005" in text for text in stock.warnings) and any("1-2" in text for text in stock.notes)


def test_a_remark_may_follow_a_table_but_a_further_row_may_not(vpa):
    stock = read_stock(vpa(TYPES, changes={"m.txt": table(5) + "\n2016 revised 2014, new data\n"}))
    assert stock.natural_mortality.iloc[0, 0] == 0.05 and any("line 8" in note for note in stock.notes)
    with pytest.raises(InputError, match="line 7: the table has 2 rows"):
        read_stock(vpa(TYPES, changes={"m.txt": table(5) + "0.3\n"}))
