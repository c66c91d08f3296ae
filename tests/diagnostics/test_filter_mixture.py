"""The filter's probabilities and quantiles, against every explanation and against data from its prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robssm as rs
from robssm.filtering import beam, robust_filter

SIZES, SHARES = np.array([5.0, 100.0]), np.array([0.8, 0.2])
ERRORS = (0.06, 1.3, (0.3, 0.1))
JUMPS = {"level": (0.03, 2.5, (0.0, 0.3)), "slope": (0.03, 20.0, (0.0, 0.3))}
OWN_SD = {"level": 0.5, "slope": 0.05}
ENDS = ["lower", "median", "upper"]


def moves_after(size, start, sequels):
    """(chance, size, whether the offset is the last one) for each move after one of this size."""
    same, alike = sequels if size else (0, 0)
    rest = 1 - same - alike
    new = [(rest * start * p + alike * (s == size), s, False) for s, p in zip(SIZES, SHARES, strict=True)]
    return [move for move in [(rest * (1 - start), 0, False), *new, (same, size, True)] if move[0]]


def histories(length, start, unit, sequels):
    """For every history of one track: its probability, which times are calm, and its offsets' covariance."""
    found = [(1.0, [0], [0])]
    for time in range(1, length + 1):
        found = [
            (p * chance, [*sizes, size], [*runs, runs[-1] if is_same else time])
            for p, sizes, runs in found
            for chance, size, is_same in moves_after(sizes[-1], start, sequels)
        ]
    chances, sizes, runs = (np.array(own) for own in zip(*found, strict=True))
    sizes, runs = sizes[:, 1:], runs[:, 1:]
    return chances, sizes == 0, (runs[:, :, None] == runs[:, None]) * (unit * sizes[:, None]) ** 2


def enumerated(y, jumping):
    """The chance that each record is right, and the next one's distribution function."""
    n, time = len(y), np.arange(len(y) + 1)
    effects = {"level": 1.0 * (time[:, None] >= time[1:]), "slope": np.maximum(time[:, None] - time[1:], 0)}
    calm = np.eye(n + 1) + 1e7 + OWN_SD["level"] ** 2 * effects["level"] @ effects["level"].T
    if jumping == "slope":
        calm += 1e7 * np.outer(time, time) + OWN_SD["slope"] ** 2 * effects["slope"] @ effects["slope"].T
    (p_errors, is_calm, errors), (p_jumps, _, jumps) = (
        histories(n + 1, *ERRORS),
        histories(n, *JUMPS[jumping]),
    )
    jumps = OWN_SD[jumping] ** 2 * effects[jumping] @ jumps @ effects[jumping].T
    root = np.linalg.cholesky(calm + errors[:, None] + jumps)
    z = np.linalg.solve(root[..., :n, :n], np.broadcast_to(y[:, None], (*root.shape[:2], n, 1)))[..., 0]
    mass = (
        np.outer(p_errors, p_jumps) * np.exp(-(z**2).sum(-1) / 2) / root.diagonal(0, 2, 3)[..., :n].prod(-1)
    )
    mass /= mass.sum()
    mean, sd = (root[..., n, :n] * z).sum(-1), root[..., n, n]
    return mass.sum(axis=1) @ is_calm[:, :n], lambda x: np.sum(mass * stats.norm.cdf(x, mean, sd))


@pytest.mark.parametrize(
    ("jumping", "y"),
    [
        ("level", [0.3, -0.5, 0.4, 9, 10]),
        ("level", [0.3, -0.5, 4.5, 0.8, -60]),
        ("slope", [0.3, -0.5, 0.4, 6, 13]),
    ],
)
def test_it_agrees_with_the_sum_over_all_explanations(held, monkeypatch, jumping, y):
    model = rs.models.structural(trend=jumping == "slope")
    learnt = {"y": ERRORS, jumping: JUMPS[jumping]}
    right, below = enumerated(np.array(y), jumping)

    def check(of_weights, of_levels):
        update = held(model, pd.Series(y[:3]), learnt=learnt, sizes=(SHARES[0], 0, SHARES[1])).update(y[3:])
        ours = update.weights.query("kind == 'observation' and not revised")["weight"]
        assert ours.to_numpy() == pytest.approx(right[3:], abs=of_weights)
        ends = update.forecast(1).query("kind == 'observation'")[ENDS].iloc[0]
        assert [below(end) for end in ends] == pytest.approx([0.025, 0.5, 0.975], abs=of_levels)

    check(0.02, 0.008)
    # With nothing merged and little dropped, the filter is that sum.
    for name, value in {"NEAR": 0, "MOST_EXPLANATIONS": 3000, "_MOST_ROUNDS": 3000}.items():
        monkeypatch.setattr(beam, name, value)
    monkeypatch.setattr(robust_filter, "MOST_BRANCHES", 10_000)
    check(5e-4, 5e-4)


def offsets(length, start, unit, sequels, rng):
    size, values = 0, [0.0]
    for _ in range(length):
        moves = moves_after(size, start, sequels)
        _, size, is_same = moves[rng.choice(len(moves), p=[move[0] for move in moves])]
        values.append(values[-1] if is_same else rng.normal(0, unit * size))
    return np.array(values[1:])


