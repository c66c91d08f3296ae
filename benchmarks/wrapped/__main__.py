"""The default fit of wrapped templates, beside MakeADFun, nlminb and sdreport on the unchanged templates.

    python benchmarks/wrapped                         the templates of the reference data
    python benchmarks/wrapped model.cpp inputs.rds    your own, as one or more such pairs

Times are CPU seconds on one core, without compiling, in processes that have fitted a template before.
Both sides compile the template without optimisation, against the same optimised TMB.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import robssm as rs
from robssm.build.tmb_library import build_template
from robssm.build.toolchain import find_r
from robssm.parallel.executor import local_executor
from robssm.wrapping.source.instrument import build_wrapped
from robssm.wrapping.source.template import read_template

Case = tuple[Path, Path]  # a template and its inputs

SHARED = [
    ("level", "nile"),
    ("spare", "inf_fixed"),
    ("simcrash", "nile"),
    ("swapped", "nile_bad"),
    ("overload", "nile"),
    ("pop", "ar1"),
    ("pop", "production"),
    *(("idioms", f"mode{mode}") for mode in range(5)),
]
# Record 30 is off by 15. In the model of volatility, nothing tells `log_so` from the level of the states.
IDIOMS = """
set.seed(1); x <- cumsum(rnorm(60, 0, 0.5)); noise <- rnorm(60)
for (mode in 0:4) saveRDS(list(
  data = list(y = (if (mode == 3) noise * exp(x / 2) else x + noise) + 15 * (1:60 == 30), mode = mode),
  parameters = list(log_sp = 0, log_so = 0, x = numeric(60)), random = "x",
  map = if (mode == 3) list(log_so = factor(NA)) else list()), paste0("mode", mode, ".rds"))
"""


def rscript(*arguments: Any, **options: Any) -> str:
    command = [find_r().home / "bin" / "Rscript", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


def shared_cases(folder: Path) -> list[Case]:
    if not (reference := os.environ.get("ROBSSM_REFERENCE_DATA")):
        sys.exit("Set ROBSSM_REFERENCE_DATA to the folder with templates/.")
    templates = Path(reference) / "templates"
    for script in ("inputs.R", "pop_inputs.R"):
        rscript(templates / script, cwd=folder)
    rscript("-", input=IDIOMS, cwd=folder)
    return [(templates / f"{name}.cpp", folder / f"{inputs}.rds") for name, inputs in SHARED]


def plain_library(template: Path) -> Path:
    headers = [path.read_bytes() for path in sorted(template.parent.rglob("*.h*"))]
    # With TMB.hpp first, the precompiled header is used.
    code = "#include <TMB.hpp>\n" + template.read_text().replace("#include <TMB.hpp>", "")
    return build_template(code, atomics=True, flags=[f"-I{template.parent}"], depends=headers)


def plain(cases: list[Case]) -> list[list[float]]:
    """The seconds and the nll of each."""
    pairs = [path for template, inputs in cases for path in (plain_library(template), inputs)]
    lines = [line.split() for line in rscript(Path(__file__).with_name("plain.R"), *pairs).splitlines()]
    return [[float(word) for word in words[1:]] for words in lines if words[:1] == ["result"]]


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    def clock() -> float:
        of_worker = local_executor().call(time.process_time)
        return sum(os.times()[2:4]) + time.process_time() + of_worker  # the first are of workers that died

    began = clock()
    return work(), clock() - began


def wrapped(template: Path, inputs: Path) -> tuple[Any, float]:
    build_wrapped(read_template(template, (), ()))
    return cpu_timed(lambda: rs.wrap(template, inputs))


def compared(case: Case, model: Any, wrapping: float, seconds: float, nll: float) -> dict[str, Any]:
    fit, fitting = cpu_timed(lambda: rs.fit(model, progress=False))
    return {
        "case": f"{case[0].name} {case[1].stem}",
        "nlminb": seconds,
        "rs.wrap": wrapping,
        "rs.fit": fitting,
        "ratio": fitting / seconds,
        "replicates": fit.replicates,
        "converged": fit.converged,
        "ML nll less nlminb's": fit.ml.nll - nll,
    }


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    paths = [Path(name).resolve() for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as folder:
        shared = shared_cases(Path(folder))
        warm_up = shared[0][0], Path(folder) / "nile_bad.rds"
        cases = [warm_up, *(list(zip(paths[::2], paths[1::2], strict=True)) or shared)]
        # All are wrapped first, since a template that crashes there costs the worker its warm start.
        parts = zip(cases, [wrapped(*case) for case in cases], plain(cases), strict=True)
        rows = [compared(case, *model, *base) for case, model, base in parts]
    table = pd.DataFrame(rows[1:]).set_index("case")
    print("CPU seconds, and the ratio of rs.fit to nlminb with sdreport")
    print(table.to_string(float_format="{:.3g}".format))
    print(f"\nMedian ratio {table['ratio'].median():.1f}, largest {table['ratio'].max():.1f}")


if __name__ == "__main__":
    main()
