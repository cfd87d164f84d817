"""Small bodies that stand for much work must leave the server's process before they do it."""

import pytest

from ergatic import budget
from ergatic.chain.timeline import Timeline
from ergatic.models.build import build_chain
from ergatic_schemas.stationary import StationaryRequest
from tests.support import graph


def chain_of(model):
    return build_chain(StationaryRequest(model=model).model)


def brief():
    return budget.running_under(budget.Budget(inline_operations=2e7))


def test_many_events_need_a_worker():
    events = [{"every": 1, "moves": [{"from": "b", "to": "a", "probability": 0.5}]}]
    timeline = Timeline([], False, chain_of(graph(("a", "b", 1), events=events)).events)
    with brief():
        assert len(timeline.instants(0, 100)) == 100
        with pytest.raises(budget.NeedsWorker):
            timeline.instants(0, 30_000)


def test_many_hidden_states_need_a_worker():
    def lasting(stages):
        duration = {"kind": "erlang", "stages": stages, "mean": 8}
        return {"kind": "graph", "transitions": [{"from": "a", "to": "b", "duration": duration}]}

    with brief():
        assert chain_of(lasting(100)).size == 101
        with pytest.raises(budget.NeedsWorker):
            chain_of(lasting(15_000))
