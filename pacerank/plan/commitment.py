"""A commitment: a floor or a cap on a signal."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal

from pacerank.errors import InputError, quoted
from pacerank.plan.booking import Booking
from pacerank.plan.commitment_keys import FILTER, FLIGHT, HOURS, OWN_PERIOD
from pacerank.plan.fields import Field
from pacerank.plan.filters import Condition, Filter
from pacerank.plan.hours import Hours
from pacerank.plan.keys import ALWAYS, NO_KEY, POSITIVE, Key, Section
from pacerank.plan.money import AMOUNT, PER, RATE_CHANGES, RateChange
from pacerank.plan.periods import Calendar, Span

EXPOSURE = "exposure"
IMPRESSION = "impression"
DISTINCT = "distinct"  # built in only with `of`, and otherwise an ordinary signal
BUILT_IN_SIGNALS = (EXPOSURE, IMPRESSION)
CLICK = "click"  # an ordinary signal, under the name that /track.js reports it by
ACCOUNT_LENGTH = 16  # characters


@dataclass(frozen=True)
class Commitment:
    """A promise. It needs `at_least`, `at_most` or both. A flight with a `period` needs no `end`."""

    name: str
    signal: str
    where: Annotated[Filter, FILTER] = ()
    when: Annotated[Filter, FILTER] = ()
    measure: Annotated[Literal["total", "average", "share"], ALWAYS] = "total"
    at_least: float | None = None
    at_most: float | None = None
    max_price: Annotated[float | None, POSITIVE] = None
    count: Annotated[Literal["predicted", "observed"], ALWAYS] = "predicted"
    flight: Annotated[Span | None, FLIGHT] = None
    description: Annotated[str | None, Key(str, lambda field: field.text(may_be_empty=True))] = None
    id: str | None = None
    hard: bool = False  # its cap is a strict limit, kept by leaving items out
    gated: bool = False  # its items are shown only where and when it runs
    paused: bool = False
    hours: Annotated[Hours | None, HOURS] = None
    calendar: Annotated[Calendar | None, OWN_PERIOD] = None  # its own `period`, if it has one
    pace: Literal["cheapest", "even", "asap"] = "cheapest"
    safety: Literal["normal", "high"] = "normal"
    carry_over: bool = False  # what a period falls short by is added to the next one's floor
    each: str | None = None  # it stands for one commitment for each value of this attribute
    of: str | None = None  # a page yields the number of different values of this attribute
    customer: str | None = None
    rate: Annotated[Decimal | None, AMOUNT] = None  # the price for `per` units
    per: Annotated[Decimal, PER] = Decimal(1)
    rate_changes: Annotated[tuple[RateChange, ...], RATE_CHANGES] = ()
    fee: Annotated[Decimal | None, AMOUNT] = None  # for each period or flight, in place of a rate
    daily_cap: float | None = None
    cap_of: Annotated[str | None, NO_KEY] = None  # the deal whose `daily_cap` it stands for
    family: Annotated[str | None, NO_KEY] = None  # the commitment with `each` that it comes from
    # The account that an edit gave it in place of its `identity`. It is set when the plan is
    # published; see `accounts.py`.
    inherited_account: Annotated[str | None, NO_KEY] = None
    # What edits have done to its account. This too is set when the plan is published.
    booking: Annotated[Booking, NO_KEY] = field(default_factory=Booking, compare=False)

    @cached_property
    def account(self) -> str:
        """Its key in the ledger."""
        return self.inherited_account or self.identity

    @property
    def shared_account(self) -> str:
        """The account of the commitment with `each` that it comes from, or else its own.

        Sessions and the base of a share are counted once, for all the values of an `each`.
        """
        return self.account[:ACCOUNT_LENGTH]

    @cached_property
    def identity(self) -> str:
        """The account that it has unless an edit gives it another.

        Stored ledgers are keyed by this digest, so the way that it is made must not change.
        """
        start = self.flight and float(self.flight.start)
        share = self.measure == "share"
        parts: list[object] = [self.name, self.signal, self.where, self.when, share, start]
        parts += [self.each] if self.each else []
        parts = [self.id, self.signal, share] if self.id else parts
        return digest([*parts, {"of": self.of}] if self.of else parts)

    @property
    def counts(self) -> tuple[object, ...]:
        """What kind of thing it counts. An edit that changes this cannot keep what was delivered."""
        counts = self.signal, self.measure == "share", self.count, self.each
        return (*counts, self.of) if self.of else counts

    @cached_property
    def key(self) -> str:
        """A digest of its `identity` and of what it `counts`.

        If an edit leaves this alone, the commitment is the same one as before.
        """
        return digest([self.identity, *self.counts])

    @property
    def caps_items(self) -> bool:
        """Whether it is a cap that can be used up, and then kept by holding some items back."""
        return self.at_most is not None and self.measure == "total" and bool(self.where)

    @property
    def counts_seen(self) -> bool:
        """Whether an item counts toward it only when a reader sees the item's slot."""
        return self.count == "observed" and self.signal in BUILT_IN_SIGNALS

    @property
    def is_sold(self) -> bool:
        return self.rate is not None or self.fee is not None

    @property
    def whole_flight(self) -> Span | None:
        """Its flight, if the bound is for all of that and not for each period of it."""
        return None if self.calendar else self.flight

    def counts_at(self, time: float) -> bool:
        """Whether its flight and its hours hold this time."""
        flying = self.flight is None or self.flight.holds(time)
        return flying and (self.hours is None or self.hours.holds(time))

    def period_at(self, time: float, period: Span) -> Span:
        """Its own period at a time, or the plan's `period` if it has none of its own.

        Outside its flight, its own period is the flight's first or last.
        """
        return self.calendar.period_in(self.flight, time) if self.calendar else period

    def term_at(self, time: float, period: Span) -> Span:
        """The period or the flight that its bound holds for, given the plan's period at that time."""
        return self.whole_flight or self.period_at(time, period)

    def window_at(self, time: float, period: Span) -> Span:
        """The part of its term that is in its flight."""
        return self.term_at(time, period).within(self.flight)

    def periods_in(self, calendar: Calendar) -> float:
        """How many of the plan's periods its bound is for."""
        return (self.calendar or self.flight or calendar).seconds / calendar.seconds

    @property
    def bounds(self) -> list[tuple[int, float]]:
        """Each bound with its sign: 1 for the floor, -1 for the cap."""
        sides = ((1, self.at_least), (-1, self.at_most))
        return [(sign, bound) for sign, bound in sides if bound is not None]

    def bound_for(self, price: float) -> float:
        """The bound that a price of this sign serves: the floor if positive, and the cap if negative."""
        return self.bounds[0 if price >= 0 else -1][1]

    def measured(self, amount: float, base: float) -> float:
        """An amount in the unit of the bounds. `base` is what an average or share divides by."""
        if self.measure == "total":
            return amount
        return amount / base if base else 0.0

    def keeps(self, delivered: float, tolerance: float = 1e-9) -> bool:
        """Whether this delivery is within every bound. `tolerance` is relative to the bound."""
        return all(
            sign * (delivered - bound) >= -tolerance * (abs(bound) or 1.0)
            for sign, bound in self.bounds
        )


