"""The answer to a rank request."""

import msgspec
from msgspec import Struct

from pacerank.ranking.page import Explanation
from pacerank.ranking.served import ServedPage
from pacerank.sessions.check import Skipped
from pacerank.sessions.request import Id


class Ranked(Struct, omit_defaults=True, gc=False):
    """A ranked page. `ranking[0]` goes in slot 1. `method` is sort, hungarian, greedy or search.

    Under `receipts: true`, `receipts[k]` belongs to `ranking[k]`. The reply has an `arm` under an
    experiment, and a `page_id` under `--page-log`.
    """

    ranking: list[Id]
    method: str
    prices_version: int
    explain: list[Explanation] | None = None
    holdout: bool = False
    skipped: list[Skipped] | None = None
    receipts: list[str] | None = None
    arm: str | None = None
    page_id: str | None = None


def reply_to(served: ServedPage, version: int, packed: bool, receipts: list[str] | None) -> bytes:
    reply = Ranked(
        served.ranking,
        served.method,
        version,
        served.explain,
        served.held_out,
        served.skipped,
        receipts,
        served.place.arm.name if served.place else None,
        served.id.hex() if served.id else None,
    )
    return msgspec.msgpack.encode(reply) if packed else msgspec.json.encode(reply)


def is_packed(content_type: bytes) -> bool:
    """Whether a request, and so its reply, is MessagePack."""
    return b"msgpack" in content_type.lower()
