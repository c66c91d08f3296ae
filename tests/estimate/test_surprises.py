"""The default fit where a surprise is real, or may be."""

import numpy as np
import pytest

import robssm as rs


def fit(*args, **options):
    return rs.fit(*args, jobs=1, **options)


def next_record(result):
    return result.forecast(1).query("kind == 'observation'").iloc[0]


def series(seed, length=100):
    generator = np.random.default_rng([4, seed])
    return generator.normal(generator.normal(0, 0.5, length).cumsum(), 1)


@pytest.mark.parametrize(
    "name, options, value",
    [("collapse", {"trend": True, "season": 12}, 298), ("pedestrians_weekly", {}, 4763)],
)
def test_a_collapse_at_the_end_is_followed(reference_data, name, options, value):
    result = fit("structural", reference_data / "surprises" / f"{name}.csv", log=True, **options)
    forecast = next_record(result)
    assert forecast["lower"] < value < forecast["upper"] and forecast["median"] == pytest.approx(
        value, rel=0.15
    )
    assert result.events.query("probability > 0.9")["kind"].iloc[-1] == "large_steps"


def test_a_ramp_is_large_steps(reference_data):
    result = fit(reference_data / "surprises" / "ramp.csv")
    assert result.states["estimate"].iloc[-1] == pytest.approx(94.1, abs=1)
    assert result.outliers().query("kind == 'observation'").empty


def test_the_unemployment_of_the_1930s_was_real(reference_data):
    result = fit(reference_data / "real_series" / "unemp_nl.csv")
    peak = result.weights.query("kind == 'observation'").nlargest(5, "observed")
    assert peak["observed"].max() == pytest.approx(17.4, abs=0.05)
    assert list(peak["expected"]) == pytest.approx(list(peak["observed"]), abs=0.3)


def test_a_mistyped_regressor_does_not_erase_its_coefficient(reference_data):
    result = fit("structural", reference_data / "surprises" / "bad_regressor.csv", column="y", regress="x")
    assert result.params["beta_x"] == pytest.approx(3.01, abs=0.01) and abs(result.ml.params["beta_x"]) < 0.01
    assert list(result.outliers()["time"]) == [50]


@pytest.mark.parametrize("ending", [[10, 10, 0], [10, 10, 10, 10], [5, 10, 15, 20, 25, 30]])
def test_the_next_record_lies_in_the_interval_whatever_the_ending_was(ending):
    held = []
    for seed in range(6):
        y = series(seed)
        y[-len(ending) :] += ending
        forecast = next_record(fit("local-level", y[:-1]))
        held.append(forecast["lower"] < y[-1] < forecast["upper"])
    assert sum(held) >= 5


def test_both_stories_at_the_end_are_given_with_their_answers(found):
    y = series(0)
    y[-2:] += 10
    either, jump, errors = (fit("local-level", y, trust=trust) for trust in ((), "y", "level"))
    (both,) = found(either, "two_stories")
    answers = [own.states["estimate"].iloc[-1] for own in (errors, jump)]
    assert both["kind"] == "shared_error" and 0.5 < both["probability"] < 0.97
    assert [both["answer"], both["other_answer"]] == pytest.approx(answers, abs=0.3)
    level = either.forecast(1).query("kind == 'state'").iloc[0]
    assert level["lower"] < answers[0] and answers[1] < level["upper"]
    assert either.states["se"].iloc[-1] > 2 * errors.states["se"].iloc[-1]


def test_an_absurd_last_record_does_not_move_the_last_state():
    y = series(1)
    absurd, missing = (fit("local-level", np.r_[y, last]).states.iloc[-1] for last in (99_999, np.nan))
    assert abs(absurd["estimate"] - missing["estimate"]) < 0.1 * missing["se"]
    assert absurd["se"] == pytest.approx(missing["se"], rel=0.15)


def test_the_result_changes_smoothly_as_a_record_passes_the_limit():
    y, rows = series(2), []
    for offset in np.arange(3.25, 4.8, 0.125):
        y[50] = (y[49] + y[51]) / 2 + offset
        result = fit("local-level", y, correction="none")
        weight = result.weights.query("group == 'y' and time == 50")["weight"].item()
        rows.append([weight, result.states["estimate"][50], result.params["sigma_obs"]])
    rows = np.array(rows)
    assert rows[0, 0] > 0.85 and rows[-1, 0] < 0.05 and (np.diff(rows[:, 0]) < 0).all()
    errors = [1, result.states["se"][50], result.bse["sigma_obs"]]
    assert (np.abs(np.diff(rows, axis=0)).max(axis=0) < np.multiply([0.2, 0.3, 0.2], errors)).all()


@pytest.mark.parametrize("count", [1e4, 1e7])
def test_an_absurd_last_count_is_an_error_and_no_jump(count):
    generator = np.random.default_rng(1)
    y = generator.poisson(np.exp(3 + np.sin(np.arange(80) / 3) / 2 + generator.normal(0, 0.2, 80)))
    result = fit("gompertz", np.r_[y, count], correction="none")
    assert result.events.query("probability > 0.5")[["kind", "first"]].to_numpy().tolist() == [["error", 80]]
    assert abs(result.states["estimate"].iloc[-1] - 3) < 1


def test_many_errors_do_not_shrink_the_noise_of_the_other_records():
    y = series(5, 1000)
    is_bad = np.random.default_rng(0).random(len(y)) < 0.2
    dirty = fit("local-level", y + is_bad * np.random.default_rng(1).choice([-10, 10], len(y)))
    oracle = fit("local-level", np.where(is_bad, np.nan, y), method="ml").params["sigma_obs"]
    assert dirty.parameters.at["sigma_obs", "uncorrected"] < 0.92 * oracle
    assert dirty.params["sigma_obs"] == pytest.approx(oracle, rel=0.04)
