"""This worker's allowances under the hard caps, and its view of how far the other caps are used.

A *slice* is an allowance with what this worker knows of the demand for it. A worker spends only
what it holds, so a request waits for nobody. To get more, it enters a claim on its own sheet of the
ledger, and then reads everyone's sheets. The store orders all writes, so of two workers that claim
at once, at least one sees both claims and gives way. Deliveries and claims together therefore never
pass the cap. A killed worker's last claim stays, as if spent.

An `Allowance` has what is `left` to spend, and is the `last` if no more will be granted. Its
`refused` adds up what the items that found no room since the last review would have used, and
`smallest` is the least that one of them needed. `left` may go below 0 by `rounding`.

A claim counts against every period or flight that overlaps the one it was made for. So it still
counts after an edit, until its worker has heard of the edit and given the claim up.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from app.parts.ledger import Holdings
from pacerank.delivery.stretches import Stretch, Term, Terms
from pacerank.plan.commitment import IMPRESSION, Commitment
from pacerank.plan.enforcement import is_observed_hard, is_predicted_hard
from pacerank.plan.meters import Meters
from pacerank.plan.periods import Span
from pacerank.ranking.room import Allowance, Room, is_used_up, rounding_of
from pacerank.store.sheets import Need, claim_over
from pacerank.store.tally import Total

# The ledger's totals for the terms in force, and for those that are about to begin.
Totals: TypeAlias = list[tuple[Terms, Total]]

_FLUSHES_HELD = 8  # a busy worker holds enough for this many flushes
_IDLE_SHARE = 0.02  # the share of a cap that all idle workers together hold
# The least that an idle worker holds if there is room, by signal. Other signals get _OTHER_UNITS.
_IDLE_UNITS = {IMPRESSION: 100.0}
_OTHER_UNITS = 25.0
# With more caps than this, those that are not being spent take turns to be reviewed.
_IDLE_AT_A_TIME = 500
_AHEAD = 2.0  # seconds before a period begins at which its first slice is claimed
_BURST_FADE = 0.9  # the factor by which `burst` shrinks at each flush that has any demand
# After this many seconds with no demand, a worker leaves the rest of a cap to one that needs it.
_PATIENCE = 3.0


@dataclass
class _Slice:
    """This worker's allowance under one cap in one period or flight, and the demand for it."""

    cap: Commitment
    term: Span
    allowance: Allowance
    pending: float = 0.0  # claimed, but not to be spent until it is granted
    stated: float = 0.0  # what the worker's sheet says that it holds
    left_when_stated: float = 0.0  # what was left when the sheet was written
    left_after_review: float = 0.0
    left_before_review: float | None = None
    demand: float = 0.0  # how much pages have lately wanted in one flush
    burst: float = 0.0  # like `demand`, but it does not fade while there is no demand
    least: float = 0.0  # the smallest amount that pages were last refused
    wanted_at: float = -math.inf  # when a page last wanted any of the cap
    patience: float = _PATIENCE  # idle seconds after which it yields to a worker in need
    unmet_at: float = 0.0  # when a page last went without, because other workers held the rest


