import pytest

from ergatic.engines.stationary import stationary
from ergatic.errors import InvalidRequest, TooLarge
from tests.support import assert_close, call, graph


def matrix(rows, time="continuous", **fields):
    return {"kind": "matrix", "time": time, "matrix": rows, **fields}


def sparse(*entries, **fields):
    sources, targets, values = map(list, zip(*entries, strict=True))
    return {"kind": "sparse", "size": 2, "from": sources, "to": targets, "values": values, **fields}


@pytest.mark.parametrize(
    "model",
    [
        graph(("a", "b", 0.04), ("b", "a", "3*x"), ("a", "b", "x - 0.04"), parameters={"x": 0.1}),
        graph((0, 1, 0.1), (1, 0, 0.3), time="discrete"),
        matrix([[-0.1, 0.1], [0.3, -0.3]]),
        matrix([[0, "x"], ["3*x", 0]], parameters={"x": 7}),
        matrix([["-x", "x"], [0.3, -0.3]], parameters={"x": 0.1}),
        matrix([[0.9, 0.1], ["p", "1 - p"]], "discrete", parameters={"p": 0.3}),
        {"kind": "matrix", "matrix": [[0.9, 0.1], [0.3, 0.7]]},
        sparse((1, 0, 3), (0, 1, 0.5), (0, 1, "1/2")),
        sparse((0, 0, -1), (0, 1, 1), (1, 0, 3)),
        sparse((0, 1, 0.1), (1, 0, 0.3), (1, 1, 0.7), time="discrete"),
    ],
)
def test_every_way_to_write_one_chain(model):
    assert_close(call(stationary, model=model)["probabilities"], [0.75, 0.25], rel=1e-14)


@pytest.mark.parametrize(
    ("model", "pointer", "clue"),
    [
        (
            matrix([[0.5, 0.5], [0.6, 0.6]], "discrete", states=["calm", "storm"]),
            "/matrix/1",
            r"'storm', sum to 1\.2",
        ),
        (matrix([[0.5, 0.4], [0.5, 0.5]], "discrete"), "/matrix/0", r"sum to 0\.9"),
        (matrix([[0, 0], [0.5, 0.5]], "discrete"), "/matrix/0", "sum to 0"),
        (matrix([[0.9, 0.3], [0.1, 0.7]], "discrete"), "/matrix/0", "transposed"),
        (matrix([[-1, 3], [1, -3]]), "/matrix/0", "transposed"),
        (matrix([[0.9, 0.1], [0.3, 0.7]]), "/matrix/0", "discrete"),
        (matrix([[0, -1], [1, 0]]), "/matrix/0/1", "negative: -1"),
        (matrix([[0, 1], [1]]), "/matrix/1", "square"),
        (matrix([["p", 0.5], [0, 1]], "discrete", parameters={"p": 0.2}), "/matrix/0", r"not 1: 0\.7"),
        (matrix([[0, 1], [1, 0]], states=["a", "a"]), "/states/1", "twice"),
        (sparse((0, 2, 1)), "/to/0", "from 0 to 1"),
        (sparse((0, 0, 0.5), (0, 1, 0.2), time="discrete"), "/values", r"sum to 0\.7"),
        (graph(("a", "b", 0.7), ("a", "c", 0.7), time="discrete"), "/transitions", r"from 'a' sum to 1\.4"),
        (graph(("a", "b", "1/x"), parameters={"x": 0}), "/transitions/0/rate", "not finite"),
        (graph(("a", "b", 1e308), ("a", "b", 1e308)), "", "overflow"),
        (graph(("a", "b", 0.5)) | {"time": "discrete"}, "/transitions/0/rate", "give `probability`"),
        (graph(("a", "b", 1), initial={"a": 0.5}), "/initial", r"sum to 0\.5"),
        (graph(("a", "b", 1), labels={"u/p": ["c"]}), "/labels/u~1p/0", "'c' is unknown"),
        (graph(("a", "b", 1), parameters={"t": 1}), "/parameters/t", "reserved"),
        (graph(("a", "b", {"times": [1, 0], "values": [1, 2]})), "/transitions/0/rate/times/1", "increasing"),
        (graph(), "/transitions", "no states"),
    ],
)
def test_a_mistake_is_named_with_its_place(model, pointer, clue):
    with pytest.raises(InvalidRequest, match=clue) as caught:
        call(stationary, model=model)
    assert caught.value.errors[0][0] == f"/model{pointer}"


def test_a_declared_size_is_refused_before_it_is_allocated():
    with pytest.raises(TooLarge):
        call(stationary, model=sparse((0, 1, 1)) | {"size": 10**12})
