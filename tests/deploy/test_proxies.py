import http.client
import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import httpx
import pytest
from playwright.sync_api import expect

from tests.support import proxies
from tests.support.cases import NEWS_PLAN, PAIR
from tests.support.processes import TOKEN, eventually

RATE = 500
CLIENTS = 16
MOST_SECONDS = 120


@pytest.mark.long
@pytest.mark.parametrize("proxy", [proxies.nginx, proxies.traefik])
def test_the_console_and_the_api_docs_work_under_a_prefix(site, browser, proxy):
    url = proxy(site, [site.worker(NEWS_PLAN).port], "/ranking/v1")
    eventually(lambda: httpx.get(f"{url}/readyz", trust_env=False).is_success)
    page = browser.new_page()
    page.goto(f"{url}/console/#{TOKEN}")
    assert page.url.startswith(f"{url}/console")
    expect(page.get_by_role("heading", name="a", exact=True)).to_be_visible()
    page.goto(f"{url}/docs/")
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/healthz") as reply:
        page.get_by_role("button", name="Execute").click()
    assert (reply.value.url, reply.value.status) == (f"{url}/healthz", 200)


@pytest.mark.long
def test_a_rolling_restart_behind_nginx_fails_no_request(site):
    site.variables["PACERANK_DRAIN"] = None
    plan = NEWS_PLAN | {"period": "1000d"}
    hosts = [site.serve(plan, workers=workers) for workers in (2, 1)]
    port = urlsplit(proxies.nginx(site, [host.port for host in hosts])).port
    stop = threading.Event()

    def send():
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        statuses = Counter()
        started = time.monotonic()
        for turn in range(MOST_SECONDS * RATE // CLIENTS):
            if stop.wait(max(0.0, started + turn * CLIENTS / RATE - time.monotonic())):
                break
            connection.request("POST", "/rank", json.dumps(PAIR).encode())
            (reply := connection.getresponse()).read()
            statuses[reply.status] += 1
        return statuses

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(send) for _ in range(CLIENTS)]
        try:
            for number in (0, 1, 0, 1):
                old = hosts[number]
                for host in hosts:
                    eventually(
                        lambda host=host: (
                            host.metrics()["pacerank_rank_seconds_count", "sort"] > 200
                        )
                    )
                assert old.stop() == 0
                hosts[number] = site.serve(plan, workers=2 - number, port=old.port)
        finally:
            stop.set()
    statuses = sum((client.result() for client in clients), Counter())
    assert set(statuses) == {200}
    eventually(lambda: hosts[0].get("status")["sessions"] == statuses[200])
