import asyncio
import json
import multiprocessing
import socket
import subprocess
import sys

import numpy as np
import pytest

import pacerank
from tests.support.cases import PAIR, SEEN_PLAN, news
from tests.support.processes import ROOT, eventually, free_port, needs
from tests.support.read_page_log import records_in

ITEMS = PAIR["items"][::-1]
EXPERIMENT_PLAN = SEEN_PLAN | {
    "experiment": {"name": "first", "arms": [{"name": "all", "share": 1}]}
}


class Awaited:
    """An `AsyncClient` with the interface of a `Client`."""

    def __init__(self, *arguments, **options):
        self._runner = asyncio.Runner()
        self._client = pacerank.AsyncClient(*arguments, **options)

    def __getattr__(self, name):
        async def call(*arguments, **options):
            result = getattr(self._client, name)(*arguments, **options)
            return await result if asyncio.iscoroutine(result) else result

        return lambda *arguments, **options: self._runner.run(call(*arguments, **options))

    def idle(self):
        self._runner.run(asyncio.sleep(0.05))

    def close(self):
        self.aclose()
        self._runner.close()


@pytest.fixture(params=[pacerank.Client, Awaited], ids=["Client", "AsyncClient"])
def connect(request):
    def connected(url, timeout=30, **options):
        client = request.param(url, timeout=timeout, **options)
        request.addfinalizer(client.close)
        return client

    return connected


def test_a_client_ranks_on_one_connection_and_sends_events_in_the_background(site, connect):
    service = site.worker(SEEN_PLAN, client_token="secret")
    client = connect(service.url, token="secret")
    pages = [client.rank(ITEMS), client.rank(PAIR, slots=2), client.rank(ITEMS, dry_run=True)]
    assert [(page.ranking, page.error) for page in pages] == [([1, 2], None)] * 3
    assert len(service._server.server_state.connections) == 1
    for page in pages:
        client.report(page.receipts[1], "click")
    client.report(None, "click", 2, attributes={"publisher": "A"})
    idle = client.idle if isinstance(client, Awaited) else lambda: None
    eventually(lambda: idle() or service.standing("click")["delivered"] == 4)


def test_a_page_has_its_arm_and_its_id(site, connect, tmp_path):
    service = site.worker(EXPERIMENT_PLAN, page_log=str(tmp_path / "pages"))
    page = connect(service.url).rank(ITEMS)
    (logged,) = eventually(lambda: records_in(tmp_path / "pages", "page"))
    assert (page.arm, page.page_id) == ("all", logged["page_id"])


def test_a_fallback_leaves_out_the_marked_items_and_the_service_ranks_them(site, connect):
    marks = [False, True, None, True]
    items = [{"id": n, "signals": {"dwell": -n}, "fallback": mark} for n, mark in enumerate(marks)]
    columns = {"id": np.arange(4), "signals": {"dwell": -np.arange(4)}}
    requests = [
        {"items": items},
        {"columns": columns | {"fallback": marks}},
        {"columns": columns | {"fallback": np.arange(4) > 0}},
    ]
    answered = connect(site.worker(SEEN_PLAN).url)
    unanswered = connect(f"127.0.0.1:{free_port()}")
    for request in requests:
        assert answered.rank(request, slots=2).ranking == [0, 1]
        page = unanswered.rank(request, slots=2)
        assert (page.ranking, page.arm, page.page_id) == ([1, 2], None, None)


def test_without_an_answer_a_page_keeps_the_callers_order(site, connect):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        urls = {
            "Timeout": f"127.0.0.1:{silent.getsockname()[1]}",
            "ConnectError": f"127.0.0.1:{free_port()}",
        }
        for cause, url in urls.items():
            page = (client := connect(url, timeout=0.2)).rank(ITEMS)
            assert (page.ranking, page.receipts) == ([2, 1], ["", ""]) and cause in page.error
            client.report(page.receipts[0], "click")
            assert client.flush(0.01)
    page = connect(site.worker(SEEN_PLAN).url).rank(ITEMS, surface="typo", slots=1)
    assert page.ranking == [2] and 'no surface "typo"' in page.error


def test_a_large_page_goes_as_columns_and_ranks_the_same(site):
    service = site.worker(SEEN_PLAN)
    sent = []
    items = news(1, items=150)[0]["items"]
    items[0] |= {"signals": {}, "attributes": None, "pin": 3}
    expected = service.rank({"items": items})["ranking"]
    items[1]["signals"]["dwell"] = np.float64(items[1]["signals"]["dwell"])
    hooks = {"request": [lambda request: sent.append(json.loads(request.content))]}
    with pacerank.Client(service.url, timeout=30, event_hooks=hooks) as client:
        assert client.rank(items).ranking == expected
    assert sent[0]["columns"]["signals"]["dwell"][0] is None


@pytest.mark.long
def test_events_wait_out_an_outage_and_a_bad_one_is_dropped_alone(site, connect):
    first = site.worker(SEEN_PLAN)
    port = free_port()
    client = connect(f"127.0.0.1:{port}")
    for number in range(9):
        client.report(first.rank(PAIR)["receipts"][1], "click")
        if number == 4:
            client.report(None, "click", attributes={"publisher": "A"}, time="soon")
    assert not client.flush(0.01)
    second = site.serve(port=port)
    assert client.flush(30) and second.standing("click")["delivered"] == 9


def test_a_forked_process_sends_its_own_events(site):
    service = site.worker(SEEN_PLAN)

    def click():
        client.report(client.rank(ITEMS).receipts[1], "click")

    with pacerank.Client(service.url, timeout=30) as client:
        click()
        child = multiprocessing.get_context("fork").Process(
            target=lambda: click() or client.flush()
        )
        child.start()
        child.join(30)
        click()
    assert service.standing("click")["delivered"] == 3


def test_importing_a_client_loads_no_solver_and_no_server():
    code = "import sys; from pacerank import AsyncClient, Client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = ("pacerank.solver", "pacerank.core", "scipy", "highspy", "pyarrow", "fastapi", "redis")
    assert "httpx" in loaded and not [name for name in loaded if name.startswith(heavy)]


@pytest.mark.long
@pytest.mark.parametrize(
    "command", [["node", "rank.mjs"], ["java", "-cp", "/usr/share/java/gson.jar", "Rank.java"]]
)
def test_an_example_in_another_language_ranks_reports_and_falls_back(site, command):
    def run(url):
        words = [needs(command[0]), *command[1:], url]
        folder = ROOT / "examples" / "clients"
        variables = site.environment(PACERANK_CLIENT_TOKEN="secret")
        return subprocess.check_output(words, cwd=folder, env=variables, text=True, timeout=120)

    folder = site.folder / "pages"
    service = site.worker(EXPERIMENT_PLAN, client_token="secret", page_log=str(folder))
    printed = run(service.url).splitlines()
    (page,) = eventually(lambda: records_in(folder, "page"))
    assert printed == ["council match advert", "arm all", f"page {page['page_id']}"]
    assert service.standing("click")["delivered"] == 1
    assert run(f"http://127.0.0.1:{free_port()}") == "match council\n"


def test_a_cached_page_is_reported_by_view_and_a_fallback_is_not(site, connect):
    service = site.worker(SEEN_PLAN)
    client = connect(service.url, timeout=30)
    receipt = client.rank(ITEMS, max_views=2).receipts[1]
    for view in "aabc":
        client.report(receipt, "impression", view=view)
        client.report("", "impression", view=view)
    assert client.flush()
    assert service.standing("impression")["delivered"] == 2
    assert service.metrics()["pacerank_feedback_events_total", "unmatched"] == 0
