"""R files as R itself writes them, and files that are damaged, huge or foreign."""

import contextlib
import gzip
import random
import struct
import subprocess
import tracemalloc

import numpy as np
import pytest

import robssm as rs
from robssm.readers.r.serialized import read_objects
from robssm.readers.stock import input_digest

WRITE = """
load(commandArgs(TRUE))
tripwire <- function() file.create("code ran")
fit$obj$env <- list2env(as.list(fit$obj$env))
fit$obj$fn <- compiler::cmpfun(function(x) { tripwire(); x + 1 })
fit$obj$pointer <- new("externalptr")
delayedAssign("later", tripwire(), assign.env = fit$obj$env)
delayedAssign("promise", tripwire())
other <- list(1:1e6, as.character(1:3), 1i, as.raw(1), y ~ x, sum, asNamespace("stats"), Matrix::Diagonal(2))
for (how in c("gzip", "bzip2", "xz")) save(other, fit, promise, file = paste0(how, ".RData"), compress = how,
  eval.promises = FALSE)
save(fit, file = "old.rda", version = 2, compress = FALSE)
saveRDS(fit, "single.rds")
save(fit, file = "text.RData", ascii = TRUE)
save(other, file = "foreign.RData")
base <- fit; fit$conf$fbarRange <- c(2, 3); runs <- list(a = base, fit)
save(base, fit, runs, file = "several.RData")
fit <- base; fit$obj <- NULL; saveRDS(fit, "slim.rds")
fit <- base; fit$data$aux <- "none"; saveRDS(fit, "broken.rds")
values <- list(m = matrix(c(1.5, NA, 3:6), 2), i = c(1L, NA), f = factor(c("AR", "ID")), s = "Øst", r = 3:5)
values$years <- 1:2; names(values$years) <- 2018:2019
values$numbers <- c(0.1, 1/3, 1e5, 123456, 1e-5, -2.5, NA, 1:9)
values$deferred <- as.character(values$numbers); values$written <- paste(values$numbers)
saveRDS(values, "values.rds")
fit <- base; fit$obj <- NULL; runs <- list(fit, fit); runs[[2]]$conf$fbarRange <- c(2, 3)
names(runs) <- 2018:2019; save(runs, file = "years.RData")
fit <- base
formula <- reformulate(paste0("x", 1:400), "y")
tree <- as.dendrogram(hclust(dist(cumsum(1:600)), "single"))
nested <- list(); for (k in 1:3000) nested <- list(nested)
labels <- paste0("haul", 1:200000)
early <- local({ env <- fit$obj$env; function() env })
save(formula, tree, nested, labels, early, fit, file = "beside.RData")
fit <- base; matrices <- rep(list(matrix(0, 300, 300)), 400)
save(matrices, fit, file = "matrices.RData", compression_level = 1)
fit$data$logobs <- numeric(100001); saveRDS(fit, "long.rds")
fit <- base; fit$low <- unname(fit$opt$par) - 1; fit$hig <- fit$low + 3; saveRDS(fit, "old_bounds.rds")
"""
UNPACK = "a <- commandArgs(TRUE); load(a[1]); fit$plsd <- NULL; save(fit, file = a[2], compress = FALSE)"
SEEDS = 60
HEADER = b"X\n" + struct.pack(">3i", 2, 0, 0)


@pytest.fixture(scope="module")
def original(reference_data):
    return reference_data / "sam_fits" / "her_wbss_2026" / "model.RData"


@pytest.fixture(scope="module")
def written(original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(WRITE.replace("Ø", "\\u00d8"))
    subprocess.run(["Rscript", "write.R", original], cwd=folder, check=True, capture_output=True)
    return folder


def test_values_are_rs(written):
    values = read_objects(written / "values.rds")["values"]
    assert np.array_equal(values["m"].numbers(), [[1.5, 3, 5], [np.nan, 4, 6]], equal_nan=True)
    assert np.array_equal(values["i"].numbers(), [1, np.nan], equal_nan=True)
    assert (values["f"].texts(), values["s"].texts()) == (["AR", "ID"], ["Øst"])
    assert list(values["r"].numbers()) == [3, 4, 5]


def test_numbers_that_r_has_not_yet_turned_into_text(written):
    values = read_objects(written / "values.rds")["values"]
    assert values["years"].attribute("names").content == ["2018", "2019"]
    assert values["deferred"].texts() == values["written"].texts()
    assert rs.read_stock(written / "years.RData", object="runs$2019").config.fbar_range == (2, 3)


def test_unrelated_matrices_take_no_memory(original, written):
    """They are 288 MB."""
    tracemalloc.start()
    try:
        stock = rs.read_stock(written / "matrices.RData")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert input_digest(stock) == input_digest(rs.read_stock(original))


def test_early_versions_have_one_vector_of_bounds(written):
    vectors = rs.read_stock(written / "old_bounds.rds").saved_fit.parameters.values()
    bounds = [(p.lower - p.value, p.upper - p.value) for vector in vectors for p in vector if p.level >= 0]
    np.testing.assert_allclose(bounds, [(-1, 2)] * max(len(bounds), 1))


def test_a_pointer_may_be_labelled_by_a_bare_text(tmp_path):
    """As TMB did in the time of SAM 0.5."""
    pointer = struct.pack(">2i", 22, 254) + vector(9, 5) + b"ADFun"
    (tmp_path / "old.rds").write_bytes(
        HEADER + vector(19, 2) + pointer + vector(14, 1) + struct.pack(">d", 7)
    )
    assert read_objects(tmp_path / "old.rds")["old"].content[1].numbers().tolist() == [7]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("unpacking.MAX_R_UNPACKED_BYTES", "unpacks to more than the limit of 100 bytes"),
        ("items.MAX_R_ITEMS", "limit of 100 objects"),
        ("items.MAX_R_TEXTS", "limit of 100 texts"),
        ("items.MAX_R_DEPTH", "limit of 100 levels"),
        ("items.MAX_R_KEPT_BYTES", "limit of 100 bytes of memory"),
    ],
)
def test_each_limit_names_itself(written, monkeypatch, limit, cause):
    monkeypatch.setattr(f"robssm.readers.r.{limit}", 100)
    with pytest.raises(rs.InputError, match=f"beside.RData: the file [^,]*{cause}"):
        rs.read_stock(written / "beside.RData")


