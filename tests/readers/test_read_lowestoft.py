import tracemalloc

import numpy as np
import pytest

from robssm.errors import InputError
from robssm.readers import read_stock

NAN = np.nan
VPA_NAMES = ["laton", "canum", "weca", "west", "natmor", "matprop", "fprop", "mprop", "fleet"]


def test_values_effort_and_missing(write_stock):
    stock = read_stock(write_stock())
    trawl, acoustic = stock.surveys
    np.testing.assert_array_equal(
        stock.catch.values, [[10, 20.5, 30], [11, NAN, 31], [12, 22, NAN], [13, 23, 33]]
    )
    np.testing.assert_array_equal(trawl.values, [[5, 2], [6, NAN], [7, 3], [8, 2.5]])
    assert (trawl.name, trawl.timing, trawl.is_biomass) == ("Trawl Øst", 0.5, False)
    assert acoustic.is_biomass and acoustic.values[-1].to_dict() == {2004: 100, 2005: 120}
    assert stock.years == range(2001, 2006) and stock.maturity is None
    assert stock.notes[0].startswith("catch: 2 of 12 values are missing")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("2\n1 2 3\n", [[1, 2, 3]] * 5),
        ("3\n4\n", [[4] * 3] * 5),
        ("5\n1\n2\n3\n4\n5\n", [[value] * 3 for value in range(1, 6)]),
        ("1\n" + "1 2 3 99\n" * 5, [[1, 2, 3]] * 5),
    ],
)
def test_data_codes(write_stock, body, expected):
    stock = read_stock(write_stock({"nm.dat": "M\n1 5\n2001 2005\n1 3\n" + body}))
    np.testing.assert_array_equal(stock.natural_mortality, expected)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("latin-1"),
        lambda text: text.replace("\n", "\t\t\r\n\r\n") + "\x1a",
        lambda text: text.replace(" ", ";").replace(".", ",").replace("\n", ";;\n").replace("l;Ø", "l Ø"),
        lambda text: text.replace(" ", ",").replace("l,Ø", "l Ø"),
        lambda text: "Working group 2024\n\n" + text + "# end\n",
        lambda text: text.partition("\n")[2],
    ],
)
def test_saved_forms_give_the_same_stock(write_stock, small_files, resave):
    changes = {name: resave(text) for name, text in small_files.items() if name.endswith(".dat")}
    assert read_stock(write_stock(changes)).to_dict() == read_stock(write_stock()).to_dict()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn.dat", "11 0 31", "11 31", "line 7: the row has 2 values"),
        ("cn.dat", "10 20.5 30", "10 20 5 30", "line 6: the row has 4 values"),
        ("cn.dat", "13 23 33\n", "", "line 8: the table has 3 rows"),
        ("cn.dat", "13 23 33\n", "13 23 33\n1 2 3\n", "line 10: the table has 5 rows"),
        ("cn.dat", "22", "2x", "line 8: '2x' is not a number"),
        ("cn.dat", "20.5", "20,500", "line 6: '20,500' is ambiguous"),
        ("cn.dat", "1 3\n1\n", "1 3\n4\n", "line 5: the data code is 4"),
        ("cn.dat", "2001 2004", "2004 2001", "line 3: the years run"),
        ("cn.dat", "2001 2004", "2001-2004", "line 3: expected the first and last year"),
        ("cn.dat", "1 3\n", "1 3000\n", "line 4: age 3000 is beyond the limit"),
        ("nm.dat", "0.2", "0.2 0.3", "line 6: data code 3 takes one value"),
        ("nm.dat", "2005", "2004", "covers years 2001-2004, but the stock needs 2001-2005"),
        ("nm.dat", "0.2", "NA", "missing for year 2001, age 1"),
        ("nm.dat", "0.2", "-0.2", "negative for year 2001, age 1"),
        ("survey.dat", "1 7 3", "1 7", "line 9: the row has 2 values"),
        ("survey.dat", "1 7 3", "l 7 3", "line 9: 'l' is not a number"),
        ("survey.dat", "1 7 3\n", "", "line 4: survey 'Trawl Øst' has 3 rows"),
        ("survey.dat", "1 7 3\n", "1 7 3\n1 7 3\n", "line 4: survey 'Trawl Øst' has 5 rows"),
        ("survey.dat", "0.25 0.75", "3 9", "line 5: the survey runs from 3 to 9"),
        ("survey.dat", "0.25 0.75", "0.25", "line 5: expected two codes"),
        ("survey.dat", "1 100\n1 120", "1 0\n1 -1", "line 11: 'Acoustic' has no value above zero"),
        ("survey.dat", "1 100\n1 120", "2004 1 100\n2005 1 120", "line 15: each row starts with its year"),
        ("survey.dat", "1 120\n", "1 120\nThird\n", "line 17: 'Third' starts a survey"),
    ],
)
def test_refusals_name_file_line_and_cause(write_stock, small_files, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_stock(write_stock({name: small_files[name].replace(old, new)}))


def test_a_billion_years_are_refused_in_little_memory(write_stock, small_files):
    folder = write_stock({"nm.dat": small_files["nm.dat"].replace("2005", "1000000000")})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="nm.dat, line 3: .* limit of 10,000 years"):
            read_stock(folder)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5_000_000


