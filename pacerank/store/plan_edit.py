"""Works out from the ledger whether an edit of the plan keeps or resets each commitment's delivery."""

from dataclasses import replace

from msgspec import structs

from pacerank.delivery.cost_units import units_after
from pacerank.delivery.progress import Count
from pacerank.delivery.stretches import Term, Terms, terms_at
from pacerank.plan.accounts import continued
from pacerank.plan.booking import Delivery
from pacerank.plan.plan import Plan
from pacerank.store.tally import Facts, Tally


def edited(old: Plan, new: Plan, facts: Facts, time: float) -> Plan:
    """The new plan as it is to be published at this time. It raises InputError if it cannot be."""
    new = continued(old, new, time)
    if new is old:
        return old
    new = facts.books.noting_moves(old, new, time)
    before = terms_at(old, time)
    after = terms_at(new, time)
    names = {commitment.name for commitment in old.stated}
    moved = [
        deal
        for deal in new.stated
        if deal.account in before and before[deal.account].span != after[deal.account].span
    ]
    added = [deal for deal in new.stated if deal.account not in before and deal.name not in names]

    def delivered(terms: Terms) -> dict[str, float]:
        sums = Tally().total(facts, terms, new).sums if terms else {}
        return {deal.account: Count.of(deal, sums).judged(deal)[0] for deal in (*moved, *added)}

    overlaps = {
        deal.account: before[deal.account].span.within(after[deal.account].span) for deal in moved
    }
    had = delivered({deal.account: Term(*before[deal.account].span) for deal in moved})
    has = delivered(
        {
            deal.account: Term.of(deal, overlaps[deal.account])
            for deal in moved
            if overlaps[deal.account].seconds > 0
        }
        | {deal.account: after[deal.account] for deal in added}
    )
    deliveries: dict[str, Delivery] = {deal.name: "kept" for deal in added if has[deal.account]}
    for commitment in moved:
        if abs(has[commitment.account]) < abs(had[commitment.account]) * (1 - 1e-9):
            deliveries[commitment.name] = "reset"
    units = units_after(old, new, time)
    lineage = structs.replace(new.lineage, deliveries=deliveries, earlier_units=units)
    return replace(new, lineage=lineage)
