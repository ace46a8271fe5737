"""Who can be billed, and in which currencies."""

from collections import defaultdict

from msgspec import Struct

from pacerank.billing.terms import customer_key
from pacerank.store.snapshot import Snapshot
from pacerank.store.store import Store


class Customer(Struct):
    """A customer, and the `currencies` that its deals have ever had. Null stands for no currency."""

    name: str
    currencies: list[str | None]


class Customers(Struct):
    """The customers, sorted by name. `currencies` are those of all deals, even with no customer."""

    customers: list[Customer]
    currencies: list[str | None]


def read_customers(store: Store, snapshot: Snapshot, now: float) -> Customers:
    orders = store.billing.terms.orders(snapshot, now)
    currencies: dict[str | None, set[str | None]] = defaultdict(set)
    # A stint is a time in which an account was on one set of terms. It has no terms once the deal
    # has left the plan.
    for stints in orders.stints.values():
        for stint in stints:
            if stint.terms and stint.terms.is_sold:
                currencies[customer_key(stint.terms.customer)].add(stint.terms.currency)
    # Names with the same key are one customer, which is shown by the spelling that sorts first.
    spellings: dict[str | None, str] = {}
    for name in sorted(orders.customers()):
        spellings.setdefault(customer_key(name), name)
    customers = [Customer(name, _in_order(currencies[key])) for key, name in spellings.items()]
    return Customers(customers, _in_order(set().union(*currencies.values())))


def _in_order(currencies: set[str | None]) -> list[str | None]:
    return sorted(currencies, key=lambda currency: currency or "")
