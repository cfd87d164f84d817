import math

import numpy as np
import pytest
from scipy import stats

from ergatic.engines.simulate import simulate
from ergatic.engines.transient import transient
from ergatic.errors import NotConverged
from tests.support import assert_close, call, example, graph

REWARDS = {"cost": {"states": {"b": "2 + sin(t)"}, "transitions": [{"from": "b", "to": "a", "value": "t"}]}}
EVENTS = [
    {
        "every": 3,
        "moves": [{"from": "b", "to": "a", "probability": 0.5}, {"from": "a", "to": "b", "probability": 0.1}],
    }
]
SHARED = {"rewards": REWARDS, "labels": {"b": ["b"]}, "events": EVENTS, "initial": {"a": 0.7, "b": 0.3}}


def assert_inside(answer, truth, fields):
    for field in fields:
        low, exact, high = (each[field] for each in (answer["lower"], truth, answer["upper"]))
        if isinstance(exact, dict):
            low, exact, high = (list(each.values()) for each in (low, exact, high))
        assert (np.array(low) - 1e-12 <= exact).all(), field
        assert (np.array(high) + 1e-12 >= exact).all(), field


@pytest.mark.parametrize(
    "model",
    [
        graph(("a", "b", "0.2 + 500*exp(-((t-4)*1000)^2)"), ("b", "a", 0.3), **SHARED),
        graph(
            ("a", "b", "0.1/sqrt(t)"), ("b", "a", {"times": [0, 1], "values": [0, 1], "period": 2}), **SHARED
        ),
        graph(("a", "b", "0.5/(1+t)"), ("b", "a", 0.3), ("b", "b", 0.7), time="discrete", **SHARED),
        example("five-stage-surge")["model"],
        example("erlang-accidents")["model"],
    ],
)
def test_the_intervals_hold_the_transient(model):
    times = [9, 1, 5]
    answer = call(simulate, model=model, times=times, runs=40_000, confidence=0.9999)
    fields = ["probabilities", "labels", "time_in_labels", "rewards", "accumulated_rewards"]
    assert_inside(answer, call(transient, model=model, times=times), fields)
    assert answer["solver"]["error"] < 0.011


@pytest.mark.parametrize(
    ("duration", "law"),
    [
        ({"kind": "weibull", "shape": 100, "scale": 7}, stats.weibull_min(100, scale=7)),
        ({"kind": "lognormal", "median": 2, "sigma": 1.5}, stats.lognorm(1.5, scale=2)),
        ({"kind": "moments", "mean": 4, "cv": 0.5}, stats.gamma(4)),
    ],
)
def test_durations_come_from_their_true_laws(duration, law):
    model, levels = (
        {"kind": "graph", "transitions": [{"from": "a", "to": "b", "duration": duration}]},
        [0.01, 0.5, 0.9],
    )
    answer = call(simulate, model=model, times=law.ppf(levels).tolist(), runs=50_000, confidence=0.9999)
    assert_inside(answer, {"probabilities": [[1 - level, level] for level in levels]}, ["probabilities"])


def test_the_wear_out_example_confirms_its_fit():
    request = example("wear-out-simulated")
    fitted = call(transient, model=request["model"], times=request["times"])
    assert_close(call(simulate, **request)["labels"]["down"], fitted["labels"]["down"], absolute=0.005)


def test_the_seed_decides_the_answer():
    first, again, other = (
        call(simulate, model=graph(("a", "b", 1)), times=[1], runs=12_000, seed=seed)["probabilities"]
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_state_that_no_run_reached_has_an_upper_bound():
    answer = call(simulate, model=graph(("a", "b", 1e-12)), times=[1], runs=1000)
    assert_close(answer["upper"]["probabilities"][0][1], 1 - 0.025**0.001)


def test_a_billion_discrete_steps_are_skipped_through():
    answer = call(simulate, model=graph(("a", "b", 1e-9), time="discrete"), times=[1e9], confidence=0.9999)
    assert_inside(answer, {"probabilities": [[1 / math.e, 1 - 1 / math.e]]}, ["probabilities"])


def test_a_tolerance_that_the_runs_miss_is_refused():
    with pytest.raises(NotConverged):
        call(simulate, model=graph(("a", "b", 1)), times=[1], runs=100, tolerance=1e-3)
