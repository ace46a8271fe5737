"""Take a batch of events: open their receipts, match them, and queue those that may be repeats."""

import asyncio
import math
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct

from app.host.counters import EVENTS, REJECTED
from app.parts.events.matcher import Credit, Event
from app.parts.receipts.seal import RejectedError
from app.serving.worker import Current, Worker
from pacerank.errors import InputError
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.plan import Plan

# Events that are matched before pages get a turn. A request to /events has no more than this.
_AT_A_TIME = 1_000


class BrowserEvent(Struct, gc=False):
    """`value` is taken only for a signal to which the plan's `signals` give an `at_most`."""

    receipt: str
    signal: str
    value: Annotated[float, Meta(ge=-1e100, le=1e100)] = 1.0


class Accepted(Struct):
    """`matched` of the `accepted` events bear on the plan. Repeats are dropped later.

    `rejected` are those with a receipt that is not good, or with one and a value out of range.
    """

    accepted: int
    matched: int
    rejected: int


async def take_events(worker: Worker, events: Sequence[Event | BrowserEvent | None]) -> Accepted:
    """All that are not rejected are taken, or else this raises and none is. None is unreadable."""
    now = worker.clock()
    current = worker.ready()
    credits: list[Credit] = []
    causes: list[str] = []
    unmatched = 0
    for number, event in enumerate(events):
        if number and number % _AT_A_TIME == 0:
            await asyncio.sleep(0)
        try:
            matched = _credits_of(worker, current, event, now)
        except RejectedError as error:
            causes.append(error.cause)
        except InputError as error:
            raise error.within(f"events[{number}]") from None
        else:
            credits += matched
            unmatched += not matched
    worker.parts.insist(worker.events, worker.events.take, credits)
    for cause in causes:
        worker.cells[REJECTED[cause]] += 1
    worker.cells[EVENTS["unmatched"]] += unmatched
    accepted = len(events) - len(causes)
    return Accepted(accepted, accepted - unmatched, len(causes))


def _credits_of(
    worker: Worker, current: Current, event: Event | BrowserEvent | None, now: float
) -> list[Credit]:
    if event is None:
        raise RejectedError("unreadable")
    if isinstance(event, Event) and event.receipt is None:
        return current.event_matcher.of_event(event, now)
    receipt = worker.parts.insist(worker.receipts, worker.receipts.open, event.receipt or "", now)
    _check(event, current.snapshot.plan)
    return current.event_matcher.of_receipt(receipt, event.signal, event.value, now)


def _check(event: Event | BrowserEvent, plan: Plan) -> None:
    signal, value, allowed = event.signal, event.value, plan.ranges.get(event.signal)
    if allowed and allowed.complaint(value):
        raise RejectedError("value")
    if type(event) is not BrowserEvent:
        return
    if not (allowed or signal in BUILT_IN_SIGNALS or signal in plan.signals):
        raise RejectedError("signal")
    is_bounded = allowed and allowed.high < math.inf and (value >= 0 or allowed.low > -math.inf)
    if value != 1 and not is_bounded:
        raise RejectedError("value")
