"""Synthetic requests that take the paths which the examples never reach, mostly by being larger."""

from collections.abc import Iterator

_Json = dict[str, object]

_RARE: _Json = {"name": "rare", "failure_rate": 1e-9, "repair_rate": 3e-9}


def large_samples() -> Iterator[tuple[str, _Json]]:
    """Each with the name of its analysis."""
    for model in (_fleet(12), _queue(5000)):
        request: _Json = {"model": model, "include_states": False}
        yield "stationary", request
        yield "transient", {**request, "times": [10]}
        yield "reliability", request
    yield "stationary", {"model": _fleet(14, _RARE), "include_states": False}
    yield (
        "stationary",
        {"model": {"kind": "matrix", "matrix": [[0, 1, 2], [0, 0, 0], [0, 0, 0]], "time": "continuous"}},
    )
    fading = {
        "kind": "graph",
        "time": "discrete",
        "transitions": [{"from": "a", "to": "b", "probability": "1/(t+2)"}],
    }
    yield "transient", {"model": fading, "times": [50]}
    moments = [{"kind": "mean", "equals": 2.5}, {"kind": "variance", "equals": 0.25}]
    yield "max-entropy", {"values": [1, 2, 3, 4, 5, 6], "constraints": moments}


def _fleet(units: int, *others: _Json) -> _Json:
    components = [
        {"name": f"unit {unit}", "failure_rate": 0.01 + unit / 1000, "repair_rate": 1 + unit / 10}
        for unit in range(units)
    ]
    return {"kind": "components", "components": [*others, *components], "crews": 2, "demand": units - 2}


def _queue(size: int) -> _Json:
    lower, upper = list(range(size - 1)), list(range(1, size))
    return {
        "kind": "sparse",
        "size": size,
        "from": lower + upper,
        "to": upper + lower,
        "values": [1.0] * len(lower) + [1.001] * len(upper),
        "labels": {"up": [str(state) for state in lower]},
    }
