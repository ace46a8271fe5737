"""`Client` and `AsyncClient`. They differ only in how they wait."""

import asyncio
import atexit
import os
import threading
import time
from contextlib import suppress
from typing import Any, Self

import httpx

from pacerank import defaults
from pacerank.client.outbox import Outbox
from pacerank.client.pages import Candidates, Complaints, Page, body_of, page_of, request_of
from pacerank.errors import InputError

_EVENTS_TIMEOUT = 5.0  # seconds
_BETWEEN_TRIES = 0.1
# An idle connection is given up before the service's default of 75 s would close it.
_LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=100, keepalive_expiry=60)


def _options(url: str, token: str | None, timeout: float, more: dict[str, Any]) -> dict[str, Any]:
    headers = {"content-type": "application/json"}
    headers |= {"authorization": f"Bearer {token.strip()}"} if token else {}
    own = {"base_url": url if "://" in url else f"http://{url}", "timeout": timeout}
    headers |= more.pop("headers", {})
    return own | {"headers": headers, "limits": _LIMITS, "trust_env": False} | more


def _query(dry_run: bool, explain: bool) -> dict[str, str] | None:
    return {k: "true" for k, on in (("dry_run", dry_run), ("explain", explain)) if on} or None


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
        self._options = _options(url, token, timeout, options)
        self._complaints = Complaints()
        self._start()
        atexit.register(self.close)

    def rank(
        self, candidates: Candidates, *, dry_run: bool = False, explain: bool = False, **fields: Any
    ) -> Page:
        """Rank a list of items, or a whole request. `fields` are the request's others, such as `slots`.

        If the service does not answer in time or refuses, the page has the order that was sent, less
        the items with `fallback: false`.
        """
        self._mind_fork()
        request = request_of(candidates, fields)
        reply: httpx.Response | Exception
        try:
            reply = self._http.post(
                "/rank", content=body_of(request), params=_query(dry_run, explain)
            )
        except (httpx.HTTPError, InputError) as error:
            reply = error
        return page_of(request, reply, self._complaints)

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
        self._mind_fork()
        self._outbox.add(receipt, signal, value, view, fields)
        if not self._sender.ident:
            with suppress(RuntimeError):  # another thread has started it
                self._sender.start()

    def flush(self, seconds: float = 5.0) -> bool:
        """Send the events that wait, trying for about this long. Returns whether none is left."""
        self._mind_fork()
        deadline = time.monotonic() + seconds
        while not self._send(seconds) and time.monotonic() + _BETWEEN_TRIES < deadline:
            time.sleep(_BETWEEN_TRIES)
        return not self._outbox

    def close(self) -> None:
        """Flush, and close the connections. The end of the program does this too."""
        atexit.unregister(self.close)
        self._mind_fork()
        if not self._closed.is_set():
            self._closed.set()
            self.flush()
            with self._turn:
                self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _start(self) -> None:
        self._http = httpx.Client(**self._options)
        self._outbox = Outbox()
        self._turn = threading.Lock()
        self._closed = threading.Event()
        self._sender = threading.Thread(target=self._keep_sending, name="pacerank", daemon=True)
        self._process = os.getpid()

    def _mind_fork(self) -> None:
        """A forked process must not read its parent's connections, and has none of its threads."""
        if self._process != os.getpid():
            self._start()

    def _keep_sending(self) -> None:
        while not self._closed.wait(self._outbox.pause):
            self._send(_EVENTS_TIMEOUT)

    def _send(self, timeout: float) -> bool:
        with self._turn:
            while self._outbox and not self._http.is_closed:
                reply: httpx.Response | Exception
                try:
                    reply = self._http.post(
                        "/feedback", content=self._outbox.batch(), timeout=timeout
                    )
                except httpx.HTTPError as error:
                    reply = error
                if not self._outbox.settle(reply):
                    return False
            return True


class AsyncClient:
    """The same for asyncio. Its `timeout` bounds the whole of a request."""

    def __init__(
        self,
        url: str = defaults.URL,
        *,
        timeout: float = 0.1,
        token: str | None = None,
        **options: Any,
    ) -> None:
        self._http = httpx.AsyncClient(**_options(url, token, timeout, options))
        self._timeout = timeout
        self._complaints = Complaints()
        self._outbox = Outbox()
        self._turn = asyncio.Lock()
        self._sender: asyncio.Task[None] | None = None

    async def rank(
        self, candidates: Candidates, *, dry_run: bool = False, explain: bool = False, **fields: Any
    ) -> Page:
        request = request_of(candidates, fields)
        query = _query(dry_run, explain)
        reply: httpx.Response | Exception
        try:
            async with asyncio.timeout(self._timeout):
                reply = await self._http.post("/rank", content=body_of(request), params=query)
        except (httpx.HTTPError, InputError, TimeoutError) as error:
            reply = error
        return page_of(request, reply, self._complaints)

    def report(
        self,
        receipt: str | None,
        signal: str,
        value: float = 1.0,
        *,
        view: str | None = None,
        **fields: Any,
    ) -> None:
        """It does not wait, and must be called on the event loop."""
        self._outbox.add(receipt, signal, value, view, fields)
        if self._sender is None or self._sender.done():
            self._sender = asyncio.get_running_loop().create_task(self._keep_sending())

    async def flush(self, seconds: float = 5.0) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not await self._send():
                    await asyncio.sleep(_BETWEEN_TRIES)
        return not self._outbox

    async def aclose(self) -> None:
        await self.flush()
        if self._sender:
            self._sender.cancel()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.aclose()

    async def _keep_sending(self) -> None:
        while self._outbox and not self._http.is_closed:
            await asyncio.sleep(self._outbox.pause)
            await self._send()

    async def _send(self) -> bool:
        async with self._turn:
            while self._outbox and not self._http.is_closed:
                reply: httpx.Response | Exception
                try:
                    batch = self._outbox.batch()
                    reply = await self._http.post(
                        "/feedback", content=batch, timeout=_EVENTS_TIMEOUT
                    )
                except httpx.HTTPError as error:
                    reply = error
                if not self._outbox.settle(reply):
                    return False
            return True
