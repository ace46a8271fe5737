import json
import socket
import uuid
from contextlib import suppress

import pytest

from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.site import Site


@pytest.fixture(scope="module")
def service(tmp_path_factory, shared_redis):
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        service = site.worker(NEWS_PLAN | {"surfaces": {"article": {}}})
        service.push({"a": 1e200})
        yield service


def test_pipelined_requests_are_answered_in_order(service):
    def post(path, request, extra=""):
        body = json.dumps(request)
        return (
            f"POST {path} HTTP/1.1\r\nhost: x\r\n{extra}content-length: {len(body)}\r\n\r\n{body}"
        )

    def named(name):
        return {"items": [{"id": name, "signals": {"dwell": 1}}]}

    stream = (
        post("/rank", named("n1"))
        + post("/rank?explain=1", named("n2"))
        + post("/rank", named("n3"))
    )
    stream += post("/rank", {}) + post("/rank", named("n4"), "connection: close\r\n")
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        for start in range(0, len(stream), 170):
            raw.sendall(stream[start : start + 170].encode())
        replies = raw.makefile("rb").read().decode().split("HTTP/1.1 ")[1:]
    assert [reply[:3] for reply in replies] == ["200", "200", "200", "422", "200"]
    assert all(
        f'["{name}"]' in replies[n] for n, name in ((0, "n1"), (1, "n2"), (2, "n3"), (4, "n4"))
    )


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ("connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\n", 200),
        ("x: " + "y" * 500_000 + "\r\n", 431),
    ],
    ids=["offers-http2", "huge"],
)
def test_unusual_headers(service, headers, status):
    body = json.dumps(PAIR)
    head = f"POST /rank HTTP/1.1\r\nhost: x\r\n{headers}content-length: {'0' * 5000}{len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        with suppress(ConnectionError):
            raw.sendall((head + body).encode())
        assert raw.recv(1000).startswith(b"HTTP/1.1 %d" % status)
