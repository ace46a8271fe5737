"""The answer to a rank request."""

import msgspec
from msgspec import Struct

from pacerank.ranking.page import Explanation, Page
from pacerank.sessions.bad_items import Skipped
from pacerank.sessions.request import Id


class Ranked(Struct, omit_defaults=True, gc=False):
    """`ranking[0]` goes in slot 1. `method` is sort, hungarian, greedy or search."""

    ranking: list[Id]
    method: str
    prices_version: int
    explain: list[Explanation] | None = None
    holdout: bool = False
    skipped: list[Skipped] | None = None


def reply_to(page: Page, version: int, packed: bool = False) -> bytes:
    reply = Ranked(page.ranking(), page.method, version, page.explain, page.held_out, page.skipped)
    return msgspec.msgpack.encode(reply) if packed else msgspec.json.encode(reply)


def is_packed(content_type: bytes) -> bool:
    """Whether a request, and so its reply, is MessagePack."""
    return b"msgpack" in content_type.lower()
