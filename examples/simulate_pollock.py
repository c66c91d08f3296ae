"""Write a sample from the paper's design, with its one bad record, as Lowestoft files."""

import sys
from pathlib import Path

import pandas as pd

from robssm.paper.design import design


def rows(table: pd.DataFrame) -> str:
    return table.to_csv(sep=" ", header=False, index=False, float_format="%.8g")


def span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def main(folder: Path) -> None:
    study = design("pollock")
    stock = study.stock(0, contaminated=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (("cn.dat", stock.catch.values), ("nm.dat", stock.natural_mortality)):
        (folder / name).write_text(
            f"Simulated pollock\n1 2\n{span(table.index)}\n{span(table.columns)}\n1\n{rows(table)}"
        )
    (survey,) = stock.surveys
    index = survey.values.copy()
    header = f"survey\n{span(index.index)}\n1 1 {survey.timing} {survey.timing}\n{span(index.columns)}"
    index.insert(0, "effort", 1)
    (folder / "survey.dat").write_text(f"Simulated pollock\n101\n{header}\n{rows(index)}")
    print("The catch of age 3 in 2000 is 55 times too small. The true parameters are")
    print(", ".join(f"{name} {value:g}" for name, value in study.truth.items()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
