"""One-step-ahead residuals: on samples simulated at known parameters, and beside SAM's."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measuring import reference_data, show

import robssm as rs

SAMPLES, LENGTH = 20, 500


def fits_to_simulate() -> Iterator[tuple[str, rs.Model, rs.Fit]]:
    cod, pollock = rs.read_stock(reference_data() / "stocks/cod_ns"), reference_data() / "pollock"
    for name, (model, frame) in (
        ("sam, North Sea cod", rs.models.sam(cod)),
        ("pollock", rs.models.pollock(rs.datasets.pollock(pollock))),
    ):
        yield name, model, rs.fit(model, frame, method="ml")
    frame = pd.DataFrame({"y": np.random.default_rng(0).poisson(1, LENGTH) + 1.0})
    for model, truth in (
        (rs.models.gompertz(), {"mu": 0, "phi": 0.8, "sigma_state": 0.5}),
        (rs.models.stochastic_volatility(), {"mu": 0, "phi": 0.95, "sigma_state": 0.3}),
    ):
        yield f"{model.name}, {truth}", model, rs.fit(model, frame, method="ml", fixed=truth)


def simulated(model: rs.Model, fit: rs.Fit) -> dict[str, float]:
    held = [
        rs.fit(model, sample, method="ml", fixed=fit.params.to_dict()) for sample in fit.simulate(SAMPLES)
    ]
    tables = [own.residuals() for own in held if own.converged]
    rows = pd.concat(tables, keys=range(len(tables)), names=["sample", "row"]).dropna(subset="residual")
    residuals = rows["residual"]
    return {
        "samples": len(tables),
        "residuals": len(rows),
        "mean": residuals.mean(),
        "sd": residuals.std(),
        "lag-1 correlation": residuals.corr(
            rows.groupby(["sample", "name", "index"], dropna=False)["residual"].shift()
        ),
        "beyond 1.96, %": 100 * (residuals.abs() > 1.96).mean(),
    }


def beside_sam() -> pd.Series:
    folder = reference_data() / "stocks/cod_ns"
    ours = rs.fit(folder, method="ml").residuals()
    ours = ours.assign(fleet=pd.factorize(ours["name"])[0] + 1, age=ours["index"], year=ours["time"])
    both = (
        pd.read_csv(folder / "expected_osa.csv")
        .merge(ours, on=["year", "fleet", "age"])
        .query("year >= 1968")
    )
    theirs, own = both["residual_x"], both["residual_y"]
    return pd.Series(
        {
            "correlation": own.corr(theirs),
            "root mean square difference": np.sqrt(np.mean((own - theirs) ** 2)),
            "largest difference": (own - theirs).abs().max(),
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {name: simulated(model, fit) for name, model, fit in fits_to_simulate()}
    show("Residuals of simulated samples", pd.DataFrame.from_dict(rows, orient="index"))
    show("North Sea cod from 1968 on, against SAM", beside_sam())
