"""Plants for tests, and a plain state-by-state reading of their definition to check against."""

import itertools
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from ergatic_schemas.components import ComponentsModel


def plant(*components, **fields):
    return {"kind": "components", "components": list(components), **fields}


def unit(name, failure_rate=0.01, repair_rate=1.0, **fields):
    return {"name": name, "failure_rate": failure_rate, "repair_rate": repair_rate, **fields}


def parsed(model):
    return ComponentsModel.model_validate(model)


def expanded(model):
    """The off-diagonal rates, and each state's capacity in exact decimal arithmetic."""
    parts = model["components"]
    counts = [part.get("count", 1) for part in parts]
    states = [digits[::-1] for digits in itertools.product(*(range(count + 1) for count in counts[::-1]))]
    names = [part["name"] for part in parts]
    causes = [([place], part["beta"]) for place, part in enumerate(parts) if "beta" in part]
    causes += [
        ([names.index(name) for name in cause["components"]], cause["beta"])
        for cause in model.get("common_causes", [])
    ]
    shocks = [(hit, beta * min(parts[each]["failure_rate"] for each in hit)) for hit, beta in causes]
    rates, capacities = np.zeros((len(states), len(states))), []
    for row, state in enumerate(states):
        free, capacity = model.get("crews", sum(counts)), 0
        for place, (part, failed) in enumerate(zip(parts, state, strict=True)):
            working = counts[place] - failed
            running = min(working, part.get("active", working))
            capacity += running * Fraction(str(part.get("capacity", 1)))
            own = part["failure_rate"] - sum(rate for hit, rate in shocks if place in hit)
            busy = min(failed, free) if part.get("repair_rate") is not None else 0
            free -= busy
            wear = running * own + (working - running) * part.get("standby_failure_rate", 0)
            for change, rate in ((1, wear), (-1, busy and busy * part["repair_rate"])):
                if rate:
                    rates[row, states.index((*state[:place], failed + change, *state[place + 1 :]))] += rate
        for hit, rate in shocks:
            after = tuple(counts[place] if place in hit else failed for place, failed in enumerate(state))
            rates[row, states.index(after)] += rate * (after != state)
        capacities.append(capacity)
    return rates, capacities


def shortfall_by_state(model):
    return np.array([float(max(Fraction(str(model["demand"])) - each, 0)) for each in expanded(model)[1]])


@st.composite
def plants(draw, *, independent=False, most=4):
    rate = st.sampled_from([0.003, 0.05, 0.4, 1.0, 7.0])
    parts = []
    for place in range(draw(st.integers(1, most))):
        count = draw(st.integers(1, 3))
        capacity = draw(st.sampled_from([0, 0.1, 0.2, 0.7, 1, 2.5]))
        repair = draw(st.one_of(rate, rate, rate, st.none()))
        part = unit(f"c{place}", draw(rate), repair, count=count, capacity=capacity)
        if draw(st.booleans()):
            part |= {"active": draw(st.integers(1, count)), "standby_failure_rate": draw(rate | st.just(0))}
        if draw(st.booleans()):
            part["beta"] = draw(st.sampled_from([0.1, 0.5, 1]))
        parts.append(part)
    model = plant(*parts, demand=draw(st.sampled_from([0, 0.3, 0.8, 1, 2.1, 3, 5])))
    if not independent:
        model["crews"] = draw(st.integers(0, 5))
        if tied := [part["name"] for part in parts if "beta" not in part and draw(st.booleans())]:
            model["common_causes"] = [{"name": "flood", "components": tied, "beta": 0.2}]
    return model
