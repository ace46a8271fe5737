"""The answer to a rank request."""

import msgspec
from msgspec import Struct

from pacerank.ranking.page import Explanation, Page
from pacerank.sessions.request import Id


class Ranked(Struct, omit_defaults=True, gc=False):
    """`ranking[0]` goes in slot 1. `method` is sort, hungarian, greedy or search."""

    ranking: list[Id]
    method: str
    prices_version: int
    explain: list[Explanation] | None = None


def reply_to(page: Page, version: int) -> bytes:
    return msgspec.json.encode(Ranked(page.ranking(), page.method, version, page.explain))
