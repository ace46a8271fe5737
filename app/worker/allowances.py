"""This worker's slices of the hard caps, and its view of how far the other caps are used.

A worker spends only what it holds, so a request waits for nobody. To get more, it enters a claim in
its own ledger entry, under `held`, and then reads everyone's entries. The store orders all writes,
so of two workers that claim at once, at least one sees both claims and gives way. Deliveries and
claims together therefore never pass the cap. A killed worker's last claim stays, as if spent.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from pacerank.delivery.progress import Book, BookOf
from pacerank.plan.commitment import IMPRESSION, Commitment
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.ranking.room import Allowance, Room, is_used_up

Sums: TypeAlias = dict[Span | None, list[Book]]  # by book, each writer's

_FLUSHES_HELD = 8  # a busy worker holds so many flushes' worth
_IDLE_SHARE = 0.02  # of a cap, for all idle workers together
_IDLE_UNITS = {IMPRESSION: 100.0}  # or at least this much, and else _OTHER_UNITS, if there is room
_OTHER_UNITS = 25.0
_IDLE_AT_A_TIME = (
    500  # of more caps than this, those that are not being spent take turns to be reviewed
)
_AHEAD = 2.0  # seconds before a period begins at which its first slice is claimed


@dataclass
class _Slice:
    cap: Commitment
    book: Span | None
    allowance: Allowance
    pending: float = 0.0  # claimed, and not yet to be spent
    stated: float = 0.0  # what the ledger entry says that it holds
    at_statement: float = 0.0  # what was left then
    at_last_look: float = 0.0  # what was left at the last review
    at_review: float | None = None  # what was left as the last review began
    demand: float = 0.0  # in a flush, lately


class Allowances(Room):
    def __init__(self) -> None:
        super().__init__()
        self._slices: dict[tuple[str, Span | None], _Slice] = {}
        self._live: set[int] = set()  # the ids of the allowances that are in force, or soon will be
        self._meters: Meters | None = None
        self._reviews = 0
        self._steady, self._period = Span(0.0, 0.0), Span(0.0, 0.0)

    @property
    def books(self) -> set[Span | None]:
        return {book for _, book in self._slices}

    @property
    def has_hard(self) -> bool:
        return any(each.cap.hard for each in self._slices.values())

    def open(self, meters: Meters, now: float) -> None:
        """Put in force the allowances of this plan, for the periods that hold `now`."""
        if meters is not self._meters or not self._steady.holds(now):
            self._meters, self._steady = meters, meters.steady_span(now)
            self._period = meters.plan.calendar.period_at(now)
            self.allowances = {}
            self.version += 1
            for cap in _caps(meters):
                self.allowance(cap)

    def look_ahead(self, now: float) -> None:
        """Make slices for periods that are about to begin, and empty those that are done with."""
        if self._meters is None:
            return
        soon, wanted = (
            min(now + _AHEAD, self._steady.end),
            {id(a) for a in self.allowances.values()},
        )
        if soon == self._steady.end:
            period = self._meters.plan.calendar.period_at(soon)
            wanted |= {id(self._slice(cap, soon, period).allowance) for cap in _caps(self._meters)}
        for key, each in list(self._slices.items()):
            if id(each.allowance) not in wanted:
                each.allowance.left = each.pending = 0.0
                if not each.stated:
                    del self._slices[key]
        self._live = wanted

    def review(self, sums: Sums, workers: int, may_claim: bool) -> bool:
        """Mark what is used up, and resize the slices. Returns whether anything more is claimed."""
        claimed, turns = False, 1 + len(self._slices) // _IDLE_AT_A_TIME
        self._reviews += 1
        for place, each in enumerate(self._slices.values(), self._reviews):
            cap, own = each.cap, each.allowance
            if place % turns and own.left == each.at_review and not own.refused:
                continue
            each.at_review = own.left
            if id(own) not in self._live or each.book not in sums:
                continue
            column = "observed" if cap.count == "observed" else "amount"
            left = (cap.at_most or 0.0) - _total(sums[each.book], cap, column)
            if not cap.hard or cap.count == "observed":
                left /= (
                    workers if cap.count == "predicted" and left > 0 else 1
                )  # each takes its share
                own.left = left - (each.at_statement - own.left)  # less what it has spent since
                each.at_statement = left
                self.set_used_up(own, is_used_up(cap, own.left))
                continue
            unclaimed = left - _total(sums[each.book], cap, "held")
            claimed |= self._resize(each, unclaimed, workers, may_claim)
            own.last = is_used_up(cap, left) or not cap.at_most
            self.set_used_up(own, own.last and own.left <= 0)
        return claimed

    def confirm(self, sums: Sums) -> None:
        """Now that the claims are in the ledger, give way where they would pass a cap."""
        for each in (each for each in self._slices.values() if each.pending):
            taken = sum(_total(sums[each.book], each.cap, name) for name in ("amount", "held"))
            excess = max(0.0, taken - (each.cap.at_most or 0.0))
            each.pending = _whole(each.cap, max(0.0, each.pending - excess))

    def grant(self) -> None:
        for each in self._slices.values():
            each.allowance.left += each.pending
            each.at_last_look += each.pending
            each.pending = 0.0

    def withdraw(self, everything: bool = False) -> None:
        """Drop the claims that are pending, and with `everything`, what is held too."""
        for each in self._slices.values():
            each.pending = 0.0
            each.allowance.left *= not (everything and each.cap.hard)

    def lose_sight(self) -> None:
        """While the store is away, nobody knows how many events the other workers have had."""
        for each in self._slices.values():
            if each.cap.hard and each.cap.count == "observed":
                self.set_used_up(each.allowance, True)

    def state(self, book: BookOf) -> None:
        """Enter what is held. The deliveries must have been posted, with no request since."""
        for each in self._slices.values():
            each.at_statement = each.allowance.left
            counted = each.cap.hard and each.cap.count == "predicted"
            if (held := max(0.0, each.allowance.left) * counted + each.pending) != each.stated:
                each.stated = book(each.book)[f"{each.cap.account}:held"] = held

    def _new(self, cap: Commitment) -> Allowance:
        return self._slice(cap, self._steady.start, self._period).allowance

    def _slice(self, cap: Commitment, time: float, period: Span) -> _Slice:
        book = cap.books_at(time, period)[0]
        own = self._slices.get((cap.account, book))
        if own is None or (own.cap.hard, own.cap.at_most, own.cap.count) != (
            cap.hard,
            cap.at_most,
            cap.count,
        ):
            blind = cap.hard and cap.count == "observed"
            left = 0.0 if cap.hard else cap.at_most or 0.0
            allowance = Allowance(cap.name, cap.hard, left, not cap.hard, blind or not cap.at_most)
            own = _Slice(cap, book, allowance, stated=own.stated if own else 0.0, at_statement=left)
            self._slices[cap.account, book] = own
        own.cap, own.allowance.name = cap, cap.name
        return own

    def _resize(self, each: _Slice, unclaimed: float, workers: int, may_claim: bool) -> bool:
        """A busy worker holds some flushes' worth, and an idle one little. Both shrink near the cap."""
        cap, own = each.cap, each.allowance
        each.demand = max(each.at_last_look - own.left + own.refused, each.demand / 2)
        each.demand *= each.demand > 1e-6 * (cap.at_most or 0.0) / workers or own.refused > 0
        available = max(0.0, unclaimed + own.left + each.pending)
        idle = max(
            _IDLE_SHARE * (cap.at_most or 0.0) / workers, _IDLE_UNITS.get(cap.signal, _OTHER_UNITS)
        )
        alone = workers == 1
        target = max(
            min(idle, available / (1 if alone else 2 * workers)),
            min(_FLUSHES_HELD * each.demand, available / (1 if alone else 2)),
            own.smallest if own.smallest <= available else 0.0,
        )
        target = _whole(cap, target)
        stuck = own.refused > 0 and own.smallest > target  # then others may make use of it
        claim = may_claim and not each.pending and (own.left < 0.75 * target or own.refused > 0)
        if stuck or own.left > 1.5 * target or unclaimed < 0:
            own.left = 0.0 if stuck and not alone else min(own.left, target)
        elif claim:
            each.pending = max(0.0, target - own.left)
        each.at_last_look, own.refused, own.smallest = own.left, 0.0, math.inf
        return claim and each.pending > 0


def _caps(meters: Meters) -> Iterable[Commitment]:
    return (each for own in meters.restricting.values() for each in own if each.caps_items)


def _total(books: list[Book], cap: Commitment, column: str) -> float:
    key = f"{cap.account}:{column}"
    return math.fsum(book.get(key, 0.0) for book in books)


def _whole(cap: Commitment, amount: float) -> float:
    """Impressions come whole, so a part of one would be stranded."""
    return math.floor(amount + 1e-9) if cap.signal == IMPRESSION else amount
