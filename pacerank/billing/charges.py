"""What is owed. Walk an order's deliveries in order of time, and bill each until its bound is reached.

    billable = min(delivered, bound − what the order's earlier runs in the same term or flight billed)
    amount   = billable × rate ÷ per

Units are counted in whole millionths, which drops the noise that adding up floats leaves.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from msgspec import Struct, structs

from pacerank.billing.deliveries import Deliveries, Delivery
from pacerank.billing.runs import Run
from pacerank.billing.terms import Terms, decimal_text
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.families import REST
from pacerank.plan.periods import Calendar, Span

MILLION = 1_000_000
# A delivery's first and last time, its units, and those of them that are billed.
Step: TypeAlias = tuple[float, float, int, int]


class Price(NamedTuple):
    """`rate` for `per` units. A fee is a rate for all the units of its floor."""

    rate: str
    per: str
    is_fee: bool = False

    def of(self, millionths: int) -> Fraction:
        return millionths * _for_a_millionth(self.rate, self.per)


class Charge(Struct, gc=False):
    """What one account owes at one price, for one period or flight of one run. Units are in millionths.

    `span` is the time that it is shown for. `billed_before` is what earlier charges took of `ordered`.
    """

    account: str
    run: Run
    term: Span
    span: Span
    price: Price
    ordered: int
    billed_before: int
    delivered: int
    billable: int
    steps: list[Step]

    @property
    def amount(self) -> Fraction:
        return self.price.of(self.billable)

    @property
    def value(self) -> str:
        """Under `each`, the value in its brackets."""
        return self.account[ACCOUNT_LENGTH:]


class _Share(Struct, gc=False):
    """The deliveries of one account in one period or flight of one run."""

    account: str
    run: Run
    term: Span
    start: float
    deliveries: list[Delivery]


def charges_of(runs: Mapping[str, Sequence[Run]], deliveries: Deliveries) -> Iterator[Charge]:
    """`runs` are by account. Each order's charges come in order of time."""
    periods = _Periods()
    orders: dict[tuple[object, ...], list[_Share]] = defaultdict(list)
    for account, facts in deliveries.items():
        its_runs = runs.get(account[:ACCOUNT_LENGTH])
        if not its_runs:
            continue
        last = its_runs[-1].terms
        identity = (last.id or (last.name,), last.signal, account[ACCOUNT_LENGTH:])
        for run, shares in _shares_by_run(account, its_runs, facts, periods):
            orders[identity, run.order, is_flat(run.terms)] += shares
    for shares in orders.values():
        shares.sort(key=lambda share: share.start)
        yield from _charges_of_order(shares)


def cuts_of(runs: Iterable[Run]) -> set[float]:
    """The times within a period or flight at which deliveries begin to be billed otherwise."""
    cuts: set[float] = set()
    for run in runs:
        cuts.update(start for start, _ in run.terms.rate_changes if run.start < start < run.end)
        cuts.add(run.start)
        cuts.add(run.reach)
    return cuts


def is_flat(terms: Terms) -> bool:
    """Whether it has a fee that no count of units can earn bit by bit. That falls due when it ends."""
    return terms.fee is not None and (terms.measure != "total" or (terms.at_least or 0) <= 0)


def price_at(terms: Terms, time: float) -> Price:
    if terms.fee is not None:
        units = 1 if is_flat(terms) else terms.at_least
        return Price(terms.fee, decimal_text(Decimal(repr(units))), is_fee=True)
    rate = terms.rate or "0"
    for start, later_rate in terms.rate_changes:
        if start <= time:
            rate = later_rate
    return Price(rate, terms.per)


def bound_of(terms: Terms, carried: float = 0.0, is_rest: bool = False) -> float:
    """The most that is billed in one period or flight."""
    if is_flat(terms):
        return 1.0
    if terms.fee is None and terms.at_most is not None:
        return max(0.0, terms.at_most)
    if is_rest:  # the values beyond the limit of `each` are promised nothing
        return 0.0
    floor = terms.at_least or 0.0
    return max(0.0, floor if terms.fee is not None else floor + carried)


def millionths(units: float) -> int:
    return round(units * MILLION)


class _Periods:
    """Finds periods by time. Many accounts ask for the same few times."""

    def __init__(self) -> None:
        self._known: dict[Calendar, dict[float, Span]] = defaultdict(dict)

    def grouped(self, calendar: Calendar, facts: list[Delivery]) -> dict[Span, list[Delivery]]:
        known = self._known[calendar]
        groups: dict[Span, list[Delivery]] = {}
        for fact in facts:
            period = known.get(fact.first)
            if period is None:
                period = known[fact.first] = calendar.period_at(fact.first)
            groups.setdefault(period, []).append(fact)
        return groups


