"""What some accounts owe under one plan, and the most that they can still be billed.

The second figure comes from the usual rule in `charges.py`. Each running period or flight is run to
its end with an imagined delivery that fills its order, at the highest rate that is still to come.

`breaks=()` lets consecutive whole periods be joined into one charge, since only sums are needed.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from msgspec import structs

from pacerank.billing.charges import Charge, charges_of
from pacerank.billing.deliveries import Deliveries, Delivery
from pacerank.billing.prices import bound_of, is_flat, price_at
from pacerank.billing.runs import Run, runs_of
from pacerank.billing.terms import Stint, customer_key
from pacerank.delivery.owing import Ended, carried_into
from pacerank.plan.commitment import ACCOUNT_LENGTH
from pacerank.plan.families import listed_values
from pacerank.plan.plan import Plan

_AMPLE = 1e30  # an amount large enough to meet any floor on a share or an average


class Debt(NamedTuple):
    """Who owes an amount, and for which deal. Under `each`, `account` is that of the whole deal."""

    customer: str | None
    currency: str | None
    account: str


class Side:
    """Some accounts' terms before an edit or after it. Each mapping is by account.

    `running` has the open run of each account that has a price.
    """

    def __init__(self, plan: Plan, stints: Mapping[str, list[Stint]], now: float) -> None:
        self.plan = plan
        self.now = now
        self.stints = {
            account: account_stints
            for account, account_stints in stints.items()
            if _was_sold(account_stints)
        }
        self.runs = {
            account: runs_of(account_stints, now) for account, account_stints in self.stints.items()
        }
        self.running = {
            account: run
            for account, runs in self.runs.items()
            for run in runs
            if run.closed_at is None and run.terms.is_sold
        }
        self.running_commitments = {
            commitment.account: commitment
            for commitment in plan.commitments
            if commitment.account in self.running
        }


class Prospect:
    """What is `owed` on one side of an edit, and the most that is still `to_come`.

    `endings` has how each account's last period ended.
    """

    def __init__(self, side: Side, deliveries: Deliveries, endings: Mapping[str, Ended]) -> None:
        self.side = side
        carried = _carried(side, endings)
        so_far = _with_carried(side, deliveries, carried)
        self.charges = list(charges_of(side.runs, so_far, breaks=()))
        self.owed = _amounts(self.charges)
        filled = _filled(side, so_far, carried)
        at_the_end = list(charges_of(_runs_at_the_end(side), filled, breaks=()))
        self.to_come = _amounts(at_the_end)
        for debt, amount in self.owed.items():
            self.to_come[debt] -= amount
        # By account, the first charge of its open run, which says how much of the order was billed
        # before that run.
        self.first_charges: dict[str, Charge] = {}
        for charge in at_the_end:
            run = side.running.get(charge.account[:ACCOUNT_LENGTH])
            if run and (charge.run.start, charge.run.term) == (run.start, run.term):
                self.first_charges.setdefault(charge.account, charge)


def _debt_of(charge: Charge) -> Debt:
    terms = charge.run.terms
    return Debt(customer_key(terms.customer), terms.currency, charge.account[:ACCOUNT_LENGTH])


def _was_sold(stints: list[Stint]) -> bool:
    return any(stint.terms and stint.terms.is_sold for stint in stints)


def _amounts(charges: Iterable[Charge]) -> dict[Debt, Fraction]:
    amounts: dict[Debt, Fraction] = defaultdict(Fraction)
    for charge in charges:
        amounts[_debt_of(charge)] += charge.amount
    return amounts


def _carried(side: Side, endings: Mapping[str, Ended]) -> dict[str, float]:
    """By account, what is carried into the running periods under this side's plan."""
    carried = {}
    for account, ended in endings.items():
        if commitment := side.running_commitments.get(account[:ACCOUNT_LENGTH]):
            carried[account] = carried_into(commitment, ended)
    return carried


def _with_carried(side: Side, deliveries: Deliveries, carried: Mapping[str, float]) -> Deliveries:
    """The deliveries with this side's carried amounts, which an edit may have changed."""
    found = dict(deliveries)
    for account, account_deliveries in deliveries.items():
        run = side.running.get(account[:ACCOUNT_LENGTH])
        if run:
            amount = carried.get(account, 0.0)
            found[account] = [
                structs.replace(delivery, carried=amount)
                if delivery.first >= run.start
                else delivery
                for delivery in account_deliveries
            ]
    return found


def _runs_at_the_end(side: Side) -> dict[str, list[Run]]:
    ended = {
        account: runs_of(side.stints[account], run.end) for account, run in side.running.items()
    }
    return side.runs | ended


def _filled(side: Side, deliveries: Deliveries, carried: Mapping[str, float]) -> Deliveries:
    """The deliveries, plus an imagined one that fills the order of each running account."""
    filled = dict(deliveries)
    for account in _accounts_running(side, deliveries):
        run = side.running[account[:ACCOUNT_LENGTH]]
        time = _dearest_time(run, side.now)
        more = carried.get(account, 0.0)
        amount = _AMPLE if is_flat(run.terms) else bound_of(run.terms, more)
        filled[account] = [*filled.get(account, []), Delivery(time, time, amount, 1.0, more)]
    return filled


def _accounts_running(side: Side, seen: Collection[str]) -> set[str]:
    """The accounts whose period or flight is running.

    Under `each`, those are the accounts of the values that the plan lists or that are in `seen`.
    """
    accounts = {account for account in seen if account[:ACCOUNT_LENGTH] in side.running}
    for commitment in side.running_commitments.values():
        if commitment.each:
            accounts.update(f"{commitment.account}[{value}]" for value in listed_values(commitment))
        else:
            accounts.add(commitment.account)
    return accounts


def _dearest_time(run: Run, now: float) -> float:
    """A time in the rest of the run at which its rate is highest."""
    first = min(max(now, run.start), math.nextafter(run.end, -math.inf))
    later = [start for start, _ in run.terms.rate_changes if first < start < run.end]
    return max([first, *later], key=lambda time: price_at(run.terms, time).of(1))
