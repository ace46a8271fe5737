import json
import socket
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
import pytest

from tests.support import oracle
from tests.support.cases import NEWS_PLAN, PAIR, random_plan, random_prices, random_request
from tests.support.site import Site


@pytest.fixture(scope="module")
def service(tmp_path_factory, shared_redis):
    with Site(tmp_path_factory.mktemp("site"), shared_redis.url, uuid.uuid4().hex) as site:
        service = site.serve(NEWS_PLAN | {"surfaces": {"article": {}}})
        service.push({"a": 1e200})
        yield service


def one(signals, **item):
    return json.dumps({"items": [{"id": 1, "signals": signals, **item}]})


def pair(first, second=(), **fields):
    return json.dumps(
        {"items": [PAIR["items"][0] | first, PAIR["items"][1] | dict(second)], **fields}
    )


BAD = {
    "empty": ("", "not JSON"),
    "text": ("hello", "not JSON"),
    "list": ("[]", "expected object"),
    "no-items": ("{}", "items"),
    "latin": (b'{"items": [{"id": "\xff"}]}', "UTF-8"),
    "nan": (one({"dwell": float("nan")}), "dwell: NaN"),
    "infinity": (one({"dwell": [1, -float("inf")]}), "dwell: Infinity"),
    "huge": (one({"dwell": 7}).replace("7", "1e999"), "items[0].signals.dwell"),
    "string": (one({"dwell": 1, "other": "x"}), "items[0].signals.other"),
    "overflow": (
        one({"dwell": 1, "click": 1e140}, attributes={"publisher": "A"}),
        "overflows once priced",
    ),
    "matrix-overflow": (
        one({"dwell": 1, "click": [1e140]}, attributes={"publisher": "A"}),
        "overflows once priced",
    ),
    "no-objective": (one({"dwel": 1}), 'did you mean "dwel"'),
    "attribute": (one({"dwell": 1}, attributes={"x": {"y": 1}}), "items[0].attributes.x"),
    "repeated": (pair({"id": 2}), "items[1].id: the id 2 is repeated"),
    "short": (pair({"signals": {"dwell": [1]}}), "items[0].signals.dwell: a list of 1"),
    "two-pins": (pair({"pin": 1}, {"pin": 1}), "pinned to slot 1 too"),
    "surface": (pair({}, surface="artcle"), 'did you mean "article"'),
    "slots": (pair({}, slots=-1), "slots"),
    "many": (json.dumps({"items": [{"id": n} for n in range(2001)]}), "limit of 2000"),
    "very-many": ('{"items": [' + '{"id":1},' * 900_000 + '{"id":1}]}', "limit of 2000"),
    "deep": ('{"items": [], "x": ' + "[" * 100_000, "nested too deeply"),
    "very-deep": ('{"items": [{"id": 1, "attributes": ' + "[" * 5_000_000, "expected object"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_refused_and_not_counted(service, case):
    body, message = BAD[case]
    before = service.get("status")["sessions"]
    reply = service.http.post("/rank", content=body)
    assert reply.status_code == 422 and message in reply.json()["detail"]
    assert service.get("status")["sessions"] == before


def test_a_body_over_the_limit_is_refused_without_being_held(service):
    (worker,) = service.children("app.server")
    before = worker.memory_info().rss
    chunked = httpx.post(
        f"{service.url}/rank", content=(b" " * 2**20 for _ in range(100)), trust_env=False
    )
    assert chunked.status_code == 413 and "limit" in chunked.json()["detail"]
    assert worker.memory_info().rss - before < 60 * 2**20
    with socket.create_connection(("127.0.0.1", service.port), timeout=10) as raw:
        raw.sendall(b"POST /rank HTTP/1.1\r\nhost: x\r\ncontent-length: 999999999\r\n\r\n")
        assert b" 413 " in raw.recv(1000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_needs_no_content_type_and_may_have_a_byte_order_mark(service, encoding):
    reply = service.http.post("/rank", content=json.dumps(PAIR).encode(encoding))
    assert reply.json() == {"ranking": [2, 1], "method": "sort", "prices_version": 2}


def test_a_dry_run_is_not_counted_and_can_explain(service):
    before = service.get("status")["sessions"]
    why = service.rank(PAIR, dry_run="true", explain="true")["explain"][0]
    assert (why["id"], why["slot"], why["slot_without_prices"], why["base"]) == (2, 1, 2, 9)
    assert service.http.post("/rank?dryrun=true", json=PAIR).status_code == 422
    assert service.get("status")["sessions"] == before


def test_every_error_is_json_with_a_detail(service):
    for method, path, status in (
        ("GET", "/rank", 405),
        ("GET", "/nothing", 404),
        ("GET", "/admin/prices/history?limit=x", 422),
    ):
        reply = service.admin.request(method, path)
        assert reply.status_code == status and isinstance(reply.json()["detail"], str)


def test_a_huge_matrix_is_ranked_elsewhere_and_counted(site):
    service = site.worker(NEWS_PLAN | {"positions": [1] * 400})
    gate = threading.Event()
    rng = np.random.default_rng(0)
    items = [{"id": n, "signals": {"dwell": rng.random(400).tolist()}} for n in range(400)]
    body = json.dumps({"items": items})
    before = service.get("status")["sessions"]
    service.http.post("/rank", content=body).raise_for_status()
    # The huge page now waits for the gate, and small ones must not wait for it.
    service.app.worker.page_thread._thread.submit(gate.wait, 60)
    with ThreadPoolExecutor() as pool:
        huge = pool.submit(
            httpx.post, f"{service.url}/rank", content=body, timeout=60, trust_env=False
        )
        for _ in range(50):
            service.rank(PAIR)
        assert not huge.done()
        gate.set()
        assert huge.result().json()["method"] == "hungarian"
    assert service.get("status")["sessions"] == before + 52


def test_a_worker_loads_no_compiler_or_table_library(service):
    (worker,) = service.children("app.server")
    if sys.platform == "linux":
        loaded = " ".join(each.path for each in psutil.Process(worker.pid).memory_maps())
        assert "msgspec" in loaded and not any(name in loaded for name in ("llvmlite", "pyarrow"))


def test_answers_are_the_best_pages_and_the_ledger_is_their_sum(site):
    rng = np.random.default_rng(7)
    plan = random_plan(rng)
    service = site.serve(plan, workers=2)
    requests = [random_request(rng, plan, lists=0.2) for _ in range(150)]
    orders = []
    for number, request in enumerate(requests):
        if number % 15 == 0:
            pushed = service.push(random_prices(rng, plan))
        reply = service.http.post("/rank", json=request, headers={"connection": "close"}).json()
        orders.append(oracle.order_of(request, reply["ranking"]))
        scores = oracle.scores(plan, request, pushed["prices"])
        best = max(oracle.worth(scores, each) for each in oracle.allowed_orders(plan, request))
        assert reply["prices_version"] == pushed["version"]
        assert oracle.worth(scores, orders[-1]) == pytest.approx(best, abs=1e-9)
    assert service.get("status")["sessions"] == 150
    for each in plan["commitments"]:
        expected = oracle.delivered(plan, requests, orders, each)
        assert service.standing(each["name"])["delivered"] == pytest.approx(expected)
    metrics = service.metrics()
    assert sum(metrics["pacerank_rank_seconds_count", m] for m in ("sort", "hungarian")) == 150
