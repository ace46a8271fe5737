import http.client
import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import eventually

BODY = json.dumps(PAIR).encode()
HEAD = b"POST /rank HTTP/1.1\r\nhost: x\r\ncontent-length: %d\r\n\r\n" % len(BODY)
CHUNKED = b"POST /rank HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n" % (
    len(BODY),
    BODY,
)
STALLS = {
    "nothing": b"",
    "blank lines": b"\r\n\r\n",
    "half a head": HEAD[:20],
    "half a body": HEAD + BODY[:20],
    "half an admin's body": HEAD.replace(b"/rank", b"/feedback") + BODY[:20],
    "half a second head": HEAD + BODY + HEAD[:20],
    "half the trailers": CHUNKED + b"x: y",
    "after an early refusal": HEAD.replace(b"/rank", b"/none") + BODY[:20],
}


def connect(service):
    return socket.create_connection(("127.0.0.1", service.port), timeout=10)


@pytest.fixture
def impatient(site, monkeypatch):
    monkeypatch.setattr("app.server.connections.LOOK_EVERY", 0.1)
    return site.worker(NEWS_PLAN)


def test_a_stalled_connection_is_closed_and_an_idle_one_is_not(impatient):
    idle = connect(impatient)
    stalled = {name: connect(impatient) for name in STALLS}
    idle.sendall(HEAD + BODY)
    assert idle.recv(9999).startswith(b"HTTP/1.1 200")
    for name, start in STALLS.items():
        stalled[name].sendall(start)
    replies = {name: raw.makefile("rb").read() for name, raw in stalled.items()}
    assert replies["nothing"] == b"" and replies["half a body"].startswith(b"HTTP/1.1 408")
    assert replies["after an early refusal"].count(b"HTTP/1.1 ") == 1
    idle.sendall(HEAD + BODY)
    assert idle.recv(9999).startswith(b"HTTP/1.1 200")


def test_a_request_that_trickles_in_is_closed_like_a_stalled_one(impatient):
    with connect(impatient) as raw, pytest.raises(ConnectionError):
        raw.sendall(HEAD.replace(b"%d" % len(BODY), b"100000"))
        raw.settimeout(0.02)
        for _ in range(500):
            raw.sendall(b" ")
            with suppress(TimeoutError):
                raw.recv(999)


@pytest.mark.parametrize(
    ("trailers", "status"),
    [
        (b"x: y\r\n", 200),
        (b"x: " + b"y" * 70_000 + b"\r\n", 431),
        (b"x: " + b"y" * 4_000_000 + b"\r\n", 431),
        (b"x: y\r\n" * 700_000, 431),
    ],
    ids=["small", "just over", "long", "many"],
)
def test_trailers_count_toward_the_limit_on_headers(impatient, trailers, status):
    with connect(impatient) as raw:
        with suppress(ConnectionError):
            raw.sendall(CHUNKED + trailers + b"\r\n")
        assert raw.recv(999).startswith(b"HTTP/1.1 %d" % status)


@pytest.mark.long
def test_a_stopping_host_tells_each_busy_client_to_go(site):
    service = site.serve(NEWS_PLAN | {"period": "1000d"}, PACERANK_DRAIN=None)

    def answered(path):
        connection = http.client.HTTPConnection("127.0.0.1", service.port, timeout=30)
        for count in range(1, 200_000):
            connection.request("POST", path, BODY)
            (reply := connection.getresponse()).read()
            assert reply.status == 200
            if reply.getheader("connection") == "close":
                return count
        raise AssertionError("it was never told")

    with ThreadPoolExecutor(16) as pool:
        counts = pool.map(answered, ["/rank", "/rank?explain=1"] * 8)
        eventually(lambda: service.get("status")["sessions"] > 500)
        service.send(signal.SIGTERM)
        total = sum(counts)
    assert service.popen.wait(30) == 0
    assert site.worker().get("status")["sessions"] == total
