import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ergatic.engines.threshold import threshold
from ergatic.errors import InvalidRequest
from tests.support import assert_close, call, example, graph

UNIT = graph(("ok", "failed", "x"), ("failed", "ok", 0.5), parameters={"x": 0.01})


def of_formula(formula, between, equals=0):
    model = graph(states=["s"], parameters={"x": 1}, rewards={"r": {"states": {"s": formula}}})
    return call(
        threshold,
        model=model,
        measure={"kind": "long_run", "reward": "r"},
        parameter="x",
        between=between,
        equals=equals,
    )


def of_unit(measure, between, equals):
    return call(threshold, model=UNIT, measure=measure, parameter="x", between=between, equals=equals)


@pytest.mark.parametrize(
    ("formula", "between", "equals", "crossings"),
    [
        ("sin(x)", [0, 300], 0, [k * math.pi for k in range(96)]),
        ("1 + (x - 0.3)^2", [0, 1], 1 + 2.0**-40, [0.3 - 2.0**-20, 0.3 + 2.0**-20]),
        (
            "x + 2 - 2*exp(-((x - 0.7137)/1e-7)^2)",
            [0, 1],
            1.7137,
            [0.7137 - 8.325546e-8, 0.7137 + 8.325546e-8],
        ),
        ("1 + max(0, 1 - abs(x - 123.4)/1e-6)", [0, 1000], 1.5, [123.4 - 5e-7, 123.4 + 5e-7]),
        ("x + 1/(x/1e-12 + 1e-12/(x + 1e-300))", [0, 0.1], 0.4, [5e-13, 2e-12]),
        ("log(x)^2", [1e-200, 1e200], 100**2, [math.exp(-100), math.exp(100)]),
        ("x*(1 - x)", [0, 1], 0, [0, 1]),
        ("(x - 0.25)^3", [-1, 1], 0, [0.25]),
        ("1/x", [0, 1], 1e60, [1e-60]),
        ("x*x - 0.6*x + 0.09", [0, 1], 1e-8, [0.2999, 0.3001]),
        ("1 - exp(-x)", [0, 1], 1e-3, [-math.log1p(-1e-3)]),
        ("2 + x", [-1, 1], 0, []),
    ],
)
def test_every_crossing_is_found(formula, between, equals, crossings):
    answer = of_formula(formula, between, equals)
    assert_close(answer["crossings"], crossings, 1e-9)
    assert answer["touches"] == answer["jumps"] == []


@settings(max_examples=10)
@given(
    st.lists(st.integers(1, 10**6 - 1), min_size=1, max_size=5, unique=True),
    st.sampled_from([1e-6, 1e-15, 1e3]),
)
def test_the_roots_of_a_polynomial(roots, unit):
    formula = "*".join(f"(x/{unit!r} - {root})" for root in roots)
    assert_close(of_formula(formula, [0, 1e6 * unit])["crossings"], [root * unit for root in sorted(roots)])


@pytest.mark.parametrize(
    ("formula", "equals"), [("x*(1 - x)/0.25", 1), ("(x - 0.5)^2", 0), ("abs(x - 0.5)", 0)]
)
def test_a_tangency_is_no_crossing(formula, equals):
    answer = of_formula(formula, [0.1, 1.3], equals)
    assert answer["crossings"] == []
    assert_close(answer["touches"], [0.5], 1e-7)


@pytest.mark.parametrize("formula", ["1/(x - 0.3)", "abs(x - 0.3)/(x - 0.3)", "1/(x*x - 0.09 + 1e-19)"])
def test_a_pole_or_a_jump_is_no_crossing(formula):
    answer = of_formula(formula, [0, 1], 0.5)
    assert answer["crossings"] == []
    assert_close(answer["jumps"], [0.3])
    assert [each["side"] for each in answer["stretches"]] == ["below", "above"]


def test_a_spike_where_a_rate_dips():
    model = graph(("ok", "failed", 1e-24), ("failed", "ok", "(x - 0.3137)^2"), parameters={"x": 0})
    measure = {"kind": "long_run", "of": ["failed"]}
    answer = call(threshold, model=model, measure=measure, parameter="x", between=[0, 1], equals=0.5)
    assert_close(answer["crossings"], [0.3137 - 1e-12, 0.3137 + 1e-12], 1e-15)


def test_a_jump_where_a_rate_leaves_zero():
    answer = of_unit({"kind": "probability_to_reach", "of": ["failed"]}, [0, 1], 0.5)
    assert answer["crossings"] == []
    assert_close(answer["jumps"], [0], absolute=1e-290)


def test_a_plateau_at_the_level_is_a_stretch():
    answer = of_formula("min(x, 0.5)", [0, 1], 0.5)
    assert [each["side"] for each in answer["stretches"]] == ["below", "equal"]
    assert_close(answer["stretches"][1]["start"], 0.5)
    assert "equals the level" in answer["warnings"][0]


def test_a_level_near_one_keeps_its_digits():
    answer = of_unit({"kind": "long_run", "of": ["ok"]}, [0, 1], 1 - 2.0**-45)
    assert_close(answer["crossings"], [0.5 / (2.0**45 - 1)], 1e-13)


def test_the_invalid_part_of_a_range_is_reported():
    answer = of_unit({"kind": "mean_time_to", "of": ["failed"]}, [-1, 1], 1e44)
    assert_close(answer["crossings"], [1e-44])
    assert [each["side"] for each in answer["stretches"]] == ["undefined", "above", "below"]
    assert "negative" in answer["warnings"][0]
    with pytest.raises(InvalidRequest, match="no value anywhere"):
        of_unit({"kind": "long_run", "of": ["ok"]}, [-2, -1], 0.5)


def test_a_threshold_under_a_rate_that_varies():
    model = graph(("ok", "failed", "x*t"), parameters={"x": 1})
    measure = {"kind": "at_time", "time": 2, "of": ["failed"]}
    answer = call(threshold, model=model, measure=measure, parameter="x", between=[0, 1], equals=0.5)
    assert_close(answer["crossings"], [math.log(2) / 2])


def test_a_state_that_dominates_only_in_a_narrow_window():
    model = {"kind": "operator_errors", "failure_rates": ["x/0.3000001", "0.3/x"], "recovery_rates": [1, 1]}
    request = {"model": {**model, "parameters": {"x": 1}}, "measure": {"kind": "dominance", "state": "S0"}}
    assert_close(
        call(threshold, **request, parameter="x", between=[1e-3, 1e3])["crossings"], [0.3, 0.3000001], 1e-13
    )


def test_the_published_dominance_question():
    """S0 yields to S0b once the operator stays well through all five stages only half of the time."""
    answer = call(threshold, **example("when-the-healthy-state-dominates"))
    assert_close(answer["crossings"], [1 - 0.5**0.2], 1e-13)
    assert [each["side"] for each in answer["stretches"]] == ["above", "below"]
