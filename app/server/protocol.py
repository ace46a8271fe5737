"""A shorter way through uvicorn for a plain `POST /rank`: no task, and one write.

Whatever is not plain, or is refused, goes uvicorn's usual way to the same handler.
"""

import re
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import HttpError
from app.routes.body import content_length
from app.routes.tokens import check_client
from app.service import Service
from app.worker.ranking import LARGEST_INLINE_BODY, rank_here

_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
_REFUSED = (
    b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
    b"content-type: application/json\r\nconnection: close\r\n"
)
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
            body = HttpError(431, f"headers: over the limit of {_LARGEST_HEAD} bytes").body
            self.transport.write(_REFUSED + b"content-length: %d\r\n\r\n%b" % (len(body), body))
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
        if self._chunks is not None:
            try:
                check_client(self._worker, self.headers)
                reply = rank_here(self._worker, b"".join(self._chunks))
            except Exception:  # nothing was counted, and the usual way will meet it again
                self._hand_over()
            else:
                self._chunks = None
                self.transport.write(_HEAD % (len(reply), reply))
                self.on_response_complete()
                return
        super().on_message_complete()

    def shutdown(self) -> None:
        self._hand_over()  # so that a request which is half received is still answered
        super().shutdown()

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
