"""A shorter way through uvicorn for a plain `POST /rank`: no task, and one write.

Whatever is not plain goes uvicorn's usual way to the same handler.
"""

from email.utils import formatdate
from http import HTTPStatus
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import HttpError
from app.routes.body import content_length
from app.routes.tokens import check_client
from app.service import Service
from app.worker.metric_counters import count_error
from app.worker.ranking import rank_here
from app.worker.reply import is_packed
from pacerank.errors import InputError

_HEAD = (
    b"HTTP/1.1 200 OK\r\ndate: %b\r\ncontent-type: application/%b\r\ncontent-length: %d\r\n\r\n%b"
)
_LARGEST_HEAD = 64 << 10
_LARGEST_BODY = 256 << 10  # a larger one goes the usual way, which has flow control


class RankProtocol(HttpToolsProtocol):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        service = self.config.app
        assert isinstance(service, Service)
        self._worker = service.worker
        self._largest = min(_LARGEST_BODY, service.worker.settings.max_body)
        self._head: int | None = 0  # the bytes of an unfinished head; None within a body
        self._chunks: list[bytes] | None = None  # of a body that is taking the short way
        self._without_upgrade = b""
        self._packed = False

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            self._head += len(data)
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as stop:
                # Some clients offer HTTP/2 on each new connection, and httptools then skips the
                # body. Decline the offer by reading the request again without it.
                data, self._without_upgrade = self._without_upgrade + data[stop.args[0] :], b""
                self.parser = httptools.HttpRequestParser(self)
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
        if self._head and self._head > _LARGEST_HEAD:  # uvicorn sets no limit of its own
            error = HttpError(431, f"headers: over the limit of {_LARGEST_HEAD} bytes")
            self.transport.write(_refusal(error, self._date(), connection="close"))
            self.transport.close()

    def on_headers_complete(self) -> None:
        self._head = None
        if self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT":
            self._without_upgrade = _head_without_upgrade(self.parser, self.url, self.headers)
        elif self._is_plain():
            self._chunks = []
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._chunks is None:
            super().on_body(body)
        else:
            self._chunks.append(body)

    def on_message_complete(self) -> None:
        self._head = 0
        if self._without_upgrade:
            return
        if self._chunks is not None and (reply := self._answer(b"".join(self._chunks))):
            self._chunks = None
            self.transport.write(reply)
            self.on_response_complete()
        else:
            self._hand_over()
            super().on_message_complete()

    def shutdown(self) -> None:
        self._hand_over()  # so that a request which is half received is still answered
        super().shutdown()

    def _answer(self, body: bytes) -> bytes | None:
        """The whole reply, or None if the request has to go the usual way."""
        try:
            check_client(self._worker, self.headers)
            reply = rank_here(self._worker, body, False, False, self._packed)
        except (HttpError, InputError) as error:
            refusal = HttpError.of(error)
            count_error(self._worker.cells, refusal.status)
            return _refusal(refusal, self._date())
        except Exception:  # a heavy page, or a bug that the usual way will log
            return None
        return _HEAD % (self._date(), b"msgpack" if self._packed else b"json", len(reply), reply)

    def _is_plain(self) -> bool:
        parser = self.parser
        if self.url != b"/rank" or parser.get_method() != b"POST" or self.expect_100_continue:
            return False
        if (self.cycle and not self.cycle.response_complete) or self.flow.write_paused:
            return False
        if not parser.should_keep_alive() or self.transport.is_closing():
            return False
        fits = self._packed = False
        for name, value in self.headers:
            if name == b"content-length":
                fits = content_length(value) <= self._largest
            elif name == b"content-type":
                self._packed = value != b"application/json" and is_packed(value)
            elif name == b"content-encoding":
                return False
        return fits and parser.get_http_version() == "1.1"

    def _date(self) -> bytes:
        """uvicorn renews it each second, once it has started."""
        headers = self.server_state.default_headers
        return headers[0][1] if headers else formatdate(usegmt=True).encode()

    def _hand_over(self) -> None:
        chunks, self._chunks = self._chunks, None
        if chunks is not None:
            super().on_headers_complete()
            super().on_body(b"".join(chunks))


def _head_without_upgrade(parser: Any, url: bytes, headers: list[tuple[bytes, bytes]]) -> bytes:
    line = b"%b %b HTTP/%b" % (parser.get_method(), url, parser.get_http_version().encode())
    kept = (b"%b: %b" % each for each in headers if each[0] != b"upgrade")
    return b"\r\n".join([line, *kept, b"", b""])


def _refusal(error: HttpError, date: bytes, **more: str) -> bytes:
    body = error.body
    headers = {
        "date": date.decode(),
        "content-type": "application/json",
        "content-length": len(body),
    }
    lines = [f"HTTP/1.1 {error.status} {HTTPStatus(error.status).phrase}"]
    lines += [f"{name}: {value}" for name, value in (headers | error.headers | more).items()]
    return "\r\n".join([*lines, "", ""]).encode() + body