class Allowances(Room):
    """The worker's slices of all caps, which pages spend from and each flush resizes."""

    def __init__(self) -> None:
        super().__init__()
        self._slices: dict[tuple[str, Span], _Slice] = {}
        self._live: set[int] = set()  # the ids of the allowances that are in force, or soon will be
        self._meters: Meters | None = None
        self._reviews = 0
        self._looked_at: object = None  # the situation for which the slices were last chosen
        # Slices to delete once the sheet says that they are empty.
        self._spent: list[tuple[str, Span]] = []
        self.terms: list[Terms] = []  # the terms whose totals `review` needs
        # The time around now in which no period or flight begins or ends.
        self._steady = Span(0.0, 0.0)
        self._period = Span(0.0, 0.0)

    @property
    def has_hard(self) -> bool:
        return any(cap_slice.cap.hard for cap_slice in self._slices.values())

    def open(self, meters: Meters, now: float) -> None:
        """Put in force the allowances of this plan, for the periods that contain `now`."""
        if meters is not self._meters or not self._steady.holds(now):
            self._meters = meters
            self._steady = meters.steady_span(now)
            self._period = meters.plan.calendar.period_at(now)
            self.allowances = {}
            self.version += 1
            for cap in _caps(meters):
                self.allowance(cap)

    def look_ahead(self, now: float) -> None:
        """Make slices for periods that are about to begin, and empty those no longer in force."""
        is_near = now + _AHEAD >= self._steady.end
        if self._meters:
            situation = (self._meters, len(self._meters), self._steady, is_near)
            if situation != self._looked_at:
                self._looked_at = situation
                self._choose_slices(self._meters, is_near)
        self._spent = [key for key in self._spent if key in self._slices]
        for key in self._spent:
            if not self._slices[key].stated:
                del self._slices[key]

    def _choose_slices(self, meters: Meters, is_near: bool) -> None:
        """Keep the slices that are in force, and if `is_near`, the next ones. Empty the rest."""
        slices = [[self._slice(cap, self._steady.start, self._period) for cap in _caps(meters)]]
        if is_near:
            soon = self._steady.end
            period = meters.plan.calendar.period_at(soon)
            slices.append([self._slice(cap, soon, period) for cap in _caps(meters)])
            for current, coming in zip(*slices):
                coming.burst = coming.burst or current.burst
        self._live = {id(cap_slice.allowance) for of_term in slices for cap_slice in of_term}
        self.terms = [
            {
                cap_slice.cap.shared_account: Term.of(cap_slice.cap, cap_slice.term)
                for cap_slice in of_term
            }
            for of_term in slices
            if of_term
        ]
        self._spent = [
            key
            for key, cap_slice in self._slices.items()
            if id(cap_slice.allowance) not in self._live
        ]
        for cap_slice in map(self._slices.__getitem__, self._spent):
            cap_slice.allowance.left = cap_slice.pending = 0.0

    def review(
        self, totals: Totals, workers: int, now: float, *, may_claim: bool, has_all_events: bool
    ) -> bool:
        """Mark what is used up, and resize the slices. Returns whether anything more is claimed.

        Unless the totals are known to include all events, the hard caps with `count: observed` are
        treated as used up.
        """
        if not has_all_events:
            self.block_observed_hard_caps()
        has_claimed = False
        # An idle slice is reviewed in one flush out of `turns`.
        turns = 1 + len(self._slices) // _IDLE_AT_A_TIME
        self._reviews += 1
        for place, cap_slice in enumerate(self._slices.values(), self._reviews):
            cap = cap_slice.cap
            allowance = cap_slice.allowance
            is_idle = allowance.left == cap_slice.left_before_review and not allowance.refused
            if is_idle and place % turns and not is_observed_hard(cap):
                continue
            cap_slice.left_before_review = allowance.left
            if id(allowance) not in self._live or (total := _total_for(cap_slice, totals)) is None:
                continue
            column = "observed" if cap.count == "observed" else "amount"
            left = (cap.at_most or 0.0) - total.sums.get(f"{cap.account}:{column}", 0.0)
            if is_observed_hard(cap):
                if has_all_events:
                    allowance.left = left - total.held.get(f"{cap.account}:held", 0.0)
                    self.set_used_up(allowance, is_used_up(cap, allowance.left))
            elif cap.hard:
                _note_demand(cap_slice, left, now)
                has_claimed |= _resize(cap_slice, left, total, workers, may_claim, now)
                allowance.last = is_used_up(cap, left) or not cap.at_most
                self.set_used_up(allowance, allowance.last and is_used_up(cap, allowance.left))
            else:
                if cap.count == "predicted" and left > 0:
                    left /= workers  # each worker takes an equal share
                spent_since = cap_slice.left_when_stated - allowance.left
                allowance.left = left - spent_since
                cap_slice.left_when_stated = left
                self.set_used_up(allowance, is_used_up(cap, allowance.left))
        return has_claimed

    def confirm(self, totals: Totals) -> None:
        """Now that the claims are in the ledger, give way where they would pass a cap."""
        for cap_slice in (cap_slice for cap_slice in self._slices.values() if cap_slice.pending):
            account = cap_slice.cap.account
            excess = cap_slice.pending
            if total := _total_for(cap_slice, totals):
                delivered = total.sums.get(f"{account}:amount", 0.0)
                taken = delivered + total.held.get(f"{account}:held", 0.0)
                excess = max(0.0, taken - (cap_slice.cap.at_most or 0.0))
            cap_slice.pending = _whole(cap_slice.cap, max(0.0, cap_slice.pending - excess))

    def grant(self) -> None:
        """Let pages spend the claims that are pending."""
        for cap_slice in self._slices.values():
            cap_slice.allowance.left += cap_slice.pending
            cap_slice.left_after_review += cap_slice.pending
            cap_slice.pending = 0.0

    def withdraw(self, everything: bool = False) -> None:
        """Drop the claims that are pending, and with `everything`, what is held too."""
        for cap_slice in self._slices.values():
            cap_slice.pending = 0.0
            cap_slice.allowance.left *= not (everything and cap_slice.cap.hard)

    def block_observed_hard_caps(self) -> None:
        """Treat the observed hard caps as used up, while other workers' events are unknown."""
        for cap_slice in self._slices.values():
            if is_observed_hard(cap_slice.cap):
                self.set_used_up(cap_slice.allowance, True)

    def state(self) -> Holdings:
        """What this worker holds and needs, for its sheet.

        Call it right after the deliveries are posted to the ledger, with no request in between.
        """
        claims: dict[Span, Stretch] = {}
        needs = {}
        for cap_slice in self._slices.values():
            cap_slice.left_when_stated = cap_slice.allowance.left
            counted = is_predicted_hard(cap_slice.cap)
            cap_slice.stated = max(0.0, cap_slice.allowance.left) * counted + cap_slice.pending
            if cap_slice.stated:
                claim = claims.get(cap_slice.term) or claims.setdefault(
                    cap_slice.term, claim_over(cap_slice.term)
                )
                claim.sums[f"{cap_slice.cap.account}:held"] = cap_slice.stated
            if cap_slice.least and id(cap_slice.allowance) in self._live:
                needs[cap_slice.cap.account] = Need(cap_slice.least, cap_slice.unmet_at)
        return Holdings(list(claims.values()), needs)

    def _new(self, cap: Commitment) -> Allowance:
        return self._slice(cap, self._steady.start, self._period).allowance

    def _slice(self, cap: Commitment, time: float, period: Span) -> _Slice:
        term = cap.term_at(time, period)
        cap_slice = self._slices.get((cap.account, term))
        if cap_slice is None or _rule_of(cap_slice.cap) != _rule_of(cap):
            if cap_slice:  # a large page may still be spending from the old allowance on a thread
                cap_slice.allowance.left = 0.0
            left = 0.0 if cap.hard else cap.at_most or 0.0
            allowance = Allowance(
                cap.name,
                cap.hard,
                left,
                last=not cap.hard,
                used_up=is_observed_hard(cap) or not cap.at_most,
                rounding=rounding_of(cap),
            )
            cap_slice = _Slice(
                cap,
                term,
                allowance,
                stated=cap_slice.stated if cap_slice else 0.0,
                left_when_stated=left,
            )
            self._slices[cap.account, term] = cap_slice
        cap_slice.cap = cap
        cap_slice.allowance.name = cap.name
        return cap_slice


