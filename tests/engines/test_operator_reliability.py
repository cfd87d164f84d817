import math

import pytest

from ergatic.engines.operator_reliability import operator_reliability
from ergatic.errors import InvalidRequest
from tests.support import assert_close, call, example


def judge(*operations, **fields):
    named = [{"name": f"step {place}", **operation} for place, operation in enumerate(operations)]
    return call(operator_reliability, operations=named, **fields)


def test_the_tank_farm():
    request = example("tank-farm-operator")
    answer = call(operator_reliability, **request)
    expected = [
        0.999 * 0.998 * 0.997 * 0.996,
        0.999 * 0.9992 * 0.997,
        1 / (1 + 0.01 / 12 + 0.02 / 10 + 0.005 / 20),
        0.999 * 0.9985 * 0.9994,
        math.exp(-0.1 / 200),
        0.9999 * 0.9998 * 0.995 * 0.998 * 0.9988,
        0.999,
    ]
    assert_close([each["probability"] for each in answer["operations"]], expected, rel=1e-14)
    assert_close(answer["overall"], math.prod(expected), rel=1e-14)
    assert answer["weakest"] == "start the protection by hand"
    assert (answer["meets_requirement"], answer["weakest_meets_requirement"]) == (False, True)
    structure = answer["structure"]
    needed = [each for each in request["characteristics"] if each["code"] not in ("A2", "F4", "B2", "D2")]
    assert [each["code"] for each in structure["characteristics"]] == [each["code"] for each in needed]
    assert_close(structure["probability"], math.prod(each["probability"] for each in needed))
    assert_close(structure["groups"]["professional"], 0.9994 * 0.998)
    assert structure["limiting"] == "P3"


def test_tiny_unreliabilities_keep_their_digits():
    answer = judge(
        {"failure_rates": [1e-20, 1e-20], "recovery_rates": [1, 2]},
        {"mean_time_to_error": 1e20, "duration": 3},
        required=1,
    )
    assert_close([each["unreliability"] for each in answer["operations"]], [1.5e-20, 3e-20], rel=1e-14)
    assert_close(answer["unreliability"], 4.5e-20, rel=1e-14)
    assert (answer["weakest"], answer["meets_requirement"]) == ("step 1", False)
    assert_close(judge({"probability": 0.999999999999})["unreliability"], 1e-12, rel=1e-14)


def test_a_product_equal_to_the_requirement_meets_it():
    assert judge({"probability": 0.7}, {"probability": 0.7}, required=0.49)["meets_requirement"]


@pytest.mark.parametrize("operation", [{"probability": 0}, {"failure_rates": [1], "recovery_rates": [0]}])
def test_certain_failure(operation):
    answer = judge(operation, {"probability": 1})
    assert (answer["overall"], answer["unreliability"]) == (0, 1)
    assert "meets_requirement" not in answer


@pytest.mark.parametrize(
    ("operation", "pointer"),
    [
        ({}, "/operations/0"),
        ({"duration": 1}, "/operations/0"),
        ({"probability": 1, "needs": ["a"]}, "/operations/0"),
        ({"needs": ["a"]}, "/operations/0/needs/0"),
        ({"failure_rates": [1, 2], "recovery_rates": [1]}, "/operations/0/recovery_rates"),
    ],
)
def test_mistakes_are_located(operation, pointer):
    with pytest.raises(InvalidRequest) as caught:
        judge(operation)
    assert caught.value.errors[0][0] == pointer
