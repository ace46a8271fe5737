"""What some accounts owe under one plan, and the most that their running terms can still bill.

That most follows from the one rule too. Each running period or flight is given all that it can be billed
for, at the dearest rate that is still to come, and is let run to its end.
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

_AMPLE = 1e30  # it meets any floor on a share or an average


class Debt(NamedTuple):
    """Whose an amount is, and for what. `account` is never that of a value of `each`."""

    customer: str | None
    currency: str | None
    account: str


class Side:
    """Some accounts' terms before an edit or after it. Each mapping is by account."""

    def __init__(self, plan: Plan, stints: Mapping[str, list[Stint]], now: float) -> None:
        self.plan = plan
        self.now = now
        self.stints = {account: some for account, some in stints.items() if _was_sold(some)}
        self.runs = {account: runs_of(some, now) for account, some in self.stints.items()}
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
    """What one side owes and can still bill. `endings` has how each account's last period ended."""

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
        self.first_charges: dict[str, Charge] = {}  # of each running period or flight, by account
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
    """The deliveries were read under the plan in force, and an edit may change what is carried over."""
    found = dict(deliveries)
    for account, facts in deliveries.items():
        run = side.running.get(account[:ACCOUNT_LENGTH])
        if run:
            amount = carried.get(account, 0.0)
            found[account] = [
                structs.replace(fact, carried=amount) if fact.first >= run.start else fact
                for fact in facts
            ]
    return found


def _runs_at_the_end(side: Side) -> dict[str, list[Run]]:
    ended = {
        account: runs_of(side.stints[account], run.end) for account, run in side.running.items()
    }
    return side.runs | ended


def _filled(side: Side, deliveries: Deliveries, carried: Mapping[str, float]) -> Deliveries:
    filled = dict(deliveries)
    for account in _accounts_running(side, deliveries):
        run = side.running[account[:ACCOUNT_LENGTH]]
        time = _dearest_time(run, side.now)
        more = carried.get(account, 0.0)
        amount = _AMPLE if is_flat(run.terms) else bound_of(run.terms, more)
        filled[account] = [*filled.get(account, []), Delivery(time, time, amount, 1.0, more)]
    return filled


def _accounts_running(side: Side, seen: Collection[str]) -> set[str]:
    """The accounts with a running term. Under `each`, those are the listed and `seen` values'."""
    accounts = {account for account in seen if account[:ACCOUNT_LENGTH] in side.running}
    for commitment in side.running_commitments.values():
        if commitment.each:
            accounts.update(f"{commitment.account}[{value}]" for value in listed_values(commitment))
        else:
            accounts.add(commitment.account)
    return accounts


def _dearest_time(run: Run, now: float) -> float:
    first = min(max(now, run.start), math.nextafter(run.end, -math.inf))
    later = [start for start, _ in run.terms.rate_changes if first < start < run.end]
    return max([first, *later], key=lambda time: price_at(run.terms, time).of(1))
