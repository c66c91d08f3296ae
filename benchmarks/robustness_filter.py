"""`fit.filtered` on a local level, beside three filters that are given the true parameters.

They are the Kalman filter; the oracle, which also knows the errors; and the weighted-likelihood filter (WoLF)
of Duran-Martin et al. (2024), with each weight function's constant that does best on these very samples.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measuring import show

import robssm as rs

LENGTH, SIGMA_LEVEL, SIGMA_OBS = 200, 0.5, 1.0
SHIFT_AT, SHIFT = 150, 10.0
# The other filters start at the true level, which ours must first learn from the records.
SCORED = slice(20, None)
CASES = {"clean": (0.0, 0), "10% at 5": (0.1, 5), "10% at 10": (0.1, 10), "20% at 10": (0.2, 10)}
WEIGHTS = {
    "inverse multiquadric": lambda error, c: 1 / (1 + (error / c) ** 2),
    "threshold": lambda error, c: 1.0 * (np.abs(error) <= c),
}
CONSTANTS = np.geomspace(1, 30, 25)


def draw(samples: int, share: float, size: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The level, the records and which are errors, each (time, sample)."""
    generator, shape = np.random.default_rng(seed), (LENGTH, samples)
    level = generator.normal(0, SIGMA_LEVEL, shape).cumsum(axis=0)
    bad = generator.random(shape) < share
    return level, generator.normal(level, SIGMA_OBS) + bad * generator.choice([-size, size], shape), bad


def kalman(y: np.ndarray, weigh=lambda time, error: 1.0) -> np.ndarray:
    """Each record's precision is multiplied by its weight. It starts at the true level, 0."""
    mean, variance, means = np.zeros(y.shape[1]), 0.0, []
    for time, values in enumerate(y):
        variance += SIGMA_LEVEL**2
        precision = weigh(time, values - mean) / SIGMA_OBS**2
        variance = 1 / (1 / variance + precision)
        mean = mean + variance * precision * (values - mean)
        means.append(mean)
    return np.array(means)


def wolf(y: np.ndarray, name: str, c: float) -> np.ndarray:
    return kalman(y, lambda _, error: WEIGHTS[name](error, c))


def filtered(y: np.ndarray, **options) -> np.ndarray:
    fits = rs.fit_many("local-level", pd.DataFrame(y), **options)
    return np.column_stack([fit.filtered["estimate"] for fit in fits.values()])


def rmse(estimate: np.ndarray, level: np.ndarray) -> float:
    return float(np.sqrt(np.mean((estimate - level)[SCORED] ** 2)))


def records_to_follow(estimate: np.ndarray, level: np.ndarray) -> np.ndarray:
    """For each sample, the records from the shift on until the level is within three sigma_obs."""
    near = np.abs(estimate - level)[SHIFT_AT:] < 3 * SIGMA_OBS
    return np.where(near.any(axis=0), near.argmax(axis=0) + 1, np.inf)


def main(samples: int) -> None:
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    known = {"fixed": {"sigma_level": SIGMA_LEVEL, "sigma_obs": SIGMA_OBS}}
    errors, choices, delays = {}, {}, {}
    for seed, (case, (share, size)) in enumerate(CASES.items()):
        level, y, bad = draw(samples, share, size, seed)
        scores = {(name, c): rmse(wolf(y, name, c), level) for name in WEIGHTS for c in CONSTANTS}
        choices[case] = [min((key for key in scores if key[0] == name), key=scores.get) for name in WEIGHTS]
        errors[case] = {
            "robssm": rmse(filtered(y), level),
            "robssm, true parameters": rmse(filtered(y, **known), level),
            "Kalman": rmse(kalman(y), level),
            "oracle": rmse(kalman(y, lambda time, _, bad=bad: 1.0 * ~bad[time]), level),
            **{f"WoLF, {name}": scores[name, c] for name, c in choices[case]},
        }
    show(f"RMSE of the filtered level: {samples} samples of {LENGTH}", pd.DataFrame(errors).T)
    for case in ("clean", "10% at 10"):
        level, y, _ = draw(samples, *CASES[case], seed=len(CASES))
        step = SHIFT * (np.arange(LENGTH) >= SHIFT_AT)[:, None]
        paths = {
            "robssm": filtered(y + step),
        }
        paths |= {f"WoLF, {name}": wolf(y + step, name, c) for name, c in choices["10% at 10"]}
        for name, path in paths.items():
            own = records_to_follow(path, level + step)
            delays[case, name] = {"median": np.median(own), "within 5": np.mean(own <= 5), "most": own.max()}
    show(
        f"Records until a real shift of {SHIFT:g} is followed (WoLF as chosen for 10% at 10)",
        pd.DataFrame(delays).T,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