def test_survey_quirks(write_stock):
    survey = "{}\n2004 2005\n1 1 0 1\n1 1 9\n-1 -1 7\n2 6 7\n"
    text = "Title\n101\n" + "".join(map(survey.format, ["catch", "# 3Q", "3Q ", "3Q"]))
    stock = read_stock(write_stock({"survey.dat": text, "model.cfg": None}))
    assert [survey.name for survey in stock.surveys] == ["catch (2)", "# 3Q", "3Q", "3Q (2)"]
    np.testing.assert_array_equal(stock.surveys[3].values, [[NAN], [3]])
    assert "survey.dat: the header counts 1 surveys, but 4 were found and read." in stock.notes


def test_observation_weights(write_stock):
    weights = "Weights\n101\nAcoustic\n2004 2005\n1 1 0 0\n-1 -1\n2 4\n2 NA\n"
    changes = {"survey_weights.dat": weights, "cn_weights.dat": "W\n1 2\n2001 2004\n1 3\n2\n1 2 3\n"}
    stock = read_stock(write_stock(changes))
    assert stock.catch.weights.loc[2003].tolist() == [1, 2, 3] and stock.surveys[0].weights is None
    np.testing.assert_array_equal(stock.surveys[1].weights, [[4], [NAN]])
    for old, new, message in [
        ("Ac", "Ec", "no survey"),
        ("2 4", "2 0", "is 0"),
        ("04 2005", "03 2004", "years"),
    ]:
        with pytest.raises(InputError, match=f"survey_weights.dat, line 3: .*{message}"):
            read_stock(write_stock({"survey_weights.dat": weights.replace(old, new)}))


def test_site_layout_in_any_letter_case(write_stock, small_files):
    moved = {f"Data/{name.upper()}": text for name, text in small_files.items() if name != "model.cfg"}
    folder = write_stock(dict.fromkeys(small_files) | moved | {"conf/model.cfg": small_files["model.cfg"]})
    assert read_stock(folder).to_dict() == read_stock(write_stock()).to_dict()
    assert read_stock(folder / "Data").config.cor_flag == 1


def test_vpa_index(write_stock, small_files):
    files = {
        f"{name}.txt": small_files["nm.dat"].replace("0.2", f"0.{i}") for i, name in enumerate(VPA_NAMES)
    }
    files |= {"canum.txt": small_files["cn.dat"], "fleet.txt": small_files["survey.dat"]}
    files |= {"INDEX.TXT": "Title\n1\n" + "".join(f"C:\\vpa\\{name.upper()}.txt\n" for name in VPA_NAMES)}
    files = dict.fromkeys(small_files) | files
    stock = read_stock(write_stock(files))
    fields = ["catch_weight", "stock_weight", "natural_mortality", "maturity", "prop_f", "prop_m"]
    assert [getattr(stock, field).iloc[0, 0] for field in fields] == [0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert len(stock.surveys) == 2
    with pytest.raises(InputError, match="line 6: the index lists 'WEST.txt'"):
        read_stock(write_stock(files | {"west.txt": None}))


def test_a_catch_may_say_that_it_is_taken_all_year(write_stock, small_files):
    whole, half = (small_files["cn.dat"] + f"#'@time\n##' c(0, {end})\n" for end in (1, 0.5))
    assert read_stock(write_stock({"cn.dat": whole})).to_dict() == read_stock(write_stock()).to_dict()
    with pytest.raises(InputError, match="line 10: .* part of the year"):
        read_stock(write_stock({"cn.dat": half}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nm.dat": None}, "found no nm.dat"),
        ({"cn_A.dat": ""}, "cn_A.dat: .* several catch fleets"),
        ({"cn_00001.dat": ""}, "cn_00001.dat: cn.dat is there too"),
        ({"data/recap.dat": ""}, "recap.dat: .* tag data"),
        ({"data/cn.dat": ""}, "has the same name"),
    ],
)
def test_folder_refusals(write_stock, changes, message):
    with pytest.raises(InputError, match=message):
        read_stock(write_stock(changes))
