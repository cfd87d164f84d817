import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from ergatic import budget
from ergatic.engines.absorption import absorption
from ergatic.engines.inspect import inspect
from ergatic.engines.stationary import stationary
from ergatic.engines.transient import transient
from ergatic.errors import InvalidRequest, NotConverged, TooLarge
from ergatic_schemas.limits import Limits
from tests.support import assert_close, call, example


def timed(*arrows, **fields):
    transitions = [
        {"from": a, "to": b, "duration" if isinstance(value, dict) else "rate": value}
        for a, b, value in arrows
    ]
    return {"kind": "graph", "transitions": transitions, **fields}


def erlang(stages, mean):
    return {"kind": "erlang", "stages": stages, "mean": mean}


@pytest.mark.parametrize(
    ("duration", "law"),
    [
        *(
            ({"kind": "weibull", "shape": k, "scale": 7}, stats.weibull_min(k, scale=7))
            for k in (0.7, 0.9, 1, 1.4, 2, 3.3, 4)
        ),
        ({"kind": "lognormal", "mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=math.e)),
        (
            {"kind": "lognormal", "median": 3, "error_factor": 3},
            stats.lognorm(math.log(3) / stats.norm.ppf(0.95), scale=3),
        ),
        (
            {"kind": "lognormal", "mean": 2, "cv": 1},
            stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(2)),
        ),
        (erlang(3, 6), stats.gamma(3, scale=2)),
    ],
)
def test_a_fit_keeps_the_mean_and_reports_its_own_error(duration, law):
    model, levels = timed(("ok", "failed", duration)), np.linspace(0.002, 0.998, 300)
    answer = call(transient, model=model, times=law.ppf(levels).tolist())
    error = np.abs(np.array(answer["probabilities"])[:, 1] - levels).max()
    assert answer["states"] == ["ok", "failed"]
    assert error <= 1.001 * answer["duration_fits"][0]["error"] + 1e-13 <= 0.005
    assert_close(call(absorption, model=model)["mean_time"], law.mean(), rel=1e-12)


@pytest.mark.parametrize("cv", [0.1, 0.3, 0.5, 0.8, 1, 1.0001, 2, 1e4])
def test_moments_are_matched_exactly(cv):
    answer = call(absorption, model=timed(("a", "b", {"kind": "moments", "mean": 5, "cv": cv})))
    assert_close([answer["mean_time"], answer["variance"]], [5, 25 * cv**2])


def test_a_hyperexponential_branch_is_chosen_on_every_entry():
    mixture = {"kind": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [1, "r"]}
    model = timed(("a", "b", mixture), ("b", "a", 1), parameters={"r": 3})
    assert_close(call(stationary, model=model)["probabilities"], [1 / 3, 2 / 3])
    model["transitions"].pop()
    assert_close(
        call(transient, model=model, times=[2])["probabilities"][0][0],
        0.25 * math.exp(-2) + 0.75 * math.exp(-6),
    )


def test_competing_transitions_race():
    answer = call(absorption, model=timed(("a", "x", erlang(2, 2)), ("a", "y", erlang(3, 3)), ("a", "z", 1)))
    # Each of the three clocks ticks at rate 1: x needs 2 ticks before y has 3 or z has 1.
    x = sum(math.comb(1 + j, j) / 3 ** (2 + j) for j in range(3))
    y = sum(math.comb(2 + j, j) / 3 ** (3 + j) for j in range(2))
    assert_close(list(answer["probability_by_state"].values()), [x, y, 1 - x - y])


def test_rewards_count_real_jumps_only_and_a_loop_restarts_the_clocks():
    rewards = {"renewals": {"transitions": [{"from": "a", "to": "a", "value": 1}]}}
    assert_close(
        call(stationary, model=timed(("a", "a", erlang(4, 5)), rewards=rewards))["rewards"]["renewals"], 0.2
    )


def test_a_move_to_the_same_state_renews_it():
    renewal = {"at": [1], "moves": [{"from": "ok", "to": "ok"}]}
    answer = call(transient, model=timed(("ok", "failed", erlang(2, 2)), events=[renewal]), times=[2])
    assert_close(answer["probabilities"][0][0], (2 / math.e) ** 2)


def test_phases_stay_hidden_unless_asked_for():
    model = timed(("a", "b", erlang(2, 2)), ("b", "a", 1))
    hidden, shown = (call(stationary, model=model, include_phases=flag) for flag in (False, True))
    assert (hidden["states"], hidden["closed_classes"][0]["states"]) == (["a", "b"], ["a", "b"])
    assert shown["states"] == ["a#1", "a#2", "b"]
    assert call(inspect, model=model)["transitions"][0]["duration"] == erlang(2, 2)


def test_the_wear_out_example_settles_at_the_ratio_of_its_means():
    life = 1000 * math.gamma(1.5)
    assert_close(call(stationary, model=example("wear-out")["model"])["labels"]["up"], life / (life + 24))


def test_an_erlang_flow_of_accidents_runs_on_through_the_repair():
    model = {
        "kind": "staged_recovery",
        "accident_rate": 1,
        "accident_stages": 3,
        "repair_rates": [2],
        "on_accident": "restart",
    }
    # Every accident starts a cycle, in which the time down is the shorter of the repair and the cycle.
    assert_close(call(stationary, model=model)["labels"]["down"], (1 - 0.6**3) / 2)
    assert call(stationary, **example("erlang-accidents"))["states"] == ["S0", "S1", "S2", "S3"]


def test_the_fatal_state_absorbs_under_an_erlang_flow():
    model = example("fatal-shocks")["model"] | {
        "accident_rate": 0.5,
        "accident_stages": 2,
        "fatality": 1,
        "impairment": 0,
    }
    answer = call(absorption, model=model)
    assert_close([answer["mean_time"], answer["variance"]], [2, 2])


@pytest.mark.parametrize(
    ("duration", "fault", "clue"),
    [
        (erlang(2, -1), InvalidRequest, "`mean` is negative"),
        (erlang(2, "t"), InvalidRequest, "depends on time"),
        (erlang(10**12, 1), TooLarge, "states"),
        ({"kind": "hyperexponential", "probabilities": [0.5], "means": [1]}, InvalidRequest, r"sum to 0\.5"),
        ({"kind": "weibull", "shape": 100, "scale": 1}, NotConverged, "simulate"),
    ],
)
def test_a_bad_duration_is_explained(duration, fault, clue):
    with pytest.raises(fault, match=clue):
        call(stationary, model=timed(("a", "b", duration)))


@pytest.mark.parametrize(("stages", "rivals"), [(300_000, 1), (60, 3)])
def test_hidden_states_past_the_memory_limit_are_refused_before_they_are_laid_out(stages, rivals):
    model = timed(*(("ok", f"fault {each}", erlang(stages, 1)) for each in range(rivals)))
    tracemalloc.start()
    try:
        with (
            budget.running_under(budget.Budget(Limits(memory_bytes=64 * 2**20))),
            pytest.raises(TooLarge, match="hidden states"),
        ):
            call(stationary, model=model)
        assert tracemalloc.get_traced_memory()[1] < 32 * 2**20
    finally:
        tracemalloc.stop()
