import gzip
import socket
import zlib

import psutil
import pytest

from tests.api.bodies import MACHINE, PROBABILITIES, assert_problem, padded
from tests.support import assert_close, graph


def post(server, content, **headers):
    return server.client.post("/v1/stationary", content=content, headers=headers)


def test_the_settings_are_listed_and_enforced(strict_server):
    limits = strict_server.client.get("/v1/limits").json()
    assert (limits["states"], limits["body_bytes"]) == (100, 3_000_000)
    for padding in ("", " " * 400):
        ring = graph(*((str(state), str((state + 1) % 101), f"1{padding}") for state in range(101)))
        problem = assert_problem(
            strict_server.client.post("/v1/stationary", json={"model": ring}), 413, "too_large"
        )
        assert "the limit is 100" in problem["detail"]


def test_a_declared_size_is_refused_before_the_body_is_sent(server):
    with socket.create_connection(("127.0.0.1", server.client.base_url.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/stationary HTTP/1.1\r\nHost: x\r\nContent-Length: 99999999999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_headers_without_end_are_refused(server):
    with socket.create_connection(("127.0.0.1", server.client.base_url.port), timeout=60) as connection:
        connection.sendall(b"GET /health HTTP/1.1\r\nX-Long: ".ljust(2**17 + 1, b"a"))
        assert connection.recv(100).startswith(b"HTTP/1.1 400")


def test_a_chunked_body_is_counted_as_it_comes(strict_server):
    assert_close(
        post(strict_server, iter([b" " * 10**6] * 2 + [padded(0)])).json()["probabilities"], PROBABILITIES
    )
    assert_problem(post(strict_server, iter([b" " * 10**6] * 3 + [padded(0)])), 413, "too_large")


@pytest.mark.parametrize(
    ("encoding", "content"),
    [
        ("gzip", gzip.compress(padded(2_900_000))),
        ("deflate", zlib.compress(padded(0))),
        ("gzip", gzip.compress(padded(0)[:9]) + gzip.compress(padded(0)[9:])),
    ],
    ids=["long", "deflate", "two members"],
)
def test_a_compressed_body_is_read(strict_server, encoding, content):
    response = post(strict_server, content, **{"Content-Encoding": encoding})
    assert_close(response.json()["probabilities"], PROBABILITIES)


def test_a_body_that_expands_past_the_limit_takes_no_memory(server):
    process = psutil.Process(server.process.pid)
    before = process.memory_info().rss
    response = post(server, gzip.compress(b" " * 2**20) * 1000, **{"Content-Encoding": "gzip"})
    assert_problem(response, 413, "too_large")
    assert process.memory_info().rss < before + 50 * 2**20


@pytest.mark.parametrize(
    ("encoding", "content"), [("gzip", b"{}"), ("gzip", gzip.compress(b"{}", mtime=0)[:-4]), ("br", b"{}")]
)
def test_broken_compression_is_malformed(server, encoding, content):
    assert_problem(post(server, content, **{"Content-Encoding": encoding}), 400, "malformed_body")


def test_deep_long_and_many_are_too_large(server):
    assert_problem(post(server, b"[" * 10**5 + b"]" * 10**5), 413, "too_large")
    for request in (
        {"model": graph(("a", "b", "1+" * 6000 + "1")), "times": [1]},
        {**MACHINE, "times": {"stop": 1, "count": 10**9}},
    ):
        assert_problem(server.client.post("/v1/transient", json=request), 413, "too_large")