def digest(parts: list[object]) -> str:
    text = json.dumps(parts, default=Condition.to_dict)
    return hashlib.blake2b(text.encode(), digest_size=ACCOUNT_LENGTH // 2).hexdigest()


def _check_distinct(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if not commitment.of:
        return
    if commitment.signal != DISTINCT:
        cause = f"counts different values, and the signal is {quoted(commitment.signal)}"
        yield field["of"].contradiction(f"{cause}; write signal: distinct, or remove of")
        return
    if commitment.at_most is not None:
        cause = "a count of different values takes no cap"
        yield field["at_most"].contradiction(
            f"{cause}; write at_least, or limit a page with variety"
        )
    if commitment.measure == "share":
        cause = "a count of different values cannot be a share"
        yield field["measure"].contradiction(f"{cause}; write measure: total or measure: average")
    if commitment.count == "observed":
        cause = "different values are counted from the page, and not from feedback"
        yield field["count"].contradiction(f"{cause}; write count: predicted, or remove count")


def _check_bounds(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if not commitment.bounds:
        if commitment.of:
            yield field["at_least"].error("is required", "required")
        else:
            yield field.error("needs at_least, at_most or both", "required")
        return
    if commitment.bounds[0][1] > commitment.bounds[-1][1]:
        yield field["at_least"].contradiction("is above at_most")
    for sign, bound in commitment.bounds:
        entry = field["at_least" if sign > 0 else "at_most"]
        if commitment.measure == "share" and not 0 <= bound <= 1:
            yield entry.error("a share is between 0 and 1; write 0.15 or 15%")
        if commitment.measure == "total" and str(entry.value).strip().endswith("%"):
            yield entry.contradiction("a percentage needs measure: share")
    if commitment.measure == "share" and not (commitment.where or commitment.each):
        yield field["measure"].contradiction("a share needs a where that picks its items")


def _check_limits(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if commitment.hard and commitment.at_most is None:
        yield field["hard"].contradiction("only a cap can be hard; add at_most, or remove hard")
    if commitment.hard and commitment.measure != "total":
        cause = f"only a total can have a hard cap, and its measure is {commitment.measure}"
        yield field["hard"].contradiction(f"{cause}; write measure: total, or remove hard")
    if commitment.hard and (commitment.at_most or 0) < 0:
        yield field["at_most"].error("a hard cap cannot be below 0; write 0 to block its items")
    for key in ("hard", "gated"):
        if getattr(commitment, key) and not (commitment.where or commitment.each):
            yield field[key].contradiction("it leaves items out, so add a where that picks them")


def _check_daily_cap(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if commitment.daily_cap is None:
        return
    entry = field["daily_cap"]
    if commitment.daily_cap < 0:
        yield entry.error("cannot be below 0")
    if str(entry.value).strip().endswith("%"):
        yield entry.error("is a total for a day, and cannot be a percentage")
    if not (commitment.where or commitment.each):
        yield entry.contradiction("it leaves items out, so add a where that picks them")


def _check_pacing(field: Field, commitment: Commitment) -> Iterator[InputError]:
    total = commitment.measure == "total"
    if commitment.pace != "cheapest" and not total:
        cause = f"only a total has a pace, and its measure is {commitment.measure}"
        yield field["pace"].contradiction(f"{cause}; write measure: total, or remove pace")
    if commitment.carry_over and (commitment.at_least is None or not total):
        cause = "only a floor on a total can be carried over"
        yield field["carry_over"].contradiction(
            f"{cause}; give at_least on a total, or remove carry_over"
        )
    if commitment.carry_over and commitment.whole_flight:
        cause = "a flight has no next period to carry over to"
        yield field["carry_over"].contradiction(f"{cause}; add period: day, or remove carry_over")


def _check_rate(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if commitment.rate is not None and commitment.measure != "total":
        cause = f"only a total can have a rate, and its measure is {commitment.measure}"
        yield field["rate"].contradiction(
            f"{cause}; write measure: total, or a fee in place of rate"
        )
    if commitment.rate_changes and commitment.rate is None and commitment.fee is None:
        cause = "needs the rate that holds before the first change"
        yield field["rate_changes"].contradiction(f"{cause}; add rate")


def _check_fee(field: Field, commitment: Commitment) -> Iterator[InputError]:
    if commitment.fee is None:
        return
    others = {
        "rate": commitment.rate is not None,
        "rate_changes": bool(commitment.rate_changes),
        "per": commitment.per != 1,
    }
    for key in (key for key, is_given in others.items() if is_given):
        cause = f"is one amount for each period or flight, and cannot go with {key}"
        yield field["fee"].contradiction(f"{cause}; remove fee or {key}")
    has_floor = commitment.measure == "total" and (commitment.at_least or 0) > 0
    if commitment.each and not has_floor:
        cause = "under each, a fee is billed by what each value got of its floor"
        yield field["fee"].contradiction(f"{cause}; give at_least on a total, or remove fee")


# The digests of stored plans depend on the order of their keys.
_FIRST = ("name", "id", "description", "signal", "where", "when", "each")
COMMITMENT = Section(
    Commitment,
    _check_distinct,
    _check_bounds,
    _check_limits,
    _check_daily_cap,
    _check_pacing,
    _check_rate,
    _check_fee,
    first=_FIRST,
)
