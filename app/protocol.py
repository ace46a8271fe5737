"""A shorter way through uvicorn for a plain `POST /rank`: no task, and one write.

Whatever is not plain, or is refused, goes uvicorn's usual way to the same handler.
"""

from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.rank import LARGEST_INLINE_BODY, check_client, rank
from app.service import Service

_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"


class RankProtocol(HttpToolsProtocol):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        service = self.config.app
        assert isinstance(service, Service)
        self._worker = service.worker
        self._largest = min(LARGEST_INLINE_BODY, service.worker.settings.max_body)
        self._chunks: list[bytes] | None = None  # of a body that is taking the short way

    def on_headers_complete(self) -> None:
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
        if self._chunks is not None:
            try:
                check_client(self._worker, self.headers)
                reply = rank(self._worker, b"".join(self._chunks))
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
                return int(value) <= self._largest and parser.get_http_version() == "1.1"
        return False

    def _hand_over(self) -> None:
        chunks, self._chunks = self._chunks, None
        if chunks is not None:
            super().on_headers_complete()
            super().on_body(b"".join(chunks))
