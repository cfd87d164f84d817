"""Short ways to call an engine and to write a model."""

import json
from importlib.resources import files
from typing import get_type_hints

import numpy as np


def call(engine, **request):
    """The engine's answer as the JSON that a caller would get."""
    request_type = get_type_hints(engine)["request"]
    return json.loads(engine(request_type.model_validate(json.loads(json.dumps(request)))).model_dump_json())


def example(name):
    """The request of a shipped example."""
    return json.loads((files("ergatic.examples") / f"{name}.json").read_text(encoding="utf-8"))["request"]


def graph(*arrows, **fields):
    """A graph model from (from, to, value) triples."""
    key = "probability" if fields.get("time") == "discrete" else "rate"
    transitions = [{"from": source, "to": target, key: value} for source, target, value in arrows]
    return {"kind": "graph", "transitions": transitions, **fields}


def assert_close(got, want, rel=1e-10, absolute=0.0):
    """Every entry within a relative tolerance, so that a small one counts as much as a large one."""
    got, want = np.array(got, dtype=float), np.array(want, dtype=float)
    assert got.shape == want.shape
    np.testing.assert_allclose(got, want, rtol=rel, atol=absolute, equal_nan=False)
