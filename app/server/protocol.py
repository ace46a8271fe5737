"""A shorter way through uvicorn for a plain `POST /rank`: no task, and one write.

Whatever is not plain goes uvicorn's usual way to the same handler.
"""

import re
from http import HTTPStatus
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import HttpError
from app.routes.body import content_length
from app.routes.tokens import check_client
from app.service import Service
from app.worker.metric_counters import count_error
from app.worker.ranking import LARGEST_INLINE_BODY, rank_here
from pacerank.errors import InputError

_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
_LARGEST_HEAD = 64 << 10
_OFFER_OF_HTTP2 = re.compile(rb"\r\nupgrade: *h2c *(?=\r\n)", re.IGNORECASE)


class RankProtocol(HttpToolsProtocol):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        service = self.config.app
        assert isinstance(service, Service)
        self._worker = service.worker
        self._largest = min(LARGEST_INLINE_BODY, service.worker.settings.max_body)
        self._head: int | None = 0  # the bytes of an unfinished head; None within a body
        self._chunks: list[bytes] | None = None  # of a body that is taking the short way

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            self._head += len(data)
            # Some clients offer HTTP/2 on every new connection, and httptools then drops the body.
            if data.find(b"h2c", 0, 1024) > 0:
                head, gap, rest = data.partition(b"\r\n\r\n")
                data = _OFFER_OF_HTTP2.sub(b"", head + gap) + rest
        super().data_received(data)
        if self._head and self._head > _LARGEST_HEAD:  # uvicorn sets no limit of its own
            error = HttpError(431, f"headers: over the limit of {_LARGEST_HEAD} bytes")
            self.transport.write(_refusal(error, connection="close"))
            self.transport.close()

    def on_headers_complete(self) -> None:
        self._head = None
        if self._is_plain():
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
            reply = rank_here(self._worker, body)
        except (HttpError, InputError) as error:
            refusal = HttpError.of(error)
            count_error(self._worker.cells, refusal.status)
            return _refusal(refusal)
        except Exception:  # a page for the helper process, or a bug that the usual way will log
            return None
        return _HEAD % (len(reply), reply)

    def _is_plain(self) -> bool:
        parser = self.parser
        if self.url != b"/rank" or parser.get_method() != b"POST" or self.expect_100_continue:
            return False
        if (self.cycle and not self.cycle.response_complete) or self.flow.write_paused:
            return False
        if not parser.should_keep_alive() or parser.should_upgrade() or self.transport.is_closing():
            return False
        for name, value in self.headers:
            if name == b"content-length":
                return content_length(value) <= self._largest and parser.get_http_version() == "1.1"
        return False

    def _hand_over(self) -> None:
        chunks, self._chunks = self._chunks, None
        if chunks is not None:
            super().on_headers_complete()
            super().on_body(b"".join(chunks))


def _refusal(error: HttpError, **more: str) -> bytes:
    body = error.body
    headers = {"content-type": "application/json", "content-length": len(body)}
    lines = [f"HTTP/1.1 {error.status} {HTTPStatus(error.status).phrase}"]
    lines += [f"{name}: {value}" for name, value in (headers | error.headers | more).items()]
    return "\r\n".join([*lines, "", ""]).encode() + body
