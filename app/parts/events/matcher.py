"""Match feedback events to the accounts that they count toward.

An event's *lesson* is what learning needs of it, and for an impression that is a `Sighting`. Its
*circumstances* are the keys of its audiences and of its `varying` attributes. A receipt's `lesson`
bytes hold what learning needs, and then the trace.

An event's `Accounts` are the ledger's keys that get its value (`sums`), and those that get its
square (`squares`). The *figures by slot* are the status's counts of views and clicks in each slot.
"""

import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from sys import getsizeof
from typing import Annotated, NamedTuple

from msgspec import Meta, Raw, Struct, field, structs

from app.parts.events import origins
from app.parts.events.view import SentView, fingerprint_of
from app.parts.receipts.layout import (
    CachedPage,
    PageFacts,
    Receipt,
    lesson_size,
    page_facts,
    read_lesson,
)
from pacerank.core import lookup
from pacerank.delivery.holdout import event_keys, views_key
from pacerank.delivery.slots import event_key, shuffled_click_keys, view_keys
from pacerank.delivery.stretches import quarter_at
from pacerank.errors import InputError
from pacerank.parsing import parse_time
from pacerank.plan.booking import EDIT_LAG
from pacerank.plan.commitment import CLICK, EXPOSURE, IMPRESSION
from pacerank.plan.holdout import side_of
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span, open_until
from pacerank.plan.plan import Plan
from pacerank.plan.signal_range import Range
from pacerank.plan.surface import NO_SURFACE, Surface
from pacerank.ranking import circumstances
from pacerank.ranking.bounded import Bounded
from pacerank.ranking.served import (
    NO_ACCOUNTS,
    VIEW,
    Accounts,
    CountedEvent,
    Lesson,
    Origin,
    Sighting,
)
from pacerank.ranking.shown import unpicked
from pacerank.sessions.request import Attributes, Id, Slot, context_texts, texts
from pacerank.store.bits import Bit
from pacerank.store.claims import Claim
from pacerank.store.event_ids import EventId
from pacerank.store.largest import Largest
from pacerank.store.views import WHOLE_PAGE, View

_ANY = Range()  # it allows any value
_MOST_BYTES = 32 << 20  # in each of the two caches
_MOST_BYTES_RETIRED = 2 << 20  # the same, once the plan has been replaced
_MOST_SPANS = 16
_MOST_COMPARED = 20  # signals that a holdout compares besides those that the plan names


class Event(Struct, gc=False):
    """Something that a reader did. A `receipt` replaces all of the fields after `view`.

    Without a receipt, `time` is when it was done, and defaults to when the event arrives. Learning
    then needs the `item`, an experiment needs the request's `reader` or the reply's `arm`, and the
    page log needs the reply's `page_id`.
    """

    signal: Annotated[str, Meta(max_length=1_000)]
    receipt: str | None = None
    value: Annotated[float, Meta(ge=-1e100, le=1e100)] = 1.0
    view: SentView = field(default_factory=Raw)
    id: Id | None = None
    item: Id | None = None
    slot: Slot | None = None
    attributes: Attributes | None = None
    context: Attributes | None = None
    surface: str | None = None
    time: str | float | None = None
    holdout: bool = False
    reader: Id | None = None
    arm: str | None = None
    page_id: str | None = None


class Credit(CountedEvent):
    """An event that will count unless it is a repeat."""

    claim: Claim | None = None  # what identifies the event, so that a repeat can be told
    # How many events the metrics count for it. That is 0 for the exposure that an impression
    # implies, for a view of a page, and for an event that matches nothing.
    events: int = 1


class _Matched(NamedTuple):
    """The numbers of the meters whose `where` an item matches, and of the scopes whose `when` its
    page matches. A *scope* is a `when` with a flight and hours.
    """

    meters: tuple[int, ...]
    scopes: tuple[int, ...]


