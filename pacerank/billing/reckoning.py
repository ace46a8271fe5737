"""The facts from which one customer's bills follow, or every customer's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pacerank.billing.charges import Charge, charges_of
from pacerank.billing.deliveries import Deliveries
from pacerank.billing.runs import Run, runs_of
from pacerank.billing.terms import Orders, customer_key
from pacerank.plan.commitment import ACCOUNT_LENGTH


@dataclass(frozen=True)
class Reckoning:
    """The runs and deliveries that bills are made from, for one `customer` or, with None, for all.

    `orders` holds every account's stints. `runs` are by account. `currency` is that of the plan in
    force.
    """

    orders: Orders
    runs: dict[str, list[Run]]
    deliveries: Deliveries
    customer: str | None
    currency: str | None

    def charges(self, breaks: Sequence[float] | None = None) -> Iterator[Charge]:
        """The customer's charges, or everyone's.

        If the times `breaks` are given, consecutive whole periods make one charge unless one of
        those times parts them. Otherwise each period has a charge of its own.
        """
        charges = charges_of(self.runs, self.deliveries, breaks)
        if self.customer is None:
            return charges
        wanted = customer_key(self.customer)
        spellings = {name for name in self.orders.customers() if customer_key(name) == wanted}
        return (charge for charge in charges if charge.run.terms.customer in spellings)

    def id_of(self, charge: Charge) -> str | None:
        """The id of a charge's deal, even if the deal was given it only later."""
        # The account of a value of `each` begins with the account of its deal.
        last_run = self.runs[charge.account[:ACCOUNT_LENGTH]][-1]
        return charge.run.terms.id or last_run.terms.id


def runs_for(orders: Orders, customer: str | None, now: float) -> dict[str, list[Run]]:
    """The runs of each account that has ever had a price.

    Given a customer, only the deals that have ever been theirs are taken. All the accounts of those
    deals are needed, since an order may have begun on another account or under another customer.
    """
    wanted = customer_key(customer)
    sold: dict[str, set[tuple[object, ...]]] = {}  # each account's deals
    their_deals: set[tuple[object, ...]] = set()
    for account, stints in orders.stints.items():
        all_terms = [stint.terms for stint in stints if stint.terms]
        if any(terms.is_sold for terms in all_terms):
            sold[account] = {terms.deal for terms in all_terms}
            if customer is None or any(
                customer_key(terms.customer) == wanted for terms in all_terms
            ):
                their_deals |= sold[account]
    return {
        account: runs_of(orders.stints[account], now)
        for account, deals in sold.items()
        if deals & their_deals
    }
