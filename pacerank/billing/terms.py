"""The record of the terms on which each account was sold: to whom, at what price, from when."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from pacerank.parsing import composed
from pacerank.plan.commitment import Commitment
from pacerank.plan.periods import Calendar, Span, calendar_of
from pacerank.plan.plan import Plan


class Terms(Struct, frozen=True, omit_defaults=True):
    """All that billing needs of a commitment and its plan. Money is decimal text.

    `period` is None if the bounds are for the whole flight.
    """

    name: str
    signal: str
    timezone: str
    period: str | None
    flight: Span | None = None
    id: str | None = None
    customer: str | None = None
    measure: Literal["total", "average", "share"] = "total"
    count: Literal["predicted", "observed"] = "predicted"
    has_values: bool = False  # whether the commitment has `each`
    at_least: float | None = None
    at_most: float | None = None
    paused: bool = False
    currency: str | None = None
    rate: str | None = None
    per: str = "1"
    rate_changes: tuple[tuple[float, str], ...] = ()
    fee: str | None = None

    @staticmethod
    def of(commitment: Commitment, plan: Plan) -> "Terms":
        calendar = commitment.calendar or plan.calendar
        return Terms(
            name=commitment.name,
            signal=commitment.signal,
            timezone=plan.timezone,
            period=None if commitment.whole_flight else calendar.period,
            flight=commitment.flight,
            id=commitment.id,
            customer=commitment.customer,
            measure=commitment.measure,
            count=commitment.count,
            has_values=bool(commitment.each),
            at_least=commitment.at_least,
            at_most=commitment.at_most,
            paused=commitment.paused,
            currency=plan.currency,
            rate=None if commitment.rate is None else decimal_text(commitment.rate),
            per=decimal_text(commitment.per),
            rate_changes=tuple(
                (change.start, decimal_text(change.rate)) for change in commitment.rate_changes
            ),
            fee=None if commitment.fee is None else decimal_text(commitment.fee),
        )

    @property
    def is_sold(self) -> bool:
        return self.rate is not None or self.fee is not None

    @property
    def deal(self) -> tuple[object, ...]:
        """A key that identifies the deal, whichever account it is counted under.

        Accounts with the same key may be one order, as when an edit changes how a deal is counted.
        """
        return self.id or (self.name,), self.signal

    @property
    def calendar(self) -> Calendar:
        assert self.period
        return calendar_of(self.period, ZoneInfo(self.timezone))

    def term_at(self, time: float) -> Span:
        """The flight, or the period that contains `time`.

        For a deal with both, a time outside the flight gives its first or last period.
        """
        if self.period is None:
            assert self.flight
            return self.flight
        return self.calendar.period_in(self.flight, time)


class Stint(Struct, frozen=True, omit_defaults=True):
    """An account's terms from `time` until its next stint. With no `terms`, it has left the plan.

    `booked` is True if the edit that began this stint added the deal to the plan. What the account
    delivered before `since` belongs to periods or flights that had closed before it was first sold.
    """

    time: float
    terms: Terms | None
    booked: bool = False
    since: float = 0.0


class TermsEdit(Struct, omit_defaults=True):
    """What one published plan changed, by account. `version` is that of its snapshot.

    `follows` is the time of the edit before this one. If it is None, this edit lists the whole
    plan, so any account that it lacks has left. Such an edit may have `earlier` stints, for the
    time before the oldest plan that was kept.
    """

    time: float
    version: int
    follows: float | None
    stints: dict[str, Stint]
    earlier: dict[str, list[Stint]] = {}


class Orders:
    """The stints of each account that has had a customer or a price, up to the edit at `time`."""

    def __init__(self, edits: Iterable[TermsEdit] = ()) -> None:
        self.stints: dict[str, list[Stint]] = {}
        self.time: float | None = None
        self._in_force: dict[str, Terms] = {}
        for edit in edits:
            self.add(edit)

    def add(self, edit: TermsEdit) -> None:
        stints = dict(edit.stints)
        if edit.follows is None:
            stints |= self._removals(edit.time, staying=edit.stints.keys())
        if self.time is None:
            self.stints = {account: list(old) for account, old in edit.earlier.items()}
        for account, stint in stints.items():
            self.stints.setdefault(account, []).append(stint)
            if stint.terms:
                self._in_force[account] = stint.terms
            else:
                self._in_force.pop(account, None)
        self.time = edit.time

    def edit_to(self, plan: Plan, time: float, version: int) -> TermsEdit:
        """The edit that would put this plan in force next."""
        stints = self._removals(time, staying={deal.account for deal in plan.commitments})
        for commitment in plan.commitments:
            is_first = commitment.account not in self.stints
            if is_first and not (commitment.is_sold or commitment.customer):
                continue
            terms = Terms.of(commitment, plan)
            if terms == self._in_force.get(commitment.account):
                continue
            # The booking lists the edits that added the deal, and `lineage.time` is this plan's
            # edit. Its time before `billed_until` is in rows of the history that have closed.
            booking = commitment.booking
            is_booked = (plan.lineage.time, "booked") in booking.events
            since = booking.billed_until if is_first else 0.0
            stints[commitment.account] = Stint(time, terms, is_booked, since)
        return TermsEdit(time, version, self.time, stints)

    def customers(self) -> set[str]:
        every = (stint.terms for stints in self.stints.values() for stint in stints)
        return {terms.customer for terms in every if terms and terms.customer}

    def _removals(self, time: float, staying: Iterable[str]) -> dict[str, Stint]:
        gone = self._in_force.keys() - set(staying)
        return {account: Stint(time, None) for account in sorted(gone)}


def customer_key(name: str | None) -> str | None:
    """A customer's name for comparing: in one Unicode form, with no spaces around it."""
    return None if name is None else composed(name).strip()


def decimal_text(number: Decimal) -> str:
    """The one spelling of a number.

    >>> decimal_text(Decimal("4.50")), decimal_text(Decimal("1E+3"))
    ('4.5', '1000')
    """
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
