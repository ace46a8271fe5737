"""Works out what is owed, by billing an order's deliveries in order of time up to its bound.

billable = min(delivered, bound − what the order's earlier runs in the same term or flight billed)
amount   = billable × rate ÷ per

Under a fee, the money that those runs billed counts too, so the order never costs more than its
fee.

A run has three fields for this. `order` is the set of customers who have held its order, so two
runs of a deal belong to one order only if those sets overlap. What the order was billed for from
`counts_since` on counts against the run's bound. `reach` is when the run stops taking deliveries.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from msgspec import Struct, structs

from pacerank.billing.deliveries import Deliveries, Delivery
from pacerank.billing.prices import MILLION, Price, bound_of, is_flat, millionths, price_at
from pacerank.billing.runs import Run
from pacerank.billing.shares import Periods, Share, shares_of
from pacerank.billing.terms import Terms
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.families import REST
from pacerank.plan.periods import Span

# One billed delivery: its first time, its last time, the units delivered and the units billable.
Step: TypeAlias = tuple[float, float, int, int]


class Charge(Struct, gc=False):
    """What one account owes at one price, for one period or flight of one run. Units are in millionths.

    If periods were joined, `term` covers several whole periods, and `ordered` is the sum of their
    bounds. `span` is the time that a statement shows for the charge. `billed_before` is how much of
    `ordered` earlier charges used up.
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
        """The value of `each` that is charged, in brackets. It is empty for any other deal."""
        return self.account[ACCOUNT_LENGTH:]


def charges_of(
    runs: Mapping[str, Sequence[Run]], deliveries: Deliveries, breaks: Sequence[float] | None = None
) -> Iterator[Charge]:
    """The charges for all deliveries.

    `runs` are by account. Each order's charges come in order of time.

    If `breaks` is given, consecutive whole periods are joined into one charge unless one of those
    times falls between them. That is quicker than a charge for each period.
    """
    periods = Periods()
    orders: dict[tuple[object, ...], list[Share]] = defaultdict(list)
    for account, account_deliveries in deliveries.items():
        account_runs = runs.get(account[:ACCOUNT_LENGTH])
        if not account_runs:
            continue
        identity = (account_runs[-1].terms.deal, account[ACCOUNT_LENGTH:])
        for share in shares_of(account, account_runs, account_deliveries, periods, breaks):
            orders[identity].append(share)
    for shares in orders.values():
        # Sort by end and not by start, since a delivery that comes from a row of the history may be
        # dated from before its deal was booked.
        shares.sort(key=lambda share: min(share.run.end, share.term.end))
        yield from _charges_of_order(shares, periods)


def _cuts_of(runs: Iterable[Run]) -> set[float]:
    """The times at which the billing of these runs changes: their edges and changes of rate."""
    cuts: set[float] = set()
    for run in runs:
        cuts.update(start for start, _ in run.terms.rate_changes if run.start < start < run.end)
        cuts.add(run.start)
        cuts.add(run.reach)
    return cuts


def cuts_by_account(runs: Mapping[str, Sequence[Run]]) -> dict[str, set[float]]:
    """For each account, the times at which its deliveries must be split to be billed correctly.

    Those are the times at which the billing of its own runs changes, and the `counts_since` of
    every run of the same deal, on any account.
    """
    starts: dict[tuple[object, ...], set[float]] = defaultdict(set)
    for account_runs in filter(None, runs.values()):
        starts[account_runs[-1].terms.deal].update(run.counts_since for run in account_runs)
    return {
        account: _cuts_of(account_runs) | starts[account_runs[-1].terms.deal]
        if account_runs
        else set()
        for account, account_runs in runs.items()
    }


def _charges_of_order(shares: list[Share], periods: Periods) -> Iterator[Charge]:
    """The charges for one deal's shares, each of which gets what earlier ones left of the bound."""
    earlier: list[Charge] = []
    flights: list[tuple[Share, float]] = []  # each with the time from which its bound counts
    for share in shares:
        run = share.run
        since = run.counts_since
        if run.terms.period is None:
            times_of_same_order = [time for flight, time in flights if _is_one_order(flight, share)]
            since = min([since, *times_of_same_order])
            flights.append((share, since))
        # A run with no term is whole periods that no edit touched, so nothing else was billed in
        # them.
        billed_before = _billed_since(since, run, earlier) if run.term else 0
        charges = _charges_of_share(share, billed_before, periods)
        earlier += charges
        yield from charges


