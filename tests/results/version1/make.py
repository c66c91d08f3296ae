"""How these files were made, from simulated data. They stand for users' files: never make them again.

A later version of the format gets a folder of its own.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import robssm as rs

HERE = Path(__file__).parent
SURVEY = '=1+1 <img src=x onerror="alert(1)"> $\\frac{$ & 鱈'
TEMPLATE = """#include <TMB.hpp>
template<class Type>
Type objective_function<Type>::operator() () {
  DATA_VECTOR(y);
  PARAMETER(mean);
  PARAMETER(log_sd);
  Type sd = exp(log_sd);
  Type nll = -sum(dnorm(y, mean, sd, true));
  vector<Type> errors = y - mean;
  REPORT(errors);
  ADREPORT(sd);
  return nll;
}
"""


def series(generator):
    y = 50 + np.cumsum(generator.normal(0, 1, 40)) + generator.normal(0, 1, 40)
    y[25] += 12
    frame = pd.DataFrame({"y": y}, pd.date_range("2021-03-10", periods=40, tz="Europe/Oslo", name="day"))
    return rs.fit("local-level", frame.drop(frame.index[7]), replicates=128, seed=7, jobs=1)


def stock(generator):
    years, ages = range(1991, 2016), range(1, 5)
    f = np.exp(np.cumsum(generator.normal(0, 0.15, 25)))[:, None] * [0.2, 0.4, 0.5, 0.5]
    z, n = f + 0.2, np.empty((25, 4))
    n[0] = [1000, 670, 370, 360]
    for t in range(1, 25):
        left = n[t - 1] * np.exp(-z[t - 1])
        n[t] = [n[t - 1, 0], *left[:2], left[2:].sum()] * generator.lognormal(0, [0.3, 0.15, 0.15, 0.15])

    def table(values):
        return pd.DataFrame(np.broadcast_to(values, n.shape), years, ages)

    catch = table(n * f / z * -np.expm1(-z) * generator.lognormal(0, 0.1, n.shape))
    catch.loc[2005, 2] *= 6
    survey = table(0.01 * n * np.exp(-z / 2) * generator.lognormal(0, 0.2, n.shape)).loc[1994:, :3]
    survey.loc[2000, 3] /= 10
    weight = table([0.3, 0.9, 1.8, 3.0])
    biology = {"maturity": table([0, 0.5, 1, 1]), "stock_weight": weight, "catch_weight": weight}
    data = rs.Stock.from_frames(catch, [rs.Fleet(SURVEY, survey, 0.5)], table(0.2), name="<b>cod", **biology)
    return rs.fit("sam", data, replicates=128, jobs=1)


def template(generator):
    y = generator.normal(3, 1, 30)
    y[12] += 9
    path = HERE / "sample.cpp"
    path.write_text(TEMPLATE)
    model = rs.wrap(path, {"y": y}, {"mean": 0, "log_sd": 0})
    path.unlink()
    return rs.fit(model, c=3, jobs=1)


if __name__ == "__main__":
    expected = {}
    for make in (series, stock, template):
        fit = make(np.random.default_rng(1))
        fit.save(HERE / f"{make.__name__}.robssm")
        expected[make.__name__] = {
            "nll": fit.nll,
            "estimate": fit.params.to_dict(),
            "se": fit.bse.sum(),
            "ml": fit.ml.params.sum(),
            "states": float(fit.states["estimate"].sum()),
            "weights": fit.weights["weight"].sum(),
        }
    (HERE / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")