class _Counts(Struct, gc=False):
    """A cache entry that says where the events of similar receipts count.

    It is valid for pages that were ranked from `start` to `end`, and until the time `until`.
    `accounts` has each signal that such an event counts as, with its accounts.
    """

    start: float
    end: float
    until: float
    accounts: list[tuple[str, Accounts]]
    learned: int | None  # the signal's index in a receipt's `lesson`, if it is learned
    sighted: PageFacts | None  # for an impression of a page that was ranked under `learn`
    cached: CachedPage | None
    viewed: Accounts | None  # where a view of the cached page counts
    surface: str
    circumstances: bytes
    trace_at: int  # where the trace begins in a receipt's `lesson`
    # The entry for shuffled pages, if the plan has a random arm.
    if_shuffled: "_Counts | None" = None


def _bytes_of(accounts: Accounts | None) -> int:
    keys = accounts.sums + accounts.squares if accounts else []
    return getsizeof(keys) + sum(map(getsizeof, keys))


def _bytes_of_counts(counts: _Counts | None) -> int:
    """The memory that an entry holds.

    That includes its accounts, which it may keep alive after their own cache has dropped them.
    """
    if counts is None:
        return 0
    size = sum(_bytes_of(accounts) for _, accounts in counts.accounts)
    return size + _bytes_of(counts.viewed) + _bytes_of_counts(counts.if_shuffled)


def _as_shuffled(counts: _Counts, page: PageFacts, slot: int) -> _Counts:
    """The entry for a shuffled page, whose clicks and views also count under keys of their own."""

    def extended(accounts: Accounts, keys: list[str]) -> Accounts:
        return replace(accounts, sums=accounts.sums + keys) if keys else accounts

    clicks = shuffled_click_keys(page.surface, slot)
    accounts = [
        (signal, extended(found, clicks) if signal == CLICK else found)
        for signal, found in counts.accounts
    ]
    viewed = counts.viewed
    if viewed and (cached := page.cached):
        viewed = extended(viewed, view_keys(page.surface, cached.first_slot, cached.slots, True))
    return structs.replace(counts, accounts=accounts, viewed=viewed)


