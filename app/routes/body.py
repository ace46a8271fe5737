"""Read a request's body, within the limit on its size, and send a reply without the framework."""

import asyncio
import zlib
from contextlib import suppress

from starlette.types import Receive, Scope, Send

from app.errors import HttpError
from pacerank.errors import InputError, quoted

_COMPRESSED = (b"gzip", b"x-gzip", b"deflate")
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS  # adding 32 makes zlib tell the two by their headers
_QUICK_TO_INFLATE = 256 << 10  # the most bytes that are inflated on the event loop


async def read_body(scope: Scope, receive: Receive, limit: int) -> bytes:
    """The request's body, inflated. One that is too large is refused before it is all in memory."""
    encoding = b"identity"
    promised = 0
    for name, value in scope["headers"]:
        if name == b"content-length" and (promised := content_length(value)) > limit:
            raise _too_large(limit)
        if name == b"content-encoding":
            encoding = value.strip().lower() or encoding
    if encoding not in (b"identity", *_COMPRESSED):
        cause = f"{quoted(encoding.decode('latin-1'))} is not gzip or deflate"
        raise HttpError(415, f"content-encoding: {cause}")
    chunks = []
    size = 0
    more = True
    while more:
        message = await receive()
        if message["type"] != "http.request":
            raise HttpError(400, "body: the client left before sending it all")
        chunks.append(message.get("body", b""))
        size = size + len(chunks[-1])
        more = message.get("more_body", False)
        if size > limit:
            raise _too_large(limit)
    if promised and not size:
        advice = "run `pacerank serve`, or uvicorn with --http h11"
        raise HttpError(400, f"body: uvicorn dropped it for the Upgrade header; {advice}")
    body = b"".join(chunks)
    if encoding not in _COMPRESSED:
        return body
    if len(body) <= _QUICK_TO_INFLATE:
        # A body that is too large for this quick try gets another on a thread.
        with suppress(HttpError):
            return _inflated(body, min(limit, _QUICK_TO_INFLATE))
    return await asyncio.to_thread(_inflated, body, limit)


async def send_reply(
    send: Send, status: int, headers: list[tuple[bytes, bytes]], body: bytes
) -> None:
    headers = [*headers, (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


def content_length(value: bytes) -> int:
    """The header's number. Leading zeros are dropped, since `int` refuses very many digits."""
    return int(value.strip().lstrip(b"0") or 0)


def _inflated(body: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        plain = inflater.decompress(body, limit + 1)
    except zlib.error:
        raise InputError("body: not compressed as Content-Encoding says", "syntax") from None
    if len(plain) > limit:
        raise _too_large(limit)
    if not inflater.eof or inflater.unused_data:
        raise InputError(
            "body: the compressed stream is cut off, or has more after its end", "syntax"
        )
    return plain


def _too_large(limit: int) -> HttpError:
    return HttpError(413, f"body: over the limit of {limit} bytes")
