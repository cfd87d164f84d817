import asyncio
import subprocess
import sys

import httpx
import numpy as np
import pytest

from ergatic.analyses import ANALYSES
from ergatic.client import (
    AsyncClient,
    Client,
    JobCancelled,
    NotFound,
    UnexpectedAnswer,
    Unreachable,
    attached,
)
from ergatic.errors import Busy, InvalidRequest, TimeVarying, Unauthorized
from ergatic_schemas.stationary import StationaryRequest, StationaryResponse
from tests.support import assert_close, example, graph

ENDLESS = {"model": graph(("a", "b", 1), ("b", "a", 1)), "times": [1e6], "runs": 10**7}


@pytest.fixture
def client(server):
    with Client(server.url, trust_env=False) as client:
        yield client


def test_every_analysis_has_its_method():
    assert [
        name for name, each in ANALYSES.items() if not {each.identifier, f"{name}_"} & set(dir(Client))
    ] == []


@pytest.mark.parametrize("as_job", [False, True])
def test_a_typed_request_gives_a_typed_answer(client, as_job):
    answer = client.stationary(StationaryRequest.model_validate(example("repairable-unit")), as_job=as_job)
    assert isinstance(answer, StationaryResponse)
    assert_close(answer.labels["down"], 1 / 51)


def test_arrays_may_stand_for_lists(client):
    model = {"kind": "matrix", "matrix": np.array([[0, 1], [3, 0]])}
    assert_close(client.stationary({"model": model}).probabilities, [0.75, 0.25])


def test_problems_are_raised_by_class_from_requests_and_jobs(client):
    with pytest.raises(InvalidRequest, match="negative") as caught:
        client.stationary({"model": graph(("a", "b", -1))})
    assert caught.value.errors[0][0] == "/model/transitions/0/rate"
    with pytest.raises(TimeVarying):
        client.stationary({"model": graph(("a", "b", "t"))}, as_job=True)
    with pytest.raises(NotFound):
        client.job("0" * 32)


def test_a_job_can_be_waited_for_listed_and_cancelled(client):
    job = client.submit("simulate", ENDLESS)
    with pytest.raises(TimeoutError):
        client.wait(job.id, timeout=0)
    assert client.cancel(job.id).status == "cancelled"
    assert job.id in [each.id for each in client.jobs("cancelled")]
    with pytest.raises(JobCancelled):
        client.wait(job.id)


def test_files_go_both_ways(client, tmp_path):
    path = tmp_path / "unit.drn"
    path.write_bytes(client.export({"model": graph(("a", "b", 1), ("b", "a", 3)), "format": "drn"}))
    model = client.import_(attached([path])).model
    assert_close(client.stationary({"model": model}).probabilities, [0.75, 0.25])


def test_the_async_client_with_a_key_behind_a_prefix(strict_server):
    async def ask(key):
        shares = []
        async with AsyncClient(f"{strict_server.url}/markov", key, trust_env=False) as client:
            answer = await client.stationary(example("repairable-unit"), on_progress=shares.append)
            return answer.labels["down"], shares[-1], (await client.limits()).states

    assert_close(asyncio.run(ask("second-key")), [1 / 51, 1, 100])
    with pytest.raises(Unauthorized):
        asyncio.run(ask("no key"))


def scripted(*answers):
    remaining = list(answers)

    def answer(request):
        if remaining[0] is None:
            remaining.pop(0)
            raise httpx.ConnectError("refused", request=request)
        return remaining.pop(0)

    return Client(transport=httpx.MockTransport(answer))


def test_a_busy_service_is_asked_again_but_not_for_ever():
    problem = {"title": "", "status": 503, "code": "busy", "detail": "Full.", "errors": []}
    busy = httpx.Response(503, json=problem, headers={"Retry-After": "0"})
    assert scripted(busy, httpx.Response(200, json={"states": 7})).limits().states == 7
    with pytest.raises(Busy):
        scripted(*[busy] * 4).limits()


def test_other_failures_have_classes_too():
    with pytest.raises(UnexpectedAnswer, match="502"):
        scripted(httpx.Response(502, text="<html>")).limits()
    with pytest.raises(Unreachable):
        scripted(None).limits()


def test_a_wait_outlasts_a_restart():
    job = {
        "id": "1",
        "analysis": "sweep",
        "status": "cancelled",
        "progress": 0,
        "created_at": "2026-01-01T00:00:00Z",
    }
    with pytest.raises(JobCancelled):
        scripted(None, httpx.Response(502, text="<html>"), httpx.Response(200, json=job)).wait("1")


def test_the_client_loads_no_numerics():
    code = "import sys, ergatic.client; print(sorted({'numba', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