def _billed_since(since: float, run: Run, charges: list[Charge]) -> int:
    """The units that these charges billed to the run's order from the time `since` on.

    A fee bounds the money as well as the units, since earlier units may have cost more.
    """
    terms = run.terms
    units = 0
    money = Fraction(0)
    for charge in charges:
        if charge.run.reach <= since or charge.run.order.isdisjoint(run.order):
            continue
        billed = sum(billable for first, _, _, billable in charge.steps if first >= since)
        if is_flat(charge.run.terms) == is_flat(terms):
            units += billed
        if charge.run.terms.currency == terms.currency:
            money += charge.price.of(billed)
    price = price_at(terms, run.start)
    if price.is_fee and price.of(1):
        return max(units, math.ceil(money / price.of(1)))
    return units


def _is_one_order(flight: Share, later: Share) -> bool:
    """Whether a later share belongs to the same order as a flight.

    With no id, a name that is used again for other dates is another order.
    """
    if flight.run.order.isdisjoint(later.run.order):
        return False
    is_known = bool(later.run.terms.id) or flight.account == later.account
    return is_known or flight.term.overlap(later.term) > 0


def _charges_of_share(share: Share, billed_before: int, periods: Periods) -> list[Charge]:
    """A charge for each price that applied during a share."""
    run = share.run
    steps, ordered = _walk(share, billed_before, periods)
    span = Span(run.shown_start, run.closed_at or run.end) if run.term else share.term
    charges = []
    for piece, price_steps in _by_price(run.terms, span, steps):
        charge = Charge(
            account=share.account,
            run=run,
            term=share.term,
            span=piece,
            price=price_at(run.terms, price_steps[0][0]),
            ordered=ordered,
            billed_before=billed_before,
            delivered=sum([delivered for _, _, delivered, _ in price_steps]),
            billable=sum([billable for _, _, _, billable in price_steps]),
            steps=price_steps,
        )
        charges.append(charge)
        billed_before += charge.billable
    return charges


def _walk(share: Share, billed_before: int, periods: Periods) -> tuple[list[Step], int]:
    """Bill a share's deliveries in order.

    Returns a step for each, and the units ordered. The bound starts again in each period.

    The running sum is rounded, and not each delivery, so the total does not depend on how the
    deliveries are split.
    """
    run = share.run
    terms = run.terms
    deliveries = _earned_of_flat_fee(share) if is_flat(terms) else share.deliveries
    is_rest = share.account.endswith(f"[{REST}]")
    is_paused = run.is_paused
    usual_bound = millionths(bound_of(terms, 0.0, is_rest))
    period_at = None if run.term else periods.of(terms)
    steps = []
    ordered = 0
    term_end = -math.inf
    for delivery in deliveries:
        if delivery.first >= term_end:
            term_end = math.inf if period_at is None else period_at[delivery.first].end
            bound = (
                millionths(bound_of(terms, delivery.carried, is_rest))
                if delivery.carried
                else usual_bound
            )
            ordered += bound
            room = 0 if is_paused or bound < billed_before else bound - billed_before
            unrounded_sum = 0.0
            delivered = 0
            billed = 0
        unrounded_sum += delivery.amount
        so_far = round(unrounded_sum * MILLION)
        billable = room if so_far > room else so_far if so_far > 0 else 0
        steps.append((delivery.first, delivery.last, so_far - delivered, billable - billed))
        delivered = so_far
        billed = billable
    return steps, ordered


def _by_price(terms: Terms, span: Span, steps: list[Step]) -> list[tuple[Span, list[Step]]]:
    """Split a span, and its steps, at each change of rate. A piece with no step is left out."""
    changes = [start for start, _ in terms.rate_changes if span.start < start < span.end]
    if not changes:
        return [(span, steps)] if steps else []
    edges = [span.start, *changes, span.end]
    groups: dict[int, list[Step]] = defaultdict(list)
    for step in steps:
        groups[bisect_right(changes, step[0])].append(step)
    return [(Span(edges[place], edges[place + 1]), group) for place, group in groups.items()]


def _earned_of_flat_fee(share: Share) -> list[Delivery]:
    """The part of a flat fee that a share earned, as one delivery at the time when it closed.

    earned = (the fraction of the term that the run lasted) × min(1, measured ÷ floor)
    """
    run = share.run
    terms = run.terms
    if run.closed_at is None:
        return []
    window = share.term.within(terms.flight)
    fraction_of_term = Span(run.start, run.end).overlap(window) / window.seconds
    amount = math.fsum(delivery.amount for delivery in share.deliveries)
    base = math.fsum(delivery.base for delivery in share.deliveries)
    # A period with no pages earns nothing. Whether it even has a row in the history depends on when
    # a job ran, and a bill must not depend on that.
    if not base:
        return []
    reached = 1.0
    if terms.at_least and terms.at_least > 0:
        reached = max(0.0, min(1.0, amount / base / terms.at_least))
    due = math.nextafter(min(run.closed_at, share.term.end), -math.inf)
    return [
        structs.replace(share.deliveries[0], first=due, last=due, amount=fraction_of_term * reached)
    ]
