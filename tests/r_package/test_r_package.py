"""The R package, as `R CMD check` installs it. The scripts beside this file use it from R alone."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import robssm as rs
from robssm.build.tmb_library import build_template
from robssm.build.toolchain import find_r
from robssm.parallel.executor import local_executor
from robssm.shipped import R_SUPPORT
from robssm.wrapping.data.inputs import as_nodes, read_inputs

HERE = Path(__file__).parent
TEMPLATES = HERE.parent / "wrapping" / "templates"


def run_r(program, *arguments, folder, **environment):
    command = [find_r().home / "bin" / program, *arguments]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """The folder of the check, which is also a library that holds the package."""
    folder = tmp_path_factory.mktemp("check")
    # Otherwise the check asks CRAN for its list of packages.
    (folder / "src" / "contrib").mkdir(parents=True)
    (folder / "src" / "contrib" / "PACKAGES").touch()
    repositories = ", ".join(f'{x} = "{folder.as_uri()}"' for x in ("CRAN", "BioCsoft", "BioCann", "BioCexp"))
    (folder / "profile.R").write_text(f"options(repos = c({repositories}))\n")
    run_r("R", "CMD", "build", R_SUPPORT, folder=folder)
    archive, profile = f"robssm_{rs.__version__}.tar.gz", str(folder / "profile.R")
    run_r("R", "CMD", "check", "--no-manual", archive, folder=folder, R_PROFILE_USER=profile)
    return folder / "robssm.Rcheck"


@pytest.fixture
def script(checked, tmp_path):
    def run(name, *arguments):
        libraries = os.pathsep.join(filter(None, [str(checked), os.environ.get("R_LIBS")]))
        run_r(
            "Rscript",
            HERE / "run.R",
            sys.executable,
            HERE / name,
            *arguments,
            folder=tmp_path,
            R_LIBS=libraries,
        )

    return run


def compiled(template):
    """As the user's own TMB::compile would give it, but against the cached runtime."""
    includes = [path.read_text() for path in sorted(template.parent.rglob("*.hpp"))]
    code = "#include <TMB.hpp>\n" + template.read_text().replace("#include <TMB.hpp>", "")
    flags = [f"-I{template.parent}"] if includes else []
    return build_template(code, atomics=True, flags=flags, depends=includes)


def test_r_cmd_check_is_clean(checked):
    log = (checked / "00check.log").read_text()
    assert log.splitlines()[-1] == "Status: OK", log


def test_a_bad_record_stays_out_of_sdreport(script, reference_data):
    template = reference_data / "templates" / "idioms.cpp"
    script("bad_record.R", template, compiled(template))


def test_the_tables_are_those_of_sdreport(script):
    script("tables.R", TEMPLATES / "survey.cpp", compiled(TEMPLATES / "survey.cpp"))


def test_a_saved_sam_fit(script, reference_data):
    script("sam.R", reference_data / "sam_fits" / "her_wbss_2026" / "model.RData")


def test_a_fit_from_python_counts_from_one_in_r(script, tmp_path):
    generator = np.random.default_rng(1)
    y = generator.normal(0, 1.5, 40).cumsum() + generator.normal(0, 1, 40) + 14 * (np.arange(40) == 29)
    parameters = {"level": np.zeros(40), "log_sd_level": 0, "log_sd_obs": 0}
    # Whole numbers are floats here, as they are through reticulate.
    model = rs.wrap(TEMPLATES / "level.cpp", {"y": y}, parameters, random="level", groups=[17.0, 21.0])
    fit = rs.fit(model, correction="none", jobs=2.0, seed=1.0, replicates=16.0)
    assert list(fit.outliers()["label"]) == ["y[29]"]
    fit.save(tmp_path / "saved")
    rs.load(tmp_path / "saved").to_rds(tmp_path / "fit.rds")
    script("from_python.R")


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ("NA", [-1]),
        (["10", "NA", "2", "10"], [1, -1, 0, 1]),
        (["b", "a", "NA"], [1, 0, -1]),
        ([3, -(2**31)], [0, -1]),
    ],
)
def test_a_map_as_reticulate_hands_it_over(labels, codes):
    given = {"data": {}, "parameters": {"p": np.zeros(len(codes))}, "map": {"p": labels}}
    assert list(read_inputs(as_nodes(given, local_executor())).map["p"]) == codes
