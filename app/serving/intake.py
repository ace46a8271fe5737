"""Take a batch of events: open their receipts, match them, and queue those that may be repeats."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Raw, Struct, field

from app.errors import HttpError
from app.host.counters import EVENTS, REJECTED
from app.parts.events.matcher import Credit, Event, EventMatcher
from app.parts.events.timeline import Reign
from app.parts.events.view import SentView
from app.parts.receipts.layout import Receipt, page_facts
from app.parts.receipts.seal import RejectedError
from app.serving.worker import Worker
from pacerank.errors import InputError, StoreError
from pacerank.plan.commitment import BUILT_IN_SIGNALS
from pacerank.plan.plan import Plan

# Events that are matched before pages get a turn. A request to /events has no more than this.
_AT_A_TIME = 1_000


class BrowserEvent(Struct, gc=False):
    """One event as a browser posts it to `/events`.

    `value` is taken only for a signal to which the plan's `signals` give an `at_most`.
    """

    receipt: str
    signal: str
    value: Annotated[float, Meta(ge=-1e100, le=1e100)] = 1.0
    view: SentView = field(default_factory=Raw)


class Accepted(Struct):
    """What became of a batch of events. Repeats are accepted here, and dropped later.

    `matched` counts the `accepted` events that count toward something in their page's plan.
    `rejected` counts the events whose receipt is bad, or that have a receipt and a bad value or
    view.
    """

    accepted: int
    matched: int
    rejected: int


class _Late(Struct, gc=False):
    """An event whose page may have been ranked under an earlier plan.

    `number` is its index in the request. `tag` identifies its page's plan, and is empty if only the
    page's `time` can tell which plan that was.
    """

    number: int
    event: Event | BrowserEvent
    receipt: Receipt | None
    tag: bytes
    time: float


class _Batch:
    """Matches the events of one request, and collects their credits and the causes of rejections.

    One event may give several credits. If it matched nothing, it gives none, or one whose `events`
    is 0.
    """

    def __init__(self, worker: Worker) -> None:
        self.credits: list[Credit] = []
        self.causes: list[str] = []
        self.unmatched = 0
        self._worker = worker
        self._now = worker.clock()
        self._late: list[_Late] = []

    async def match(self, events: Sequence[Event | BrowserEvent | None]) -> None:
        present = self._worker.ready().event_matcher
        for number, event in enumerate(events):
            if number and number % _AT_A_TIME == 0:
                await asyncio.sleep(0)
            try:
                credits = self._by_present_plan(present, number, event)
            except (RejectedError, InputError) as error:
                self._reject(number, error)
                continue
            if credits is not None:
                self.credits += credits
                self.unmatched += not (credits and credits[0].events)
        if self._late:
            await self._match_late()

    def _by_present_plan(
        self, present: EventMatcher, number: int, event: Event | BrowserEvent | None
    ) -> list[Credit] | None:
        """Match an event under the plan in force. None if it is put aside for an earlier plan."""
        worker = self._worker
        now = self._now
        if event is None:
            raise RejectedError("unreadable")
        if isinstance(event, Event) and event.receipt is None:
            time = now if event.time is None else present.time_of(event.time, now)
            if time == now or time >= present.reign.start:
                return present.of_event(event, time, now)
            self._late.append(_Late(number, event, None, b"", time))
            return None
        text = event.receipt or ""
        receipt = worker.parts.insist(worker.receipts, worker.receipts.open, text, now)
        # The plan's tag ends the receipt's facts about the page, unless the page is cached. So this
        # check usually saves decoding those facts.
        if not receipt.page.endswith(present.tag):
            tag = page_facts(receipt.page).plan
            is_late = tag != present.tag if tag else receipt.time < present.reign.start
            if is_late:
                self._late.append(_Late(number, event, receipt, tag, receipt.time))
                return None
        _check_signal_and_value(event, present.plan)
        return present.of_receipt(receipt, event.signal, event.value, event.view, now)

    async def _match_late(self) -> None:
        """Match the events of earlier plans, one plan at a time, so that none is compiled twice."""
        worker = self._worker
        by_reign = self._late_by_reign() or await self._ask_the_store()
        present = worker.ready().event_matcher
        for reign, events in by_reign.items():
            matcher = await worker.plans.matcher_for(reign, present)
            for count, late in enumerate(events, 1):
                try:
                    credits = self._by_its_plan(matcher, late)
                except (RejectedError, InputError) as error:
                    self._reject(late.number, error)
                else:
                    self.credits += credits
                    self.unmatched += not (credits and credits[0].events)
                if count % _AT_A_TIME == 0:
                    await asyncio.sleep(0)

    def _by_its_plan(self, matcher: EventMatcher, late: _Late) -> list[Credit]:
        event = late.event
        if late.receipt is None:
            assert isinstance(event, Event)
            return matcher.of_event(event, late.time, self._now)
        _check_signal_and_value(event, matcher.plan)
        return matcher.of_receipt(late.receipt, event.signal, event.value, event.view, self._now)

    def _late_by_reign(self) -> dict[Reign, list[_Late]] | None:
        """Group the late events by their `Reign`, which is a plan and its time in force.

        None if the worker does not know all of those plans.
        """
        present = self._worker.ready().event_matcher
        plans = self._worker.plans
        by_reign = defaultdict(list)
        for late in self._late:
            reign = self._worker.parts.insist(plans, plans.find, late.tag, late.time, present)
            if reign is None:
                return None
            by_reign[reign].append(late)
        return by_reign

    async def _ask_the_store(self) -> dict[Reign, list[_Late]]:
        """Fetch the plans of the late events.

        This is needed just after an edit, while the worker has not yet read every plan.
        """
        worker = self._worker
        wanted = [(late.tag, late.time) for late in self._late]
        async with worker.link.round() as flush:
            if worker.trouble:
                # The store is known to be away, so this round should not wait for it again.
                flush.note(StoreError(worker.trouble))
            if self._late_by_reign() is None:
                await worker.parts.step(worker.prices, flush)
                await worker.parts.step(worker.plans, flush)
            if self._late_by_reign() is None:
                await worker.plans.look_for(flush, wanted)
        by_reign = self._late_by_reign()
        if by_reign is None:
            raise HttpError(
                503, "events: none taken, since a page's plan has yet to come from the store"
            )
        return by_reign

    def _reject(self, number: int, error: RejectedError | InputError) -> None:
        if isinstance(error, InputError):
            raise error.within(f"events[{number}]") from None
        self.causes.append(error.cause)


async def take_events(worker: Worker, events: Sequence[Event | BrowserEvent | None]) -> Accepted:
    """Take all events that are not rejected, or else raise and take none.

    None in the list stands for an event that could not be read.
    """
    batch = _Batch(worker)
    await batch.match(events)
    worker.parts.insist(worker.events, worker.events.take, batch.credits)
    for cause in batch.causes:
        worker.cells[REJECTED[cause]] += 1
    worker.cells[EVENTS["unmatched"]] += batch.unmatched
    accepted = len(events) - len(batch.causes)
    return Accepted(accepted, accepted - batch.unmatched, len(batch.causes))


def _check_signal_and_value(event: Event | BrowserEvent, plan: Plan) -> None:
    """Reject a value that is outside the plan's range for its signal.

    Anyone can post as a browser. So a browser's signal must also be one that the plan knows, and
    its value must be 1 unless the plan's range bounds it.
    """
    signal = event.signal
    value = event.value
    allowed = plan.ranges.get(event.signal)
    if allowed and allowed.complaint(value):
        raise RejectedError("value")
    if type(event) is not BrowserEvent:
        return
    if not (allowed or signal in BUILT_IN_SIGNALS or signal in plan.signals):
        raise RejectedError("signal")
    is_bounded = allowed and allowed.high < math.inf and (value >= 0 or allowed.low > -math.inf)
    if value != 1 and not is_bounded:
        raise RejectedError("value")
