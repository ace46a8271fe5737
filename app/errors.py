"""The errors that the HTTP API answers with."""

import hmac
from typing import Any

import orjson
from starlette.types import Receive, Scope

from pacerank.errors import InputError, StoreError


class HttpError(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    @staticmethod
    def of(error: "HttpError | InputError | StoreError") -> "HttpError":
        if isinstance(error, HttpError):
            return error
        return HttpError(422 if isinstance(error, InputError) else 503, str(error))

    @property
    def body(self) -> bytes:
        return orjson.dumps({"detail": self.detail.encode(errors="replace").decode()})

    @property
    def headers(self) -> dict[str, str]:
        if self.status == 401:
            return {"www-authenticate": "Bearer"}
        return {"retry-after": "1"} if self.status in (429, 503) else {}


def require_token(headers: Any, token: str) -> None:
    """`headers` are ASGI's pairs of bytes."""
    for name, value in headers:
        bearer = name == b"authorization" and value[:7].lower() == b"bearer "
        if bearer and hmac.compare_digest(value[7:].strip(), token.encode()):
            return
    raise HttpError(401, "authorization: a valid bearer token is required")


async def read_body(scope: Scope, receive: Receive, limit: int) -> bytes:
    """The request's body. One that is too large is refused before it is all in memory."""
    for name, value in scope["headers"]:
        if name == b"content-length" and content_length(value) > limit:
            raise _too_large(limit)
    chunks, size, more = [], 0, True
    while more:
        message = await receive()
        if message["type"] != "http.request":
            raise HttpError(400, "body: the client left before sending it all")
        chunks.append(message.get("body", b""))
        size, more = size + len(chunks[-1]), message.get("more_body", False)
        if size > limit:
            raise _too_large(limit)
    return b"".join(chunks)


def content_length(value: bytes) -> int:
    return int(value.strip().lstrip(b"0") or 0)


def _too_large(limit: int) -> HttpError:
    return HttpError(413, f"body: over the limit of {limit} bytes")
