"""The clients on a bad day. Recovery is counted in requests, and never timed."""

import asyncio
import json
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest

import pacerank
from pacerank.client.outbox import Outbox
from tests.support.processes import eventually

ITEMS = [{"id": 1}, {"id": 2}]
RANKED = [2, 1]
PATIENT = 30  # a timeout that no answer comes near


class Service(ThreadingHTTPServer):
    """A stand-in for the service and the network before it, which fails as the test says."""

    request_queue_size = 512

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.is_answering = threading.Event()
        self.is_answering.set()
        self.threes = threading.Barrier(3)  # a request with `in_threes` waits here for two more
        self.connections = set()
        self.lost = {}  # what becomes of the next request on each of these connections
        self.requests = []

    def lose_connections(self, fate):
        self.lost = dict.fromkeys(self.connections.copy(), fate)

    def events(self):
        return {event["receipt"] for body in self.requests for event in body.get("events", [])}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        self.server.connections.add(self.connection)
        with suppress(OSError, TypeError, ValueError):  # the client hung up, perhaps mid-request
            super().handle()
        self.server.connections.remove(self.connection)

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        fate = self.server.lost.get(self.connection)
        if fate == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.rfile.close()
            self.connection.close()
        elif fate is None:
            self.server.requests.append(body)
            self.server.is_answering.wait()
            if body.get("in_threes"):
                self.server.threes.wait(PATIENT)
            self.wfile.write(b'HTTP/1.1 200 OK\r\ncontent-length: 17\r\n\r\n{"ranking":[2,1]}')


@pytest.fixture
def service():
    with Service() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.is_answering.set()
        server.shutdown()


class Threaded:
    """A `Client` with the interface of an `AsyncClient`."""

    def __init__(self, url, **options):
        self._client = pacerank.Client(url, **options)
        self._threads = ThreadPoolExecutor(20)

    async def rank(self, candidates, **fields):
        return await asyncio.wrap_future(
            self._threads.submit(self._client.rank, candidates, **fields)
        )

    async def aclose(self):
        self._client.close()


both_clients = pytest.mark.parametrize(
    "connect", [Threaded, pacerank.AsyncClient], ids=["Client", "AsyncClient"]
)


def set_timeout(client, seconds):
    """Use a short time-out for a request that should fail, and a generous one for any other."""
    inner = client._client if isinstance(client, Threaded) else client
    inner._timeout = seconds


async def until(check):
    await asyncio.to_thread(eventually, check)


async def open_connections(service, client, count):
    """Leave the client with this many idle connections."""
    service.is_answering.clear()
    before = len(service.requests)
    pages = asyncio.gather(*(client.rank(ITEMS) for _ in range(count)))
    await until(lambda: len(service.requests) == before + count)
    service.is_answering.set()
    assert [page.ranking for page in await pages] == [RANKED] * count


@pytest.mark.parametrize("steps", range(0, 24, 3))
def test_requests_cancelled_at_any_step_cost_no_connection(service, steps):
    async def scenario():
        client = pacerank.AsyncClient(
            service.url, timeout=PATIENT, limits=httpx.Limits(max_connections=3)
        )
        service.is_answering.clear()
        calls = [asyncio.create_task(client.rank(ITEMS)) for _ in range(12)]
        for _ in range(steps):
            await asyncio.sleep(0)
        for call in calls:
            call.cancel()
            await asyncio.sleep(0)
        await asyncio.wait(calls)
        service.is_answering.set()
        assert (await client.rank(ITEMS)).ranking == RANKED

        # These are answered only if all three connections can still be had at once.
        pages = await asyncio.gather(*(client.rank(ITEMS, in_threes=True) for _ in range(3)))
        assert [page.ranking for page in pages] == [RANKED] * 3
        await client.aclose()

    asyncio.run(scenario())


@both_clients
def test_a_client_ranks_again_after_a_stall_with_more_requests_than_connections(service, connect):
    async def scenario():
        client = connect(service.url, timeout=0.1, limits=httpx.Limits(max_connections=4))
        service.is_answering.clear()
        pages = await asyncio.gather(*(client.rank(ITEMS) for _ in range(40)))
        assert all(page.ranking == [1, 2] and "Timeout" in page.error for page in pages)
        service.is_answering.set()
        set_timeout(client, PATIENT)
        assert (await client.rank(ITEMS)).ranking == RANKED
        await client.aclose()

    asyncio.run(scenario())


@both_clients
@pytest.mark.parametrize("fate", ["reset", "silence"])
def test_connections_that_the_network_lost_cost_one_page_in_all(service, connect, fate):
    async def scenario():
        client = connect(service.url, timeout=PATIENT)
        await open_connections(service, client, 10)
        service.lose_connections(fate)
        set_timeout(client, 0.1 if fate == "silence" else PATIENT)
        assert (await client.rank(ITEMS)).error
        set_timeout(client, PATIENT)
        assert (await client.rank(ITEMS)).ranking == RANKED
        await client.aclose()
        await until(lambda: not service.connections)

    asyncio.run(scenario())


