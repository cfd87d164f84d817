import math

import pytest

from ergatic.engines.approximation import approximation
from tests.support import assert_close, call, example, graph


def test_the_errors_of_one_change_of_rate():
    # From the stationary state of the first rate, the distance to that of the second decays as exp(−4t)/4.
    model = graph(
        ("a", "b", {"times": [0, 5], "values": [1, 3]}), ("b", "a", 1), initial={"a": 0.5, "b": 0.5}
    )
    answer = call(approximation, model=model, horizon=10, judge_by="time_averaged")
    stepwise = answer["stepwise"]
    assert (answer["step_edges"], stepwise["largest_at"]) == ([0, 5, 10], 5)
    assert_close([stepwise["largest"], answer["mean_rate"]["largest"]], [0.25, 1 / 6])
    assert_close(stepwise["time_averaged"], -math.expm1(-20) / 160, absolute=answer["sampling_error"])
    assert answer["recommended"] == "stepwise"


@pytest.mark.parametrize(
    ("rate", "advice"), [("10 + t", "stepwise"), ("0.001*(1 + t)", "mean_rate"), ("t", "transient")]
)
def test_the_published_rule(rate, advice):
    model = {"kind": "staged_recovery", "accident_rate": rate, "repair_rates": [1], "on_accident": "restart"}
    assert call(approximation, model=model, horizon=10)["advice"] == advice


def test_no_stationary_model_follows_the_surge():
    answer = call(approximation, **example("five-stage-surge-approximation"))
    assert (answer["advice"], answer["recommended"]) == ("transient", "transient")
    assert min(answer["safety_ratio"]) < 1 < max(answer["safety_ratio"])


def test_a_constant_model_stands_in_once_it_has_settled():
    model = graph(("a", "b", 0.25), ("b", "a", 0.25), time="discrete")
    answer = call(approximation, model=model, horizon=30, start=10)
    assert_close(answer["mean_rate"]["largest"], 2.0**-11)
    assert answer["recommended"] == "mean_rate"