def _shares_by_run(
    account: str, runs: Sequence[Run], facts: list[Delivery], periods: _Periods
) -> Iterator[tuple[Run, list[_Share]]]:
    """A delivery belongs to the last run that had begun by its time, if that still reaches it."""
    facts = sorted(facts, key=_first_of)
    next_starts = [run.start for run in runs[1:]] + [math.inf]
    for run, next_start in zip(runs, next_starts):
        first = bisect_right(facts, math.nextafter(run.start, -math.inf), key=_first_of)
        end = min(run.reach, next_start)
        last = bisect_right(facts, math.nextafter(end, -math.inf), key=_first_of)
        taken = facts[first:last]
        if not (taken and run.terms.is_sold):
            continue
        if run.term:
            yield run, [_Share(account, run, run.term, run.start, taken)]
        else:
            groups = periods.grouped(run.terms.calendar, taken)
            yield (
                run,
                [_Share(account, run, term, term.start, some) for term, some in groups.items()],
            )


def _first_of(fact: Delivery) -> float:
    return fact.first


def _charges_of_order(shares: list[_Share]) -> Iterator[Charge]:
    billed: list[tuple[float, int]] = []  # each share's start, and what it billed
    flights: list[tuple[_Share, float]] = []  # with the time from which each counted
    for share in shares:
        run = share.run
        since = run.counts_since if run.term else share.start
        if run.terms.period is None:
            since = min(
                [since, *(time for flight, time in flights if _is_one_order(flight, share))]
            )
            flights.append((share, since))
        billed_before = 0
        for start, units in reversed(billed):
            if start < since:
                break
            billed_before += units
        charges = _charges_of_share(share, billed_before)
        billed.append((share.start, sum([charge.billable for charge in charges])))
        yield from charges


def _is_one_order(flight: _Share, later: _Share) -> bool:
    """With no id, a name that is used again for other dates is another order."""
    is_known = bool(later.run.terms.id) or flight.account == later.account
    return is_known or flight.term.overlap(later.term) > 0


def _charges_of_share(share: _Share, billed_before: int) -> list[Charge]:
    """One for each of its prices."""
    run = share.run
    terms = run.terms
    facts = share.deliveries
    if is_flat(terms):
        facts = _earned_of_flat_fee(share)
        if not facts:
            return []
    is_rest = share.account.endswith(f"[{REST}]")
    ordered = millionths(bound_of(terms, facts[-1].carried, is_rest))
    room = 0 if run.is_paused else max(0, ordered - billed_before)
    span = Span(run.shown_start, run.closed_at or run.end) if run.term else share.term
    charges = []
    for piece, some in _by_price(terms, span, facts):
        steps = _steps_of(some, room)
        delivered = sum([step[2] for step in steps])
        billable = sum([step[3] for step in steps])
        price = price_at(terms, some[0].first)
        charges.append(
            Charge(
                share.account,
                run,
                share.term,
                piece,
                price,
                ordered,
                billed_before,
                delivered,
                billable,
                steps,
            )
        )
        room -= billable
        billed_before += billable
    return charges


def _steps_of(facts: list[Delivery], room: int) -> list[Step]:
    """The running sum is what is rounded, so the total does not depend on how the facts are cut."""
    steps = []
    exact = 0.0
    delivered = 0
    billed = 0
    for fact in facts:
        exact += fact.amount
        more = millionths(exact) - delivered
        delivered += more
        billable = max(0, min(room, delivered)) - billed
        billed += billable
        steps.append((fact.first, fact.last, more, billable))
    return steps


def _by_price(terms: Terms, span: Span, facts: list[Delivery]) -> list[tuple[Span, list[Delivery]]]:
    changes = [start for start, _ in terms.rate_changes if span.start < start < span.end]
    if not changes:
        return [(span, facts)]
    edges = [span.start, *changes, span.end]
    groups: dict[int, list[Delivery]] = defaultdict(list)
    for fact in facts:
        groups[bisect_right(changes, fact.first)].append(fact)
    return [(Span(edges[place], edges[place + 1]), some) for place, some in groups.items()]


def _earned_of_flat_fee(share: _Share) -> list[Delivery]:
    """As one delivery when it closes: earned = (its share of the term's time) × min(1, measured ÷ floor)."""
    run = share.run
    terms = run.terms
    if run.closed_at is None:
        return []
    window = share.term.within(terms.flight)
    lived = Span(run.start, run.end).overlap(window) / window.seconds
    amount = math.fsum(fact.amount for fact in share.deliveries)
    base = math.fsum(fact.base for fact in share.deliveries)
    reached = 1.0
    if terms.at_least and terms.at_least > 0 and base:
        reached = max(0.0, min(1.0, amount / base / terms.at_least))
    due = math.nextafter(min(run.closed_at, share.term.end), -math.inf)
    return [structs.replace(share.deliveries[0], first=due, last=due, amount=lived * reached)]


@lru_cache(maxsize=4096)
def _for_a_millionth(rate: str, per: str) -> Fraction:
    return Fraction(rate) / Fraction(per) / MILLION
