"""uvicorn's HTTP protocol, with what it lacks for the open network.

It closes connections that stall, limits the size of headers and trailers, declines offers to
upgrade, and tells clients to reconnect before the worker stops.
"""

import asyncio
from collections import deque
from email.utils import formatdate
from http import HTTPStatus
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import HttpError

LOOK_EVERY = 5.0  # seconds between checks of whether a connection has stalled
_LOOKS = 5  # a connection that is stalled at this many checks in a row (20 to 25 s) is closed
_LEAST_PROGRESS = 10_000  # a body that grows by fewer bytes than this in that time has stalled
_LARGEST_HEAD = 64 << 10  # bytes of a request's line, headers and trailers


class _HeadTooLargeError(Exception):
    pass


class GuardedProtocol(HttpToolsProtocol):
    """One HTTP connection, guarded against clients that stall or send huge headers."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._framing = 0  # bytes received in a row that may all be headers or trailers
        self._body_bytes = 0  # of all the requests on this connection
        self._received: object = None  # the headers of the last request that came whole
        self._idle_since: float | None = None  # set after a reply that bypassed uvicorn
        self._idle_timer: asyncio.TimerHandle | None = None
        # The head of a request that offered an upgrade, rewritten without the offer.
        self._without_upgrade = b""
        self._draining = False
        # What the latest checks found: the number of unsent bytes and 0, or else the headers of the
        # request that is arriving and `_body_bytes`.
        self._looks: deque[tuple[object, int]] = deque(maxlen=_LOOKS)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._timer = self.loop.call_later(LOOK_EVERY, self._look)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        if self._idle_timer:
            self._idle_timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._framing += len(data)
        if self.timeout_keep_alive_task:
            self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as stop:
                # Some clients offer HTTP/2 on each new connection, and httptools then skips the
                # body. Decline the offer by reading the request again without it.
                data = self._without_upgrade + data[stop.args[0] :]
                self._without_upgrade = b""
                self.parser = httptools.HttpRequestParser(self)
            except httptools.HttpParserError as error:
                if not isinstance(error.__context__, _HeadTooLargeError):
                    self.send_400_response("Invalid HTTP request received.")
                    return
                self._framing = _LARGEST_HEAD + 1
                break
        if self._framing > _LARGEST_HEAD:
            self._refuse(HttpError(431, f"headers: over the limit of {_LARGEST_HEAD} bytes"))

    def on_message_begin(self) -> None:
        """Reset the request's fields.

        Making the ASGI scope is left to `_begin_request`, since a request that bypasses uvicorn
        needs none.
        """
        self._idle_since = None
        self.url = b""
        self.expect_100_continue = False
        self.headers = []

    def on_headers_complete(self) -> None:
        if self._framing > _LARGEST_HEAD:
            self._check_headers()
        self._framing = 0
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            self._without_upgrade = _head_without_upgrade(self.parser, self.url, self.headers)
        else:
            self._begin_request()

    def on_body(self, body: bytes) -> None:
        self._framing = 0
        self._body_bytes += len(body)
        self._take_body(body)

    def on_message_complete(self) -> None:
        self._framing = 0
        self._received = self.headers
        if not self._without_upgrade:
            self._end_request()

    def drain(self) -> None:
        """Make the next reply announce that the connection closes.

        Closing it with no notice could cut off a request that the client has just sent.
        """
        self._draining = True
        if self.cycle and not self.cycle.response_started:
            self._close_after_reply()

    def _begin_request(self) -> None:
        head = self.url, self.expect_100_continue, self.headers
        super().on_message_begin()
        self.url, self.expect_100_continue, self.headers = head
        self.scope["headers"] = self.headers
        super().on_headers_complete()
        if self._draining:
            self._close_after_reply()

    def _take_body(self, body: bytes) -> None:
        super().on_body(body)

    def _end_request(self) -> None:
        self._check_headers()  # by now the trailers are among them
        super().on_message_complete()

    def _check_headers(self) -> None:
        # The 4 bytes are each header's ": " and line end.
        if sum(len(name) + len(value) + 4 for name, value in self.headers) > _LARGEST_HEAD:
            raise _HeadTooLargeError

    def _close_after_reply(self) -> None:
        if (header := (b"connection", b"close")) not in self.cycle.default_headers:
            self.cycle.default_headers = [*self.cycle.default_headers, header]

    def _begin_idling(self) -> None:
        """Note that the connection is idle.

        One timer is reused until it fires, where uvicorn would set and cancel one for each request.
        """
        self._idle_since = self.loop.time()
        if self._idle_timer is None:
            self._watch_idling(self._idle_since)

    def _watch_idling(self, since: float) -> None:
        due = since + self.timeout_keep_alive
        self._idle_timer = self.loop.call_at(due, self._close_if_idle, since)

    def _close_if_idle(self, since: float) -> None:
        self._idle_timer = None
        if self._idle_since == since:
            self.transport.close()
        elif self._idle_since is not None:
            self._watch_idling(self._idle_since)

    def _look(self) -> None:
        """Check whether the connection has stalled, and close it if so.

        It runs on one slow timer for each connection, so it adds nothing to a request.
        """
        self._timer = self.loop.call_later(LOOK_EVERY, self._look)
        unsent = self.transport.get_write_buffer_size()
        is_partial = self._received is not self.headers
        is_idle = self.timeout_keep_alive_task or self._idle_since is not None
        is_working = self.cycle and not self.cycle.response_complete
        if unsent:
            self._looks.append((unsent, 0))
        elif self.flow.read_paused or (not is_partial and (is_working or is_idle)):
            self._looks.clear()
        else:
            self._looks.append((self.headers, self._body_bytes))
        if len(self._looks) < _LOOKS:
            return
        first, bytes_then = self._looks[0]
        last, bytes_now = self._looks[-1]
        if unsent and first == last:  # the client reads nothing
            self.transport.abort()
        elif first is last and bytes_now - bytes_then < _LEAST_PROGRESS:
            self._refuse(
                HttpError(408, "the request did not arrive in time") if is_partial else None
            )

    def _refuse(self, error: HttpError | None) -> None:
        """Close the connection, and say why unless another reply is in the way."""
        cycle = self.cycle
        is_this_request = cycle and cycle.scope["headers"] is self.headers
        if is_this_request:
            is_replying = cycle.response_started
        else:
            is_replying = bool(cycle) and not cycle.response_complete
        if error and not is_replying:
            self.transport.write(refusal(error, self._date(), connection="close"))
        if cycle:
            cycle.disconnected = True
        self.transport.close()

    def _date(self) -> bytes:
        """The `Date` header. uvicorn renews it each second, once it has started."""
        headers = self.server_state.default_headers
        return headers[0][1] if headers else formatdate(usegmt=True).encode()


def _head_without_upgrade(parser: Any, url: bytes, headers: list[tuple[bytes, bytes]]) -> bytes:
    line = b"%b %b HTTP/%b" % (parser.get_method(), url, parser.get_http_version().encode())
    kept = (b"%b: %b" % header for header in headers if header[0] != b"upgrade")
    return b"\r\n".join([line, *kept, b"", b""])


def refusal(error: HttpError, date: bytes, **more: str) -> bytes:
    body = error.body
    headers = {
        "date": date.decode(),
        "content-type": "application/json",
        "content-length": len(body),
    }
    lines = [f"HTTP/1.1 {error.status} {HTTPStatus(error.status).phrase}"]
    lines += [f"{name}: {value}" for name, value in (headers | error.headers | more).items()]
    return "\r\n".join([*lines, "", ""]).encode() + body
