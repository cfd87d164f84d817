import copy
import logging
import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from ergatic.analyses import ANALYSES
from ergatic.errors import InvalidRequest
from ergatic.examples import all_examples
from ergatic.runtime.logs import JsonFormatter
from ergatic.runtime.problems import problem_of
from ergatic.runtime.validation import validated
from ergatic_schemas.common import Solver
from ergatic_schemas.model import ModelRequest
from tests.support import graph

RATE = "/model/transitions/0/rate"
TABLE = {"times": [0], "values": [1]}


def faults(data, schema=ModelRequest):
    with pytest.raises(InvalidRequest) as caught:
        validated(schema, data)
    return caught.value.errors


@pytest.mark.parametrize(
    ("rate", "place", "words"),
    [
        (True, "", "must be a number, an expression, a table"),
        ([1], "", "it is [1]"),
        ({}, "", "must be a number, an expression, a table"),
        (math.inf, "", "must be a finite number"),
        ({**TABLE, "perod": 2}, "/perod", "Did you mean 'period'?"),
        ({**TABLE, "interpolation": "linar"}, "/interpolation", "Did you mean 'linear'?"),
        ({"times": [0]}, "/values", "is missing"),
        ({"pieces": []}, "/pieces", "must have at least 1 item"),
        (
            {"pieces": [{"value": {**TABLE, "values": ["x"]}}]},
            "/pieces/0/value/values/0",
            'number; it is "x"',
        ),
    ],
)
def test_a_bad_value_gets_one_message(rate, place, words):
    ((pointer, detail),) = faults({"model": graph(("a", "b", rate))})
    assert (pointer, words in detail) == (RATE + place, True), detail


@pytest.mark.parametrize(
    ("data", "pointer", "words"),
    [
        ([], "", "The request must be an object"),
        ({"model": {"kind": "grap"}}, "/model/kind", "Did you mean 'graph'?"),
        ({"model": {"kind": ["graph"]}}, "/model/kind", "cannot be"),
        ({"model": {}}, "/model/kind", "'operator_errors'"),
        (
            {"model": {"kind": "graph", "transitions": [{"form": "a"}]}},
            "/model/transitions/0/form",
            "'from'?",
        ),
        ({"model": graph(parameters={"a/b~": None})}, "/model/parameters/a~1b~0", "it is null"),
        ({"model": graph(parameters={"": 1})}, "/model/parameters/", "not a valid name"),
        ({"model": graph(initial={"a": []})}, "/model/initial/a", "it is []"),
        ({"model": graph(), "tolerance": 2}, "/tolerance", "must be less than 1; it is 2"),
    ],
)
def test_the_first_fault_names_its_place_and_remedy(data, pointer, words):
    found, detail = faults(data)[0]
    assert (found, words in detail) == (pointer, True), detail


def test_a_problem_is_small_and_printable_whatever_was_sent():
    for model in (
        {"kind": "matrix", "matrix": [[None] * 300] * 30},
        {"kind": "graph", "x" * 10**5: 1},
        {"kind": "\ud800"},
        graph(("\ud800", "b", 1), parameters={"\udfff": []}),
        {"kind": "graph", "\ud800": 1},
    ):
        with pytest.raises(InvalidRequest) as caught:
            validated(ModelRequest, {"model": model})
        assert len(problem_of(caught.value).model_dump_json().encode()) < 10_000


def places(value, path=()):
    members = (
        value.items() if isinstance(value, dict) else enumerate(value[:3]) if isinstance(value, list) else ()
    )
    for key, member in members:
        yield (*path, key)
        yield from places(member, (*path, key))


@settings(max_examples=300)
@given(
    st.sampled_from(list(all_examples().values())),
    st.sampled_from(
        [None, True, -1, 0.5, 1e400, 10**400, "", "?", [], [[]], [None], {}, {"kind": 1}, {"?": 1}]
    ),
    st.data(),
)
def test_any_damage_to_an_example_is_reported_in_a_place_that_exists(example, junk, data):
    request = holder = copy.deepcopy(example.request)
    *path, last = data.draw(st.sampled_from(list(places(request))))
    for key in path:
        holder = holder[key]
    holder[last] = junk
    try:
        validated(ANALYSES[example.analysis].request_type, request)
    except InvalidRequest as error:
        assert len(set(error.errors)) == len(error.errors) > 0
        for pointer, _ in error.errors:
            holder = request
            for key in pointer.split("/")[1:-1]:
                holder = holder[int(key) if isinstance(holder, list) else key.replace("~1", "/")]
            assert isinstance(holder, dict | list)


def test_a_number_that_json_cannot_hold_is_not_converged():
    with pytest.raises(ValidationError) as caught:
        Solver(method="any", error=math.nan, error_kind="bound")
    problem = problem_of(caught.value)
    assert (problem.status, problem.code, "/error" in problem.detail) == (422, "not_converged", True)
    assert problem_of(MemoryError()).status == 413


def test_a_defect_is_owned_up_to_and_logged_without_its_message(caplog):
    try:
        {}["secret-state"]
    except KeyError as error:
        problem = problem_of(error)
    (record,) = [each for each in caplog.records if each.levelno == logging.ERROR]
    line = JsonFormatter().format(record)
    assert (problem.status, "KeyError" in line, __file__ in line) == (500, True, True)
    assert "secret" not in line + problem.model_dump_json()


def test_the_table_and_its_schemas_load_no_numerical_library():
    code = (
        "import sys, ergatic.runtime.problems; from ergatic.analyses import ANALYSES;"
        "[(each.request_type, each.response_type) for each in ANALYSES.values()];"
        "print({'numba', 'numpy', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"model": {"kind": "matrix", "matrix": [[0, None, None]] * 3}, "times": [1]}, "/model/matrix/0/1"),
        ({"model": graph(("a", "b", 1)), "times": [1, *[None] * 20_000]}, "/times/1"),
    ],
)
def test_a_long_body_stops_at_the_first_fault_of_a_list(fields, pointer):
    with pytest.raises(InvalidRequest) as refusal:
        validated(ANALYSES["transient"].request_type, fields, body_bytes=10**7)
    assert [place for place, _ in refusal.value.errors] == [pointer]


def test_a_long_body_is_read_as_a_short_one_is():
    for each in all_examples().values():
        schema = ANALYSES[each.analysis].request_type
        assert validated(schema, each.request, body_bytes=10**7) == validated(schema, each.request)
