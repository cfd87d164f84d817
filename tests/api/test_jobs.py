import json

import pytest

from ergatic_schemas.jobs import Job
from tests.api.bodies import JOB, MACHINE, PROBABILITIES, assert_problem, finished
from tests.live import eventually, frozen, has_ended
from tests.support import assert_close, graph


def outcome(server, job):
    accepted = server.client.post("/v1/jobs", json=job)
    assert accepted.status_code == 202, accepted.text
    assert accepted.headers["location"].endswith(f"/v1/jobs/{accepted.json()['id']}")
    return Job.model_validate(eventually(lambda: finished(server.client, accepted.headers["location"])))


def test_a_job_gives_what_the_route_gives_however_large(server):
    request = {**MACHINE, "times": [step / 1000 for step in range(40_000)]}
    job = outcome(server, {"analysis": "transient", "request": request})
    assert (job.status, job.progress, job.problem) == ("succeeded", 1, None)
    assert job.created_at <= job.started_at <= job.finished_at < job.expires_at
    assert (
        job.result["probabilities"]
        == server.client.post("/v1/transient", json=request).json()["probabilities"]
    )


def test_files_go_in_and_out_of_jobs(server):
    file = outcome(server, {"analysis": "export", "request": {**MACHINE, "format": "prism"}}).result
    del file["media_type"]
    model = outcome(server, {"analysis": "import", "request": {"files": [file]}}).result["model"]
    assert_close(
        server.client.post("/v1/stationary", json={"model": model}).json()["probabilities"], PROBABILITIES
    )


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ({"model": graph(("a", "b", "gamma"))}, "invalid_request"),
        ({**MACHINE, "deadline": 1e-9}, "deadline_exceeded"),
    ],
)
def test_a_failed_job_holds_its_problem(server, request_, code):
    job = outcome(server, {**JOB, "request": request_})
    assert (job.status, job.problem.code, job.result) == ("failed", code, None)


@pytest.mark.parametrize(
    ("job", "pointer"),
    [({**JOB, "analysis": "stationry"}, "/analysis"), ({**JOB, "request": {}}, "/request/model")],
)
def test_a_request_off_its_schema_is_refused_at_once(server, job, pointer):
    problem = assert_problem(server.client.post("/v1/jobs", json=job), 422, "invalid_request")
    assert problem["errors"][0]["pointer"] == pointer


def test_an_idempotency_key_gives_one_job(server):
    def submit(content):
        return server.client.post("/v1/jobs", content=content, headers={"Idempotency-Key": "once"})

    first, again = submit(json.dumps(JOB)), submit(json.dumps(JOB, indent=2))
    assert (again.status_code, again.json()["id"]) == (202, first.json()["id"])
    assert_problem(submit(json.dumps({**JOB, "analysis": "inspect"})), 422, "invalid_request")


def test_the_list_is_paged_from_the_newest(server):
    older, newer = outcome(server, JOB), outcome(server, JOB)
    page = server.client.get("/v1/jobs", params={"limit": 1, "status": "succeeded"}).json()
    following = server.client.get("/v1/jobs", params={"limit": 1, "before": page["next"]}).json()
    assert [page["jobs"][0]["id"], following["jobs"][0]["id"]] == [newer.id, older.id]
    assert "result" not in page["jobs"][0]
    assert server.client.delete(f"/v1/jobs/{newer.id}").json()["result"] == newer.result


def test_cancelling_kills_a_running_job_and_the_queue_is_bounded(strict_server):
    client, workers = strict_server.client, strict_server.workers()
    with frozen(workers):
        running = client.post("/v1/jobs", json=JOB).headers["location"]
        eventually(lambda: strict_server.metric("ergatic_workers_busy", pool="job"))
        dropped, kept = (client.post("/v1/jobs", json=JOB).headers["location"] for _ in range(2))
        assert_problem(client.post("/v1/jobs", json=JOB), 503, "busy")
        assert [client.get(each).json()["status"] for each in (running, dropped)] == ["running", "queued"]
        assert [client.delete(each).json()["status"] for each in (dropped, running)] == ["cancelled"] * 2
        assert eventually(lambda: finished(client, kept))["status"] == "succeeded"
        eventually(lambda: sum(map(has_ended, workers)) == 1)
    assert client.get(running).json()["status"] == "cancelled"


def test_a_job_that_loses_its_worker_runs_again(strict_server):
    workers = strict_server.workers()
    with frozen(workers):
        location = strict_server.client.post("/v1/jobs", json=JOB).headers["location"]
        eventually(lambda: strict_server.metric("ergatic_workers_busy", pool="job"))
        for worker in workers:
            worker.kill()
    job = eventually(lambda: finished(strict_server.client, location))
    assert_close(job["result"]["probabilities"], PROBABILITIES)
