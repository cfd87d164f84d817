"""Requests with a known answer, in sizes that decide where they run."""

import json

from tests.support import graph

MACHINE = {"model": graph(("up", "down", 1), ("down", "up", 3))}
PROBABILITIES = [0.75, 0.25]
JOB = {"analysis": "stationary", "request": MACHINE}

FOR_ANY_WORKER = 100_000
TOO_LONG_FOR_THE_EXPRESS_WORKER = 1_500_000


def padded(size, **fields):
    return json.dumps({**MACHINE, **fields}).replace(":", ":" + " " * size, 1).encode()


def finished(client, location):
    job = client.get(location).json()
    return job if job["status"] not in ("queued", "running") else None


def assert_problem(response, status, code):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    problem = response.json()
    assert (problem["status"], problem["code"]) == (status, code)
    return problem
