"""What the matcher remembers is bounded in bytes, whatever callers send and the plan promises."""

import math
import tracemalloc

import msgspec
import pytest

from app.parts.events import matcher
from app.parts.events.matcher import Event, EventMatcher
from app.parts.receipts.layout import PageFacts, Receipt
from pacerank import Plan
from pacerank.plan.periods import Span

NOW = 2e9
MOST = 200_000  # bytes
CLICKS = {"signal": "click", "count": "observed", "at_least": 1}


@pytest.fixture(autouse=True)
def small_bound(monkeypatch):
    monkeypatch.setattr(matcher, "_MOST_BYTES", MOST, raising=False)


def matcher_of(commitments):
    plan = Plan.from_dict({"objective": "click", "commitments": commitments})
    return EventMatcher(plan, b"", lambda time: Span(-math.inf, math.inf))


def bytes_kept(work):
    """The most memory that is still held after any of 300 calls."""
    work(0)
    most = 0
    tracemalloc.start()
    try:
        for turn in range(1, 300):
            work(turn)
            most = max(most, tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return most


@pytest.mark.parametrize("long", ["context", "item"])
def test_memory_stays_bounded_under_long_receipts(long):
    events = matcher_of([CLICKS | {"name": "a", "where": {"k": {"not": "x"}}}])

    def click(turn):
        texts = {"context": b"", "item": b""} | {long: b'{"k":"%27000d"}' % turn}
        page = msgspec.msgpack.encode(PageFacts(context=texts["context"]))
        receipt = Receipt(b"", 0, NOW, 60, 1, 1.0, False, page, b"", texts["item"])
        assert len(events.of_receipt(receipt, "click", 1.0, msgspec.Raw(), NOW)) == 1

    assert bytes_kept(click) < 2 * MOST


def test_memory_stays_bounded_when_each_event_counts_toward_many_commitments():
    where = [{"k": {"not": str(n)}} for n in range(60)]
    events = matcher_of([CLICKS | {"name": f"c{n}", "where": where[n]} for n in range(60)])

    def click(turn):
        event = Event("click", attributes={"k": [str(turn % 30), str(30 + turn // 30)]})
        (credit,) = events.of_event(event, NOW, NOW)
        assert len(credit.accounts.sums) == 58

    assert bytes_kept(click) < 2 * MOST