@pytest.mark.parametrize(
    "name", ["gzip.RData", "bzip2.RData", "xz.RData", "old.rda", "single.rds", "slim.rds", "beside.RData"]
)
def test_each_form_gives_the_same_stock_and_runs_no_code(original, written, name, monkeypatch):
    monkeypatch.chdir(written)
    stock, expected = rs.read_stock(name), rs.read_stock(original)
    assert input_digest(stock) == input_digest(expected)
    assert stock.saved_fit.parameters == expected.saved_fit.parameters
    assert any(p.level < 0 for vector in stock.saved_fit.parameters.values() for p in vector)
    assert not (written / "code ran").exists()


def test_one_of_several_fits_is_chosen_by_name(written):
    path = written / "several.RData"
    with pytest.raises(rs.InputError, match="several fits: 'base', 'fit', .*--object"):
        rs.read_stock(path)
    with pytest.raises(rs.InputError, match="no fit 'final'"):
        rs.read_stock(path, object="final")
    ranges = [rs.read_stock(path, object=name).config.fbar_range for name in ("fit", "runs[[2]]", "runs$a")]
    assert ranges[0] == ranges[1] == (2, 3) != ranges[2]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("text.RData", "ascii = TRUE"),
        ("foreign.RData", "no fit .* 'other'"),
        ("broken.rds", "lacks a part"),
        ("long.rds", "100,001 values in one table, over the limit of 100,000"),
    ],
)
def test_other_r_files_are_refused(written, name, cause):
    with pytest.raises(rs.InputError, match=f"{name}: .*{cause}"):
        rs.read_stock(written / name)


def vector(kind, length):
    return struct.pack(">2i", kind, length)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: b"year,catch\n2001,5\n", "not a file that R"),
        (lambda: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (lambda: HEADER + vector(14, 2**31 - 1), "damaged .it ends too soon"),
        (lambda: HEADER + vector(19, 2**31 - 1), "damaged .it ends too soon"),
        (lambda: HEADER + vector(19, 1) * 100_000, "limit of 40,000 levels"),
        (lambda: HEADER + struct.pack(">i", 255 | 7 << 8), "reference leads nowhere"),
        # 400 MB of numbers, in a file of 400 kB.
        (lambda: gzip.compress(HEADER + vector(14, 50_000_000)) + gzip.compress(bytes(10**7)) * 40, "no fit"),
    ],
)
def test_hostile_files_are_refused_in_little_memory(tmp_path, make, cause):
    (tmp_path / "fit.rds").write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(rs.InputError, match=f"fit.rds: .*{cause}"):
            rs.read_stock(tmp_path / "fit.rds")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_packed_file_that_is_cut_or_changed_is_refused(original, tmp_path):
    content, path = original.read_bytes(), tmp_path / "model.RData"
    for seed in range(20):
        place = random.Random(seed).randrange(20, len(content))
        changed = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        path.write_bytes(content[:place] if seed % 2 else changed)
        with pytest.raises(rs.InputError, match="damaged"):
            rs.read_stock(path)


def test_changed_bytes_give_a_model_or_a_refusal(reference_data, tmp_path):
    """Without compression there is no checksum, so the damage reaches the checks of the content."""
    source, path = reference_data / "sam_fits" / "whg_7bk_2020" / "model.RData", tmp_path / "model.RData"
    subprocess.run(["Rscript", "-e", UNPACK, source, path], check=True)
    content, built = path.read_bytes(), 0
    for seed in range(SEEDS):
        generator, changed = random.Random(seed), bytearray(content)
        for _ in range(3):
            changed[generator.randrange(len(content))] = generator.choice([0, 1, 14, 127, 255])
        path.write_bytes(changed)
        with contextlib.suppress(rs.InputError):
            rs.models.sam(rs.read_stock(path))
            built += 1
    assert 0 < built < SEEDS
