import httpx
import pytest

from ergatic.api.serving import exposure_warning, serve
from ergatic.settings import Settings
from tests.api.bodies import JOB, MACHINE, assert_problem, finished
from tests.live import eventually


@pytest.fixture
def stranger(strict_server):
    with httpx.Client(base_url=strict_server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.mark.parametrize("headers", [{}, {"X-API-Key": "first"}, {"Authorization": "Basic first-key"}])
@pytest.mark.parametrize("path", ["/v1/stationary", "/markov/v1/jobs", "/v1/limits", "/metrics"])
def test_a_missing_or_wrong_key_is_refused(stranger, headers, path):
    response = stranger.get(path, headers=headers)
    assert_problem(response, 401, "unauthorized")
    assert response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize("headers", [{"X-API-Key": "second-key"}, {"Authorization": "bearer first-key"}])
def test_either_header_carries_a_key(stranger, headers):
    assert stranger.post("/v1/stationary", json=MACHINE, headers=headers).status_code == 200


@pytest.mark.parametrize(
    "path", ["/health", "/ready", "/docs", "/openapi.json", "/", "/workbench/index.html"]
)
@pytest.mark.parametrize("prefix", ["", "/markov"])
def test_probes_and_pages_need_no_key_with_the_prefix_kept_or_stripped(stranger, prefix, path):
    assert stranger.get(prefix + path).status_code == 200


def test_links_carry_the_prefix(stranger):
    assert "/markov/openapi.json" in stranger.get("/docs").text
    assert stranger.get("/openapi.json").json()["servers"] == [{"url": "/markov"}]
    assert stranger.get("/markov").headers["location"].endswith("/markov/")


def test_a_key_sees_only_its_own_jobs(strict_server, stranger):
    owner, same_key = strict_server.client, {"Idempotency-Key": "shared"}
    stranger.headers["X-API-Key"] = "second-key"
    location = owner.post("/v1/jobs", json=JOB, headers=same_key).headers["location"]
    assert location.startswith("/markov/v1/jobs/")
    assert_problem(stranger.get(location), 404, "not_found")
    assert_problem(stranger.delete(location), 404, "not_found")
    assert stranger.get("/v1/jobs").json() == {"jobs": []}
    theirs = stranger.post("/v1/jobs", json=JOB, headers=same_key).headers["location"]
    assert theirs != location
    assert eventually(lambda: finished(owner, location))["status"] == "succeeded"
    assert eventually(lambda: finished(stranger, theirs))["status"] == "succeeded"


def test_cors_is_off_unless_the_origin_is_configured(server, stranger):
    def allowed(client, origin):
        asked = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        return client.options("/v1/stationary", headers=asked).headers.get("access-control-allow-origin")

    assert allowed(stranger, "http://127.0.0.1:3000") == "http://127.0.0.1:3000"
    assert allowed(stranger, "http://127.0.0.1:4000") is None
    assert allowed(server.client, "http://127.0.0.1:3000") is None


def test_serving_beyond_loopback_without_keys_is_warned_of():
    assert Settings.model_fields["host"].default == "127.0.0.1"
    assert "ERGATIC_API_KEYS" in exposure_warning("0.0.0.0", Settings(api_keys=[]))
    assert exposure_warning("0.0.0.0", Settings(api_keys=["key"])) is None
    assert exposure_warning("::1", Settings(api_keys=[])) is None


@pytest.mark.parametrize("text", ["a,b", " a , b ,", '["a", "b"]'])
def test_keys_are_a_list_in_either_spelling_and_never_shown(monkeypatch, text):
    monkeypatch.setenv("ERGATIC_API_KEYS", text)
    assert Settings().api_keys == ["a", "b"]
    assert "api_keys" not in repr(Settings())


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("ERGATIC_MAX_STATES", "many")
    with pytest.raises(SystemExit, match="ERGATIC_MAX_STATES: Input should be a valid integer"):
        serve(port=0)
