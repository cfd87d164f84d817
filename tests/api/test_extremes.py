"""Examples with extreme numbers or a swapped model. Unlike generated requests, these reach the engines."""

import copy
import json
import os
import random

import pytest

from ergatic.analyses import ANALYSES
from ergatic.examples import all_examples

NUMBERS = [
    0,
    -1,
    1,
    2,
    0.5,
    5e-324,
    1e-300,
    1e-30,
    1e-9,
    1 - 1e-16,
    1e9,
    1e18,
    2**63,
    1e30,
    1e300,
    1.7e308,
    -1e308,
]
TEXTS = ["t", "1/t", "exp(1000*t)", "0", "up", "down"]
MODELS = [example.request["model"] for example in all_examples().values() if "model" in example.request]


def slots(value):
    for key, member in value.items() if isinstance(value, dict) else list(enumerate(value))[:4]:
        if key != "kind":
            yield value, key
        if isinstance(member, dict | list):
            yield from slots(member)


def mutated(request, chance):
    request = copy.deepcopy(request)
    if "model" in request and chance.random() < 0.25:
        request["model"] = copy.deepcopy(chance.choice(MODELS))
    places = list(slots(request))
    numeric = [(holder, key) for holder, key in places if isinstance(holder[key], int | float)]
    for _ in range(chance.choice([1, 1, 2, 3])):
        holder, key = chance.choice(numeric if numeric and chance.random() < 0.8 else places)
        value = holder[key]
        if isinstance(value, list):
            holder[key] = chance.choice([[], value[:1], value * 2, value[::-1]])
        else:
            holder[key] = {} if isinstance(value, dict) else chance.choice(NUMBERS * 2 + TEXTS)
    return request if "files" in request else {**request, "deadline": 0.5}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_extreme_request_gets_an_answer_or_a_refusal(server, name):
    chance = random.Random(name)
    requests = [example.request for example in all_examples().values() if example.analysis == name]
    for _ in range(int(os.environ.get("CONTRACT_EXAMPLES", "10"))):
        request = mutated(chance.choice(requests), chance)
        response = server.client.post(f"/v1/{name}", json=request)
        assert response.status_code < 500, json.dumps(request)
        if response.is_success and not ANALYSES[name].gives_file:
            ANALYSES[name].response_type.model_validate_json(response.content)
