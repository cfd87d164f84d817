import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ergatic.engines.transient import transient
from ergatic.errors import InvalidRequest
from tests.exact import exact_transient, graph_of, stiff_rates
from tests.support import assert_close, call, example, graph


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 1e7, 1e14]))
def test_random_stiff_chains(seed, time):
    rates = stiff_rates(seed, 6, decades=16)
    answer = call(transient, model=graph_of(rates), times=[time])
    assert_close(answer["probabilities"], [exact_transient(rates, time)], rel=1e-12)


def test_time_in_labels_and_cost_in_the_callers_order():
    times = [10, 0, 3, 10]
    answer = call(transient, **example("repairable-unit"), times=times)
    down = [(t + math.expm1(-0.51 * t) / 0.51) / 51 for t in times]
    assert answer["times"] == times
    assert "settling_time" not in answer
    assert_close(answer["time_in_labels"]["down"], down)
    assert_close(
        answer["accumulated_rewards"]["cost"],
        [100 * d + 0.5 * (t - d) for t, d in zip(times, down, strict=True)],
    )


def test_a_billion_steps_of_a_periodic_chain():
    model = graph(("a", "b", 1), ("b", "a", 1), time="discrete", labels={"a": ["a"]})
    answer = call(transient, model=model, times=[10**9, 10**9 + 1])
    assert answer["probabilities"] == [[1, 0], [0, 1]]
    assert answer["time_in_labels"]["a"] == [5e8, 5e8 + 1]


def test_discrete_times_must_be_whole():
    model = graph(("a", "b", 0.5), time="discrete")
    assert call(transient, model=model, times={"stop": 3})["times"] == [0, 1, 2, 3]
    with pytest.raises(InvalidRequest, match=r"1\.5 is not a whole"):
        call(transient, model=model, times=[1.5])


def settling(model, distance=1e-3):
    return call(transient, model=model, times=[1], settling_tolerance=distance)


def test_the_settling_time_of_two_states():
    assert_close(
        settling(graph(("a", "b", 0.1), ("b", "a", 0.4)))["settling_time"], 2 * math.log(200), rel=1e-8
    )


def test_settling_counts_from_the_last_disturbance():
    event = {"at": [100], "moves": [{"from": "a", "to": "b"}]}
    answer = settling(graph(("a", "b", 0.1), ("b", "a", 0.4), events=[event]))
    assert_close(answer["settling_time"], 100 + 2 * math.log(800), rel=1e-8)


def test_settling_under_a_rate_that_dies_away():
    answer = settling(graph(("a", "b", "exp(-t)")))
    assert_close(answer["settling_time"], -math.log(math.log1p(1e-3 * math.e)), rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [graph(("a", "b", 1), ("b", "a", 1), time="discrete"), graph(("a", "b", "2 + sin(t)"), ("b", "a", 1))],
)
def test_a_chain_without_a_limit_never_settles(model):
    answer = settling(model)
    assert answer["settling_time"] is None
    assert "`settling_time` is null" in answer["warnings"][0]


def test_settling_under_a_hazard_that_grows():
    assert_close(settling(graph(("a", "b", "2*t")))["settling_time"], math.sqrt(math.log(1000)), rel=1e-8)
