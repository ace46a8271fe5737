"""The connections to the service, kept so that a client recovers as soon as the service does.

Each connection is an httpx client that carries one request at a time. One httpx client for them all would
not recover. When a request gives up while it waits in httpx's pool, the connection that it was just given
is lost for good (encode/httpcore#1093). And when a network drops connections without telling either end,
that pool finds that out by failing one request on each of them.
"""

import asyncio
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeAlias, TypeVar

import httpx

Reply: TypeAlias = httpx.Response | Exception
Query: TypeAlias = Mapping[str, str] | None
Connection = TypeVar("Connection", httpx.Client, httpx.AsyncClient)

# An idle connection is given up after 60 s, before the service would close it (75 s by default).
_LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=100, keepalive_expiry=60)
CLOSED = "the client is closed"


def httpx_options(
    url: str, token: str | None, timeout: float, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of each httpx client. Those that the user has `given` win over ours."""
    headers = {"content-type": "application/json"}
    if token:
        headers["authorization"] = f"Bearer {token.strip()}"
    options = {
        "base_url": url if "://" in url else f"http://{url}",
        "timeout": timeout,
        "limits": _LIMITS,
        "trust_env": False,
        **given,
    }
    options["headers"] = headers | options.get("headers", {})
    # Loading certificates takes longer than ranking a page, so all connections share one context.
    options["verify"] = httpx.create_ssl_context(
        verify=options.get("verify", True),
        cert=options.pop("cert", None),
        trust_env=options["trust_env"],
    )
    return options


class _Pool(Generic[Connection]):
    """Decides which connection to use next, and which to close. It never waits for the network.

    A *retired* connection is out of use, and waits for the caller to close it.
    """

    def __init__(self, kind: type[Connection], options: Mapping[str, Any]) -> None:
        self.most_in_use: int = options["limits"].max_connections or sys.maxsize
        self._is_closed = False
        self._kind: type[Connection] = kind
        self._options = options
        self._most_idle = options["limits"].max_keepalive_connections or self.most_in_use
        # Closing one connection would close a transport that the user gave for all of them.
        self._shares_transport = bool(options.get("transport") or options.get("mounts"))
        self._lock = threading.Lock()
        # Each idle connection is beside the time of its last answer. The latest is on the right.
        self._idle: deque[tuple[float, Connection]] = deque([(time.monotonic(), kind(**options))])
        self._retired: list[Connection] = []

    @contextmanager
    def borrow(self) -> Iterator[Connection]:
        """A connection for one request. It is kept if the request has an answer, and else retired."""
        connection = self._take()
        sent_at = time.monotonic()
        try:
            yield connection
        except BaseException:
            with self._lock:
                self._retired.append(connection)
            self.retire_silent_since(sent_at)
            raise
        self._keep(connection)

    def retire_silent_since(self, moment: float) -> None:
        """Retire the idle connections that have had no answer since `moment`.

        A request that was sent then has failed, and whatever broke it may have broken them too.
        """
        with self._lock:
            while self._idle and self._idle[0][0] <= moment:
                self._retire_oldest()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._shares_transport and not self._idle:
                self._retired.append(self._kind(**self._options))  # closing it closes the transport
            while self._idle:
                self._retire_oldest()

    def take_retired(self) -> Connection | None:
        """The next connection that the caller must close, if there is one."""
        with self._lock:
            if self._shares_transport and not self._is_closed:
                self._retired.clear()
            return self._retired.pop() if self._retired else None

    def _take(self) -> Connection:
        with self._lock:
            if self._is_closed:
                raise RuntimeError(CLOSED)
            if self._idle:
                _, connection = self._idle.pop()
                return connection
        return self._kind(**self._options)

    def _keep(self, connection: Connection) -> None:
        with self._lock:
            self._idle.append((time.monotonic(), connection))
            if self._is_closed or len(self._idle) > self._most_idle:
                self._retire_oldest()

    def _retire_oldest(self) -> None:
        _, connection = self._idle.popleft()
        self._retired.append(connection)


class Connections:
    """For the threads of one process. A request holds one of the `_places` while it runs."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._pool = _Pool(httpx.Client, options)
        self._places = threading.Semaphore(self._pool.most_in_use)

    def post(self, path: str, body: bytes, timeout: float, query: Query = None) -> Reply:
        """The answer, or the error that took its place. `timeout` is for each step of the request."""
        if not self._places.acquire(timeout=httpx.Timeout(timeout).pool):
            return httpx.PoolTimeout("all connections are in use")
        try:
            with self._pool.borrow() as connection:
                return connection.post(path, content=body, params=query, timeout=timeout)
        except Exception as error:  # not all that httpx raises is an HTTPError
            return error
        finally:
            self._places.release()
            self._close_retired()

    def close(self) -> None:
        self._pool.close()
        self._close_retired()

    def _close_retired(self) -> None:
        while connection := self._pool.take_retired():
            with suppress(Exception):  # it is broken already, and nobody will use it again
                connection.close()


class AsyncConnections:
    """For the tasks of one event loop.

    An *exchange* is the task that makes one request. It holds one of the `_places` until it ends.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._pool = _Pool(httpx.AsyncClient, options)
        self._places = asyncio.Semaphore(self._pool.most_in_use)
        self._exchanges: set[asyncio.Task[Reply]] = set()

    async def post(self, path: str, body: bytes, timeout: float, query: Query = None) -> Reply:
        """The answer, or the error that took its place. `timeout` is for the whole request."""
        asked_at = time.monotonic()
        try:
            async with asyncio.timeout(timeout):
                await self._places.acquire()
                # httpx does not always clean up after it is cancelled. So it runs in a separate task,
                # which outlives a caller who stops waiting, and ends by httpx's timeouts.
                exchange = asyncio.create_task(self._exchange(path, body, timeout, query))
                self._exchanges.add(exchange)
                exchange.add_done_callback(self._free_place)
                await asyncio.wait([exchange])
        except TimeoutError as error:
            self._pool.retire_silent_since(asked_at)
            return error
        return RuntimeError(CLOSED) if exchange.cancelled() else exchange.result()

    async def close(self) -> None:
        self._pool.close()
        for exchange in self._exchanges:
            exchange.cancel()
        await asyncio.gather(*self._exchanges, return_exceptions=True)
        await self._close_retired()

    async def _exchange(self, path: str, body: bytes, timeout: float, query: Query) -> Reply:
        try:
            with self._pool.borrow() as connection:
                return await connection.post(path, content=body, params=query, timeout=timeout)
        except Exception as error:  # not all that httpx raises is an HTTPError
            return error
        finally:
            await self._close_retired()

    def _free_place(self, exchange: asyncio.Task[Reply]) -> None:
        self._exchanges.remove(exchange)
        self._places.release()

    async def _close_retired(self) -> None:
        while connection := self._pool.take_retired():
            with suppress(Exception):  # it is broken already, and nobody will use it again
                await connection.aclose()