def test_intervals_and_weights_are_calibrated_on_data_from_the_prior(held):
    rng, length = np.random.default_rng(1), 530
    errors = offsets(length, *ERRORS, rng)
    level = np.cumsum(0.5 * (rng.normal(size=length) + offsets(length, *JUMPS["level"], rng)))
    y = pd.Series(level + rng.normal(size=length) + errors)
    learnt = {"y": ERRORS, "level": JUMPS["level"]}
    update = held(rs.models.local_level(), y[:10], learnt=learnt, sizes=(0.8, 0, 0.2)).update(y[10:28])
    inside, weights = [], []
    for time in range(28, length - 2):
        ahead = update.forecast(2, alpha=0.1, draws=1000).iloc[2:]
        inside.append(
            (ahead["lower"].to_numpy() < y[time : time + 2])
            & (y[time : time + 2] < ahead["upper"].to_numpy())
        )
        update = update.update([y[time]])
        weights.append(update.weights["weight"].iloc[-1])
    assert np.mean(inside, axis=0) == pytest.approx([0.9, 0.9], abs=0.03)
    weights, is_right = np.array(weights), errors[28:-2] == 0
    for rows in (weights < 0.5, weights >= 0.5):
        spread = np.sqrt(np.sum((weights * (1 - weights))[rows]))
        assert abs(np.sum((weights - is_right)[rows])) < 3 * spread


@pytest.mark.parametrize("log", [False, True])
def test_simulated_quantiles_agree_with_the_exact_ones_during_a_run_of_errors(held, log):
    """With parameters that have no uncertainty, drawing them only makes the forecast a simulated one."""
    y = pd.Series(np.r_[np.resize([0.5, -0.5, 0.2], 30), 8, 8.5]) / 10
    values = {"sigma_obs": 0.1, "sigma_level": 0.05, "sigma_slope": 0.005, "sigma_season": 0.01}
    model = rs.models.structural(trend=True, season=3, log=log)
    fit = held(model, np.exp(y) if log else y, True, [30, 31], values)
    exact, drawn = (
        fit.forecast(1, alpha=0.1, draws=500_000, parameter_uncertainty=own) for own in (False, True)
    )
    columns = ENDS if log else ["estimate", "se", *ENDS]
    assert drawn[columns].to_numpy() == pytest.approx(exact[columns].to_numpy(), abs=0.006, rel=0.012)


def test_a_fit_and_an_update_give_the_same_forecast(held):
    y = pd.Series(np.r_[np.resize([0.5, -0.5, 0.2], 40), 8, 8.5, np.nan])
    learnt = {"y": ERRORS, "level": JUMPS["level"]}
    whole, part = (held(rs.models.local_level(), own, learnt=learnt) for own in (y, y[:38]))
    ours, theirs = (own.forecast(1)[["estimate", "se", *ENDS]] for own in (whole, part.update(y[38:])))
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=0.01)


def test_moments_assume_a_calm_future_and_quantiles_do_not(held):
    y = pd.Series(np.exp(np.r_[np.resize([0.5, -0.5, 0.2], 40), np.nan, np.nan]))
    model = rs.models.structural(trend=True, log=True)
    robust, plain = (held(model, y, own).forecast(4).query("name == 'y'") for own in (True, False))
    states = (held(model, y, own).forecast(4).query("name == 'level'") for own in (True, False))
    assert np.divide(*(own["se"].to_numpy() for own in states)) == pytest.approx(1, abs=0.05)
    assert robust["estimate"].to_numpy() == pytest.approx(plain["estimate"].to_numpy(), rel=0.2)
    assert (robust["upper"] > 1.5 * plain["upper"]).all()


def test_a_model_without_states_forecasts_its_errors(held):
    m = rs.Model("mean")
    m.observe("y", rs.Normal(m.parameter("mu", start=3.0), m.parameter("sigma_obs", rs.positive, start=1)))
    fit = held(m, pd.Series(np.resize([2.0, 4], 20)), learnt={"y": (0.1, 1, (0, 0))}, sizes=(1.0, 0, 0))
    upper = fit.forecast(2)["upper"].to_numpy() - 3
    below = 0.9 * stats.norm.cdf(upper) + 0.1 * stats.norm.cdf(upper / np.sqrt(26))
    assert below[0] == pytest.approx(0.975) and below[1] == pytest.approx(0.975, abs=0.004)


def test_errors_in_future_counts_are_counts(held):
    m = rs.Model("successes")
    x = m.state("x", start=2.0)
    m.transition(x, rs.Normal(x.lag(1), m.parameter("s", rs.positive, start=0.1)))
    m.observe("y", rs.Binomial(10, 1 / (1 + rs.exp(-x))))
    fit = held(m, pd.DataFrame({"y": np.resize([8.0, 9], 30)}), True)
    ends = fit.forecast(2, alpha=0.002).query("kind == 'observation'")[ENDS].to_numpy()
    assert (ends == [0, 9, 10]).all()
