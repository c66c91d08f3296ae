"""Working folders as they lie: where the data, the configuration and a saved fit are found."""

import shutil

import numpy as np
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.findings import texts
from robssm.readers.stock import input_digest


@pytest.fixture
def moved(write_stock, small_files):
    """The small stock, with its data files under a prefix and its configuration at a path."""

    def write(prefix, config, **others):
        places = {
            config if name == "model.cfg" else prefix + name: text for name, text in small_files.items()
        }
        return write_stock(dict.fromkeys(small_files) | places | others)

    return write


@pytest.mark.parametrize(
    ("prefix", "config"),
    [
        ("data/", "conf/model.cfg"),
        ("boot/data/", "boot/data/model.cfg"),
        ("bootstrap/initial/data/", "model/sam.cfg"),
        ("COD_", "SAM/model.cfg"),
        ("", "final_run.txt"),
    ],
)
def test_layouts_give_the_same_stock(moved, write_stock, prefix, config):
    stock = rs.read_stock(moved(prefix, config))
    assert input_digest(stock) == input_digest(rs.read_stock(write_stock())) and not stock.warnings


def test_config_chooses_among_several(moved, small_files):
    other = small_files["model.cfg"].replace("$fbarRange\n2 3", "$fbarRange\n1 2")
    folder = moved("", "a.cfg", **{"b.cfg": other})
    with pytest.raises(rs.InputError, match="a.cfg, b.cfg. Choose one with --config"):
        rs.read_stock(folder)
    assert rs.read_stock(folder, config="b.cfg").config.fbar_range == (1, 2)


def test_the_default_configuration_is_a_warning(reference_data):
    problem, stock = prepare(None, reference_data / "stocks" / "cod_ns_nocfg")
    assert "SAM's default configuration" in stock.warnings[0]
    assert texts(problem.findings, "warning") == stock.warnings


def test_settings_in_a_script_are_a_warning(write_stock):
    folder = write_stock(
        {"model.R": "# conf$a <- 1\nconf$keyVarF[1, ] <- 0\nfit <- sam.fit(dat, conf, par)\n"}
    )
    (warning,) = rs.read_stock(folder).warnings
    assert warning.startswith("model.R, line 2, sets options")


@pytest.mark.parametrize("place", ["run/model.RData", "model/fit.RData", "boot/initial/data/2025_fit.Rdata"])
def test_a_saved_fit_is_found(reference_data, tmp_path, place):
    (tmp_path / place).parent.mkdir(parents=True)
    shutil.copy(reference_data / "sam_fits" / "pok_ns_2025" / "model.RData", tmp_path / place)
    shutil.copy(reference_data / "sam_fits" / "cod_ns_cor" / "model.RData", tmp_path / "retro.RData")
    stock = rs.read_stock(tmp_path)
    assert f"The saved fit {place} is used." in stock.notes and stock.config.min_age == 3


def test_files_that_differ_from_the_saved_fit_are_a_warning(reference_data, write_stock):
    saved = (reference_data / "sam_fits" / "pok_ns_2025" / "model.RData").read_bytes()
    folder = write_stock({"run/model.RData": saved})
    (warning,) = rs.read_stock(folder).warnings
    assert "the folder's files differ from it" in warning
    assert rs.read_stock(folder, config="model.cfg").saved_fit is None


def test_a_weight_block_is_read_as_data(write_stock, small_files):
    block = "#'@weight\n#' structure(c(1, 2, NA, 4, 5:12),\n#'  .Dim = 4:3)\n"
    weights = rs.read_stock(write_stock({"cn.dat": small_files["cn.dat"] + block})).catch.weights
    assert np.array_equal(weights[1], [1, 2, np.nan, 4], equal_nan=True) and weights.loc[2004, 3] == 12
    with pytest.raises(rs.InputError, match="cn.dat, line 10: .* R code in it is not run"):
        rs.read_stock(write_stock({"cn.dat": small_files["cn.dat"] + "#'@weight\n#' system('ls')\n"}))
