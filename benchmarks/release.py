"""Speed beside release 3be0e4a, as ratios from one run. Use a machine that is otherwise idle.

    python benchmarks/release.py [first] [build] [commands] [large] [check] [score] [series] [jobs]

The release is unpacked from git into output/bench, where each version also keeps a cache of its own.
`first` empties both caches. If another part is run alone, it fills them before it measures.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import reference_data, show, timed

RELEASE = "3be0e4a"
ROOT = Path(__file__).parents[1].resolve()
WORK = ROOT / "output" / "bench"
TREES = {"release": WORK / RELEASE, "now": ROOT}
OF_MODELS = ("sources", "templates", "kernels", "objects")
# How often each whole command is timed.
ROUNDS = {"cod_ns": 5, "whb_2025": 5, "had_nea_predvar": 3}
_BUILD = """
import sys
from robssm.api import prepare
from robssm.parallel.executor import local_executor
problem = prepare(None, sys.argv[1])[0]
local_executor(2).map(lambda own, kind: bool(own.engine(kind)), problem, ["tmb", "kernel"])
"""


def unpack_release() -> None:
    if not TREES["release"].exists():
        packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(TREES["release"], filter="data")
    # pip compiles what it installs, so neither version should pay for that here.
    for version in TREES:
        python(version, "-m", "compileall", "-q", "robssm")


def cache(version: str) -> Path:
    return WORK / f"cache of {version}"


def python(version: str, *arguments: str | Path) -> str:
    settings = {"PYTHONPATH": str(TREES[version]), "ROBSSM_CACHE": str(cache(version))}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=TREES[version], env=os.environ | settings, text=True)


def fit(version: str, stock: str, *options: str) -> dict[str, float]:
    """The seconds of the whole command, and of its stages. A fit that does not converge is an error."""
    data, out = next(reference_data().resolve().glob(f"*/{stock}")), results(version)
    command = ("-m", "robssm", "fit", data, "--out", out, "--quiet", *options)
    seconds = timed(lambda: python(version, *command))[1]
    return {"whole": seconds, **json.loads((out / "summary.json").read_text())["seconds"]}


def results(version: str) -> Path:
    return WORK / f"results of {version}"


def forget_models(version: str) -> None:
    for kind in OF_MODELS:
        shutil.rmtree(cache(version) / kind, ignore_errors=True)


def with_ratio(by_row: dict[str, dict[str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(by_row).T
    return table.assign(ratio=table["now"] / table["release"])


def first() -> None:
    seconds = {}
    for version in TREES:
        shutil.rmtree(cache(version), ignore_errors=True)
        seconds[version] = fit(version, "cod_ns")["whole"]
    show("Seconds for the first fit, with an empty cache", with_ratio({"cod_ns": seconds}))


def build() -> None:
    """With TMB's runtime in the cache, and nothing of any model."""
    from robssm.api import prepare

    for version in TREES:
        python(version, "-m", "robssm", "doctor", "--build")
    forget_models("release")
    seconds = {
        "release": fit("release", "had_nea_predvar")["build"],
        "now": build_seconds(prepare(None, reference_data() / "stocks" / "had_nea_predvar")[0]),
    }
    show("Seconds to build and load a new model", with_ratio({"had_nea_predvar": seconds}))
    show("The same for the largest reference stocks, now", pd.Series(largest_builds()))


def build_engine(problem: object, kind: str) -> None:
    problem.engine(kind)


def build_seconds(problem: object) -> float:
    """Of both engines, with the start of R. A fit goes on while TMB loads, so its own figure is too low."""
    from robssm.parallel.executor import LocalExecutor

    forget_models("now")
    with closing(LocalExecutor(2)) as workers:
        return timed(partial(workers.map, build_engine, problem, ["tmb", "kernel"]))[1]


def largest_builds(count: int = 5) -> dict[str, float]:
    """The kernel's size decides the time of a build, so the stocks with the most code are timed."""
    from robssm.api import prepare
    from robssm.build.kernel_source import kernel_sources
    from robssm.errors import InputError

    problems = {}
    for kind in ("stocks", "hard_stocks", "sam_fits"):
        for path in sorted(reference_data().glob(f"{kind}/*/expected.json")):
            try:
                problems[path.parent.name] = prepare(None, path.parent)[0]
            except InputError:
                continue
    lines = {name: "".join(kernel_sources(own.program)).count("\n") for name, own in problems.items()}
    return {name: build_seconds(problems[name]) for name in sorted(lines, key=lines.get)[: -count - 1 : -1]}


