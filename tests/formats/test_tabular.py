"""Results as CSV."""

import csv
import io
import math

import pytest

from ergatic.analyses import ANALYSES
from ergatic.formats.tabular import as_csv
from tests.support import assert_close, example, graph

MODEL = graph(("=ok", "a,b", "x"), ("a,b", "=ok", "y"), parameters={"x": 1, "y": 3}, labels={"up": ["=ok"]})
UP = {"kind": "long_run", "of": "up"}


def solved(name, **request):
    return ANALYSES[name].solve(ANALYSES[name].request_type.model_validate(request))


def table(name, **request):
    header, *rows = csv.reader(io.StringIO(as_csv(solved(name, **request))))
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def test_a_row_a_state_with_names_kept_as_text():
    columns = table("stationary", model=MODEL)
    assert columns["state"] == ["'=ok", "a,b"]
    assert_close(columns["probability"], [0.75, 0.25])


def test_without_states_the_single_numbers_make_one_row():
    assert_close(table("stationary", model=MODEL, include_states=False)["labels.up"], [0.75])
    assert_close(table("reliability", model=MODEL)["mttf"], [1])


def test_a_row_a_time():
    columns = table("transient", model=MODEL, times=[0, 1])
    assert list(columns)[:4] == ["time", "'=ok", "a,b", "labels.up"]
    assert_close(columns["a,b"], [0, (1 - math.exp(-4)) / 4])
    assert_close(table("reliability", model=MODEL, times=[0, 1])["reliability"], [1, math.exp(-1)])


def test_a_row_a_point_of_a_sweep_with_nulls_left_empty():
    columns = table("sweep", model=MODEL, measures={"m": UP}, grid={"x": [1, -1], "y": [1, 3]})
    assert_close([columns["x"], columns["y"]], [[1, 1, -1, -1], [1, 3, 1, 3]])
    assert_close(columns["m"][:2], [0.5, 0.75])
    assert columns["m"][2:] == ["", ""]


@pytest.mark.parametrize(
    ("name", "body", "heading", "values"),
    [
        ("fit", {"counts": [[1, 3], [0, 0]]}, "value", [0.25, 0.75]),
        ("inspect", {"model": MODEL}, "rate", [1, 3]),
        ("absorption", {"model": MODEL, "target": ["a,b"]}, "time_in_state", [1, 0]),
        ("sensitivity", {"model": MODEL, "measure": UP}, "derivative", [-3 / 16, 1 / 16]),
        (
            "max-entropy",
            {"values": [0, 1], "constraints": [{"kind": "mean", "equals": 0.2}]},
            "probability",
            [0.8, 0.2],
        ),
        ("max-entropy/chain", {"states": ["a", "b"]}, "to.b", [0.5, 0.5]),
    ],
)
def test_other_tables(name, body, heading, values):
    assert_close(table(name, **body)[heading], values, rel=1e-8)


def test_a_model_is_no_table():
    assert as_csv(solved("import", **example("import-prism"))) is None
