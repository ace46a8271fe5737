"""`Client` and `AsyncClient`. They differ only in how they wait."""

import asyncio
import atexit
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import httpx

from pacerank import defaults
from pacerank.client.connections import CLOSED, AsyncConnections, Connections, Reply, httpx_options
from pacerank.client.outbox import Outbox
from pacerank.client.pages import Candidates, Complaints, Page, PageRequest

# The timeout for posting events, and the pause between the tries of a flush, in seconds.
_EVENTS_TIMEOUT = 5.0
_BETWEEN_TRIES = 0.1


class Client:
    """Ranks pages over HTTP, and sends events in the background. Threads may share one.

    `timeout` is in seconds, for each of connecting, sending and waiting for the answer. `token` is the
    service's PACERANK_CLIENT_TOKEN. Other `options` go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str = defaults.URL,
        *,
        timeout: float = 0.1,
        token: str | None = None,
        **options: Any,
    ) -> None:
        self._options = httpx_options(url, token, timeout, options)
        self._timeout = timeout
        self._complaints = Complaints()
        self._links = {os.getpid(): _ProcessLink(self._options)}  # by the id of the process
        atexit.register(self.close)

    def rank(
        self, candidates: Candidates, *, dry_run: bool = False, explain: bool = False, **fields: Any
    ) -> Page:
        """Rank a list of items, or a whole request. `fields` are the request's others, such as `slots`.

        It never raises. If the service does not answer in time or refuses, the page has the order that
        was sent, less the items with `fallback: false`.
        """
        request = PageRequest(candidates, fields, dry_run, explain)
        reply: Reply | None = request.mistake
        if reply is None:
            connections = self._link().connections
            reply = connections.post("/rank", request.body, self._timeout, request.query)
        return request.page(reply, self._complaints)

    def report(
        self,
        receipt: str | None,
        signal: str,
        value: float = 1.0,
        *,
        view: str | None = None,
        **fields: Any,
    ) -> None:
        """Queue an event. With no receipt, give the `fields` of `POST /feedback`, such as `attributes`.

        `view` tells one view from another, if the page was ranked with `max_views`.
        """
        link = self._link()
        link.outbox.add(receipt, signal, value, view, fields)
        link.start_sender()

    def flush(self, seconds: float = 5.0) -> bool:
        """Send the events that wait, trying for about this long. Returns whether none is left."""
        link = self._link()
        deadline = time.monotonic() + seconds
        while not link.send_events(seconds) and time.monotonic() + _BETWEEN_TRIES < deadline:
            time.sleep(_BETWEEN_TRIES)
        return not link.outbox

    def close(self) -> None:
        """Flush, and close the connections. The end of the program does this too."""
        atexit.unregister(self.close)
        self.flush()
        self._link().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _link(self) -> "_ProcessLink":
        """This process's link, which is made on first use.

        A forked process must not read its parent's connections, and has none of its threads.
        """
        process = os.getpid()
        if process not in self._links:
            # If several threads come here at once, `setdefault` gives them all the same link.
            link = self._links.setdefault(process, _ProcessLink(self._options))
            self._links = {process: link}
        return self._links[process]


class _ProcessLink:
    """What a `Client` has in one process: connections, events, and the thread that sends those."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.connections = Connections(options)
        self.outbox = Outbox()
        self._sending = threading.Lock()
        self._has_sender = threading.Lock()  # taken by the thread that starts the sender, and kept
        self._closed = threading.Event()

    def start_sender(self) -> None:
        if not self._has_sender.acquire(blocking=False):
            return
        try:
            threading.Thread(target=self._keep_sending, name="pacerank", daemon=True).start()
        except RuntimeError:  # no thread can be started now, so the next event tries again
            self._has_sender.release()

    def send_events(self, timeout: float) -> bool:
        """Returns False if the service failed, so that it is worth trying again."""
        with self._sending:
            while self.outbox and not self._closed.is_set():
                batch = self.outbox.batch()
                reply = self.connections.post("/feedback", batch.body, timeout)
                if not self.outbox.settle(batch, reply):
                    return False
            return True

    def close(self) -> None:
        self._closed.set()
        self.connections.close()

    def _keep_sending(self) -> None:
        while not self._closed.wait(self.outbox.pause):
            self.send_events(_EVENTS_TIMEOUT)


