import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ergatic.engines.stationary import stationary
from ergatic.errors import NotConverged, TimeVarying
from tests.exact import exact_stationary, graph_of, stiff_rates
from tests.support import assert_close, call, example, graph


@given(st.integers(0, 10**6), st.integers(2, 12))
def test_random_stiff_chains_keep_twelve_digits(seed, size):
    rates = stiff_rates(seed, size, decades=20)
    answer = call(stationary, model=graph_of(rates), tolerance=1e-12)
    assert_close(answer["probabilities"], exact_stationary(rates), rel=answer["solver"]["error"])


def test_a_discrete_chain_with_chances_below_rounding():
    model = {"kind": "matrix", "time": "discrete", "matrix": [[1, 1e-20], [3e-20, 1]]}
    assert_close(call(stationary, model=model)["probabilities"], [0.75, 0.25], rel=1e-15)


def test_a_reducible_chain_is_weighed_from_its_initial_distribution():
    model = graph(("a", "b", 1), ("a", "c", 3), ("c", "d", 1), ("d", "c", 2), initial={"a": 0.5, "b": 0.5})
    answer = call(stationary, model=model)
    assert_close(answer["probabilities"], [0, 0.625, 0.25, 0.125])
    assert not answer["unique"]
    assert [(each["states"], each["weight"]) for each in answer["closed_classes"]] == [
        (["b"], 0.625),
        (["c", "d"], 0.375),
    ]
    assert_close(answer["closed_classes"][1]["probabilities"], [2 / 3, 1 / 3])


def test_a_cost_per_jump():
    assert_close(call(stationary, **example("repairable-unit"))["rewards"]["cost"], (100 + 50 * 0.5) / 51)


def test_a_discrete_reward_for_staying_in_place():
    rewards = {"idle": {"transitions": [{"from": "a", "to": "a", "value": 10}]}}
    model = graph(("a", "b", 0.25), ("b", "a", 1), time="discrete", rewards=rewards)
    assert_close(call(stationary, model=model)["rewards"]["idle"], 0.8 * 0.75 * 10)


@pytest.mark.parametrize(
    ("rate", "freeze", "frozen"),
    [
        ("t^2", {"at": 3}, 9),
        ("t^2", {"mean_over": [0, 3]}, 3),
        ("speed^2", {"mean_over": [0, 3]}, 3),
        ("t^-0.5", {"mean_over": [0, 4]}, 1),
        ("exp(-((t - 321)*1e3)^2)", {"mean_over": [0, 1000]}, math.sqrt(math.pi) * 1e-6),
        ({"times": [0, 8], "values": [3, 6], "period": 24}, {"mean_over": [0, 8760]}, 5),
    ],
)
def test_freezing(rate, freeze, frozen):
    model = graph(("a", "b", rate), ("b", "a", 1), parameters={"speed": "t"})
    answer = call(stationary, model=model, freeze=freeze)
    assert_close(answer["probabilities"][1], frozen / (1 + frozen), rel=1e-13)


def test_the_indicators_follow_the_mean_accident_rate():
    model = {"kind": "staged_recovery", "accident_rate": "t", "repair_rates": [0.5], "on_accident": "restart"}
    answer = call(stationary, model=model, freeze={"mean_over": [0, 4]})
    assert_close(list(answer["indicators"].values()), [0.25, 2.5])


def test_a_periodic_table_is_refused_unless_its_average_is_asked_for():
    model = graph(
        ("a", "b", {"times": [0, 1], "values": [1, 0], "period": 2}),
        ("b", "a", {"times": [0, 1], "values": [0, 2], "period": 2}),
    )
    with pytest.raises(TimeVarying, match=r"freeze.*period_average"):
        call(stationary, model=model)
    fall, rise = math.exp(-1), math.exp(-2)
    start = (1 - rise) / (1 - fall * rise)
    average = (start * (1 - fall) + 1 - (1 - start * fall) * (1 - rise) / 2) / 2
    assert_close(call(stationary, model=model, period_average=True)["probabilities"][0], average)


def test_states_can_be_left_out():
    answer = call(stationary, **example("repairable-unit"), include_states=False)
    assert not {"states", "probabilities", "closed_classes"} & set(answer)
    assert_close(answer["labels"]["down"], 1 / 51)


def test_an_unreachable_state_is_warned_of():
    answer = call(stationary, model=graph(("a", "b", 1), ("b", "a", 1), ("typo", "a", 1)))
    assert "'typo'" in answer["warnings"][0]


def test_a_tolerance_below_rounding_is_refused():
    with pytest.raises(NotConverged):
        call(stationary, **example("repairable-unit"), tolerance=1e-18)
