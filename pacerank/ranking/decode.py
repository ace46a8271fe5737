"""Read a rank request into a page. Items, columns and MessagePack all end as the same flat arrays.

The quick reader, in the core, reads the requests that it is sure of. The careful reader, in
`sessions/check.py`, gets the rest, and either reads them or says what is wrong.
"""

from typing import NamedTuple

import msgspec

from pacerank.core import reader
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.ranking.kinds import Kinds
from pacerank.ranking.page import Page
from pacerank.sessions.check import Skipped, checked_body, judged
from pacerank.sessions.request import LARGEST_SIGNAL, Limits, Session

_DECODE_JSON = msgspec.json.Decoder(Session).decode
_DECODE_PACKED = msgspec.msgpack.Decoder(Session).decode


class Sifted(NamedTuple):
    """The items that were bad, and the request without them."""

    skipped: list[Skipped]
    body: bytes


class RequestDecoder:
    """Reads request bodies into pages, for one plan. `kinds` finds each item's kind."""

    def __init__(self, plan: Plan, limits: Limits, kinds: Kinds) -> None:
        self._plan = plan
        self._limits = limits
        self._kinds = kinds

    def new_reader(self) -> reader.Reader:
        """A quick reader for this plan. Each `Page` needs one of its own."""
        plan = self._plan
        ranges = dict.fromkeys(plan.signals, Range()) | plan.ranges
        return reader.Reader(
            list(Session.__struct_fields__),
            {name: (allowed.low, allowed.high) for name, allowed in ranges.items()},
            len(plan.signals),
            LARGEST_SIGNAL,
            self._kinds.names,
            self._kinds.cache,
            self._limits.items,
        )

    def read_quickly(self, page: Page, body: bytes, packed: bool) -> Session | None:
        """Read the items into the page, and return the session's other fields.

        Returns None if the request must go to the careful reader.
        """
        fields = page.reader.read(page, body, packed)
        if fields is None:
            return None
        try:
            session = _DECODE_PACKED(fields) if packed else _DECODE_JSON(fields)
        except msgspec.MsgspecError:
            return None
        if session.surface is None or session.surface in self._plan.surfaces:
            return session
        return None

    def sift(self, page: Page, slots: int, packed: bool) -> Sifted | None:
        """Drop the bad items of a page that was read quickly.

        Only the items that look bad are given to the careful reader. Returns None if it must read
        the whole request after all.
        """
        suspects = page.suspects(slots)
        if not suspects:
            return None
        body = page.body_with([range(index, index + 1) for index in suspects])
        unread = [index for index in suspects if not page.was_read(index)]
        skipped = judged(body, packed, suspects, unread, slots, self._plan)
        if not skipped:
            return None
        gaps = [-1] + [each.index for each in skipped] + [page.size]
        body = page.body_with([range(gap + 1, next_gap) for gap, next_gap in zip(gaps, gaps[1:])])
        for each in reversed(skipped):
            page.drop(each.index)
        return Sifted(skipped, body)

    def read_carefully(
        self, page: Page, body: bytes, packed: bool
    ) -> tuple[Session, list[Skipped]]:
        """Read the request into the page, or raise InputError if it is to be refused."""
        session, skipped = checked_body(body, packed, self._plan, self._limits)
        kinds = self._kinds.of([item.attributes for item in session.items])
        page.load(session.items, list(self._plan.signals), kinds)
        return session, skipped
