"""Install robssm as a user would, from a wheel and from a git URL, and run `fit` and `wrap` with each.

    python3 scripts/check_install.py

The git URL gives the last commit, and the wheel the files as they are. All happens in a temporary folder.
"""

import json
import os
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
INPUTS = """
y <- as.numeric(datasets::Nile) / 100
write.csv(data.frame(year = 1871:1970, flow = y), "nile.csv", row.names = FALSE)
parameters <- list(log_sd_level = 0, log_sd_obs = 0, level = y)
saveRDS(list(data = list(y = y), parameters = parameters, random = "level"), "inputs.rds")
"""
COMMANDS = {
    "fit": ["nile.csv"],
    "wrap": [ROOT / "tests/wrapping/templates/level.cpp", "inputs.rds", "--replicates", "64"],
}


def main(folder: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command: str | Path) -> str:
        done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
        if done.returncode:
            raise SystemExit(f"{done.stdout}\nThis failed: {' '.join(map(str, command))}")
        return done.stdout.strip()

    venv.create(folder / "venv", with_pip=True)
    python, pip, robssm = (folder / "venv" / "bin" / name for name in ("python", "pip", "robssm"))
    (folder / "inputs.R").write_text(INPUTS)
    run("Rscript", "inputs.R")
    run(pip, "wheel", "--quiet", "--no-deps", ROOT)
    (wheel,) = folder.glob("*.whl")
    for kind, source in {"wheel": str(wheel), "git": f"git+{ROOT.as_uri()}"}.items():
        run(pip, "install", "--quiet", "--no-compile", source)
        place = Path(run(python, "-c", "import robssm.shipped; print(robssm.shipped.CPP_TEMPLATES)"))
        if folder not in place.resolve().parents:
            raise SystemExit(f"The install from the {kind} uses files outside it: {place}")
        for name, arguments in COMMANDS.items():
            run(robssm, name, *arguments, "--jobs", "1", "--quiet", "--out", f"{kind}-{name}")
            summary = json.loads((folder / f"{kind}-{name}" / "summary.json").read_text())
            print(f"{kind}: robssm {name} converged, with nll {summary['nll']:.4f}")
        run(pip, "uninstall", "--quiet", "--yes", "robssm")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary).resolve())
