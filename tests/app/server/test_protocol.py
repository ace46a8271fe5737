import gzip
import json
import signal
import socket
import uuid
from contextlib import suppress

import pytest

from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import eventually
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
def test_a_request_with_unusual_headers_gets_the_right_status(service, headers, status):
    body = json.dumps(PAIR)
    head = f"POST /rank HTTP/1.1\r\nhost: x\r\n{headers}content-length: {'0' * 5000}{len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        with suppress(ConnectionError):
            raw.sendall((head + body).encode())
        assert raw.recv(1000).startswith(b"HTTP/1.1 %d" % status)


@pytest.mark.parametrize("path", ["/rank", "/rank?dry_run=true"])
@pytest.mark.parametrize("piece", [7, 10_000])
def test_an_offer_to_upgrade_is_ignored_however_the_request_is_split(service, path, piece):
    body = json.dumps(PAIR)
    head = f"POST {path} HTTP/1.1\r\nx: {'y' * 1100}\r\ncontent-length: {len(body)}\r\nupgrade: h2c\r\n"
    stream = (
        f"{head}connection: upgrade\r\n\r\n{body}{head}connection: upgrade, close\r\n\r\n{body}"
    )
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(stream), piece):
            raw.sendall(stream[start : start + piece].encode())
        assert raw.makefile("rb").read().count(b'"ranking":[2,1]') == 2


def test_replies_have_a_date_and_health_answers_head(service):
    replies = [service.http.post("/rank", json=body) for body in (PAIR, {})]
    replies += [service.http.head(path) for path in ("/healthz", "/readyz")]
    assert [reply.status_code for reply in replies] == [200, 422, 200, 200]
    assert all(reply.headers["date"].endswith("GMT") for reply in replies)


def test_a_compressed_body_is_read_within_the_limit(service):
    packed = gzip.compress(json.dumps(PAIR).encode())
    for body, encoding, status in (
        (packed, "gzip", 200),
        (packed[:-9], "gzip", 422),
        (b"{}", "gzip", 422),
        (gzip.compress(b" " * (17 << 20)), "gzip", 413),
        (packed, "br", 415),
    ):
        reply = service.http.post("/rank", content=body, headers={"content-encoding": encoding})
        assert reply.status_code == status, reply.text


def test_keep_alive_is_a_setting(site):
    service = site.worker(NEWS_PLAN, keep_alive=0.1)
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        raw.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert raw.makefile("rb").read().endswith(b'"alive"}')


def test_a_connection_is_idle_from_its_last_page_and_not_while_one_arrives(site):
    service = site.worker(NEWS_PLAN, keep_alive=0.1)
    body = json.dumps(PAIR).encode()
    request = b"POST /rank HTTP/1.1\r\ncontent-length: %d\r\n\r\n%b" % (len(body), body)
    address = ("127.0.0.1", service.port)
    with socket.create_connection(address, timeout=10) as slow:
        slow.sendall(request + request[:-5])
        assert slow.recv(999).startswith(b"HTTP/1.1 200")
        with socket.create_connection(address, timeout=10) as idle:
            idle.sendall(request * 2)
            assert idle.makefile("rb").read().count(b"HTTP/1.1 200") == 2
        slow.sendall(request[-5:])
        assert slow.makefile("rb").read().startswith(b"HTTP/1.1 200")


def test_an_untested_later_uvicorn_still_serves_and_is_warned_of(site, monkeypatch, caplog):
    monkeypatch.setattr("uvicorn.__version__", "1.0.0")
    assert site.worker(NEWS_PLAN).rank(PAIR)["ranking"] == [1, 2]
    assert "uvicorn 1.0.0 is untested" in caplog.text


@pytest.mark.long
def test_a_stopping_host_refuses_new_connections(tmp_path, own_redis):
    with Site(tmp_path, own_redis.url) as site:
        service = site.serve(NEWS_PLAN)
        own_redis.process.stop()  # so that the worker lingers
        service.rank(PAIR)
        service.send(signal.SIGTERM)
        eventually(lambda: "waiting for the store" in service.log.read_text())
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", service.port), timeout=1).close()
        own_redis.start()
