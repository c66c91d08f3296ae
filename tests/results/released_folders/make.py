"""Keep the folders that a release writes: `python make.py RELEASE`, with that release installed.

Tables and reports are cut to their first lines. The stock's saved fit is left out; it is that of version1/.
"""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
STOCK = HERE.parent / "version1" / "stock.robssm"
COMMANDS = {
    "2e94b1a": [
        "fit north.csv --method ml --out series",
        "forecast series --out series",
        "forecast stock.robssm --draws 20 --out forecast",
        "template north.csv --out template",
    ],
    "3be0e4a": [
        "fit north.csv --out series",
        "update series new.csv --out series",
        "forecast series --out series",
        "tune series --samples 3 --out series",
        "update series new.csv --out update",
        "template north.csv --out template",
        "fit wide.csv --each --method ml --out many",
        "fit north.csv --each --method ml --out many",
        "advice stock scenarios.csv --draws 20 --out stock",
        "forecast stock --draws 20 --out stock",
        "check stock --peels 1 --samples 1 --starts 1",
    ],
}


def make(release, work):
    rng = np.random.default_rng(5)
    values = 50 + rng.normal(0, 1, (82, 2)).cumsum(axis=0) + rng.normal(0, 1, (82, 2))
    wide = pd.DataFrame(values.round(2), pd.RangeIndex(1931, 2013, name="year"), ["north", "south"])
    wide[:20].to_csv(work / "wide.csv")
    wide["north"].iloc[:80].to_csv(work / "north.csv")
    wide["north"].iloc[80:].to_csv(work / "new.csv")
    (work / "scenarios.csv").write_text("scenario,year,target,value\na,2016,f,0.2\n")
    (work / "stock.robssm").write_bytes(STOCK.read_bytes())
    if release == "3be0e4a":
        import robssm as rs
        from robssm.storage.results_folder import write_results

        write_results(rs.load(STOCK).ml._result, work / "stock")
    for command in COMMANDS[release]:
        subprocess.run([sys.executable, "-m", "robssm", *command.split()], cwd=work, check=True)
    with zipfile.ZipFile(HERE / f"{release}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(set(work.rglob("*.*")) - {work / "stock.robssm", work / "stock/fit.robssm"}):
            is_whole = path.parent == work or path.suffix == ".robssm" or path.name == "summary.json"
            content = path.read_bytes()
            archive.writestr(str(path.relative_to(work)), content if is_whole else content[:600])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        make(sys.argv[1], Path(folder))
