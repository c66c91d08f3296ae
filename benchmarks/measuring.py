"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd


def reference_data() -> Path:
    if not os.environ.get("ROBSSM_REFERENCE_DATA"):
        sys.exit("Set ROBSSM_REFERENCE_DATA to the folder with pollock/ and stocks/.")
    return Path(os.environ["ROBSSM_REFERENCE_DATA"])


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format)}", flush=True)