class AsyncClient:
    """`Client` for asyncio. Its `timeout` bounds the whole of a request. Event loops may share one."""

    def __init__(
        self,
        url: str = defaults.URL,
        *,
        timeout: float = 0.1,
        token: str | None = None,
        **options: Any,
    ) -> None:
        self._options = httpx_options(url, token, timeout, options)
        httpx.AsyncClient(**self._options)  # a wrong option raises here, and not in `rank`
        self._timeout = timeout
        self._complaints = Complaints()
        self._outbox = Outbox()
        self._links: dict[asyncio.AbstractEventLoop, _LoopLink] = {}
        self._is_closed = False

    async def rank(
        self, candidates: Candidates, *, dry_run: bool = False, explain: bool = False, **fields: Any
    ) -> Page:
        request = PageRequest(candidates, fields, dry_run, explain)
        reply: Reply | None = RuntimeError(CLOSED) if self._is_closed else request.mistake
        if reply is None:
            connections = self._link().connections
            reply = await connections.post("/rank", request.body, self._timeout, request.query)
        return request.page(reply, self._complaints)

    def report(
        self,
        receipt: str | None,
        signal: str,
        value: float = 1.0,
        *,
        view: str | None = None,
        **fields: Any,
    ) -> None:
        """Queue an event. It is not awaited, but must be called on an event loop."""
        self._outbox.add(receipt, signal, value, view, fields)
        if not self._is_closed:
            self._link().start_sender()

    async def flush(self, seconds: float = 5.0) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not self._is_closed and not await self._link().send_events():
                    await asyncio.sleep(_BETWEEN_TRIES)
        return not self._outbox

    async def aclose(self) -> None:
        await self.flush()
        self._is_closed = True
        await self._link().close()
        for loop, link in self._links.copy().items():
            if loop is not asyncio.get_running_loop() and loop.is_running():
                asyncio.run_coroutine_threadsafe(link.close(), loop)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.aclose()

    def _link(self) -> "_LoopLink":
        """The running event loop's link, which is made on first use.

        Sockets, locks and tasks work only in the event loop that first used them.
        """
        loop = asyncio.get_running_loop()
        if loop not in self._links:
            for earlier in self._links.copy():
                if earlier.is_closed():
                    self._links.pop(earlier, None)
            self._links[loop] = _LoopLink(self._options, self._outbox)
            self._links[loop].start_sender()  # an earlier loop may have left events unsent
        return self._links[loop]


class _LoopLink:
    """What an `AsyncClient` has in one event loop: connections, and the task that sends events."""

    def __init__(self, options: Mapping[str, Any], outbox: Outbox) -> None:
        self.connections = AsyncConnections(options)
        self._outbox = outbox
        self._sending = asyncio.Lock()
        self._sender: asyncio.Task[None] | None = None

    def start_sender(self) -> None:
        if self._outbox and (self._sender is None or self._sender.done()):
            self._sender = asyncio.create_task(self._keep_sending())

    async def send_events(self) -> bool:
        """Returns False if the service failed, so that it is worth trying again."""
        async with self._sending:
            while self._outbox:
                batch = self._outbox.batch()
                reply = await self.connections.post("/feedback", batch.body, _EVENTS_TIMEOUT)
                if not self._outbox.settle(batch, reply):
                    return False
            return True

    async def close(self) -> None:
        if self._sender:
            self._sender.cancel()
        await self.connections.close()

    async def _keep_sending(self) -> None:
        while self._outbox:
            await asyncio.sleep(self._outbox.pause)
            await self.send_events()
