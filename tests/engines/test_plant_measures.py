"""Measures of `components` models: the product form, and the importance of components."""

import pytest
from mpmath import mp

from ergatic.engines.sensitivity import sensitivity
from ergatic.engines.sweep import sweep
from tests.support import assert_close, call, example

DOWN = {"kind": "long_run", "of": "down"}
MIXED = [
    {"name": "a", "count": 3, "capacity": 2, "failure_rate": "l", "mttr": 4},
    {"name": "b", "count": 2, "capacity": 1.5, "mttf": 70, "repair_rate": 0.3},
    {"name": "c", "count": 2, "failure_rate": "2*l", "repair_rate": 1},
]
SPARES = {"name": "d", "count": 3, "active": 2, "failure_rate": 0.02, "repair_rate": 0.5, "beta": 0.1}


def enumerated(model):
    """A label of its own keeps a plant from its product form."""
    return {**model, "labels": {"fresh": ["all working"]}}


@pytest.mark.parametrize(
    ("components", "measure"),
    [
        ([*MIXED, SPARES], {"kind": "long_run", "of": "up"}),
        ([*MIXED, SPARES], {"kind": "at_time", "time": 3, "reward": "shortfall"}),
        ([*MIXED, SPARES], {"kind": "accumulated", "time": 3, "of": "down"}),
        (MIXED, {"kind": "accumulated", "time": 30, "of": "up"}),
        (MIXED, {"kind": "at_time", "time": 2, "of": "down"}),
        (MIXED, {"kind": "discounted", "discount": 0.01, "reward": "shortfall"}),
        (MIXED, {"kind": "mean_time_to", "of": "down"}),
    ],
)
def test_the_product_form_agrees_with_the_joint_chain(components, measure):
    model = {"kind": "components", "components": components, "demand": 8.5, "parameters": {"l": 0.01}}
    small, whole = (call(sensitivity, model=each, measure=measure) for each in (model, enumerated(model)))
    assert_close(small["value"], whole["value"])
    assert_close(
        [small["derivatives"][name] for name in whole["ranking"]], list(whole["derivatives"].values())
    )
    for name, figures in whole["importance"].items():
        assert_close(list(small["importance"][name].values()), list(figures.values()))
    request = {"measures": {"m": measure}, "grid": {"l": [1e-7, 0.3], "b.repair_rate": [0, 2]}}
    assert_close(*(call(sweep, model=each, **request)["values"]["m"] for each in (model, enumerated(model))))


def test_a_plant_far_too_large_to_enumerate():
    components = [{"name": f"u{i}", "failure_rate": "l", "repair_rate": 1} for i in range(60)]
    model = {"kind": "components", "components": components, "demand": 50, "parameters": {"l": 1e-5}}
    answer = call(sensitivity, model=model, measure={"kind": "long_run", "of": "up"})
    down = mp.mpf(1e-5) / (1 + mp.mpf(1e-5))
    critical = mp.binomial(59, 10) * down**10 * (1 - down) ** 49
    assert_close(answer["importance"]["u7"]["birnbaum"], critical)
    assert_close(answer["derivatives"]["l"], -60 * critical * (1 - down) ** 2)


def test_a_large_chain_over_a_very_long_time():
    components = [{"name": f"u{i}", "failure_rate": 0.01 * (i + 1), "repair_rate": 1} for i in range(10)]
    model = {"kind": "components", "components": components, "demand": 8}
    measure = {"kind": "accumulated", "time": 1e8, "of": "down"}
    small, whole = (call(sensitivity, model=each, measure=measure) for each in (model, enumerated(model)))
    assert "until settled" in whole["solver"]["method"]
    assert_close(
        [small["derivatives"][name] for name in whole["ranking"]], list(whole["derivatives"].values())
    )


def test_importance_of_a_valve_in_series_with_two_pumps():
    components = [
        {"name": "valve", "capacity": 2, "failure_rate": 1, "repair_rate": 99},
        {"name": "pump", "count": 2, "failure_rate": 1, "repair_rate": 9},
    ]
    answer = call(
        sensitivity, model={"kind": "components", "components": components, "demand": 3}, measure=DOWN
    )
    overall = 1 - 0.99 * 0.99
    assert_close(list(answer["importance"]["valve"].values()), [0.99, 1 / overall, overall / 0.01])
    assert_close(list(answer["importance"]["pump"].values()), [0.099, 0.109 / overall, overall / 0.01])


def test_a_unit_that_alone_keeps_the_plant_up_has_no_finite_reduction_worth():
    components = [{"name": "pump", "count": 2, "failure_rate": 1, "repair_rate": 9}]
    answer = call(
        sensitivity, model={"kind": "components", "components": components, "demand": 1}, measure=DOWN
    )
    assert answer["importance"]["pump"]["risk_reduction_worth"] is None
    assert "risk worth is null" in answer["warnings"][0]


def test_the_example_does_not_depend_on_the_unit_of_time():
    answer = call(sensitivity, **example("what-drives-the-outages"))
    assert abs(sum(answer["elasticities"].values())) < 1e-13
    assert answer["ranking"][0] == "diesel.mttf"
    assert answer["importance"]["turbine"]["birnbaum"] > answer["importance"]["battery"]["birnbaum"]