def _rule_of(cap: Commitment) -> tuple[bool, float | None, str]:
    """The keys of a cap whose change makes an allowance under it invalid."""
    return cap.hard, cap.at_most, cap.count


def _note_demand(cap_slice: _Slice, left: float, now: float) -> None:
    """Update the slice's demand from what pages spent or were refused since its last review."""
    allowance = cap_slice.allowance
    fits = allowance.smallest <= left + allowance.rounding
    if not fits:  # the cap itself has no room for the refused items, so no worker could show them
        allowance.refused = 0.0
    wanted = cap_slice.left_after_review - allowance.left + allowance.refused
    cap_slice.demand = max(wanted, cap_slice.demand / 2)
    is_negligible = cap_slice.demand <= 1e-6 * (cap_slice.cap.at_most or 0.0)
    if is_negligible and allowance.refused <= 0:
        cap_slice.demand = 0.0
    if wanted > 0:
        cap_slice.burst = max(wanted, _BURST_FADE * cap_slice.burst)
        cap_slice.wanted_at = now
    if fits:
        cap_slice.least = allowance.smallest


def _resize(
    cap_slice: _Slice, left: float, total: Total, workers: int, may_claim: bool, now: float
) -> bool:
    """Shrink a slice, or claim more for it. Returns whether it claims more.

    A busy worker holds enough for several flushes, and an idle one enough for its next page or two.
    Both hold less near the end of the cap. `left` is the part of the cap that has not been
    delivered.
    """
    cap = cap_slice.cap
    allowance = cap_slice.allowance
    alone = workers == 1
    unclaimed = left - total.held.get(f"{cap.account}:held", 0.0)
    available = max(0.0, unclaimed + allowance.left + cap_slice.pending)
    reported_need = total.needs.get(cap.account, Need())
    least = cap_slice.least or reported_need.amount
    idle_target = max(
        _IDLE_SHARE * (cap.at_most or 0.0) / workers,
        _IDLE_UNITS.get(cap.signal, _OTHER_UNITS),
        2 * max(cap_slice.burst, least),
    )
    target = max(
        min(idle_target, available / (1 if alone else 2 * workers)),
        min(_FLUSHES_HELD * cap_slice.demand, available / (1 if alone else 2)),
        min(least, available) if least <= available + allowance.rounding else 0.0,
    )
    # A page was refused more than this worker could get, since other workers hold the rest.
    unmet = allowance.refused > 0 and allowance.smallest > available + allowance.rounding
    if unmet:
        cap_slice.unmet_at = now
    # Another worker went without, at a time when this one had long had no demand.
    yielding = reported_need.unmet_at > max(
        cap_slice.term.start, cap_slice.wanted_at + cap_slice.patience
    )
    if yielding and allowance.left:
        # Yield less readily next time, or workers that get pages in turn would always be giving
        # the rest to each other just before they need it.
        cap_slice.patience *= 2
    # What this worker holds is too little for its pages, and they have spent none of it.
    of_no_use = unmet and allowance.left == cap_slice.left_after_review
    target = 0.0 if (of_no_use or yielding) and not alone else _whole(cap, target)
    should_claim = (
        may_claim
        and not cap_slice.pending
        and (
            allowance.left + allowance.rounding < max(0.75 * target, least) or allowance.refused > 0
        )
    )
    # A slice is topped up below 0.75 of its target and cut above 1.5, so it seldom changes.
    if allowance.left > 1.5 * target or unclaimed < -allowance.rounding:
        allowance.left = min(allowance.left, target)
    elif should_claim:
        cap_slice.pending = max(0.0, target - allowance.left)
    cap_slice.left_after_review = allowance.left
    allowance.refused = 0.0
    allowance.smallest = math.inf
    return should_claim and cap_slice.pending > 0


def _total_for(cap_slice: _Slice, totals: Totals) -> Total | None:
    """The total for a slice's term, or None if the plan has changed since the totals were read."""
    term = Term.of(cap_slice.cap, cap_slice.term)
    return next(
        (total for terms, total in totals if terms.get(cap_slice.cap.shared_account) == term), None
    )


def _caps(meters: Meters) -> Iterable[Commitment]:
    """The caps that can be used up, and then kept by holding some items back."""
    return (
        commitment
        for on_meter in meters.restricting.values()
        for commitment in on_meter
        if commitment.caps_items
    )


def _whole(cap: Commitment, amount: float) -> float:
    """Round down for a cap on impressions or on different values.

    Those come whole, so a part of one could never be spent.
    """
    return math.floor(amount + 1e-9) if cap.signal == IMPRESSION or cap.of else amount
