"""A short way through uvicorn for a plain `POST /rank`, which needs no asyncio task and one write.

Any request that `_is_plain` rejects goes uvicorn's usual way to the same handler.
"""

from typing import Any, cast

from app.errors import HttpError
from app.host.counters import count_error
from app.routes.body import content_length
from app.routes.rank import HEAVY_PAGE
from app.routes.tokens import check_client
from app.server.connections import GuardedProtocol, refusal
from app.service import Service
from app.serving.ranking import rank_here
from app.serving.reply import is_packed
from pacerank.errors import InputError

_HEAD = (
    b"HTTP/1.1 200 OK\r\ndate: %b\r\ncontent-type: application/%b\r\ncontent-length: %d\r\n\r\n%b"
)
_LARGEST_BODY = 256 << 10  # a larger one goes the usual way, which has flow control


class RankProtocol(GuardedProtocol):
    """One HTTP connection, which answers a plain `POST /rank` straight from the parser."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        service = self.config.app
        assert isinstance(service, Service)
        self._worker = service.worker
        self._largest = min(_LARGEST_BODY, service.worker.settings.max_body)
        self._needs_token = bool(service.worker.settings.client_token)
        # The body so far, while a request takes the short way.
        self._chunks: list[bytes] | None = None
        self._packed = False  # whether the request is in MessagePack

    def drain(self) -> None:
        self._hand_over()
        super().drain()

    def _begin_request(self) -> None:
        if self._is_plain():
            self._chunks = []
        else:
            super()._begin_request()

    def _take_body(self, body: bytes) -> None:
        if self._chunks is None:
            super()._take_body(body)
        else:
            self._chunks.append(body)

    def _end_request(self) -> None:
        if self._chunks is not None and (reply := self._answer(b"".join(self._chunks))):
            self._chunks = None
            self.transport.write(reply)
            self._begin_idling()
        else:
            self._hand_over()
            super()._end_request()

    def _answer(self, body: bytes) -> bytes | None:
        """The whole reply, or None if the request has to go the usual way."""
        try:
            if self._needs_token:
                check_client(self._worker, self.headers)
            reply = rank_here(self._worker, body, False, False, self._packed)
        except (HttpError, InputError) as error:
            refused = HttpError.of(error)
            count_error(self._worker.cells, refused.status)
            return refusal(refused, self._date())
        except Exception:  # a bug, which the usual way will log
            return None
        # The page is too large to fill here. The usual handler gets it, already decoded.
        if not isinstance(reply, bytes):
            self._hand_over()
            cast(dict[str, object], self.scope)[HEAVY_PAGE] = reply
            return None
        return _HEAD % (self._date(), b"msgpack" if self._packed else b"json", len(reply), reply)

    def _is_plain(self) -> bool:
        """Whether the request is a small, uncompressed `POST /rank` with no query, on a connection
        that stays open and can take a reply at once. It also sets `_packed`.
        """
        parser = self.parser
        if self.url != b"/rank" or parser.get_method() != b"POST" or self.expect_100_continue:
            return False
        if (self.cycle and not self.cycle.response_complete) or self.flow.write_paused:
            return False
        if self._draining or not parser.should_keep_alive() or self.transport.is_closing():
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

    def _hand_over(self) -> None:
        """Pass a request that had begun on the short way to uvicorn's usual handling."""
        chunks = self._chunks
        self._chunks = None
        if chunks is not None:
            super()._begin_request()
            super()._take_body(b"".join(chunks))
