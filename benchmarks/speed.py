"""Speed and memory, as ratios from one run. Use a machine that is otherwise idle.

    python benchmarks/speed.py [score] [cores] [length] [memory] [commands]

`commands` fits the real pollock data if ROBSSM_REFERENCE_DATA is set, and simulated ones otherwise.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import reference_data, show, timed

import robssm as rs
from robssm.api import prepare
from robssm.engine import r_session
from robssm.engine.modes import nearest_modes
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.inference.replicates import Design, replicate_scores
from robssm.models.pollock_model import PAPER_C
from robssm.paper.design import design
from robssm.parallel.executor import Executor, InlineExecutor, LocalExecutor, local_executor
from robssm.parallel.progress import silent

HERE = Path(__file__).parent
ROUNDS = 5


def at_the_truth(model: str) -> Design:
    study = design(model)
    return Design(study.problem, "kernel", study.theta, study.sample(0).states, (1,))


def seconds_for(executor: Executor, drawn: Design, count: int, exact: bool = True) -> float:
    """Each replicate is simulated, gets its ML mode and from that its robust one, and is scored."""
    c = PAPER_C.get(drawn.problem.name, (7, 7))
    cutoffs = Cutoffs("ssh", np.array(c, float), False)
    return timed(
        lambda: replicate_scores(executor, drawn, range(count), cutoffs, silent, exact=exact, with_ml=False)
    )[1]


def milliseconds_a_score(_: None) -> dict[str, float]:
    """The contenders take turns, so that a busy spell of the machine slows all of them."""
    pollock, stationary = map(at_the_truth, PAPER_C)
    problem, inline = pollock.problem, InlineExecutor()
    c = np.array(PAPER_C["pollock"])[problem.slots.group]
    plain_tmb = r_session.start().evalr((HERE / "plain_tmb.R").read_text())
    gradient = plain_tmb(problem.engine("tmb").model, r_session.to_r(c))
    samples = list(
        zip(*problem.simulate(pollock.theta, pollock.states, pollock.seed, range(40)), strict=True)
    )

    def in_tmb() -> None:
        for states, y in samples:
            gradient(*map(r_session.to_r, (pollock.theta, y, states)))

    contenders = {
        "TMB's obj$gr": lambda: timed(in_tmb)[1] / len(samples),
        "kernel": lambda: seconds_for(inline, pollock, 1024) / 1024,
        "kernel, reweighted": lambda: seconds_for(inline, pollock, 1024, exact=False) / 1024,
        "kernel, stationary model": lambda: seconds_for(inline, stationary, 1024) / 1024,
    }
    rounds = pd.DataFrame([{name: run() for name, run in contenders.items()} for _ in range(1 + ROUNDS)])
    return dict(1000 * rounds[1:].median())


def score() -> None:
    times = pd.Series(local_executor(1).call(milliseconds_a_score, None))
    table = {"ms": times, "over kernel": times / times["kernel"]}
    show("One robust score of the pollock model, on one core", pd.DataFrame(table))


def cores() -> None:
    drawn = at_the_truth("pollock")
    with closing(LocalExecutor(1)) as one, closing(LocalExecutor(2)) as two:
        rounds = [[seconds_for(pool, drawn, 5120) for pool in (one, two)] for _ in range(1 + ROUNDS)]
    times = pd.Series(np.median(rounds[1:], axis=0), ["1 core", "2 cores"])
    show("5,120 scores", pd.DataFrame({"seconds": times, "speed-up": times.iloc[0] / times}))


def peak_megabytes() -> float:
    """Linux only. `getrusage` would give the peak of the parent, which a worker inherits."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10


def longer(factor: int) -> Design:
    """The stationary model, since a random walk of 5,000 years leaves the range of a double."""
    drawn, stock = at_the_truth("pollock-stationary"), design("pollock-stationary").stock(0)
    years = range(50 * factor)
    catch, survey, mortality = (
        pd.DataFrame(np.resize(table.to_numpy(), (len(years), table.shape[1])), years, table.columns)
        for table in (stock.catch.values, stock.surveys[0].values, stock.natural_mortality)
    )
    stock = rs.Stock.from_frames(catch, [rs.Fleet("survey", survey, 0.6)], mortality)
    problem, _ = prepare("pollock-stationary", stock)
    return replace(drawn, problem=problem, states=problem.state_start)


def cost_of_length(drawn: Design) -> dict[str, float]:
    """A score at a known mode takes one pass over the series; the search for the mode takes several."""
    problem, count = drawn.problem, 64
    engine, theta, plain = problem.engine("kernel"), drawn.theta[None], problem.unweighted()
    before = peak_megabytes()
    whole = min(seconds_for(InlineExecutor(), drawn, count, exact=False) for _ in range(3))
    megabytes = peak_megabytes() - before
    states, y = problem.simulate(drawn.theta, drawn.states, drawn.seed, range(count))
    modes = nearest_modes(engine, theta, y, states, plain)
    one_pass = min(timed(lambda: engine.laplace(theta, y, modes.states, plain))[1] for _ in range(3))
    return {"ms at a mode": 1000 * one_pass / count, "ms in all": 1000 * whole / count, "MB": megabytes}


def length() -> None:
    costs = {}
    for factor in (1, 10, 100):
        with closing(LocalExecutor(1)) as fresh:
            costs[f"{50 * factor} years"] = fresh.call(cost_of_length, longer(factor))
    table = pd.DataFrame(costs).T
    show("One score of a longer series", table.join((table / table.iloc[0]).add_suffix(", ratio")))


def memory() -> None:
    flows = 1000 + 100 * np.random.default_rng(0).standard_normal(100)
    level, _ = prepare("local-level", flows)
    cases = {
        "kernel, pollock": at_the_truth("pollock"),
        "TMB, local level": Design(level, "tmb", level.start, level.state_start, (1,)),
    }
    peaks: dict[str, dict[int, float]] = {name: {} for name in cases}
    for name, drawn in cases.items():
        with closing(LocalExecutor(1)) as fresh:
            for count in (1000, 5000):
                seconds_for(fresh, drawn, count)
                peaks[name][count] = fresh.call(peak_megabytes)
    table = pd.DataFrame(peaks).T
    show("A worker's peak MB, by replicates", table.assign(ratio=table[5000] / table[1000]))


def commands() -> None:
    def seconds_of(*arguments: str | Path) -> float:
        return timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[1]

    papers = "--c paper --laplace exact --correction plain --replicates 5000"
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        if os.environ.get("ROBSSM_REFERENCE_DATA"):
            data = reference_data() / "pollock"
        else:
            seconds_of(HERE.parent / "examples" / "simulate_pollock.py", data)
        runs = {"import robssm": ["-c", "import robssm"], "robssm --help": ["-m", "robssm", "--help"]}
        for options in ("--method ml", "--c paper", "", papers, f"{papers} --model pollock-stationary"):
            fit = ["-m", "robssm", "fit", data, "--out", Path(folder, "out"), "--model", "pollock"]
            runs[f"fit {options}"] = [*fit, *options.split()]
        times = pd.Series(
            {name: np.median([seconds_of(*run) for _ in range(3)]) for name, run in runs.items()}
        )
    table = {"seconds": times, "over ML": times / times["fit --method ml"]}
    show("Whole commands on pollock, with start-up and the report", pd.DataFrame(table))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (score, cores, length, memory, commands)}
    for name in sys.argv[1:] or parts:
        parts[name]()