@both_clients
def test_a_restart_that_closes_the_connections_costs_no_page(service, connect):
    async def scenario():
        client = connect(service.url, timeout=PATIENT)
        await open_connections(service, client, 10)
        for connection in service.connections.copy():
            connection.shutdown(socket.SHUT_RDWR)
        await until(lambda: not service.connections)
        await open_connections(service, client, 10)
        await client.aclose()

    asyncio.run(scenario())


@both_clients
def test_idle_connections_beyond_the_limit_are_closed(service, connect):
    async def scenario():
        limits = httpx.Limits(max_connections=10, max_keepalive_connections=2)
        client = connect(service.url, timeout=PATIENT, limits=limits)
        await open_connections(service, client, 5)
        await until(lambda: len(service.connections) == 2)
        await client.aclose()

    asyncio.run(scenario())


@both_clients
def test_one_failure_does_not_close_a_transport_that_the_user_gave(connect):
    class Transport(httpx.MockTransport):
        is_closed = False

        def close(self):
            self.is_closed = True

        async def aclose(self):
            self.close()

    def fail(request):
        raise OSError("not an HTTPError")

    transport = Transport(fail)
    client = connect("127.0.0.1", timeout=PATIENT, transport=transport)
    assert asyncio.run(client.rank(ITEMS)).error == "OSError: not an HTTPError"
    assert not transport.is_closed
    asyncio.run(client.aclose())
    assert transport.is_closed


def test_event_loops_share_a_client_in_turn_and_at_once(service):
    client = pacerank.AsyncClient(service.url, timeout=PATIENT)

    async def visit(number):
        pages = await asyncio.gather(client.rank(ITEMS), client.rank(ITEMS))
        client.report(f"receipt-{number}", "click")
        if number % 2:
            await asyncio.gather(client.flush(PATIENT), client.flush(PATIENT))
        return [page.ranking for page in pages]

    rankings = [asyncio.run(visit(number)) for number in range(4)]
    with ThreadPoolExecutor(4) as threads:
        rankings += threads.map(asyncio.run, map(visit, range(4, 12)))
    asyncio.run(client.aclose())
    assert rankings == [[RANKED, RANKED]] * 12
    assert service.events() == {f"receipt-{number}" for number in range(12)}


def test_a_new_event_loop_sends_the_events_that_the_last_one_left(service):
    client = pacerank.AsyncClient(service.url, timeout=PATIENT)

    async def report():
        client.report("left", "click")

    async def rank_and_wait():
        await client.rank(ITEMS)
        await until(lambda: service.events() == {"left"})
        await client.aclose()

    asyncio.run(report())
    asyncio.run(rank_and_wait())


def test_two_senders_that_hold_the_same_batch_lose_no_later_event():
    outbox = Outbox()
    outbox.add("first", "click", 1, None, {})
    batches = [outbox.batch(), outbox.batch()]
    outbox.add("second", "click", 1, None, {})
    for batch in batches:
        outbox.settle(batch, httpx.Response(200))
    assert [event["receipt"] for event in json.loads(outbox.batch().body)["events"]] == ["second"]


@both_clients
def test_a_closed_client_gives_the_fallback(service, connect):
    client = connect(service.url, timeout=PATIENT)
    asyncio.run(client.aclose())
    page = asyncio.run(client.rank(ITEMS))
    assert page.ranking == [1, 2] and "the client is closed" in page.error


def test_closing_gives_the_fallback_to_requests_that_are_open(service):
    async def scenario():
        limits = httpx.Limits(max_connections=1)
        client = pacerank.AsyncClient(service.url, timeout=PATIENT, limits=limits)
        service.is_answering.clear()
        pages = asyncio.gather(client.rank(ITEMS), client.rank(ITEMS))
        await until(lambda: service.requests)
        await client.aclose()
        assert all("the client is closed" in page.error for page in await pages)

    asyncio.run(scenario())


@both_clients
def test_a_malformed_request_gives_what_can_be_read_of_it(connect):
    endless = {"id": 1}
    endless["signals"] = endless
    cases = [
        (None, []),
        ([7, None, {"id": 1}], [1]),
        ([endless], [1]),
        ({"items": 7}, []),
        ({"columns": {}}, []),
        ({"columns": None}, []),
        ({"items": ITEMS, "slots": "1"}, [1, 2]),
        ({"items": ITEMS, "slots": -1}, [1, 2]),
        ({"items": ITEMS, "slots": np.int64(1)}, [1]),
    ]
    refuse = httpx.MockTransport(lambda request: httpx.Response(422, json={"detail": "malformed"}))
    client = connect("127.0.0.1", timeout=PATIENT, transport=refuse)
    for request, ranking in cases:
        page = asyncio.run(client.rank(request))
        assert page.ranking == ranking and page.error


def test_two_first_reports_at_once_start_one_sender(service, monkeypatch):
    start = threading.Thread.start
    senders = []

    def start_after_another_report(thread):
        if thread.name == "pacerank":
            senders.append(thread)
            if len(senders) == 1:
                rival = threading.Thread(target=client.report, args=["second", "click"])
                rival.start()
                rival.join()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_after_another_report)
    with pacerank.Client(service.url, timeout=PATIENT) as client:
        client.report("first", "click")
        assert len(senders) == 1
        eventually(lambda: service.events() == {"first", "second"})
