"""Read a request's body, within the limit on its size."""

from starlette.types import Receive, Scope

from app.errors import HttpError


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