def commands() -> None:
    for method in ("robust", "ml"):
        compare_fits(ROUNDS, method)


def large() -> None:
    compare_fits({"cod_ns_biology": 1}, "robust")


def compare_fits(stocks: dict[str, int], method: str) -> None:
    """The versions take turns, so that a busy spell of the machine slows both."""
    whole, estimation = {}, {}
    for stock, rounds in stocks.items():
        for version in TREES:
            python(version, "-c", _BUILD, next(reference_data().resolve().glob(f"*/{stock}")))
        runs = [{own: fit(own, stock, "--method", method) for own in TREES} for _ in range(rounds)]
        medians = {version: pd.DataFrame([run[version] for run in runs]).median() for version in TREES}
        whole[stock] = {version: own["whole"] for version, own in medians.items()}
        estimation[stock] = medians["now"].drop(["whole", "build"]).sum()
    table = with_ratio(whole).assign(**{"estimation, now": pd.Series(estimation)})
    show(f"Seconds for the whole command, {method}, with start-up and the report", table)


def check() -> None:
    """The release has no rivals. The first run builds the models without each survey."""
    seconds = {}
    for version, options in (("release", ()), ("now", ("--rivals", "0"))):
        fit(version, "cod_ns")
        run = partial(python, version, "-m", "robssm", "check", results(version), "--quiet", *options)
        seconds[version] = fastest(run, 2)
    show("Seconds for robssm check", with_ratio({"cod_ns": seconds}))


def score() -> None:
    code = (
        "import sys; sys.path.insert(0, 'benchmarks'); import speed; "
        "drawn, inline = speed.at_the_truth('pollock'), speed.InlineExecutor(); "
        "print(min(speed.seconds_for(inline, drawn, 1000) for _ in range(4)))"
    )
    rounds = [{version: float(python(version, "-c", code)) for version in TREES} for _ in range(2)]
    show("Milliseconds for one robust score", with_ratio({"pollock": dict(pd.DataFrame(rounds).min())}))


def level(length: int) -> np.ndarray:
    generator = np.random.default_rng(0)
    return generator.normal(generator.normal(0, 0.5, length).cumsum(), 1)


def fastest(work: Callable[[], object], rounds: int) -> float:
    return min(timed(work)[1] for _ in range(rounds))


def peak_megabytes() -> float:
    """Of this process and its workers together. Linux only."""
    statuses = [Path(f"/proc/{p.pid}/status") for p in (psutil.Process(), *psutil.Process().children())]
    return sum(int(path.read_text().partition("VmHWM:")[2].split()[0]) for path in statuses) / 2**10


def series() -> None:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    import robssm as rs

    warnings.simplefilter("ignore")
    rs.fit("local-level", level(1000))
    rows = {}
    for length, rounds in ((1000, 5), (10_000, 2), (100_000, 1)):
        y = level(length)
        ours = fastest(lambda y=y: rs.fit("local-level", y), rounds)
        theirs = fastest(lambda y=y: UnobservedComponents(y, "llevel").fit(disp=False), rounds)
        rows[length] = {
            "seconds": ours,
            "statsmodels' ML": theirs,
            "ratio": ours / theirs,
            "MB": peak_megabytes(),
        }
    table = pd.DataFrame(rows).T
    growth = (table / table.iloc[0])[["seconds", "MB"]].add_suffix(", growth")
    show("The default fit of a local level in a warm process, by its length", table.join(growth))


def jobs() -> None:
    tables = []
    for count in ("1", "2"):
        fit("now", "cod_ns", "--jobs", count)
        tables.append([(results("now") / f"{name}.csv").read_bytes() for name in ("parameters", "weights")])
    print(f"\nThe results of --jobs 1 and 2 are {'the same' if tables[0] == tables[1] else 'DIFFERENT'}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (first, build, commands, large, check, score, series, jobs)}
    os.environ["ROBSSM_CACHE"] = str(cache("now"))
    unpack_release()
    for name in sys.argv[1:] or parts:
        parts[name]()
