"""An event's `view`, which tells one view of a cached page from another."""

import hashlib
from typing import Annotated

import msgspec
from msgspec import Meta, Raw

from app.parts.receipts.seal import RejectedError
from pacerank.store.views import VIEW_BYTES

LONGEST_VIEW = 200  # characters

# A `view` is not decoded until its page is known to be cached. So it costs other pages nothing, and
# a bad one does not spoil its batch.
SentView = Annotated[
    Raw, Meta(extra_json_schema={"type": ["string", "null"], "maxLength": LONGEST_VIEW})
]
_READ = msgspec.json.Decoder(Annotated[str, Meta(max_length=LONGEST_VIEW)] | None).decode


def fingerprint_of(view: Raw) -> bytes:
    """A short digest of an event's `view`. A missing view and an empty one get the same."""
    try:
        text = _READ(view) if view else None
    except (msgspec.MsgspecError, ValueError):
        raise RejectedError("view") from None
    return hashlib.blake2b((text or "").encode(), digest_size=VIEW_BYTES).digest()
