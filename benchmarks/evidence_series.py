"""Does the default fit forecast untouched series better than ML, and than records that follow Student's t?

    python benchmarks/evidence_series.py [real] [m3] [ends] [develop] [report]

real: the reference data's real_series. m3: 300 series of the M3 competition, drawn at random. ends: simulated
local levels that end in a surprise. Each has a half to develop on, and a half to report.

The first fit of a series lacks its hold-out. It forecasts all of that at once, and also one step at a time by
`update`. Refits at later origins forecast one step, and are scored together with the first fit's first step.
The error is the mean absolute error of the median. The score is the interval score: the width of the 95%
interval, plus 40 times the distance by which the value falls outside it.

Forecasts are kept, in a folder for each method, so a run that was stopped goes on where it ended. ML's and
t's are made once. To score a release, put its checkout on PYTHONPATH and give it a label.
"""

import argparse
import hashlib
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from evidence_series_cases import HALVES, PARTS, Case
from evidence_series_forecasts import ML, STUDENT, Task, run
from evidence_series_scores import against_ml, by_ending, by_series
from measuring import show, timed

import robssm as rs


def parsed(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("words", nargs="*", metavar="PART_OR_HALF", help="by default all parts, and both halves")
    add("--label", help="the name of the default fit's rows; by default a hash of the package's source")
    add("--beside", nargs="+", default=[], metavar="LABEL", help="earlier labels to show too")
    add("--out", type=Path, default=Path("output/evidence"), help="where the forecasts are kept")
    add("--jobs", type=int, default=1, help="processes, each of which makes one fit at a time")
    add("--series", nargs="+", metavar="NAME", help="only these series")
    add("--first", type=int, metavar="N", help="only the first N series of each part")
    add("--no-refits", action="store_true", help="only the first fit of each series")
    add("--no-t", action="store_true", help="leave out Student's t")
    add("--no-fits", action="store_true", help="show what is kept, and fit nothing")
    add("--each", action="store_true", help="also show the scores of each series")
    options = parser.parse_intermixed_args(arguments)
    if unknown := set(options.words) - {*PARTS, *HALVES}:
        parser.error(f"{', '.join(unknown)}: choose from {', '.join([*PARTS, *HALVES])}")
    if options.label in (ML, STUDENT):
        parser.error(f"the label {options.label} is taken")
    if unknown := [label for label in options.beside if not (options.out / label).is_dir()]:
        parser.error(f"{options.out} has no results of {', '.join(unknown)}")
    return options


def source_hash() -> str:
    sources = sorted(Path(rs.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def claim(folder: Path) -> None:
    """A label must not pass off one estimator's forecasts as another's."""
    stamp = folder / "source"
    if stamp.exists() and stamp.read_text() != source_hash():
        sys.exit(f"{folder} holds the forecasts of other source code. Choose another --label, or delete it.")
    folder.mkdir(parents=True, exist_ok=True)
    stamp.write_text(source_hash())


def chosen(part: str, options: argparse.Namespace) -> list[Case]:
    halves = set(HALVES) & set(options.words) or HALVES
    cases = [case for case in PARTS[part]() if case.half in halves]
    return [case for case in cases if not options.series or case.name in options.series][: options.first]


def fit_all(cases: list[Case], methods: list[str], options: argparse.Namespace) -> None:
    tasks = [Task(case, case.origins[0]) for case in cases]
    if not options.no_refits:
        tasks += [Task(case, origin) for case in cases for origin in case.origins[1:]]
    tasks = [task for task in tasks if not all(task.path(options.out, own).exists() for own in methods)]
    work = partial(run, out=options.out, methods=methods)
    shared = ProcessPoolExecutor(options.jobs, get_context("spawn")) if options.jobs > 1 else nullcontext()
    with shared as pool:
        for done, _ in enumerate((pool.map if pool else map)(work, tasks), 1):
            print(f"\r{done} of {len(tasks)} fits", end="", file=sys.stderr, flush=True)


def show_part(part: str, cases: list[Case], methods: list[str], options: argparse.Namespace) -> None:
    table = by_series(cases, options.out, methods)
    if table.empty:
        print(f"\n{part}: no forecasts")
    elif part == "ends":
        show("ends: the next value, and the 95% interval of forecast(1)", by_ending(table))
    else:
        for kind, rows in table.groupby("kind", sort=False):
            show(f"{part}: {kind}; the error and the score are ratios to ML's", against_ml(rows))
            if options.each:
                columns = ["error/ML", "score/ML", "covers"]
                each = rows.pivot(index="series", columns="method", values=columns)
                show(f"{part}: {kind}", each.drop(columns=[(name, ML) for name in columns[:2]]))


def main(arguments: list[str]) -> None:
    options = parsed(arguments)
    label = options.label or source_hash()
    methods = [label, ML] if options.no_t else [label, ML, STUDENT]
    for part in [part for part in PARTS if part in options.words] or PARTS:
        cases = chosen(part, options)
        if not options.no_fits:
            claim(options.out / label)
            _, seconds = timed(partial(fit_all, cases, methods, options))
            print(f"\n{part}: {seconds:.0f} s", file=sys.stderr)
        show_part(part, cases, list(dict.fromkeys([label, *options.beside, *methods])), options)


if __name__ == "__main__":
    main(sys.argv[1:])