class EventMatcher:
    """Finds where each event counts under one plan, such as toward its observed commitments.

    `steady_span` gives the span around a time in which no period or flight of the whole plan begins
    or ends. `reign` is the time in which the plan is in force.
    """

    def __init__(self, plan: Plan, tag: bytes, steady_span: Callable[[float], Span]) -> None:
        self.plan = plan
        self.tag = tag
        # `lineage.time` is the time of the edit that made this plan.
        self.reign = Span(plan.lineage.time, math.inf)
        self._learning = plan  # the plan that says what is learned
        self._surfaces = plan.surfaces
        observed = (commitment for commitment in plan.commitments if commitment.count == "observed")
        self._meters = Meters(replace(plan, commitments=tuple(observed)))
        self._spans: deque[Span] = deque(maxlen=_MOST_SPANS)
        self._steady_span = steady_span
        self._rng = random.Random(tag)
        self._compared = set(plan.signals)
        # The two caches: of `_accounts`, and of `_counts`.
        self._known = Bounded[tuple[object, ...], Accounts | None](_MOST_BYTES)
        self._by_receipt = Bounded[tuple[object, ...], _Counts](_MOST_BYTES)
        # The signals for which a receipt's largest value counts, and not its first.
        self._largest_counts = {
            signal for signal, allowed in plan.ranges.items() if allowed.repeats == "largest"
        }
        self._counts_slots = plan.counts_slots
        self._counts_exposure = any(
            commitment.signal == EXPOSURE for commitment in self._meters.commitments
        )

    @property
    def size(self) -> int:
        """A measure of the memory that it holds, in commitments."""
        return len(self.plan.commitments) + len(self._meters.members)

    def retire(self, reign: Span, present: Plan) -> None:
        """Use this matcher for late events only, since its plan has been replaced.

        The `present` plan decides what is learned from those events.
        """
        self._surfaces = present.surfaces | self.plan.surfaces
        self._known.most_bytes = self._by_receipt.most_bytes = _MOST_BYTES_RETIRED
        learns_alike = (present.learn, present.learned_when) == (
            self._learning.learn,
            self._learning.learned_when,
        )
        self._learning = present
        if reign != self.reign or not learns_alike:
            self.reign = reign
            self._spans.clear()
            self._known.clear()
            self._by_receipt.clear()

    def time_of(self, text: str | float, now: float) -> float:
        """Read an event's `time`. One in the future becomes `now`."""
        try:
            return min(now, parse_time(text, self.plan.calendar.zone))
        except InputError as error:
            raise error.within("time") from None

    def of_event(self, event: Event, time: float, now: float) -> list[Credit]:
        """The credit for an event that has no receipt, or none if it counts toward nothing."""
        surface = self._surfaces.get(event.surface or "") or self.plan.surface(event.surface)
        if cause := self.plan.ranges.get(event.signal, _ANY).complaint(event.value):
            raise InputError.at("value", cause)
        matched = self._match(event.attributes or {}, event.context, event.surface)
        slot = None
        if event.signal == IMPRESSION and event.slot and self._counts_slots:
            slot = event_key(IMPRESSION, event.surface, event.slot)
        origin = self._origin_of(event)
        held_out = origin.held_out if origin else event.holdout
        accounts = self._accounts(event.signal, held_out, matched, time, now, slot)
        lesson = self._lesson_of(event, surface)
        if not (accounts or lesson or origin):
            return []
        weight = surface.weight(event.slot) if event.signal == EXPOSURE and event.slot else 1
        claim = None if event.id in (None, "") else EventId(event.signal, str(event.id))
        credit = Credit(
            event.value * weight, time, accounts or NO_ACCOUNTS, lesson, origin, claim=claim
        )
        if origin and not (accounts or lesson or origin.place or origin.page_id):
            # It matches nothing, but the experiment must still count it as an event with no arm.
            credit.events = 0
        return [credit]

    def _origin_of(self, event: Event) -> Origin | None:
        plan = self.plan
        if event.reader is None and event.page_id is None and not plan.experiment:
            return None
        place = None
        if plan.experiment:
            place = origins.place_of(plan.experiment, event.reader, event.arm, self._rng)
        held_out = event.holdout
        bucket = None
        if plan.holdout and event.reader is not None:
            held_out, bucket = side_of(event.reader, plan.holdout, self._rng)
        page_id = origins.page_id_of(event.page_id)
        if bucket is None and not (page_id or plan.experiment):
            return None
        return Origin(
            event.signal,
            plan.experiment,
            place,
            held_out,
            bucket,
            page_id,
            event.slot,
            event.item,
            tells_reader=event.reader is not None,
        )

    def _lesson_of(self, event: Event, surface: Surface) -> Lesson | Sighting | None:
        if event.item is None or not self._learning.learn:
            return None
        key = lookup.key_of(event.item)
        keys = self._circumstances(event.attributes, event.context, event.surface, False)
        if event.signal in self._learning.learn:
            return Lesson(event.signal, key, math.nan, event.surface, keys)
        if event.signal == IMPRESSION and event.slot:
            item = key.to_bytes(8, "little")
            weight = surface.weight(event.slot)
            return Sighting(item, [], event.surface, event.slot, weight, keys)
        return None

    def _circumstances(
        self,
        attributes: Attributes | None,
        context: Attributes | None,
        surface: str | None,
        is_whole: bool,
    ) -> bytes:
        """An event's circumstances, packed, or nothing if the plan learns no effect of them.

        With `is_whole`, the labels are all that the page had, so a missing one is known to be
        absent.
        """
        if not self._learning.learns_effects:
            return b""
        return circumstances.of_event(self._learning, attributes, context, surface, is_whole)

    def of_receipt(
        self, receipt: Receipt, signal: str, value: float, view: Raw, now: float
    ) -> list[Credit]:
        """The credits for an event with a receipt.

        Besides the event's own, there may be one for the exposure that an impression implies, and
        one for the view of a cached page.
        """
        time = receipt.time
        key = (
            signal,
            receipt.item,
            receipt.page,
            receipt.slot,
            receipt.holdout,
            len(receipt.lesson),
        )
        counts = self._by_receipt.get(key)
        if not (counts and counts.start <= time < counts.end and now < counts.until):
            counts = self._counts(receipt, signal, now)
            # The page's facts are held twice: packed in the key, and decoded in the entry.
            size = getsizeof(signal) + len(receipt.item) + 2 * len(receipt.page)
            self._by_receipt.keep(key, counts, size + _bytes_of_counts(counts))
        trace = receipt.lesson[counts.trace_at :]
        if counts.if_shuffled and origins.is_shuffled(self.plan, trace):
            counts = counts.if_shuffled
        credits: list[Credit] = []
        lesson: Lesson | Sighting | None = None
        if counts.learned is not None:
            item, log_sent = read_lesson(receipt.lesson, counts.learned)
            lesson = Lesson(signal, item, log_sent, counts.surface, counts.circumstances)
        elif page := counts.sighted:
            lesson = Sighting(
                receipt.lesson[: counts.trace_at],
                page.learned,
                page.surface,
                receipt.slot,
                receipt.weight,
                counts.circumstances,
            )
        expires = time + receipt.lasts
        cached = counts.cached
        viewer = fingerprint_of(view) if cached else b""
        origin = None
        claim: Claim
        for counted, accounts in counts.accounts:
            if cached:
                claim = View(cached.id, receipt.slot, counted, viewer, cached.max_views, expires)
            else:
                claim = Bit((receipt.series, counted), receipt.offset, expires)
            if counted in self._largest_counts:
                claim = Largest(claim, value)
            amount = value * receipt.weight if counted == EXPOSURE else value
            if trace:
                origin = origins.of_receipt(self.plan, receipt, trace, counted)
                origin.is_implied = counted != signal
            credits.append(
                Credit(amount, time, accounts, lesson, origin, claim=claim, events=not credits)
            )
            lesson = None  # the exposure that an impression implies teaches nothing more
        if cached and credits and counts.viewed:
            claim = View(cached.id, WHOLE_PAGE, "", viewer, cached.max_views, expires)
            origin = origins.of_receipt(self.plan, receipt, trace, VIEW) if trace else None
            credits.append(Credit(1.0, time, counts.viewed, None, origin, claim=claim, events=0))
        return credits

    def _counts(self, receipt: Receipt, signal: str, now: float) -> _Counts:
        """Where an event with this receipt and signal counts.

        An impression also implies its slot's exposure.
        """
        page = page_facts(receipt.page)
        time = receipt.time
        attributes = unpicked(receipt.item)
        context = unpicked(page.context)
        matched = self._match(attributes, context, page.surface)
        is_learned = signal in page.learned and signal in self._learning.learn
        is_sighted = signal == IMPRESSION and bool(page.learned and self._learning.learn)
        is_traced = len(receipt.lesson) > lesson_size(page)
        found = []
        for counted in (signal, EXPOSURE)[: 1 + (signal == IMPRESSION and self._counts_exposure)]:
            slot = event_key(counted, page.surface, receipt.slot)
            if accounts := self._accounts(counted, receipt.holdout, matched, time, now, slot):
                found.append((counted, accounts))
            elif counted == signal and (is_learned or is_sighted or is_traced):
                found.append((signal, NO_ACCOUNTS))
        counts = _Counts(
            *self._span_at(time),
            until=self._span_at(now).end,
            accounts=found,
            learned=page.learned.index(signal) if is_learned else None,
            sighted=page if is_sighted else None,
            cached=page.cached,
            viewed=self._viewed(page, receipt, now),
            surface=page.surface or NO_SURFACE,
            circumstances=self._circumstances(attributes, context, page.surface, True),
            trace_at=lesson_size(page),
        )
        if any(arm.order == "random" for arm in self.plan.arms):
            counts.if_shuffled = _as_shuffled(counts, page, receipt.slot)
        return counts

    def _viewed(self, page: PageFacts, receipt: Receipt, now: float) -> Accounts | None:
        """Where a view of a cached page counts: in the figures by slot, and in the holdout.

        Both need its views, to compare its events with them.
        """
        if page.cached is None:
            return None
        sums = view_keys(page.surface, page.cached.first_slot, page.cached.slots)
        if self.plan.holdout and now < open_until(self.plan.calendar.period_at(receipt.time)):
            sums.append(views_key(receipt.holdout))
        return Accounts(self._span_at(receipt.time), sums, []) if sums else None

    def _match(
        self, attributes: Attributes, context: Attributes | None, surface: str | None
    ) -> _Matched:
        meters = self._meters
        values = {key: texts(value) for key, value in attributes.items()}
        return _Matched(
            meters.matching(values), meters.when.matches(context_texts(context, surface))
        )

    def _span_at(self, time: float) -> Span:
        """The span around a time that lies within one stretch of the ledger.

        Several spans are cached, since late events come from several at once.
        """
        for span in self._spans:
            if span.start <= time < span.end:
                return span
        # A worker that is slow to hear of an edit ranks by the old plan for a moment longer, and
        # those pages are billed under it.
        edits = (-math.inf, *self.reign, self.reign.end + EDIT_LAG, math.inf)
        between = Span(
            max(edge for edge in edits if edge <= time), min(edge for edge in edits if edge > time)
        )
        span = self._steady_span(time).within(quarter_at(time)).within(between)
        self._spans.appendleft(span)
        return span

    def _accounts(
        self,
        signal: str,
        holdout: bool,
        matched: _Matched,
        time: float,
        now: float,
        slot: str | None = None,
    ) -> Accounts | None:
        """Where an event counts, or None if nowhere. `slot` is its key in the figures by slot."""
        span = self._span_at(time)
        since = self._span_at(now).start
        if (key := (signal, holdout, matched, span, since, slot)) not in self._known:
            sums, squares = self._keys(signal, holdout, matched, time, since)
            sums += filter(None, [slot])
            accounts = Accounts(span, sums, squares) if sums else None
            size = getsizeof(signal) + sum(map(getsizeof, matched)) + _bytes_of(accounts)
            self._known.keep(key, accounts, size)
        return self._known[key]

    def _keys(
        self, signal: str, holdout: bool, matched: _Matched, time: float, now: float
    ) -> tuple[list[str], list[str]]:
        """The ledger's keys that get an event's value, and those that get its square.

        A period that has closed to late events by `now` gets nothing.
        """
        meters = self._meters
        period = self.plan.calendar.period_at(time)
        # Of the page's scopes, those whose flight and hours are on at `time`.
        active_scopes = meters.flying(time).intersection(matched.scopes)
        sums = list[str]()
        squares = list[str]()
        # `amount` is the number of the meter that adds up the commitment's delivery.
        for commitment, amount in zip(meters.commitments, meters.amount):
            if commitment.signal != signal or meters.by_number[amount].scope not in active_scopes:
                continue
            if (
                not commitment.whole_flight
                and open_until(commitment.period_at(time, period)) <= now
            ):
                continue
            if commitment.measure == "share" and not commitment.family:
                sums.append(f"{commitment.account}:observed_base")
            if amount in matched.meters:
                sums.append(f"{commitment.account}:observed")
                squares.append(f"{commitment.account}:observed_squares")
        if self.plan.holdout and now < open_until(period) and self._is_compared(signal):
            for keys, key in zip((sums, squares), event_keys(signal, holdout)):
                keys.append(key)
        return sums, squares

    def _is_compared(self, signal: str) -> bool:
        """Whether the holdout compares a signal. Of those that the plan does not name, only the
        first few to come are compared.
        """
        if len(self._compared) < len(self.plan.signals) + _MOST_COMPARED:
            self._compared.add(signal)
        return signal in self._compared
